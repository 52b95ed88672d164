"""Seeded limit states that fail on an island: a ball, whose probability is a non-central χ²."""

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from tests.limit_states.cases import normal

# Each is ≤ 0 where d, the squared distance from the centre over the squared radius, is at most 1.
MARGINS = ("sqrt(d) - 1", "1 - 2 / (1 + d)", "exp(-1) - exp(-d)", "1 - 1 / sqrt(d)", "0.5 - max(0, 1.5 - d)")


def case(seed):
    """The model, one reading, and the exact β. A second, ordinary way to fail draws the search away."""
    random = np.random.default_rng(seed)
    count, value, index = int(random.integers(2, 5)), float(random.normal()), random.uniform(2.5, 3.6)
    centre = random.uniform(-1.5, 1.5, count).round(2)
    radius = optimize.brentq(lambda r: stats.ncx2.cdf(r**2, count, centre @ centre) - ndtr(-index), 1e-3, 3)
    # The gauge halves the variance of x0.
    scores = [f"(x0 - {value / 2}) * {2**0.5}", *(f"x{i}" for i in range(1, count))]
    squares = " + ".join(f"({score} - {place})**2" for score, place in zip(scores, centre, strict=True))
    model = {
        "variables": {f"x{i}": normal(0, 1) for i in range(count)} | {"other": normal(0.07, 0.01)},
        "derived": {"d": f"({squares}) / {radius**2}"},
        "sensors": {"gauge": {"predict": "x0", "noise": 1}},
        "components": {"part": {"limit_state": f"min({MARGINS[seed % len(MARGINS)]}, other)"}},
    }
    return model, {"gauge": value}, index
