"""What a simulated plant is. The module `simulators.<name>` has a `PLANT` for the example of that name."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np


class Message(NamedTuple):
    asset: str
    topic: str  # "readings" or "events"
    payload: dict[str, Any]  # the publisher adds `time` unless the plant keeps its own


class Plant:
    period: ClassVar[float] = 0.1  # seconds between steps

    def __init__(self, seed: int = 0) -> None:
        self.random = np.random.default_rng(seed)

    def step(self) -> list[Message]:
        """Advance by one period. A plant never ends: it repeats its story."""
        raise NotImplementedError

    def obey(self, asset: str, command: Mapping[str, Any]) -> None:
        """A payload from the asset's `command` topic."""

    def caption(self) -> str:
        """What is truly happening now, in a line, for the demo to show."""
        return ""
