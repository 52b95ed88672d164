"""A flaw's figures as fields of its report.

`factor` multiplies the hazard, while another's fault bears on the flaw through an edge of the fault tree.
"""

import math

from twin import reliability
from twin.components.growth.forecast import UNSEEN, Figures
from twin.components.renewal import below
from twin.record import Report, SingleFlightRisk

RARE = 1e-6  # so few flaws survive to an age that the samples cannot say what follows


def estimate(figures: Figures, factor: float, ceiling: float | None) -> Report:
    """pf, β, their band and the size. A size that falls is followed as its distance below `ceiling`."""
    hazards = (
        factor * figures.ahead,
        max(factor * figures.least - UNSEEN, 0),
        factor * figures.most + UNSEEN if figures.alive > RARE else math.inf,
    )
    report = reliability.report(*(-math.expm1(-each) for each in hazards))
    report["size"] = figures.size.copy() if ceiling is None else below(ceiling, figures.size)
    return report


def single_flight_risk(figures: Figures, factor: float) -> SingleFlightRisk:
    def scaled(chance: float | None) -> float | None:
        if factor == 1 or chance is None or chance >= 1:
            return chance
        return -math.expm1(factor * math.log1p(-chance))

    return {"lincoln": scaled(figures.sfpof["lincoln"]), "freudenthal": scaled(figures.sfpof["freudenthal"])}
