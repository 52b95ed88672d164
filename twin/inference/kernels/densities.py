"""A posterior's true density and its curvature at any points, and the density of a sum of Gaussians."""

from twin.inference.kernels.charts import ORIGIN, Problem, costs, linearise, pose
from twin.inference.kernels.information import FIRST_SCAN
from twin.inference.kernels.interpreter import set_parameters
from twin.inference.kernels.lanes import LANES, exp, load, maximum, splat, store
from twin.inference.kernels.modes import Workspace
from twin.numeric import Array, Floats, in_place

_UNDERFLOW = -700.0


@in_place
def hypothesis_costs(
    problem: Problem,
    work: Workspace,
    parameters: Floats,
    information: Floats,
    runs: Floats,
    rows: Floats,
    hypotheses: Array,
    points: Floats,
    out: Floats,
) -> None:
    """Each hypothesis's cost at each of `points`, to a row of `out`."""
    set_parameters(problem.tape, parameters)
    for i in range(len(hypotheses)):
        pose(problem, information[hypotheses[i]], rows, runs[hypotheses[i], FIRST_SCAN])
        for first in range(0, len(points), LANES):
            count = min(LANES, len(points) - first)
            for j in range(work.charts.shape[2]):
                for lane in range(LANES):
                    problem.tape.registers[j, lane] = points[first + min(lane, count - 1), j]
            store(work.lanes, 0, costs(problem))
            for lane in range(count):
                out[i, first + lane] = work.lanes[0, lane]


@in_place
def tangents(
    problem: Problem,
    work: Workspace,
    parameters: Floats,
    information: Floats,
    runs: Floats,
    rows: Floats,
    which: Array,
    points: Floats,
    out: Floats,
) -> None:
    """R and Qᵀ·r at each of `points`, under its hypothesis in `which`, to the upper triangles of `out`."""
    set_parameters(problem.tape, parameters)
    chart = work.charts[0]
    n = chart.shape[1]
    for p in range(len(points)):
        if not p or which[p] != which[p - 1]:
            pose(problem, information[which[p]], rows, runs[which[p], FIRST_SCAN])
        for j in range(n):
            chart[ORIGIN, j] = points[p, j]
        linearise(problem, chart)
        for i in range(n):
            for j in range(i, n + 1):
                out[p, i, j] = problem.root[i, j]


@in_place
def sum_of_gaussians(means: Floats, roots: Floats, log_heights: Floats, blocks: Floats, out: Floats) -> None:
    """Σ exp(log height − ½ |root·(point − mean)|²), for upper-triangular roots.

    `blocks` is (blocks, dimensions, LANES), and `out` is (blocks, LANES).
    """
    size = means.shape[1]
    for b in range(len(blocks)):
        block, density = blocks[b], splat(0.0)
        for k in range(len(means)):
            exponent = splat(log_heights[k])
            for i in range(size):
                white = splat(0.0)
                for j in range(i, size):
                    white = white + (load(block, j) - means[k, j]) * roots[k, i, j]
                exponent = exponent - 0.5 * white * white
            density = density + exp(maximum(exponent, _UNDERFLOW))
        store(out, b, density)
