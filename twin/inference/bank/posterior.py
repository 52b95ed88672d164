"""The posterior on a bank. An update makes a new one, so a doubtful reading can be tried and thrown away.

A reading is one array: each sensor's value in noise units, each sensor's count, then `roles.sensor_inputs`.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from twin.inference.bank.band import NEIGHBOURS, bands
from twin.inference.bank.bank import Bank, Outlook
from twin.inference.bank.kernel import PF_SCALE, row_masses, weigh
from twin.inference.bank.summary import BLOCK, EFFECTIVE_SIZE, EVIDENCE, FIT, HEAD, PEAK
from twin.numeric import Array, Floats
from twin.record import Moments
from twin.stored import StoredState

_CHI2 = -2 * math.log(2)  # from a base-2 log-likelihood
_NONE = np.empty(0)
_NO_PAST = np.empty(0, np.int32), _NONE, np.empty((0, BLOCK), np.float32)


class Posterior(NamedTuple):
    blocks: Array
    offsets: Floats
    logs: Array
    heaviest: Array
    summary: list[float]
    past: Floats  # a product bank's log w/w₀ by row; or the mean reading, if poolable with `memory: 1`
    misfit: float  # the χ² that the last reading added, at best
    conflict: float  # how much less likely it was than that, as a χ² too: the part due to the prior

    @classmethod
    def prior(cls, bank: Bank) -> Self:
        """In plain NumPy, so that `twin build` need not compile the kernel."""
        count, variables = len(bank.columns), len(bank.centres)
        weights = np.exp2(bank.log_weights.astype(float))
        total = weights.sum()
        weights /= total
        summary = [0.0] * HEAD
        summary[EFFECTIVE_SIZE] = float(
            1 / np.sum(weights.reshape(bank.rows or len(weights), -1).sum(axis=1) ** 2)
        )
        replicates = bank.replicates(np.arange(len(weights)))
        for c in range(variables + len(bank.blur)):
            column = bank.columns[:, 1 + c].ravel().astype(float)
            if c < variables:
                summary += [mean := float(weights @ column), math.sqrt(weights @ (column - mean) ** 2)]
            else:
                pf, blur = column[None] / PF_SCALE, bank.blur[c - variables]
                summary += bands(weights, replicates, _NONE, pf, blur).tolist()
        blocks, logs = np.arange(count, dtype=np.int32), np.zeros((count, BLOCK), np.float32)
        heaviest = np.argpartition(weights, -NEIGHBOURS)[-NEIGHBOURS:]
        return cls(blocks, np.full(count, -math.log2(total)), logs, heaviest, summary, _NONE, 0.0, 0.0)

    def after(
        self, bank: Bank, reading: Floats, depth: float, first: bool, weight: float = 1.0
    ) -> "Posterior":
        """`weight` makes the reading stand for that many like it. `depth` is as for `weigh`."""
        algebra = bank.algebra
        roles, sensors = algebra.roles, len(algebra.noises)
        outlook = bank.outlook(reading[2 * sensors :].tolist() if roles.sensor_inputs else [])
        if bank.rows:
            return self._after_fresh(bank, outlook, reading, depth, weight)
        if weight != 1:
            reading = np.concatenate([reading[:sensors], weight * reading[sensors : 2 * sensors]])
        if roles.memory == 1 and roles.poolable:
            return self._after_pooled(bank, outlook, reading, depth)
        old = self[:3] if roles.memory and not first else _NO_PAST
        blocks, offsets, logs, heaviest, found = _weigh(
            bank, outlook, reading, roles.memory, old, _NONE, depth
        )
        summary = found.tolist()
        best = summary[FIT]
        if roles.memory == 1 and not first:
            best = summary[PEAK] - (self.summary[PEAK] - self.summary[EVIDENCE])
        return Posterior(
            blocks, offsets, logs, heaviest, summary, _NONE, _CHI2 * best, _CHI2 * (summary[EVIDENCE] - best)
        )

    def _after_pooled(self, bank: Bank, outlook: Outlook, reading: Floats, depth: float) -> "Posterior":
        """The product of Gaussian likelihoods is the likelihood of their mean, so nothing accumulates."""
        pooled, scatter = pool(self.past, reading)
        blocks, offsets, logs, heaviest, found = _weigh(bank, outlook, pooled, 0.0, _NO_PAST, _NONE, depth)
        summary = found.tolist()
        best, evidence = summary[PEAK] - self.summary[PEAK], summary[EVIDENCE] - self.summary[EVIDENCE]
        return Posterior(
            blocks,
            offsets,
            logs,
            heaviest,
            summary,
            pooled,
            scatter + _CHI2 * best,
            _CHI2 * (evidence - best),
        )

    def _after_fresh(
        self, bank: Bank, outlook: Outlook, reading: Floats, depth: float, weight: float
    ) -> "Posterior":
        """A row's weight is multiplied by its likelihood averaged over the fresh variables."""
        memory, rows = bank.algebra.roles.memory, self.past if len(self.past) else np.zeros(bank.rows)
        if memory < 1:
            rows = np.logaddexp2(math.log2(memory) + rows, math.log2(1 - memory))
        averaged = row_likelihoods(bank, outlook, reading)
        blocks, offsets, logs, heaviest, found = _weigh(
            bank, outlook, reading, 0.0, _NO_PAST, rows + (weight - 1) * averaged, depth
        )
        summary = found.tolist()
        rows = rows + weight * averaged - summary[EVIDENCE]
        shares = np.exp2(rows + bank.row_weights - np.max(rows + bank.row_weights))
        summary[EFFECTIVE_SIZE] = min(summary[EFFECTIVE_SIZE], float(shares.sum() ** 2 / (shares @ shares)))
        best = summary[FIT]
        return Posterior(
            blocks, offsets, logs, heaviest, summary, rows, _CHI2 * best, _CHI2 * (summary[EVIDENCE] - best)
        )

    @property
    def effective_size(self) -> float:
        return self.summary[EFFECTIVE_SIZE]

    def moments(self, bank: Bank) -> dict[str, Moments]:
        summary, centres, units = self.summary, bank.centres, bank.algebra.units
        return {
            name: {
                "mean": centres[v] + units[v] * summary[HEAD + 2 * v],
                "std": units[v] * summary[HEAD + 2 * v + 1],
            }
            for v, name in enumerate(bank.algebra.roles.sampled)
        }

    def bands(self, bank: Bank) -> list[float]:
        """Four numbers from `band` for each of the bank's components."""
        return self.summary[HEAD + 2 * len(bank.centres) :]

    def log_weights(self, bank: Bank) -> Floats:
        """Of every sample; −inf where its block was skipped."""
        logs = np.full((len(bank.columns), BLOCK), -np.inf)
        logs[self.blocks] = self.offsets[:, None] + self.logs + bank.columns[self.blocks, 0]
        return logs.ravel()

    def state(self) -> StoredState:
        return self._asdict()


