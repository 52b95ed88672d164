"""Checks that an expression uses only names that exist, and only kinds of name that it may."""

from collections.abc import Collection, Iterator, Mapping

from twin.config.base import Fault, Formula, Location
from twin.config.expressions import FUNCTIONS, in_order, names
from twin.config.model import Model
from twin.errors import suggest

ANY_KIND = ("variable", "input", "solver output")


class Scope:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.kinds = {name: kind for _, name, kind in model.definitions()}
        self.tables = {
            table: arity
            for name, solver in model.solvers.items()
            for table, arity in solver.tables(name).items()
        }

    def check(
        self,
        formula: Formula,
        location: Location,
        kinds: Collection[str] = ANY_KIND,
        extra: Collection[str] = (),
        functions: Mapping[str, int] | None = None,
    ) -> Iterator[Fault]:
        """`extra` and `functions` (with their argument counts) exist for this expression alone."""
        tables = {**self.tables, **(functions or {})}
        for node in in_order(formula.node):
            if node.op == "name" and node.name not in self.kinds and node.name not in extra:
                remedy = suggest(node.name, [*self.kinds, *extra])
                yield Fault(location, f"unknown name {node.name!r}. {remedy}")
            elif node.op == "call" and node.name not in tables:
                yield Fault(
                    location, f"unknown function {node.name!r}. {suggest(node.name, [*FUNCTIONS, *tables])}"
                )
            elif node.op == "call" and len(node.args) != tables[node.name]:
                yield Fault(
                    location, f"{node.name}() takes {tables[node.name]} arguments, not {len(node.args)}."
                )
        for name in sorted(names(self.model.expand(formula)) - set(extra)):
            kind = self.kinds.get(name)
            if kind not in (None, "derived", *kinds):
                allowed = ", ".join(f"{each}s" for each in ("constant", *kinds))
                yield Fault(location, f"the {kind} {name!r} cannot be used here. Use only {allowed}.")
