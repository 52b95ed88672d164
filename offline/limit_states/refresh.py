"""A new bank around an asset's posterior, and around where each of its components would fail.

Small trial banks close in on the posterior: each is weighed by the asset's history, and the next is fitted
to those weights, flattened until enough samples count. The same request always gives the same bank.
"""

import math

import numpy as np

from offline.job import Job
from offline.limit_states.layout import Plan, draw, lay_out, with_fresh
from offline.limit_states.space import Space
from twin.built import BuiltModel
from twin.inference.bank.bank import Bank
from twin.inference.bank.belief import base_bank
from twin.inference.bank.history import PastReadings
from twin.inference.bank.posterior import Posterior
from twin.inference.bank.tracker import Update
from twin.inference.mixture import Mixture, effective_size, fit, log_normal
from twin.numeric import Floats
from twin.stored import StoredState

_MAX_STAGES, _PATIENCE = 40, 3
_SHAPED = 400  # effective samples, which are enough to fit a curved ridge
_EVERYTHING = 1e28  # a depth at which the kernel skips nothing
_BEYOND_CARE = -80 * math.log(2)  # a pf well past β = 10


def refresh(built: BuiltModel, request: StoredState) -> StoredState:
    job = Job(built.name, built.model, built.state, tables=built.tables, quiet=True)
    base = base_bank(built)
    task = _Refresh(job, base, request)
    lasting = len(base.algebra.roles.lasting)
    size = (256 if lasting == 1 else 1024) if base.rows else 2**14 if lasting < 3 else 2**15
    size = min(size, len(base.arrays["points"])) if base.rows or base.algebra.roles.outputs else size

    bank, points = base, base.arrays["points"]
    powers: list[float] = []
    for _ in range(_MAX_STAGES):
        density, settled, power = task.fit(bank, points)
        powers += [power] if 0 < power < 1 else []
        # Gaussians follow a curved ridge only so closely, and further stages then gain nothing.
        if settled or max(powers[-_PATIENCE:], default=1) <= max(powers[:-_PATIENCE], default=0):
            break
        arrays, points = task.sample(density, max(size // 4, min(size, 256)))
        bank = Bank(base.algebra, arrays)
    # A twin that forgets must still cover the whole prior, for the load may be anywhere next.
    patch, _ = task.sample(density, size, beside_base=base.algebra.roles.memory < 1)
    posterior = task.replay(base.refreshed(patch), base.algebra.depth)
    return {"patch": patch, "posterior": posterior.state(), "serial": request["serial"]}


class _Refresh:
    def __init__(self, job: Job, base: Bank, request: StoredState) -> None:
        self._base, self._algebra, self._roles = base, base.algebra, base.algebra.roles
        self._space, self._random = Space(job, self._roles), job.random(f"refresh {request['serial']}")
        self._history = PastReadings.restored(self._roles, request["history"]).entries()
        self._step = Update(*request["step"])
        self._broad = Mixture(**base.arrays["density"])
        fresh = base.arrays["fresh"]
        self._plan = Plan(fresh and Mixture(**fresh), base.arrays["fresh_count"])

    def replay(self, bank: Bank, depth: float) -> Posterior:
        """The posterior before the step that called for the refresh."""
        posterior, (readings, weights) = Posterior.prior(bank), self._history
        for i, (reading, weight) in enumerate(zip(readings, weights.tolist(), strict=True)):
            posterior = posterior.after(
                bank, reading, depth if i == len(readings) - 1 else 0.0, not i, weight
            )
        return posterior

    def fit(self, bank: Bank, points: Floats) -> tuple[Mixture, bool, float]:
        """A density from this bank's weights, whether they were even enough as they are, and their power."""
        posterior = self.replay(bank, 0.0 if self._step.reading else _EVERYTHING)
        if self._step.reading:
            posterior = posterior.after(
                bank, np.array(self._step.reading), _EVERYTHING, self._step.anew or not len(self._history[0])
            )
        logs = posterior.log_weights(bank) * math.log(2)
        enough = min(20 * (points.shape[1] + 2), len(points) // 8)
        logs, power = _tempered(logs, bank, enough) if self._roles.ridge else (logs, 1.0)
        given = bank.values | dict(zip(self._roles.margin_inputs, self._step.inputs, strict=True))
        with np.errstate(divide="ignore"):
            failing = [
                logs + np.log(np.nan_to_num(pf))
                for pf in self._algebra.failure(given, np.arange(len(logs))).values()
            ]
        targets = [_by_point(target, len(points), bank.rows) for target in (logs, *failing)]
        whole, settled = self._around(points, targets[0], enough, 16)
        settled &= power == 1
        parts = []
        for target in targets[1:]:
            # While the posterior itself is unresolved, a tiny pf means little.
            if np.logaddexp.reduce(target) > (_BEYOND_CARE if settled else -math.inf):
                stratum, even = self._around(points, target, enough, 4)
                parts.append(stratum)
                settled &= even
        return Mixture.blend([(1.0, whole), *((1 / len(parts), part) for part in parts)]), settled, power

    def _around(self, points: Floats, logs: Floats, enough: int, most: int) -> tuple[Mixture, bool]:
        counted = logs > -1e27
        points, logs = points[counted], logs[counted] - logs.max()
        if len(points) <= points.shape[1] + 1:  # too few to have a shape
            return Mixture(np.ones(1), points[[logs.argmax()]], 0.3 * np.eye(points.shape[1])[None]), False
        even, power = effective_size(np.exp(logs)) >= enough, 1.0
        while effective_size(np.exp(power * logs)) < min(enough, len(points) / 2):
            power /= 1.5
        tight = fit(points, np.exp(power * logs), self._random, most)
        stretch = min(1.0, 3 / points.shape[1]) ** 0.5
        return Mixture.blend(
            [(0.7, tight.widened(1 + 0.25 * stretch)), (0.3, tight.widened(1 + 2 * stretch))]
        ), even

    def sample(self, density: Mixture, count: int, beside_base: bool = False) -> tuple[StoredState, Floats]:
        """A bank's arrays, and its lasting points in order."""
        base, known = self._base, self._base.arrays["points"]
        density = density if beside_base else Mixture.blend([(0.85, density), (0.15, self._broad)])
        rows = draw(density, count, self._random)
        merged = Mixture.blend([(count, density), (len(known), self._broad)]) if beside_base else density

        def log_weights(at: Floats) -> Floats:
            return log_normal(at) - merged.log_density(at) - math.log(count + beside_base * len(known))

        points, logs = with_fresh(rows, self._plan, self._random)
        logs += np.repeat(log_weights(rows), self._plan.count)
        arrays, order = lay_out(
            self._algebra, self._space, points, logs, count if base.rows else 0, base.arrays
        )
        if beside_base:
            before = log_normal(known) - self._broad.log_density(known) - math.log(len(known))
            change = np.repeat((log_weights(known) - before) / math.log(2), self._plan.count)
            arrays["base_weights"] = (base.log_weights + change).astype(np.float32)
        return arrays, rows if base.rows else rows[order]


def _tempered(logs: Floats, bank: Bank, enough: int) -> tuple[Floats, float]:
    """The log weights with the likelihood raised to a power at which enough points count; 0 if none does.

    Flattening the bank's own weights as well would favour wherever its samples are dense already, and a
    ridge that the sensors cannot see along would shrink to a piece of itself.
    """
    if effective_size(np.exp(logs - logs.max())) >= enough:
        return logs, 1.0
    prior = bank.log_weights.astype(float) * math.log(2)
    fits = np.where(logs > -1e27, logs - prior, -np.inf)
    for power in 0.6 ** np.arange(1, 60):
        weaker = prior + power * (fits - fits.max())
        if effective_size(np.exp(weaker - weaker.max())) >= max(enough, min(_SHAPED, len(logs) // 8)):
            return weaker - np.logaddexp.reduce(weaker), float(power)
    return logs, 0.0


def _by_point(logs: Floats, count: int, rows: int) -> Floats:
    return np.asarray(np.logaddexp.reduce(logs.reshape(count, -1), axis=1)) if rows else logs
