"""Users' own solvers, which run offline only."""

from twin.config.base import Section


class Solver(Section):
    def tables(self, name: str) -> dict[str, int]:
        """The functions that this solver gives expressions, with their argument counts."""
        return {}

    def columns(self, name: str) -> list[str]:
        """The names that this solver gives expressions, one value a sample."""
        return []

    def sampled_variables(self) -> list[str]:
        """The variables that `columns` depend on."""
        return []

    def runs_anywhere(self) -> bool:
        """Whether `columns` can be had at new points, unlike a table of finished runs."""
        return True
