"""A limit state's pf by adaptive importance sampling, where lines do not suit it.

Sampling begins at its `starts`. Where those meet no failure, subset simulation looks for it.
"""

from collections.abc import Sequence

import numpy as np

from twin.config.expressions import Node
from twin.inference import rare_events
from twin.inference.audit import Missed
from twin.inference.corners import Corners
from twin.inference.filter import Filter
from twin.inference.kernels.lines import DESIGN, LEFT, PF, UNSEEN, VARIANCE
from twin.inference.mixture import Mixture
from twin.inference.posterior import Posterior
from twin.inference.starts import Start, start_of
from twin.inference.trials import Space, Trial
from twin.inference.valleys import Valleys
from twin.numeric import Array, Floats

_IMPOSSIBLE = 1e-20  # a bound below this is as good as none
_PILOT, _MOSTLY = 256, 0.8  # points, and the share of them that fail where failure is the rule
_GLANCE = 2048  # points
_UNMET = 0.1  # of what was expected. Points that find less have not met it


class Sampler:
    """Of one limit state."""

    def __init__(
        self, filter: Filter, margin: Node, inputs: Sequence[str], corners: Corners, valleys: Valleys
    ) -> None:
        self._space, self._corners, self._valleys = Space(filter, margin, inputs), corners, valleys

    def add(
        self,
        posterior: Posterior,
        inputs: Floats,
        modes: Array,
        result: Floats,
        cov: float,
        effort: int,
        missed: Missed | None = None,
    ) -> None:
        """Add those modes' part to `result`, with this coefficient of variation if the effort allows.

        A design point that `result` already has is sampled too. With `missed`, `modes` must be all of them.
        """
        space, corners = self._space, self._corners
        trial = Trial(space, posterior, inputs, modes)
        pilot = trial.probability(np.random.default_rng(0).standard_normal((_PILOT, trial.dimension)))
        undefined = float(trial.undefined.mean())
        # Where failure is the rule, it is survival that is rare, and is looked for.
        trial.surviving = pilot.sum() > _MOSTLY * trial.weights.sum()
        start = (
            Start(None)
            if trial.surviving
            else start_of(trial, corners, self._valleys, missed, result[DESIGN:])
        )
        random = np.random.default_rng(space.filter.engine.model.seed)
        if start.density is None and corners.complete and len(corners.groups) > 1 and not trial.surviving:
            # No piece fails within reach. Points far out bear that out, at less cost than a search would.
            far_out = rare_events.defensive(trial.dimension).sample(_GLANCE, random)
            if not trial.probability(far_out).any():
                return

        bounds = []  # on pf, from subset simulation

        def locate(size: int) -> Mixture | None:
            search = rare_events.search(lambda at: list(trial.margins(at)), trial.dimension, random, size)
            bounds.append(search.pf)
            failures = search.failures
            return rare_events.around(failures, np.ones(len(failures)), random) if len(failures) > 1 else None

        found = rare_events.weigh(
            trial.probability, trial.dimension, locate, random, cov, effort, start.density, start.sketchy
        )
        pf = (1 - found.pf if trial.surviving else found.pf) * trial.total
        if pf > result[PF] and trial.counted.any():
            nearest = np.argmin(np.where(trial.counted, (trial.points**2).sum(axis=1), np.inf))
            result[DESIGN : DESIGN + space.size] = trial.scores[nearest]
        bound = 0.0 if pf or not space.drawn else min([found.bound, 1.0, *bounds]) * trial.total
        if pf < _UNMET * start.expected:
            bound = start.expected
        result[PF] += pf
        result[UNSEEN] += bound * (bound > _IMPOSSIBLE)
        result[VARIANCE] += (found.error * trial.total) ** 2
        if not trial.surviving:
            undefined = float(found.terms @ trial.undefined / (found.terms.sum() or 1.0))
        result[LEFT] = pf * undefined
