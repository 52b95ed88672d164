"""An asset whose readings have been old from the first one on.

Its sender's clock may be wrong, or its data may really be that old, and nothing in a message tells which. So
a note gives the delay, and a limit state, whose β is for this moment, is in doubt once the delay is longer
than a silence may be. Readings that are older than any backlog are a recording that someone is playing.
"""

from copy import copy

from twin.asset import Asset
from twin.record import Doubt
from twin.service.bus.limits import SESSION_SECONDS
from twin.stored import StoredState

_LONGEST_BACKLOG = SESSION_SECONDS  # that a broker keeps for the daemon; no time zone is as far off either
_UNITS = (("days", 86400), ("h", 3600), ("min", 60))


class OldFeed:
    def __init__(self, asset: Asset) -> None:
        self._asset = asset
        self.delay = 0.0  # seconds, of the newest reading; 0 if it calls for no note
        self.doubted = False

    def saw(self, delay: float, arrived: float) -> None:
        """After a reading has been applied."""
        self.delay = delay
        self.doubted = (
            0 < delay <= _LONGEST_BACKLOG
            and bool(self._asset.model.of_kind("limit_state"))
            and copy(self._asset.health.freshness).silence(arrived) is not None  # asking it changes it
        )

    def doubt(self) -> Doubt:
        remedy = "If the sender's clock is wrong, set it, or give the model 'time.zone' or 'time.clock'"
        return Doubt("stale", f"{self._account()}. {remedy}")

    def note(self) -> str:
        return f"{self._account()}, so the figures may not be those of the present"

    def state(self) -> StoredState:
        return {"delay": self.delay, "doubted": self.doubted}

    def restore(self, state: StoredState) -> None:
        self.delay, self.doubted = state.get("delay", 0.0), state.get("doubted", False)

    def _account(self) -> str:
        unit, seconds = next((each for each in _UNITS if self.delay >= 2 * each[1]), ("s", 1))
        return f"no reading has come on time, and the newest was {self.delay / seconds:.0f} {unit} old"
