"""The posterior: a mixture of hypotheses about when the last change was, each with one mode or several."""

from typing import NamedTuple

from twin.inference.kernels.charts import MEAN
from twin.inference.kernels.modes import SHARE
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
    # What the scans that have left the slots said beyond a Gaussian, along the widest unit vector v. It holds
    # v, the mean and std of v·u, and the cost that is missing `marginal.TAIL` stds below and above that mean.
    skew: Floats | None = None
    rough: bool = False  # its shares are good enough for most questions. `Filter.refined` gives better ones

    @property
    def likeliest(self) -> Floats:
        """The scores at the heaviest mode."""
        return self.charts[self.modes[:, SHARE].argmax(), MEAN, :]
