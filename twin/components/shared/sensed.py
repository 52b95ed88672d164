"""The only place where the shared variables meet the belief that limit states' sensors have formed."""

from typing import TYPE_CHECKING

import numpy as np

from twin.components.shared.factors import REACH
from twin.config.model import Model
from twin.numeric import Floats

if TYPE_CHECKING:
    from twin.inference.belief import Belief

_NEGLIGIBLE = 1e-9  # of the posterior
_FINEST = 1e-4  # a std of scores, which stands in where the samples show none


def sensed_scores(belief: "Belief", model: Model, names: list[str]) -> tuple[Floats, Floats]:
    """The posterior mean and covariance of these variables' standard normal scores."""
    cloud = belief.cloud(_NEGLIGIBLE)
    scores = np.clip([model.variables[name].to_normal(cloud.values[name]) for name in names], -REACH, REACH)
    weights = cloud.weights / cloud.weights.sum()
    mean = scores @ weights
    centred = scores - mean[:, None]
    return mean, (weights * centred) @ centred.T + _FINEST**2 * np.eye(len(names))
