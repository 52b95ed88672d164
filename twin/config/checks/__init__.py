"""Checks that need the whole model. A section's own validators check what it can see by itself."""
