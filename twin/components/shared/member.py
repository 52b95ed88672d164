"""What a component that ages must offer in order to share variables with others.

A new kind adds its expressions to `lifelong_formulas` in `twin/config/sharing.py`, derives from `Member`,
and:

- gives `testimony()`: what its own evidence and survival say of the shared scores;
- in `inform(outside)`, multiplies its prior by `exp(outside.log_at(scores))` for all its figures;
- calls `link.visit()` on an inspection, and `link.retire(self.testimony())` just before a repair.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from twin.components.renewal import Renewable
from twin.components.shared.factors import IMPOSSIBLE, Factor
from twin.components.shared.posterior import Outside
from twin.numeric import Floats
from twin.record import Doubt
from twin.stored import StoredState

_MOST_EARLIER = 12  # factors kept from earlier lives; beyond it, the two most alike become one
_SAME_DIRECTION = 0.9999  # the cosine


class Testimony(NamedTuple):
    """One component's own part of the posterior. None of it may depend on what `inform` was given."""

    survival: Factor  # P(it has lasted until now | z, its evidence), not rescaled
    log_pf: Callable[[], Floats]  # log P(it fails within the horizon | z, all that), along the same index
    evidence: tuple[Factor, ...] = ()  # P(its measurements and findings | z), each scaled to a top of 1
    doubt: Doubt | None = None  # about evidence that it holds, and has had to leave out


@dataclass
class Link:
    """A component's place among the shared variables. The asset's `SharedVariables` stores it."""

    names: list[str]  # of its shared variables, in the order of their scores
    correlation: Floats  # of those scores, in the prior
    for_replacement: Callable[[], Outside | None]  # what a new part in its place would be told
    earlier: list[Factor] = field(default_factory=list)  # from its lives before the last repair
    failure: Factor | None = None  # while it is known to have failed, in place of its survival
    unheard: Doubt | None = None  # evidence that was left out, and has gone with a repair; to be passed on
    warned: Doubt | None = None  # the same of another component, until this one is inspected or repaired
    changes: int = 0

    def factors(self, testimony: Testimony) -> list[Factor]:
        """Of its present life."""
        return [*testimony.evidence, self.failure or testimony.survival]

    def fail(self, testimony: Testimony) -> None:
        direction, logs, *_ = testimony.survival
        failed = np.log(np.maximum(-np.expm1(logs), np.exp(IMPOSSIBLE)))
        self.failure = self.failure or Factor(direction, failed)
        self.changes += 1

    def clear(self) -> None:
        self.failure = None
        self.changes += 1

    def visit(self) -> None:
        self.warned = None

    def retire(self, testimony: Testimony) -> None:
        """A repair takes the damage away, but not what it has shown of the shared variables."""
        for factor in self.factors(testimony):
            self._keep(factor)
        self.unheard = testimony.doubt
        self.clear()
        self.visit()

    def _keep(self, factor: Factor) -> None:
        cosines = np.array([each.direction @ self.correlation @ factor.direction for each in self.earlier])
        if len(cosines) < _MOST_EARLIER and not np.any(np.abs(cosines) > _SAME_DIRECTION):
            self.earlier.append(factor)
            return
        nearest = int(np.argmax(np.abs(cosines)))
        direction, logs, bend, noise = self.earlier[nearest]
        logs = logs + (factor.logs if cosines[nearest] > 0 else factor.logs[::-1])
        self.earlier[nearest] = Factor(direction, logs - logs.max(), bend, max(noise, factor.noise))

    def state(self) -> StoredState:
        return {"earlier": list(self.earlier), "failure": self.failure, "warned": self.warned}

    def restore(self, state: StoredState) -> None:
        self.earlier = [_restored(each) for each in state["earlier"]]
        self.failure = _restored(state["failure"]) if state["failure"] else None
        self.warned = Doubt(*state["warned"]) if state["warned"] else None
        self.changes += 1


def _restored(state: list[Any]) -> Factor:
    direction, logs, bend, noise = state
    return Factor(np.array(direction), np.array(logs), None if bend is None else np.array(bend), noise)


class Member(Renewable):
    link: Link | None = None  # set by the asset, if this component shares any variable

    def testimony(self) -> Testimony:
        """The very same object for as long as it holds: a new one makes every member work again."""
        raise NotImplementedError

    def inform(self, outside: Outside | None) -> None:
        """Take what the others say, in place of what they said before. None if they say nothing."""
        raise NotImplementedError

    def as_new(self) -> Self:
        other = super().as_new()
        if self.link:
            other.link = self.link
            other.inform(self.link.for_replacement())
        return other
