"""Passes what the components that age have shown on to the limit states that share their variables.

The belief takes that evidence as a Gaussian factor, which is right in the middle but not in the tails. So
each limit state's β is then made good along the index t of the shared scores that leads to its design point.
To first order it fails with the chance Φ((ρ·t − β) / √(1 − ρ²)), and that is summed over t's true density.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr

from twin import reliability
from twin.components.shared.factors import GRID, STEP, looked_up
from twin.components.shared.posterior import SharedPosterior
from twin.config.model import Model
from twin.config.sharing import Sharing
from twin.numeric import Array, Floats
from twin.record import Doubt, Estimate, Report

if TYPE_CHECKING:
    from twin.inference.belief import Belief

_MOVED = 0.1  # standard deviations of a limit state's variable, which move its β by at most as much
_LEAST_BETA = 1.0  # below it the risk lies in the middle, and the design point shows no direction
_LEAST_SHARE = 0.02  # a smaller ρ leaves β as it is
_EVIDENCE_ERROR = 0.15  # of the change that the evidence makes, as the tables behind it have sampling error


class LimitStates:
    def __init__(self, model: Model, sharing: Sharing, belief: "Belief") -> None:
        self._model, self._sharing, self._belief = model, sharing, belief
        used = set(sharing.sensed).union(*sharing.limit_states.values())
        self._names = [name for name in sharing.names if name in used]
        self._taken = True

    def inform(self, posterior: SharedPosterior, kept: Array) -> None:
        """`kept` are the factors that come from components."""
        if self._names:
            factor = posterior.gaussian_factor(kept, self._positions(self._names))
            self._taken = self._belief.set_outside_evidence(self._names, *factor)

    def amend(
        self, reports: dict[str, Report], posterior: SharedPosterior, kept: Array, inputs: Mapping[str, Any]
    ) -> dict[str, Doubt]:
        """Make their figures good. Gives a doubt for each that leaves out evidence which matters."""
        if not len(kept) or not self._sharing.limit_states:
            return {}
        doubts, points = {}, self._belief.design_points(inputs) if self._taken else {}
        for name, names in self._sharing.limit_states.items():
            at, report = self._positions(names), reports[name]
            moved = posterior.moved(kept, at)
            if not self._taken and moved > _MOVED:
                reason = "a component that ages has moved a variable that it shares, which its pf leaves out."
                doubts[name] = Doubt("unresolved", reason)
            elif name in points and _LEAST_BETA < (report["beta"] or 0.0) < reliability.MAX_BETA:
                values = points[name]["design_point"]
                point = np.array([self._model.variables[key].to_normal(values[key]) for key in names])
                _make_good(report, point, posterior, kept, at, moved)
        return doubts

    def _positions(self, names: list[str]) -> Array:
        return np.array([self._sharing.names.index(name) for name in names], np.intp)


def _make_good(
    report: Report, point: Floats, posterior: SharedPosterior, kept: Array, at: Array, moved: float
) -> None:
    """`point` has the scores `at` of its design point."""
    mean, covariance = posterior.mean[at], posterior.covariance[np.ix_(at, at)]
    direction = np.linalg.solve(covariance, np.clip(point, GRID[0], GRID[-1]) - mean)
    distance = float(np.sqrt(direction @ covariance @ direction))
    share = min(distance / (report["beta"] or 1.0), 1.0)
    if share < _LEAST_SHARE:
        return
    direction /= np.linalg.norm(direction)
    indices = mean @ direction + np.sqrt(direction @ covariance @ direction) * GRID
    gaussian = -(GRID**2) / 2
    true = gaussian + looked_up(posterior.tail(kept, at, direction)[0], indices)
    estimates: list[Estimate] = [report, report["period"]] if "period" in report else [report]
    for estimate in estimates:
        failing = log_ndtr((share * GRID - (estimate["beta"] or 0.0)) / max(np.sqrt(1 - share**2), STEP))
        change = [logsumexp(failing + each) - logsumexp(each) for each in (true, gaussian)]
        _scale(estimate, float(np.exp(np.clip(change[0] - change[1], -100, 100))), share * moved)


def _scale(estimate: Estimate, ratio: float, moved: float) -> None:
    """The band keeps the Gaussian's figure too, as the limit state may also fail in other directions."""
    # `moved` is about the change in β, and a unit of β is about β in log(pf).
    error = np.exp(_EVIDENCE_ERROR * (abs(np.log(ratio)) + moved * abs(estimate["beta"] or 0.0)))
    least, most = ndtr(-estimate["beta_high"]), ndtr(-estimate["beta_low"])
    pf = (estimate["pf"] or 0.0) * ratio
    scaled = reliability.report(pf, least * min(ratio, 1.0) / error, most * max(ratio * error, 1.0))
    estimate["pf"], estimate["beta"] = scaled["pf"], scaled["beta"]
    estimate["beta_low"], estimate["beta_high"] = scaled["beta_low"], scaled["beta_high"]
