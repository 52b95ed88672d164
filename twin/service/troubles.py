"""Why the daemon can vouch for no asset just now.

Any trouble is a `stale` doubt about every asset, wherever its record is shown. Most also fail `/readyz`, and
make the status topic say `offline`.
"""

from typing import Literal, get_args

# When there are several, the first in this order is the one that is named.
Cause = Literal["stopped", "store", "replay", "reload", "broker", "delivery", "lag"]
_CAUSES: tuple[Cause, ...] = get_args(Cause)


class Troubles:
    def __init__(self) -> None:
        self._reasons: dict[Cause, str] = {}

    def __contains__(self, cause: Cause) -> bool:
        return cause in self._reasons

    def set(self, cause: Cause, reason: str | None) -> bool:
        """None ends that trouble. True if anything has changed."""
        if reason == self._reasons.get(cause):
            return False
        if reason is None:
            del self._reasons[cause]
        else:
            self._reasons[cause] = reason
        return True

    @property
    def doubt(self) -> str | None:
        return self._first()

    @property
    def unready(self) -> str | None:
        """A daemon that lags is still taking readings."""
        return self._first("lag")

    @property
    def offline(self) -> bool:
        """A reload that replays nothing is over in a moment."""
        return self._first("lag", "reload") is not None

    def _first(self, *excepted: Cause) -> str | None:
        present = (cause for cause in _CAUSES if cause in self._reasons and cause not in excepted)
        return next((self._reasons[cause] for cause in present), None)
