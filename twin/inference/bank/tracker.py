"""Tries each reading, checks it, keeps it, and says when the bank has grown too coarse."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from twin.inference.bank.bank import Bank
from twin.inference.bank.checking import Checker
from twin.inference.bank.estimates import Estimates, at_inputs, misses_failure
from twin.inference.bank.history import PastReadings
from twin.inference.bank.posterior import Posterior
from twin.numeric import Floats
from twin.stored import StoredState

# A moving load can outrun any number of refreshes, so they are rationed: a burst, and then a rate. Both go by
# the readings and their own times, not by the clock, so that a replay makes the same refreshes.
BURST = 16
_READINGS_A_REPAIR, _SECONDS_A_REPAIR = 2000, 600.0  # when the estimate would otherwise be unresolved
_READINGS_A_POLISH = 20_000  # when it is only less exact than `tolerance`
_FEW = 24  # effective samples, below which a posterior that only ever narrows needs a new bank


class Update(NamedTuple):
    reading: list[float]  # as in `twin.inference.bank.posterior`; empty when only inputs changed
    inputs: list[float]  # the values of `roles.margin_inputs`
    faults: dict[str, str]  # sensors whose values were left out, and why
    elapsed: float  # seconds since the asset's first timestamp
    anew: bool = False  # the readings before it no longer count


class Tracker:
    def __init__(self, base: Bank, prior: Posterior, inputs: list[float]) -> None:
        roles = base.algebra.roles
        self._base, self._prior = base, prior
        self.bank, self.posterior, self.inputs = base, prior, inputs
        self.history, self.checker = PastReadings(roles), Checker(base)
        self.estimates = at_inputs(base, prior, inputs)
        self._patch: StoredState | None = None
        self._narrows = roles.memory == 1 or bool(roles.fresh)
        # The heaviest samples surround the truth only in a plain bank of a few dimensions.
        self._fewest = 50 if len(roles.lasting) > 4 else 4 if roles.fresh else 0
        self.adrift = False  # too few samples fit for even the error band to be trusted
        self.updates = self._refreshed_at = 0
        self._spent: dict[str, float] = {}  # when each ration is whole again, by its own clock
        self._drawn = ("", 0.0)
        self._achieved = (0.0, 100.0)  # the coarseness and effective size after the last refresh

    def take(self, step: Update, too_coarse: Callable[[], None] | None = None) -> None:
        """`too_coarse` is called, before anything has changed, if this step calls for a refresh."""
        bank, posterior, depth = self.bank, self.posterior, self.bank.algebra.depth
        adrift = self.adrift
        if applied := bool(step.reading):
            reading, first = np.array(step.reading), step.anew or not self.updates
            posterior = posterior.after(bank, reading, depth, first)
            lost = not self.checker.explains(bank, reading, posterior)
            if lost and not self._base_explains(reading):
                self.checker.blame(bank, reading, lambda part: self.posterior.after(bank, part, depth, first))
                posterior, applied = self.posterior, False
            else:
                adrift = lost or posterior.effective_size < self._fewest
        if applied or step.inputs != self.inputs:
            estimates = at_inputs(bank, posterior, step.inputs)
            adrift = adrift or (
                applied and bank.algebra.roles.ridge and misses_failure(bank, posterior, estimates)
            )
            if too_coarse and (ration := self._ration(posterior, estimates, step, adrift)):
                self._drawn = ration
                too_coarse()
            self.posterior, self.estimates, self.inputs = posterior, estimates, step.inputs
            self.adrift = adrift
        if applied:
            self.updates += 1
            if step.anew:
                self.history = PastReadings(bank.algebra.roles)
            self.history.append(reading, bank, posterior)
            outlook = bank.outlook(step.reading[2 * len(bank.algebra.noises) :])
            self.checker.watch(outlook, step.reading, None if adrift else posterior)
        if step.faults:
            self.checker.flags.update(step.faults)

    def _base_explains(self, reading: Floats) -> bool:
        """Just off a refreshed bank's dense part, the nearest samples all lie to one side and make a sound
        reading look wild. The base bank has no such edge."""
        if not self._patch or self._base.algebra.roles.memory == 1:
            return False
        return self.checker.explains(self._base, reading, self._prior.after(self._base, reading, 0.0, True))

    def _ration(
        self, posterior: Posterior, estimates: Estimates, step: Update, adrift: bool
    ) -> tuple[str, float] | None:
        """The ration that a refresh would draw on, and its clock; None when none is needed or allowed."""
        algebra, (coarseness, size) = self.bank.algebra, self._achieved
        # A refresh that fell short is not repeated until things are twice as bad.
        thin = self._narrows and posterior.effective_size < min(_FEW, size / 2)
        thin = thin or (adrift and (size >= self._fewest or self.updates > 2 * self._refreshed_at))
        limit = 2 * coarseness if coarseness > algebra.model.tolerance else algebra.model.tolerance
        if not (algebra.refreshable and (thin or estimates.coarseness > limit)):
            return None
        if self._narrows and self.updates > 2 * self._refreshed_at:
            return "growth", 0.0  # as rare as the doubling of the readings
        clocks = {"polish": self.updates / _READINGS_A_POLISH}
        if thin or estimates.in_doubt:
            clocks["repair"] = self.updates / _READINGS_A_REPAIR + step.elapsed / _SECONDS_A_REPAIR
        allowed = [(key, now) for key, now in clocks.items() if self._spent.get(key, 0.0) - now <= BURST - 1]
        return allowed[-1] if allowed else None

    def swap(self, answer: StoredState, step: Update) -> None:
        """Move to the refreshed bank, and take again the step that called for it."""
        self._patch, self.bank = answer["patch"], self._base.refreshed(answer["patch"])
        self.posterior = Posterior(**answer["posterior"])
        self.estimates = at_inputs(self.bank, self.posterior, self.inputs)
        ration, now = self._drawn
        self._spent = self._spent | {ration: max(self._spent.get(ration, 0.0), now) + 1}
        self._refreshed_at = self.updates
        self.take(step)
        self._achieved = min(self.estimates.coarseness, 1.0), self.posterior.effective_size

    def state(self) -> StoredState:
        return {
            "posterior": self.posterior.state() if self.updates or self._patch else None,
            "patch": self._patch,
            "inputs": self.inputs,
            "adrift": self.adrift,
            "history": self.history.state(),
            "checker": self.checker.state(),
            "counts": [self.updates, self._refreshed_at, self._spent, self._achieved, self._drawn],
        }

    def restored(self, state: StoredState) -> Self:
        """A new tracker on the same base bank."""
        other = type(self)(self._base, self._prior, self._base.algebra.margin_defaults)
        if patch := state["patch"]:
            other._patch, other.bank = (
                patch,
                self.bank if patch is self._patch else self._base.refreshed(patch),
            )
        if state["posterior"]:
            other.posterior = Posterior(**state["posterior"])
        other.inputs, other.history = (
            state["inputs"],
            PastReadings.restored(self._base.algebra.roles, state["history"]),
        )
        other.estimates = at_inputs(other.bank, other.posterior, other.inputs)
        other.adrift = state["adrift"]
        other.checker.restore(state["checker"])
        other.updates, other._refreshed_at, other._spent, other._achieved, other._drawn = state["counts"]
        return other
