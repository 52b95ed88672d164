"""The readings so far, in bounded space, so that a refresh can weigh samples that did not exist then.

| model | what is kept |
|---|---|
| `memory: 0` | the last reading |
| `memory: 1`, poolable | each sensor's mean and count, which is exact |
| `memory: 1` otherwise | a weighted subset with the same total log-likelihood |
| between | the latest readings, after the mean of the steady run before them if the model is poolable |
"""

from typing import Self

import numpy as np

from twin.inference.bank.bank import Bank
from twin.inference.bank.posterior import Posterior, pool, row_likelihoods
from twin.inference.bank.roles import Roles
from twin.numeric import Floats
from twin.stored import StoredState

_PROBES = 256
_PROBE_ROWS = 96
_STEADY = 16.0  # χ² a sensor, between the means of two parts of one run


class PastReadings:
    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        forgets = 0 < roles.memory < 1
        capacity = 1 if not roles.memory else 1024 if not roles.poolable else 256 if forgets else 1
        self._readings = np.empty((capacity, 2 * len(roles.sensors) + len(roles.sensor_inputs)))
        self._weights = np.empty(0)  # of the first readings; the rest count once
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def append(self, reading: Floats, bank: Bank, posterior: Posterior) -> None:
        """`posterior` already includes the reading."""
        if len(self._readings) == 1:
            self._readings[0], self._size = posterior.past if self._roles.memory else reading, 1
            return
        if self._size == len(self._readings):
            self._condense(bank, posterior) if self._roles.memory == 1 else self._forget()
        self._readings[self._size] = reading
        self._size += 1

    def entries(self) -> tuple[Floats, Floats]:
        """The readings, oldest first, and their weights."""
        return self._readings[: self._size], np.concatenate(
            [self._weights, np.ones(self._size - len(self._weights))]
        )

    def _keep(self, readings: Floats) -> None:
        self._size = len(readings)
        self._readings[: self._size] = readings

    def _forget(self) -> None:
        half, sensors = self._size // 2, len(self._roles.sensors)
        if self._roles.poolable:
            values, counts = self._readings[1 : half + 1, :sensors], self._readings[1 : half + 1, sensors:]
            total = counts.sum(axis=0)
            run = np.concatenate([(values * counts).sum(axis=0) / np.maximum(total, 1), total])
            longer, scatter = pool(self._readings[0], run)
            self._readings[half] = longer if scatter < _STEADY * sensors else run
        self._keep(self._readings[half:])

    def _condense(self, bank: Bank, posterior: Posterior) -> None:
        """Log-likelihoods are smooth, so a few readings with the right weights match the sum everywhere.

        The weights are fitted at probes from the posterior's peak out to its tails (Carathéodory's theorem).
        """
        from scipy.optimize import nnls

        readings, weights = self.entries()
        logs = _at_probes(bank, posterior, readings)
        usable = logs.min(axis=1) > -1e15  # elsewhere a prediction is undefined
        logs = logs[usable] - logs[usable][:1]
        logs /= np.linalg.norm(logs, axis=1, keepdims=True) + 1e-300
        _, strengths, shapes = np.linalg.svd(
            np.vstack([logs, np.full(len(weights), len(weights) ** -0.5)]), False
        )
        shapes = shapes[strengths > 1e-9 * strengths[0]]
        fitted = nnls(shapes, shapes @ weights, maxiter=50 * len(weights))[0]
        self._keep(readings[fitted > 0])
        self._weights = fitted[fitted > 0]

    def state(self) -> StoredState:
        return {"readings": self._readings[: self._size].copy(), "weights": self._weights}

    @classmethod
    def restored(cls, roles: Roles, state: StoredState) -> Self:
        history = cls(roles)
        history._keep(state["readings"])
        history._weights = state["weights"].copy()
        return history


def _at_probes(bank: Bank, posterior: Posterior, readings: Floats) -> Floats:
    """(probes, readings): log-likelihoods, the most probable probe first."""
    algebra, sensors = bank.algebra, len(bank.algebra.noises)
    order = np.argsort(-(posterior.past if bank.rows else posterior.log_weights(bank) - bank.log_weights))
    count = _PROBE_ROWS if bank.rows else _PROBES
    probes = order[
        np.unique(np.geomspace(1, len(order), count).astype(int) + np.arange(count) - 1).clip(
            max=len(order) - 1
        )
    ]
    if bank.rows:
        few = bank.only(probes)
        return np.array([row_likelihoods(few, few.outlook(r[2 * sensors :].tolist()), r) for r in readings]).T
    values = {name: column[probes, None] for name, column in bank.values.items()}
    values |= dict(zip(algebra.roles.sensor_inputs, readings[:, 2 * sensors :].T, strict=True))
    logs = np.zeros((len(probes), len(readings)))
    with np.errstate(all="ignore"):
        for s, (predictor, freedom) in enumerate(zip(algebra.predictors, algebra.freedoms, strict=True)):
            square = (predictor(values)[0] / algebra.noises[s] - readings[:, s]) ** 2
            cost = (freedom + 1) * np.log1p(square / freedom) if freedom else square
            logs -= np.where(readings[:, sensors + s] > 0, readings[:, sensors + s] * cost, 0)
    return np.nan_to_num(logs, nan=-np.inf)
