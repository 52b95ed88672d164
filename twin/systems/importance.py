"""How much each basic event matters to the top event."""

from typing import NamedTuple

import numpy as np

from twin.numeric import Floats
from twin.systems.diagram import Chances, Diagram

_CANCELLED = 1e-5  # a difference that is this much smaller than its terms has lost too many digits


class Importance(NamedTuple):
    """By event. The measures follow from these."""

    pf: float
    by_row: Floats
    birnbaum: Floats
    removed: Floats  # pf − if_perfect, to full precision
    if_perfect: Floats
    if_failed: Floats
    in_cut_sets: Floats  # the chance that a minimal cut set with the event has failed

    def measures(self) -> dict[str, Floats]:
        """A ratio to a pf of zero is NaN or infinite."""
        with np.errstate(all="ignore"):
            return {
                "birnbaum": self.birnbaum,
                "criticality": self.removed / self.pf,
                "fussell_vesely": self.in_cut_sets / self.pf,
                "raw": self.if_failed / self.pf,
                "rrw": self.pf / self.if_perfect,
            }


def importance(diagram: Diagram, chances: Chances) -> Importance:
    values, slope, part = diagram.sweep(chances, np.ones(1), np.concatenate([diagram.roots, diagram.rests]))
    pf = float(chances.weights @ values[:, 0])
    if_perfect = pf - part
    if_failed = if_perfect + slope
    for forced, results in ((0.0, if_perfect), (1.0, if_failed)):
        for event in np.flatnonzero(results < _CANCELLED * pf):
            results[event] = diagram.probability(chances.forcing(int(event), forced))
    in_cut_sets = diagram.in_cut_sets(chances, values[:, 1:]) if len(diagram.parts) else part.copy()
    return Importance(pf, values[:, 0], slope, part, if_perfect, if_failed, in_cut_sets)


def plain(columns: list[Floats]) -> list[list[float | None]]:
    """For strict JSON: None where a value is not finite."""
    values = np.array(columns)
    return (values if np.isfinite(values).all() else np.where(np.isfinite(values), values, None)).tolist()  # type: ignore[call-overload,no-any-return]
