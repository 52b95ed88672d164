"""One set of growth runs that serves every age, drawn by adaptive importance sampling."""

from collections.abc import Callable

import numpy as np

from offline.sampling import adaptive
from twin.components.growth.banking import banked
from twin.components.growth.curves import CurveBank
from twin.components.growth.integrator import Runs, grow
from twin.components.growth.law import GrowthLaw
from twin.contracts.growth import StoredCurveBank, StoredCurves
from twin.numeric import Floats

# For a bank: each sample's part in the probabilities that matter, as (probabilities, samples).
Targets = Callable[[CurveBank], Floats]


def sample(law: GrowthLaw, targets: Targets, runs: int, random: np.random.Generator) -> StoredCurveBank:
    """A bank of at most `runs` curves, with the worst coefficient of variation that it leaves."""
    dimension = law.dimension
    if not dimension:
        return {**banked(law, np.zeros((1, 0)), grow(law, np.zeros((1, 0))), np.ones(1)), "cov": 0.0}
    batches: list[Runs] = []

    def evaluate(points: Floats, new: Floats, weights: Floats) -> tuple[StoredCurves, Floats]:
        batches.append(grow(law, new))
        every_run = Runs(*map(np.concatenate, zip(*batches, strict=True)))
        curves = banked(law, points, every_run, weights)
        return curves, targets(CurveBank(curves))

    curves, cov = adaptive.sample(evaluate, dimension, runs, law.growth.target_cov, random)
    return {**curves, "cov": cov}
