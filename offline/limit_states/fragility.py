"""Integrates a limit state's hidden variables out, leaving what `twin.inference.bank.failure` evaluates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from offline.job import Job
from offline.limit_states.conditional import Conditional, extract
from twin.config.expressions import Node, Program, call, flatten, number
from twin.inference import rare_events
from twin.inference.bank.simd import LANES
from twin.inference.mixture import Mixture, log_normal
from twin.numeric import Floats
from twin.stored import StoredState

_EFFORT = 2**25  # evaluations times variables, for a limit state that no sample or input enters
_MAX_ANCHORS = 16
_TOP = 11.0  # indices are kept a little beyond the ±10 that is reported
_CURVE_ERROR = 0.002
_LOST = -6.0  # below this index the curve is mostly noise, which would use up the nodes
_MOST_TURNS = 4  # of a curve; one that winds more cannot be followed by straight lines
IMPOSSIBLE = 1e-15  # a search stalls about here on a bounded variable, as float64 runs out


def build(job: Job, component: str, conditional: Conditional, scenarios: Mapping[str, Floats]) -> StoredState:
    """`scenarios` are sampled values and inputs that span what the component may meet."""
    if not conditional.draws:
        return {"index": flatten(conditional.in_full(conditional.index))}
    integrand = _Integrand(conditional, job.random(f"fragility {component}"))
    if not conditional.effects:
        part, typical = _constant(integrand, job.model.target_cov), np.empty((1, 0))
    else:
        effects = np.column_stack(Program(conditional.effects.values(), conditional.functions)(scenarios))
        effects = effects[np.isfinite(effects).all(axis=1)]
        typical = np.median(effects, axis=0, keepdims=True) if len(effects) else effects
        size = 2 ** round(
            math.log2(np.clip(6.5 / job.model.target_cov**2, 2**12, 2**22 / conditional.dimension))
        )
        nodes = _first_nodes(integrand, effects) if effects.shape[1] == 1 else None
        part = (
            _pool(integrand, effects, size)
            if nodes is None
            else _curve(integrand, nodes, size, job.model.target_cov, component)
        )
    if (undefined := integrand.undefined(typical)) > 1e-9:
        job.note(
            f"{component}: it is undefined on about {undefined:.1g} of the prior. That counts as failure."
        )
    if part["floor"] > IMPOSSIBLE:
        job.note(
            f"{component}: no failure was found; the search shows only that pf is below {part['floor']:.1g}."
        )
    return part


class _Integrand:
    def __init__(self, conditional: Conditional, random: np.random.Generator) -> None:
        self.conditional, self.random, self.dimension = conditional, random, len(conditional.draws)
        self._margin = Program([conditional.margin], conditional.functions)
        self._modes = Program(conditional.modes, conditional.functions)
        self._index = Program([conditional.index], conditional.functions)

    def _given(self, effects: Floats, points: Floats) -> dict[str, Any]:
        given = {f"draw:{i}": column for i, column in enumerate(np.ascontiguousarray(points.T))}
        return given | {key: effects[..., i, None] for i, key in enumerate(self.conditional.effects)}

    def margin(self, effects: Floats, points: Floats) -> Floats:
        return np.asarray(np.nan_to_num(self._margin(self._given(effects, points))[0], nan=-1.0))

    def pf(self, effects: Floats, points: Floats) -> Floats:
        index = self._index(self._given(effects, points))[0]
        return np.asarray(ndtr(-np.fmax(index, -np.inf)))

    def undefined(self, effects: Floats) -> float:
        """The chance that the hidden variables leave the limit state undefined, as outside a table's grid."""
        points, weights = self.sample(rare_events.defensive(self.dimension), 4096)
        return float(np.sum(np.isnan(self._index(self._given(effects, points))[0]) * weights)) / len(weights)

    def search(self, effects: Floats, size: int) -> tuple[Mixture | None, float]:
        """A density for the draws that fail at these effects, and the rough pf or its bound."""
        found = rare_events.search(
            lambda points: self._modes(self._given(effects, points)),
            self.conditional.dimension,
            self.random,
            size,
        )
        if len(found.failures) < 2:
            return None, found.pf
        points = found.failures[:, : self.dimension]
        return rare_events.around(points, np.ones(len(points)), self.random), found.pf

    def sample(self, density: Mixture, size: int) -> tuple[Floats, Floats]:
        points = density.sample(size, self.random)
        return points, np.exp(log_normal(points) - density.log_density(points))

    def integrate(self, effects: Floats, points: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row of effects: the index, its 95% error, and the effective number of failing draws."""
        rows, points = [], np.asfortranarray(points)
        for chunk in np.array_split(effects, math.ceil(len(effects) * len(points) / 2**19)):
            terms = self.pf(chunk, points) * weights
            likely = terms.mean(axis=1) > 0.5  # then the complement is the small, exact one
            terms[likely] = weights - terms[likely]
            parts = terms.reshape(len(chunk), LANES, -1).mean(axis=2)
            tail = parts.mean(axis=1)
            with np.errstate(all="ignore"):
                index = np.minimum(-ndtri(np.minimum(tail, 0.999)), _TOP)
                error = (
                    2.13 * parts.std(axis=1, ddof=1) / math.sqrt(LANES) / tail / np.maximum(index + 0.3, 0.8)
                )
                support = (tail * len(points)) ** 2 / np.einsum("ij,ij->i", terms, terms)
            rows.append([np.where(likely, -index, index), np.nan_to_num(error), np.nan_to_num(support)])
        index, error, support = np.concatenate(rows, axis=1)
        return index, error, support


def _stored(index: Node, blur: float, floor: float) -> StoredState:
    return {"index": flatten(index), "blur": blur, "floor": floor}


def _constant(integrand: _Integrand, target_cov: float) -> StoredState:
    nothing, dimension = np.empty(0), integrand.dimension
    # When failure is nearly certain, survival is the rare event.
    likely, bound = integrand.pf(nothing, integrand.random.standard_normal((64, dimension))).mean() > 0.9, 1.0

    def locate(size: int) -> Mixture | None:
        nonlocal bound
        density, bound = (None, 1.0) if likely else integrand.search(nothing, size)
        return density

    def chance(points: Floats) -> Floats:
        return np.asarray(np.abs(likely - integrand.pf(nothing, points)))

    effort = _EFFORT // max(dimension, 16) // (16 if likely else 1)
    found = rare_events.weigh(chance, dimension, locate, integrand.random, target_cov, effort)
    index = float(np.clip(-ndtri(found.pf), -_TOP, _TOP))
    if not found.pf:
        return _stored(
            number(-4 * _TOP if likely else 4 * _TOP), 0.0, 0.0 if likely else min(bound, found.bound)
        )
    blur = 2.4 * found.error / found.pf / max(index + 0.3, 0.8)
    return _stored(number(-index if likely else index), blur, 0.0)


def _cover(integrand: _Integrand, effects: Floats) -> tuple[Mixture, float]:
    """One density that reaches the failure region at each row of effects, and a bound where none was found.

    Working down from the likeliest row that is still badly sampled, each search adds that row's region.
    """
    density = broad = rare_events.defensive(integrand.dimension)
    strata: list[Mixture] = []
    waiting, size = np.ones(len(effects), bool), 8192
    probe = rare_events.defensive(integrand.conditional.dimension).sample(256, integrand.random)
    nearness = np.median(integrand.margin(effects, probe), axis=1)
    for _ in range(_MAX_ANCHORS):
        index, _, support = integrand.integrate(effects, *integrand.sample(density, size))
        bad = np.flatnonzero(waiting & (support < size / 150) & (index > 1))
        if not len(bad):
            break
        row = bad[np.lexsort((nearness[bad], index[bad]))[0]]
        stratum, rough = integrand.search(effects[row], 2000)
        if stratum is None or rough < rare_events.NEGLIGIBLE:
            return density, rough if stratum is None and not support[row] and rough > IMPOSSIBLE else 0.0
        waiting[row] = False
        strata.append(stratum)
        density = Mixture.blend([(2.0, broad), *((1.0, each) for each in strata)])
    return density, 0.0


def _blur(index: Floats, error: Floats) -> float:
    errors = error[(index > -1) & (index < 8.5)]
    return float(np.quantile(errors, 0.9)) if len(errors) else 0.0


def _first_nodes(integrand: _Integrand, effects: Floats) -> Floats | None:
    """From far below to far above any effect that the scenarios give. None if no curve will do.

    A resonance is a notch between nodes that are both safe, and halving never finds it. The limit state's own
    value does point to it, so each place where that turns, at a few central draws, is a node too.
    """
    inner = np.quantile(effects, np.linspace(0, 1, 9)) if len(effects) else np.zeros(1)
    outer = (np.ptp(inner) or abs(inner[0]) or 1.0) * 8.0 ** np.arange(-1, 12)
    nodes = np.unique(np.concatenate([inner[0] - outer, inner, inner[-1] + outer]))
    scan = np.unique(np.linspace(nodes[:-1], nodes[1:], 2048))
    probes = np.outer([0, 1, -1], np.linspace(1, 0.5, integrand.conditional.dimension))
    for margin in integrand.margin(scan[:, None], probes).clip(-1e300, 1e300).T:
        change = np.diff(margin)
        moves = np.flatnonzero(np.abs(change) > 1e-9 * np.abs(margin[1:]))
        turns = moves[1:][np.diff(change[moves] > 0)]
        if len(turns) > _MOST_TURNS:
            return None
        nodes = np.union1d(nodes, scan[turns])
    return nodes


def _curve(integrand: _Integrand, nodes: Floats, size: int, target_cov: float, component: str) -> StoredState:
    """The index against the one effect."""
    rough = integrand.sample(rare_events.defensive(integrand.dimension), 2048)
    for _ in range(2):  # the first density shows the curve's far end, which the second then covers
        nodes = _refine(integrand, nodes, rough, 0.05)[0]
        density, floor = _cover(integrand, nodes[:, None])
        rough = integrand.sample(density, 2048)
    points, weights = integrand.sample(density, min(size, 8192))
    nodes, index, error = _refine(integrand, nodes, (points, weights), _CURVE_ERROR)
    if _blur(index, error) > target_cov:  # in few dimensions the small pool is enough
        points, weights = integrand.sample(density, size)
        index, error, _ = integrand.integrate(nodes[:, None], points, weights)
    curve = call(f"curve:{component}", *integrand.conditional.effects.values())
    part = _stored(curve, _blur(index, error) + _CURVE_ERROR, min(floor, 3 * weights.max() / len(weights)))
    return part | {"curve": [nodes, index]}


def _refine(
    integrand: _Integrand, nodes: Floats, pool: tuple[Floats, Floats], tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """Halve intervals until a straight line across each is good to `tolerance`."""
    index, error, _ = integrand.integrate(nodes[:, None], *pool)
    rough = np.ones(len(nodes) - 1, bool)
    for _ in range(40):
        at = np.flatnonzero(rough & (np.abs(np.diff(np.maximum(index, _LOST))) > 4 * tolerance))
        if not len(at) or len(nodes) > 400:
            break
        middle = (nodes[at] + nodes[at + 1]) / 2
        found, noise, _ = integrand.integrate(middle[:, None], *pool)
        missed = np.abs(found - (index[at] + index[at + 1]) / 2) > 3 * tolerance + np.minimum(noise, 0.1) / 2
        rough[:] = False
        rough[at] = missed | (np.abs(index[at + 1] - index[at]) > 0.5)
        rough = np.insert(rough, at + 1, rough[at])
        nodes, index, error = (
            np.insert(old, at + 1, new) for old, new in ((nodes, middle), (index, found), (error, noise))
        )
    return nodes, index, error


def _pool(integrand: _Integrand, effects: Floats, size: int) -> StoredState:
    """Where there is no curve, the draws are kept, and each sample averages over some."""
    effects = effects[:128]
    density, floor = (
        _cover(integrand, effects) if len(effects) else (rare_events.defensive(integrand.dimension), 0.0)
    )
    points, weights = integrand.sample(density, size)
    conditional = integrand.conditional
    (index,), parts = extract([conditional.index], lambda key: key in conditional.draws, "pool")
    columns = Program(parts.values(), conditional.functions)(
        dict(zip(conditional.draws, points.T, strict=True))
    )
    blur = _blur(*integrand.integrate(effects, points, weights)[:2]) if len(effects) else 0.0
    pool = {"weights": weights, "columns": dict(zip(parts, map(np.ascontiguousarray, columns), strict=True))}
    return _stored(conditional.in_full(index), blur, min(floor, 3 * weights.max() / size)) | {"pool": pool}
