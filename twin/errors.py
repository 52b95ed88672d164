"""The failures that a user can act on. The command line prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class TwinError(Exception):
    """The input is fine but the job cannot be done: a port is taken, a broker refuses. Exit code 1."""


class InputError(TwinError, ValueError):
    """Bad input. The message says where, why and what to do. Exit code 2."""


class Rejected(InputError):
    """A reading or an event that was refused whole, leaving the asset as it was.

    `reason` becomes a metric label, so it is always one of the code's own words and never a user's text.
    """

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else a few to choose from."""
    names = sorted(known)
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(word[:100].casefold(), folded, n=1):
        return f"Did you mean {folded[close[0]]!r}?"
    if not names:
        return "None is defined."
    return f"Choose from: {', '.join(names[:20])}{', …' if len(names) > 20 else '.'}"
