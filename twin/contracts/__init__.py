"""What the offline phase hands to the online one: the shape of a built model's file.

The builders in `offline` return these types and the parts in `twin` read them, so mypy checks both sides.
Everything here passes through `twin.stored`, which gives tuples back as lists. A change to a field's name or
meaning must raise `twin.built.BUILD_VERSION`, so that older files are built again.
"""
