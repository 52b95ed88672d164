"""Weighted values of the shared variables, with each component's pf given them, for a fault tree to sum over.

Only the directions that some factor or risk runs along are sampled. One direction, the usual case, is covered
by an even grid. More are covered by importance sampling, aimed at where the components fail, alone and
together.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from twin.components.shared.factors import GRID, Factor, looked_up
from twin.components.shared.points import even_normals
from twin.components.shared.posterior import SharedPosterior
from twin.numeric import Floats

_POINTS = 4096
_FLAT = 0.03  # standard deviations of an index; a direction that moves none by more is left out
_MOST_AIMS = 14  # components that get an aim of their own, the likeliest to fail first
_NEGLIGIBLE = 1e-30  # of the posterior


class Scenarios(NamedTuple):
    weights: Floats  # they sum to 1
    pf: Floats  # by scenario and component


def scenarios(posterior: SharedPosterior, risks: list[Factor]) -> Scenarios:
    """Each of `risks` is a component's pf."""
    root = np.linalg.cholesky(posterior.covariance)
    directions = np.array([risk.direction for risk in risks])
    _, sizes, axes = np.linalg.svd(np.vstack([directions, posterior.directions]) @ root, full_matrices=False)
    basis = root @ axes[sizes >= _FLAT * min(sizes[0], np.sqrt(len(risks)))].T
    if basis.shape[1] == 1:
        points, logs = GRID[:, None], -(GRID**2) / 2
    else:
        points, logs = _aimed(_aims(directions @ posterior.mean, directions @ basis, risks))
    scores = posterior.mean + points @ basis.T
    logs = logs + posterior.log_correction(scores)
    weights = np.exp(logs - logsumexp(logs))
    kept = weights > _NEGLIGIBLE
    return Scenarios(weights[kept], np.exp(np.column_stack([risk.log_at(scores[kept]) for risk in risks])))


def _aims(centres: Floats, slopes: Floats, risks: list[Factor]) -> Floats:
    """The middle, where each component most likely fails, and the way to where they all do."""
    designs, masses = [], []
    for centre, slope, risk in zip(centres, slopes, risks, strict=True):
        std = max(float(np.linalg.norm(slope)), 1e-12)
        logs = looked_up(risk.logs, centre + std * GRID) - GRID**2 / 2
        designs.append(GRID[np.argmax(logs)] * slope / std)
        masses.append(logs.max())
    likeliest = np.array(designs)[np.argsort(masses)[::-1][:_MOST_AIMS]]
    # The nearest point that is as far along each of those ways, leaving out what they hardly differ in.
    together = np.linalg.lstsq(likeliest, (likeliest**2).sum(axis=1), rcond=0.1)[0]
    return np.vstack([np.outer([0, 0, 0.5, 1, 1, 1.4], together), likeliest])


def _aimed(aims: Floats) -> tuple[Floats, Floats]:
    """Points from a unit Gaussian about each aim, and their log weights under the one about 0."""
    random, (count, dimension) = np.random.default_rng(0), aims.shape
    points = np.vstack([aim + even_normals(_POINTS // count, dimension, random) for aim in aims])
    return points, -logsumexp(points @ aims.T - (aims**2).sum(axis=1) / 2, axis=1)
