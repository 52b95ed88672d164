"""Checks a limit state's pf against `kernels.profiles`, and guides a survey to what it has missed."""

import math
from typing import NamedTuple

import numpy as np

from twin.inference.engine import Engine
from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.design_points import HIDDEN
from twin.inference.kernels.information import AT_LEAST, KIND
from twin.inference.kernels.interpreter import Tape
from twin.inference.kernels.lanes import LANES
from twin.inference.kernels.lines import BEYOND_CARE, PF, UNSEEN, VARIANCE
from twin.inference.kernels.modes import SHARE
from twin.inference.kernels.profiles import ACROSS, AT, BLOCKS, BULK, FAILING, WIDTH, profiles
from twin.inference.patches import Patches
from twin.inference.posterior import Posterior
from twin.numeric import Array, Floats

_HEAVY = 0.003  # a mode's share. Lighter ones cannot make up much of a pf that is larger
_PATCHES = 48  # for the posterior, and as many for its failures
_LEAST_WIDTH = 1.0  # of a patch along its line, in the mode's standard deviations
_SPAN = 2.5  # and in cells


class Tails(NamedTuple):
    pf: float  # by the profiles
    guides: Patches  # over the posterior and its failures


def has_inequalities(posterior: Posterior) -> bool:
    return len(posterior.rows) > 0 and bool((posterior.rows[:, KIND] >= AT_LEAST).any())


def missed_tails(
    engine: Engine,
    posterior: Posterior,
    tape: Tape,
    section: Array,
    inputs: Floats,
    irregular: bool,
    result: Floats,
) -> Tails | None:
    """None if the profiles bear `result` out."""
    count, size = len(posterior.modes), engine.dimension + section[HIDDEN]
    axes, cells = np.zeros((count, 2, size)), np.zeros((count, ACROSS + 1, BLOCKS * LANES))
    pf = max(result[PF] + result[UNSEEN], BEYOND_CARE)
    # A cut or a kink misleads the charts near the mode too, and in either direction.
    is_cut = irregular or has_inequalities(posterior)
    question = tape, section, inputs, irregular, pf, _HEAVY if is_cut else 1.0
    bulk, failing, far_bulk, far_failing = profiles(
        engine.problem, engine.work, *posterior[:6], *question, axes, cells
    )
    slope = max(math.sqrt(-2 * math.log(min(pf, 0.5))) - 0.35, 1.0)  # about −d log(pf) / dβ
    allowed = engine.model.tolerance * slope  # a share of pf
    share = posterior.modes[cells[:, BULK].any(axis=1), SHARE].sum()
    excess = failing / (1 + bulk - share) - pf
    gap = abs(excess) if pf > _HEAVY else excess
    differs = is_cut and bulk and gap > allowed * max(min(pf, 1 - pf), BEYOND_CARE / allowed)
    more_failures = far_failing > allowed * pf and failing > (1 + allowed) * pf + math.sqrt(result[VARIANCE])
    more_bulk = far_bulk > allowed and bulk > allowed + share
    if differs or more_failures or more_bulk:
        return Tails(pf + excess, _patches(posterior, axes, cells))
    return None


def _patches(posterior: Posterior, axes: Floats, cells: Floats) -> Patches:
    """Each is its mode's Gaussian, moved along the line to a cell, and as wide there as a few cells."""
    n, size = posterior.charts.shape[2], axes.shape[2]
    parts = []
    for kind in (BULK, FAILING):
        if not cells[:, kind].any():
            continue
        edges = np.cumsum(cells[:, kind])
        picks, counts = np.unique(
            np.searchsorted(edges, (np.arange(_PATCHES) + 0.5) * edges[-1] / _PATCHES), return_counts=True
        )
        modes, at = np.divmod(picks, cells.shape[2])
        along, slopes = axes[modes, 0], axes[modes, 1]
        across = -slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
        depths = cells[modes, ACROSS, at].clip(min=0.0) * (kind == FAILING)
        normal = cells[modes, AT, at][:, None] * along + depths[:, None] * across
        widths = np.maximum(_SPAN * cells[modes, WIDTH, at], _LEAST_WIDTH)
        factors = np.tile(np.eye(size), (len(modes), 1, 1))
        factors[:, :n, :n] = posterior.charts[modes, :MEAN]
        means = np.einsum("pij,pj->pi", factors, normal)
        means[:, :n] += posterior.charts[modes, MEAN]
        stretch = np.eye(size) + (widths - 1)[:, None, None] * along[:, :, None] * along[:, None]
        parts.append((1.0, Patches.of_covariances(counts.astype(float), means, factors @ stretch)))
    return Patches.blend(parts)
