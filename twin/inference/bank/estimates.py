"""From a posterior to each limit state's pf, at the bank's own inputs or at any others."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from twin.inference.bank.band import COARSENESS, FEW_SAMPLES, NEIGHBOURS, PF, PF_HIGH, PF_LOW, bands
from twin.inference.bank.bank import Bank
from twin.inference.bank.posterior import Posterior
from twin.inference.bank.summary import BLOCK, gather
from twin.numeric import Array, Floats

DEEP = 1e-25  # what may be left out of a cloud that is to resolve β = 10
_SPARSE, _NEARBY = 100, 16  # effective samples, and blocks
_DIRECTIONS, _OUTERMOST = 16, 3
_OFF_RIDGE = 11.5  # in log₂ of the likelihood, which is a misfit of 4σ
_RISE = 100.0  # how much higher than at any sample the probability of failure may be just beyond them
_NONE, _WEIGHTLESS = np.empty(0), np.zeros(NEIGHBOURS + BLOCK)


class Cloud(NamedTuple):
    """The samples that hold nearly all of the posterior."""

    weights: Floats
    values: dict[str, Floats]
    samples: Array  # their indices in the bank
    replicates: Array
    block: Floats  # as for `bands`
    dropped: float


class Estimates(NamedTuple):
    bands: list[float]  # four numbers from `band` for each limit state
    unknown: dict[str, float]  # the part of a pf that is really 'cannot be computed'

    @property
    def coarseness(self) -> float:
        return max(self.bands[COARSENESS::4], default=0.0)

    @property
    def in_doubt(self) -> bool:
        """Whether a band is so wide, and so near the levels, that it says little."""
        pairs = zip(self.bands[COARSENESS::4], self.bands[PF_HIGH::4], strict=True)
        return any(coarseness > 0.25 and high > 1e-6 for coarseness, high in pairs)


def cloud_of(bank: Bank, posterior: Posterior, negligible: float) -> Cloud:
    samples, weights, dropped = gather(
        bank.columns, posterior.blocks, posterior.offsets, posterior.logs, negligible
    )
    block = _NONE
    if posterior.effective_size < FEW_SAMPLES:
        home = posterior.heaviest[0] // BLOCK
        block = np.exp2(bank.columns[home, 0] - bank.masses[0, home], dtype=float)
        samples = np.concatenate([samples, posterior.heaviest, np.arange(home * BLOCK, (home + 1) * BLOCK)])
        weights = np.concatenate([weights, _WEIGHTLESS])
    values = {name: column.take(samples) for name, column in bank.values.items()}
    return Cloud(weights, values, samples, bank.replicates(samples), block, dropped)


def estimate(
    bank: Bank, cloud: Cloud, pf: Floats, components: Iterable[str], elsewhere: bool
) -> tuple[Floats, Floats, Floats]:
    """pf, its lower and its upper bound, from (..., samples) probabilities made of these components'.

    `elsewhere` says that these are not for the inputs at which the bank was placed.
    """
    failure, components = bank.algebra.failure, list(components)
    blur = max((failure.blur[name] for name in components), default=0.0)
    found = _bands(cloud, pf, blur).reshape(*pf.shape[:-1], 4)
    floor = cloud.dropped + sum(failure.floor[name] for name in components)
    unseen = floor + (_beyond_reach(bank, cloud, pf) if elsewhere else 0.0)
    return found[..., PF], found[..., PF_LOW], np.minimum(found[..., PF_HIGH] + unseen, 1.0)


def _beyond_reach(bank: Bank, cloud: Cloud, pf: Floats) -> Floats:
    """What a failure region beyond the samples could add, where the bank was not placed for that region.

    In any direction, the posterior beyond the last sample weighs no more than the outermost few samples do.
    Along a ridge only those that fit the readings count, as the others are light for another reason.
    """
    values, weights = np.column_stack(list(cloud.values.values())), cloud.weights
    values = values - weights @ values
    variances, axes = np.linalg.eigh((values.T * weights) @ values)
    whitening = axes / np.sqrt(np.maximum(variances, 1e-12 * variances[-1] + 1e-300))
    directions = whitening @ np.random.default_rng(0).standard_normal((len(axes), _DIRECTIONS))
    if bank.algebra.roles.ridge:
        fits = np.log2(weights + 1e-300) - bank.columns[cloud.samples // BLOCK, 0, cloud.samples % BLOCK]
        on_ridge = fits > fits.max() - _OFF_RIDGE
        values, weights = values[on_ridge], weights[on_ridge]
    few = min(_OUTERMOST, len(values))
    order = np.argpartition(values @ directions, [few - 1, -few], axis=0)
    edge = max(weights[order[:few]].sum(axis=0).max(), weights[order[-few:]].sum(axis=0).max())
    highest = np.nan_to_num(pf, nan=1.0).max(axis=-1)
    return np.asarray(edge * np.where(highest > 0, np.minimum(_RISE * highest, 1.0), 1.0))


def _bands(cloud: Cloud, pf: Floats, blur: float) -> Floats:
    cases = np.ascontiguousarray(pf, dtype=float).reshape(-1, len(cloud.weights))
    return bands(cloud.weights, cloud.replicates, cloud.block, cases, blur)


def at_inputs(bank: Bank, posterior: Posterior, inputs: list[float]) -> Estimates:
    """`inputs` are the values of `roles.margin_inputs`."""
    algebra = bank.algebra
    failure = algebra.failure
    if inputs == algebra.margin_defaults:
        found, end = posterior.bands(bank), 4 * len(failure.names)
        if not bank.doubted:
            return Estimates(found, {})
        return Estimates(found[:end], dict(zip(bank.doubted, found[end + PF :: 4], strict=True)))
    cloud = cloud_of(bank, posterior, DEEP)
    given: Mapping[str, Any] = cloud.values | dict(zip(algebra.roles.margin_inputs, inputs, strict=True))
    found, unknown = [], {}
    for name, pf in failure(given, cloud.samples).items():
        band = _bands(cloud, pf, failure.blur[name])
        band[PF_HIGH] = min(band[PF_HIGH] + _beyond_reach(bank, cloud, pf), 1.0)
        found += band.tolist()
        if (undefined := np.isnan(pf)).any():
            unknown[name] = float(cloud.weights @ undefined)
    return Estimates(found, unknown)


def misses_failure(bank: Bank, posterior: Posterior, estimates: Estimates) -> bool:
    """Whether the few samples on a ridge all stand, while some that read much the same fail.

    The sensors cannot see along the ridge, so it may well have a failing end that holds no sample.
    """
    if posterior.effective_size >= _SPARSE:
        return False
    start, highs = posterior.heaviest[0] // BLOCK // _NEARBY * _NEARBY, estimates.bands[PF_HIGH::4]
    masses = np.logaddexp2.reduce(bank.masses[: 1 + len(highs), start : start + _NEARBY], axis=1)
    return bool((np.exp2(masses[1:] - masses[0]) > 1e-5 + 1e4 * np.array(highs)).any())
