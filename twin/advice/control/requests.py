"""The names and numbers in an operator's request."""

from collections.abc import Collection
from typing import Any

import numpy as np

from twin.errors import Rejected, suggest
from twin.parts import Event


def values_in(event: Event, key: str, names: Collection[str], texts: Collection[str] = ()) -> dict[str, Any]:
    given = event.get(key)
    if not isinstance(given, dict):
        example = next(iter(names), "name")
        raise Rejected("bad_event", f'expected names and numbers, as in "{key}": {{"{example}": 1}}.')
    given = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
    for name, value in given.items():
        if name not in names:
            raise Rejected("unknown_field", f"{name!r:.80} cannot be in {key!r}. {suggest(str(name), names)}")
        is_number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300
        if not is_number and not (name in texts and isinstance(value, str)):
            raise Rejected("bad_event", f"{name} must be a finite number, not {value!r:.80}.")
    return {name: value if isinstance(value, str) else float(value) for name, value in given.items()}
