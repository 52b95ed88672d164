"""The posterior: a mixture of hypotheses about when the last change was, each with one mode or several."""

from typing import NamedTuple

from twin.numeric import Floats


class Posterior(NamedTuple):
    """The first six fields are the arguments by which the kernels take a posterior."""

    parameters: Floats  # the inputs of each slot
    information: Floats  # a matrix for each hypothesis
    runs: Floats
    rows: Floats  # the readings whose noise is not Gaussian
    charts: Floats
    modes: Floats
    time: float | None
    surprise: float  # the χ² that the last readings added, at best
    conflict: float  # the χ² by which they moved the estimate into the prior's tail
    evidence: float  # their log-likelihood
    on_ridge: bool  # some mode is too curved for a Gaussian
