"""Which of an asset's sensors have gone silent."""

from twin.config.model import Model
from twin.parts import Values
from twin.stored import Tree


class Freshness:
    def __init__(self, model: Model) -> None:
        self._model = model

    def saw(self, values: Values, time: float | None) -> None:
        pass

    def silence(self, now: float | None) -> str | None:
        """Why the asset is stale at `now`, or None."""
        return None

    def state(self) -> Tree:
        return {}

    def restore(self, state: Tree) -> None:
        pass
