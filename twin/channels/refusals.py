"""Which sensors and inputs are being refused, or are marked as bad by their sender.

A refused value is evidence that the twin needed and did not get, so its channel is in doubt until it reads
well. A channel that keeps relapsing, and has lost most of its values, must read well several times in a row.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

from twin.channels.freshness import live_sensors
from twin.config.model import Model
from twin.parts import Values
from twin.record import Doubt, Status
from twin.stored import StoredState

# Refusals of a value that cannot be true. Under any other, the channel is as good as silent.
_IMPOSSIBLE = frozenset({"malformed", "non_finite", "out_of_range", "sentinel"})
_SPELLS = 3  # separate spells of refusals, from which a channel counts as unreliable
_PROOF = 10  # good values in a row that an unreliable channel needs
_WORTH_A_NOTE = 3  # refused values
_LONGEST_DETAIL = 300  # characters


class ChannelFault(NamedTuple):
    """Why a sensor or an input gave no usable value."""

    channel: str
    reason: str  # one of the code's own words, as in `Rejected`
    detail: str
    # The channel has already given a newer value. A network does that once; a wrong clock keeps doing it.
    overtaken: bool = False


@dataclass(slots=True)
class _Trouble:
    """One channel's account, from its first refusal until its good values have caught up."""

    reason: str = ""
    detail: str = ""
    refused: int = 0
    taken: int = 0
    spells: int = 0
    taken_in_a_row: int = 0
    excused: bool = False  # its one refusal since the last good value may be a message that was overtaken

    @property
    def failing(self) -> bool:
        return not self.taken_in_a_row and not self.excused

    @property
    def unreliable(self) -> bool:
        return self.spells >= _SPELLS and self.taken_in_a_row < _PROOF

    def tally(self, name: str) -> str:
        total = self.refused + self.taken
        return f"{self.refused:,} of the last {total:,} values of {name} were refused as {self.reason}"


class Refusals:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.troubled: dict[str, _Trouble] = {}  # empty while all is well

    def refused(self, name: str, reason: str, detail: str, overtaken: bool) -> None:
        trouble = self.troubled.setdefault(name, _Trouble())
        new_spell = bool(trouble.taken_in_a_row) or not trouble.refused
        trouble.reason, trouble.detail = reason, detail[:_LONGEST_DETAIL]
        trouble.refused += 1
        trouble.spells += new_spell
        trouble.taken_in_a_row, trouble.excused = 0, overtaken and new_spell

    def saw(self, values: Values) -> None:
        for name in self.troubled.keys() & values.keys():
            trouble = self.troubled[name]
            trouble.taken += 1
            trouble.taken_in_a_row += 1
            trouble.excused = False
            if trouble.taken >= trouble.refused:
                del self.troubled[name]

    def in_doubt(self, name: str) -> bool:
        trouble = self.troubled.get(name)
        return trouble is not None and (trouble.failing or trouble.unreliable)

    def reason_for(self, name: str) -> str | None:
        """Why the channel's last value was refused, if it was."""
        trouble = self.troubled.get(name)
        return trouble.reason if trouble and trouble.failing else None

    def doubts(self) -> Iterator[Doubt]:
        for name, trouble in self.troubled.items():
            if trouble.failing:
                reason = f"{name} is being refused as {trouble.reason}: {trouble.detail}"
                yield Doubt(self._status(name, trouble), reason)
            elif trouble.unreliable:
                yield Doubt(self._status(name, trouble), trouble.tally(name))

    def notes(self) -> Iterator[str]:
        for name, trouble in self.troubled.items():
            if trouble.refused >= _WORTH_A_NOTE and not self.in_doubt(name):
                yield trouble.tally(name)

    def state(self) -> StoredState:
        return {name: asdict(trouble) for name, trouble in self.troubled.items()}

    def restore(self, state: StoredState) -> None:
        self.troubled = {name: _Trouble(**trouble) for name, trouble in state.items()}

    def _status(self, name: str, trouble: _Trouble) -> Status:
        occasional = name in self._model.sensors and name not in live_sensors(self._model)
        return "unexplained" if occasional or trouble.reason in _IMPOSSIBLE else "stale"
