"""The controller: answers what-if requests for any model, and steers one that has `control`."""

from typing import TYPE_CHECKING

from twin.parts import Advice, Adviser, Event
from twin.stored import Tree

if TYPE_CHECKING:
    from twin.advice.control.strategies import Strategy
    from twin.asset import Asset


class Controller(Adviser):
    """Its helpers load on first use, so that a model without `control` pays nothing for it."""

    events = frozenset({"what_if", "approve", "move"})

    def __init__(self, asset: "Asset") -> None:
        super().__init__(asset)
        self._pilot: Strategy | None = None
        if control := asset.model.control:
            from twin.advice.control.strategies import Mover, Optimiser

            self._pilot = Mover(asset) if control.move else Optimiser(asset)

    def accepts(self, event: Event) -> bool:
        if event["event"] != "what_if":
            return self._pilot is not None and self._pilot.accepts(event)
        if "inputs" in event:
            from twin.advice.control.requests import vet_what_if

            vet_what_if(self.asset.model, event)
        return "inputs" in event

    def handle(self, event: Event) -> None:
        if event["event"] == "what_if":
            from twin.advice.control.requests import what_if

            self.asset.send("advice", what_if(self.asset, event))
        elif self._pilot:
            self._pilot.handle(event)

    def advise(self) -> list[Advice]:
        return self._pilot.advise() if self._pilot else []

    def state(self) -> Tree:
        return self._pilot.state() if self._pilot else {}

    def restore(self, state: Tree) -> None:
        if self._pilot:
            self._pilot.restore(state)
