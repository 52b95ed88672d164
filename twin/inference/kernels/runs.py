"""The paper's recursion, as a mixture over how long ago the last change was.

    posterior ∝ likelihood · (α · previous posterior + (1 − α) · prior)

Unrolled, that is one hypothesis for each scan at which the present run of steady readings may have begun, as
in Adams and MacKay's online change-point detection. Neighbouring hypotheses soon say the same, and one then
takes over the other's weight.
"""

import math

from twin.inference.kernels.charts import copy, informed
from twin.inference.kernels.information import CENTRE, FIRST_SCAN, LEAST_COST, LOG_WEIGHT, MASS, WIDTH
from twin.numeric import Floats, in_place, internal

MAX_RUNS = 24

_NEGLIGIBLE = 1e-24  # a weight that cannot matter even at β = 10
# For each informed direction, the least that a weight's root counts as. A new hypothesis is the lighter the
# more it has to explain anew, and yet it takes over after a small step.
_MAY_RISE = 7e-4
_HARMLESS = 2e-3  # a merge that loses less than this is made even when there is room


@internal
def _loss(a: Floats, b: Floats, directions: float) -> float:
    """The lighter one's weight times how different they are.

    The root allows for light ones that fill a tail. The difference is a mean over the `directions` that the
    sensors inform, as it is nil in the others.
    """
    n, gap = len(a) - CENTRE, 0.0
    for j in range(n):
        gap += (a[CENTRE + j] - b[CENTRE + j]) ** 2
    difference = gap / directions * math.exp(-2 * max(a[WIDTH], b[WIDTH])) + 8 * (a[WIDTH] - b[WIDTH]) ** 2
    weight = max(math.sqrt(min(a[MASS], b[MASS])), _MAY_RISE * directions)
    return float(weight * min(difference, 10.0))


@in_place
def branch(
    information: Floats,
    runs: Floats,
    charts: Floats,
    memory: float,
    scan: float,
    prior: Floats,
    prior_run: Floats,
    new_information: Floats,
    new_runs: Floats,
) -> int:
    """The hypotheses before a scan: those that carry on, then that of a change. Gives their number.

    `prior` and `prior_run` are what is still known after a change.
    """
    count, heaviest = 0, 0
    directions = informed(charts[-1]) if len(charts) else 1.0
    for k in range(len(runs)):
        heaviest = k if runs[k, MASS] > runs[heaviest, MASS] else heaviest
        if memory > 0 and runs[k, MASS] > _NEGLIGIBLE:
            copy(runs[k : k + 1], new_runs[count : count + 1])
            new_runs[count, LOG_WEIGHT] += math.log(memory)
            new_information[count, 0, 0] = k  # for now, where it comes from
            count += 1
    while count > 1:
        least, pair = math.inf, 0
        for k in range(count - 1):
            loss = _loss(new_runs[k], new_runs[k + 1], directions)
            if loss < least:
                least, pair = loss, k
        if count < MAX_RUNS and not least < _HARMLESS:
            break
        mass = new_runs[pair, MASS] + new_runs[pair + 1, MASS]
        kept = pair if new_runs[pair, MASS] > new_runs[pair + 1, MASS] else pair + 1
        new_runs[kept, LOG_WEIGHT] += math.log(mass / new_runs[kept, MASS])
        new_runs[kept, MASS], count = mass, count - 1
        for k in range(2 * pair + 1 - kept, count):
            copy(new_runs[k + 1 : k + 2], new_runs[k : k + 1])
            new_information[k, 0, 0] = new_information[k + 1, 0, 0]
    for k in range(count):
        copy(information[int(new_information[k, 0, 0])], new_information[k])
    if memory == 1:
        return count
    copy(prior, new_information[count])
    copy(runs[heaviest : heaviest + 1], new_runs[count : count + 1])
    new_runs[count, LOG_WEIGHT] = prior_run[LOG_WEIGHT] + math.log(1 - memory)
    new_runs[count, FIRST_SCAN], new_runs[count, LEAST_COST] = scan, prior_run[LEAST_COST]
    return count + 1
