"""What the rest of the twin may ask of an asset's knowledge of its variables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from twin.numeric import Floats
from twin.parts import Part
from twin.record import DesignPoint, Doubt, Estimate, Moments, SensorReport
from twin.stored import StoredState

# A limit state's pf, β, the two ends of β's band, and the part of pf that is really "cannot be computed".
Band = list[float]
# β as things stand; after the controller's `drift`; or over the reference period.
Horizon = Literal["now", "drift", "period"]


class JointFailure(NamedTuple):
    """Several limit states' probabilities of failure. They are independent given a row."""

    rows: Floats  # (rows, limit states). NaN is undefined
    weights: Floats
    # From (cases, rows), each case's mean, and the lower and upper end of its band.
    means: Callable[[Floats], tuple[Floats, Floats, Floats]]


class Belief(Part):
    limit_states: list[str]  # the order of every list of bands
    widest_band: float  # in β. A wider one says too little
    request: StoredState | None = None  # what the offline refresh needs, while the belief waits for it

    def doubts(self) -> list[Doubt]:
        """Those that apply to the whole asset."""
        raise NotImplementedError

    def variables(self) -> dict[str, Moments]:
        raise NotImplementedError

    def sensors(self) -> dict[str, SensorReport]:
        raise NotImplementedError

    def present(self, horizon: Horizon) -> list[Band]:
        """`bands` at the asset's own inputs."""
        raise NotImplementedError

    def bands(self, inputs: Mapping[str, Any], horizon: Horizon) -> list[Band]:
        """The band of a limit state that lacks one of its inputs means nothing."""
        raise NotImplementedError

    def joint(
        self, own: Mapping[str, Estimate], inputs: Mapping[str, Any], together: list[list[str]]
    ) -> JointFailure | None:
        """Over the reference period, if there is one. None if those limit states are independent.

        `own` has their own figures, and `together` the groups of them whose failing together matters.
        """
        raise NotImplementedError

    def samples(self) -> tuple[Floats, dict[str, Floats]]:
        """Weights and values that stand for the bulk of the posterior, for expectations."""
        raise NotImplementedError

    def design_points(self, inputs: Mapping[str, Any]) -> dict[str, DesignPoint]:
        """For the limit states that have one."""
        return {}

    def scores(self, names: Sequence[str]) -> tuple[Floats, Floats]:
        """The mean and covariance of these variables' normal scores, by the sensors' evidence alone."""
        raise NotImplementedError

    def marginal(self, name: str) -> tuple[Floats, Floats] | None:
        """The same of one score, as weighted points that reach far into both tails. None if it has none."""
        return None

    def misses_a_part(self, name: str) -> bool:
        """Whether `scores` and `marginal` may lack a part of its posterior, as on a sensor's plateau."""
        return False

    def set_outside_evidence(self, names: Sequence[str], precision: Floats, shift: Floats) -> bool:
        """What other components have found: the factor exp(−z·precision·z/2 + shift·z) on those normal
        scores.

        It takes the place of the one before. Gives whether this belief can take it in.
        """
        return False

    def adopt(self, answer: StoredState) -> None:
        """Take the answer to `request`."""
