"""A limit state's margins at a great many points around the modes, for an `audit`."""

from twin.inference.kernels.charts import place
from twin.inference.kernels.design_points import margins
from twin.inference.kernels.interpreter import Tape, set_parameters
from twin.inference.kernels.lanes import load, store
from twin.numeric import Array, Floats, in_place


@in_place
def scattered_margins(
    tape: Tape,
    section: Array,
    inputs: Floats,
    charts: Floats,
    which: Array,
    points: Floats,
    scale: float,
    shift: Floats,
    normal: Floats,
    out: Floats,
) -> None:
    """At scale · point + shift, in the standard normal space of the mode `which` for each block of points.

    `normal` is room for one block.
    """
    set_parameters(tape, inputs)
    n = charts.shape[2]
    for block in range(len(points)):
        for j in range(len(shift)):
            store(normal if j < n else tape.registers, j, load(points[block], j) * scale + shift[j])
        place(charts[which[block]], normal, tape.registers)
        store(out, block, margins(tape, section))
