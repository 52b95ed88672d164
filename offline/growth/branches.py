"""A population under a schedule of inspections, as weighted branches of the stored curves.

An inspection leaves each flaw in its branch with the chance that it was missed. The share that it finds
starts a new branch, of repaired flaws. No scenario needs a growth run of its own.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twin.components.growth.curves import CurveBank
from twin.components.growth.forecast import Z95, missed
from twin.config.growth import Growth
from twin.numeric import Array, Floats

Schedule = Sequence[tuple[float, str]]  # ages, rising, each with its method

_LINCOLN, _FAILING, _FAILED, _ALIVE = range(4)


class Branch(NamedTuple):
    bank: int
    born: float
    unfound: Floats  # each sample's weight, times its chance of having been missed
    share: float  # of the population, as Lincoln counts it
    surviving: float  # and without those that failed before the repair


class Cohort(NamedTuple):
    branches: tuple[Branch, ...]
    lost: float = 0.0  # failed before an inspection that would have found them
    found: float = 0.0  # the share of survivors in which the last inspection found a flaw


class FleetRisk(NamedTuple):
    lincoln: float
    lincoln_cov: float
    freudenthal: float
    freudenthal_cov: float
    perfect_repair: float  # Lincoln's, were a repaired flaw never to return
    failed: float

    def top(self, formulation: str) -> float:
        """The upper end of the error band."""
        return float(getattr(self, formulation) * (1 + Z95 * getattr(self, f"{formulation}_cov")))


class Population:
    def __init__(self, growth: Growth, banks: list[CurveBank]) -> None:
        self.growth, self.banks = growth, banks
        remembered = 2**23 // len(banks[0].rows)
        self._risks, self._missed = (
            lru_cache(remembered)(self._risks_at),
            lru_cache(remembered)(self._missed_at),
        )
        self.new = Cohort((Branch(0, 0.0, banks[0].weights, 1.0, 1.0),))

    def _risks_at(self, bank: int, age: float) -> Array:
        return np.concatenate(self.banks[bank].flaws().risks([age]), dtype=np.float32)

    def _missed_at(self, bank: int, age: float, method: str) -> Floats:
        return missed(self.growth.inspections[method], self.banks[bank].flaws().sizes(age))

    def inspected(self, fleet: Cohort, age: float, method: str) -> Cohort:
        branches, lost, share, surviving, alive = [], fleet.lost, 0.0, 0.0, 0.0
        for branch in fleet.branches:
            key = branch.bank, _rounded(age - branch.born)
            risks, unfound = self._risks(*key), branch.unfound * self._missed(*key, method)
            found = branch.unfound - unfound
            share += branch.share * float(found.sum())
            surviving += branch.surviving * float(risks[_ALIVE] @ found)
            lost += branch.surviving * float(risks[_FAILED] @ found)
            alive += branch.surviving * float(risks[_ALIVE] @ branch.unfound)
            branches.append(branch._replace(unfound=unfound))
        repaired = Branch(len(self.banks) - 1, age, self.banks[-1].weights, share, surviving)
        return Cohort((*branches, repaired), lost, surviving / alive if alive else 0.0)

    def risk(self, fleet: Cohort, age: float) -> FleetRisk:
        parts = [np.zeros((4, len(bank.rows))) for bank in self.banks]  # what each sample adds, by bank
        for branch in fleet.branches:
            shares = np.array([[branch.share], *[[branch.surviving]] * 3])
            parts[branch.bank] += (
                self._risks(branch.bank, _rounded(age - branch.born)) * branch.unfound * shares
            )
        sums = [part.sum(axis=1, keepdims=True) for part in parts]
        variances = [
            np.square(part[:_FAILED] - total[:_FAILED] * bank.weights).sum(axis=1)
            for part, total, bank in zip(parts, sums, self.banks, strict=True)
        ]
        lincoln, failing, failed, alive = np.sum(sums, axis=(0, 2)).tolist()
        lincoln_error, failing_error = np.sqrt(np.sum(variances, axis=0)).tolist()
        return FleetRisk(
            min(lincoln, 1.0),
            lincoln_error / lincoln if lincoln else 0.0,
            failing / (alive + failing) if alive + failing else 1.0,
            failing_error / failing if failing else 0.0,
            float(self._risks(0, _rounded(age))[_LINCOLN] @ fleet.branches[0].unfound),
            min(fleet.lost + failed, 1.0),
        )

    def after(self, schedule: Schedule) -> Cohort:
        fleet = self.new
        for age, method in schedule:
            fleet = self.inspected(fleet, age, method)
        return fleet

    def follow(
        self, schedule: Schedule, ages: Sequence[float]
    ) -> Iterator[tuple[float, FleetRisk, float | None]]:
        """The risk at each age; and at each inspection, before it and then after it, with the share found."""
        fleet, methods = self.new, dict(schedule)
        for age in sorted({*ages, *methods}):
            yield age, self.risk(fleet, age), None
            if age in methods:
                fleet = self.inspected(fleet, age, methods[age])
                yield age, self.risk(fleet, age), fleet.found


def _rounded(age: float) -> float:
    return float(f"{age:.12g}")
