"""Carries any standard normal points onto a posterior's modes, for the samplers that run in NumPy."""

from twin.inference.kernels.charts import (
    Problem,
    copy,
    linearise,
    log_volume,
    log_weights,
    place,
    pose,
)
from twin.inference.kernels.information import FIRST_SCAN
from twin.inference.kernels.interpreter import set_parameters
from twin.inference.kernels.lanes import (
    LANES,
    exp,
    store,
)
from twin.inference.kernels.modes import (
    OFFSET,
    RIDGE,
    RUN,
    Workspace,
    in_own_cell,
)
from twin.numeric import Array, Floats, in_place


@in_place
def transport(
    problem: Problem,
    work: Workspace,
    parameters: Floats,
    information: Floats,
    runs: Floats,
    rows: Floats,
    charts: Floats,
    modes: Floats,
    which: Array,
    points: Floats,
    weights: Floats,
) -> None:
    """Carry standard normal `points` onto the modes `which`, in place. Their weights' mean is a mode's share.

    The points of one mode must stand together. Coordinates beyond the chart's stay as they are.
    """
    set_parameters(problem.tape, parameters)
    n, start, normal, registers, chart = (
        charts.shape[2],
        0,
        work.lanes,
        problem.tape.registers,
        work.charts[0],
    )
    while start < len(points):
        m, count = which[start], 1
        while count < LANES and start + count < len(points) and which[start + count] == m:
            count += 1
        mode, run = modes[m], int(modes[m, RUN])
        if not start or which[start - 1] != m:
            pose(problem, information[run], rows, runs[run, FIRST_SCAN])
            copy(charts[m], chart)
            if mode[RIDGE] > 0:
                linearise(problem, chart)
        for j in range(n):
            for lane in range(LANES):
                normal[j, lane] = points[start + min(lane, count - 1), j]
        place(chart, normal, registers)
        found = exp(log_weights(problem, chart, normal, mode[RIDGE] > 0) + (mode[OFFSET] + log_volume(chart)))
        for other in range(len(modes)):
            if modes[other, RUN] == run:
                found = found * in_own_cell(registers, charts, m, other, other + 1)
        store(normal, n, found)
        for lane in range(count):
            weights[start + lane] = normal[n, lane]
            for j in range(n):
                points[start + lane, j] = registers[j, lane]
        start += count
