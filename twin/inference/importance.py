"""Which variables drive a limit state's risk.

At the design point, a variable's importance is (σ·∂g/∂z)², as a share of the sum over all variables. Here z
is its normal score and σ that score's standard deviation under the posterior. For independent variables these
are the α² of the first-order reliability method; for dependent ones they are Der Kiureghian's γ².
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.config.expressions import Function, Program, names
from twin.inference.failure import Failure
from twin.inference.kernels.lines import DESIGN, PF
from twin.inference.posterior import Posterior
from twin.inference.scores import limit_states
from twin.numeric import Floats
from twin.record import DesignPoint

_NUDGE = 1e-3  # of a standard deviation


def design_points(
    failure: Failure,
    posterior: Posterior,
    spreads: Mapping[str, float],
    inputs: Mapping[str, Any],
    tables: Mapping[str, Function],
) -> dict[str, DesignPoint]:
    """`spreads` has the standard deviation of each variable's normal score."""
    engine, found = failure.filter.engine, dict[str, DesignPoint]()
    scores, variables = engine.scores, engine.model.variables
    results = failure.results(posterior, inputs)
    for (key, margin), hidden, result in zip(
        limit_states(engine.model).items(), failure.hidden, results, strict=True
    ):
        used = [each for each in variables if each in names(margin)]
        places = engine.coordinates | {each: engine.dimension + i for i, each in enumerate(hidden)}
        point = [
            result[DESIGN + places[f"score:{each}"]] if f"score:{each}" in places else 0.0
            for each in scores.order
        ]
        if not used or not 0 < result[PF] < 1 or np.isnan(point).any():
            continue
        normal: Floats = scores.mixing(used) @ point
        nudges = _NUDGE * np.diag([spreads[each] for each in used])
        around = normal + np.vstack([np.zeros(len(used)), nudges, -nudges])
        values = {
            each: variables[each].from_normal(column) for each, column in zip(used, around.T, strict=True)
        }
        margins = Program([margin], tables)({**inputs, **values})[0] + np.zeros(len(around))
        squares = np.nan_to_num(margins[1 : len(used) + 1] - margins[len(used) + 1 :]) ** 2
        # A limit state with steps has no slope. There, what counts is how far each variable had to go.
        squares = squares if squares.any() else normal**2 + 1e-300
        shares = sorted(zip(used, (squares / squares.sum()).tolist(), strict=True), key=lambda each: -each[1])
        found[key] = {
            "design_point": {each: float(values[each][0]) for each in used},
            "importance": dict(shares),
        }
    return found