def pool(past: Floats, reading: Floats) -> tuple[Floats, float]:
    """Two readings as one, and the χ² of their disagreement. `past` may be empty."""
    sensors = len(reading) // 2
    merged, new, scatter = past.tolist() or [0.0] * len(reading), reading.tolist(), 0.0
    for s in range(sensors):
        if count := new[sensors + s]:
            share, gap = count / (merged[sensors + s] + count), new[s] - merged[s]
            scatter += merged[sensors + s] * share * gap * gap
            merged[s] += share * gap
            merged[sensors + s] += count
    return np.array(merged), scatter


def row_likelihoods(bank: Bank, outlook: Outlook, reading: Floats) -> Floats:
    masses = row_masses(bank.columns, bank.masses, *outlook[:2], reading, bank.algebra.freedoms, bank.rows)
    return masses - bank.row_weights


def _weigh(
    bank: Bank,
    outlook: Outlook,
    reading: Floats,
    memory: float,
    old: tuple[Array, ...],
    rows: Floats,
    depth: float,
) -> tuple[Array, Floats, Array, Array, Floats]:
    blocks, offsets, logs = old
    return weigh(
        bank.columns, bank.masses, bank.blur, outlook.predictions, outlook.boxes, reading,
        bank.algebra.freedoms, memory, blocks, offsets, logs, rows, depth, bank.scratch,
    )  # fmt: skip
