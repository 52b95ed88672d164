"""Components whose hazard is fitted to a fleet's history, or given as an expression."""

from twin.config.base import Section


class Survival(Section):
    def text_inputs(self) -> list[str]:
        """The inputs that may hold a category's name."""
        return []


class Hazard(Section):
    pass
