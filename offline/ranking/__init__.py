"""Which assets matter most, after Amiruddin and Papadopoulou: Delphi, AHP and the Risk Priority Index."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from offline.ranking import ahp, delphi, priority
from twin.errors import InputError


def rank(
    votes: Path | None = None,
    judgements: Path | None = None,
    assets: Path | None = None,
    lower_is_worse: Collection[str] = (),
) -> dict[str, Any]:
    """Each step whose spreadsheet is given. Assets are not ranked on what `objections` lists."""
    result: dict[str, Any] = {"objections": []}
    if votes:
        result["delphi"] = panel = delphi.agreement(votes)
        if not panel["accepted"]:
            kappa, disputed = panel["rounds"][-1]["kappa"], ", ".join(panel["disputed"][:10])
            result["objections"].append(
                f"{votes}: Fleiss's kappa is {kappa:.2f}, below {delphi.LEAST_KAPPA}. Hold another round, "
                f"starting with: {disputed}."
            )
    if judgements:
        result["ahp"] = weights = ahp.weigh(judgements)
        for parent, matrix in weights["matrices"].items():
            if not matrix["consistent"]:
                result["objections"].append(
                    f"{judgements}:{matrix['at_odds']['line']}: {ahp.objection(parent, matrix)}"
                )
    if votes and judgements:
        result["delphi"]["moved"] = delphi.moved(result["delphi"], result["ahp"]["parents"])
    if assets and not result["objections"]:
        result |= priority.prioritise(assets, result.get("ahp"), lower_is_worse)
    if len(result) == 1:
        raise InputError("give --delphi, --ahp or --assets; or see how it works with --example.")
    return result
