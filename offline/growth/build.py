"""The offline phase of a growth component: a bank of curves for a new flaw, and one for a repaired flaw."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from offline.growth.sampling import sample
from offline.growth.users_curves import rate_tables
from offline.job import Job
from twin.components.growth.curves import CurveBank
from twin.components.growth.forecast import UNSEEN, milestones, missed
from twin.components.growth.law import GrowthLaw
from twin.components.shared.factors import steepest, unit
from twin.config.model import Model
from twin.config.sharing import Sharing
from twin.contracts.growth import StoredCurveBank, StoredGrowth
from twin.errors import InputError
from twin.numeric import Floats

_COARSE = 0.2  # a coefficient of variation that the user should hear of
_OUTLIVED = 1e-4  # ages that fewer flaws than this survive to are not aimed for
_EARLY = 0.999  # nor, after a repair, those that fewer than this do
_REPAIRED_SHARE = 0.22  # of the runs
# In standard deviations towards a short life: of the shared variables, and of the flaw's own. The last pair
# is
# for the flaws that outlast harsh shared values, without which survival would seem to rule those values out.
_TAILS = (0.0, 2.5), (0.0, 4.5), (2.0, 2.5), (2.0, 4.5), (3.5, -2.0)


def build(job: Job, name: str) -> StoredGrowth:
    growth = job.model.components[name].growth
    assert growth and job.model.horizon
    starts = ["initial", "repaired"] if growth.changes_with_repair else ["initial"]
    curves = rate_tables(growth.curves) if growth.curves else []
    shared = Sharing(job.model).ageing.get(name, [])
    banks: list[StoredCurveBank] = []
    with job.progress(f"growing {name}", len(starts)) as advance:
        for start in starts:
            left = growth.runs - sum(len(bank["weights"]) for bank in banks)
            runs = left if start == starts[-1] else int((1 - _REPAIRED_SHARE) * left)
            targets = partial(_targets, job.model, name, shared, start == "initial")
            banks.append(
                sample(
                    GrowthLaw(job.model, name, job.tables, start, curves),
                    targets,
                    runs,
                    job.random(f"{name}.{start}"),
                )
            )
            advance(1)
    undefined, cov = max(bank["undefined"] for bank in banks), banks[0]["cov"]
    if undefined > 0.5:
        raise InputError(
            f"components.{name}: the growth rate, the strength or a size is undefined for most flaws "
            "before they reach the critical size. Look for the root of a negative number, or for "
            "curves that end too soon."
        )
    if undefined > UNSEEN:
        job.note(f"{name}: an expression is undefined for {undefined:.2g} of all flaws, which fail there.")
    if cov > max(_COARSE, growth.target_cov):
        job.note(f"{name}: the SFPOF's coefficient of variation is {cov:.0%} at its worst age. Raise 'runs'.")
    return {"banks": banks, "curves": curves}


def _targets(model: Model, name: str, shared: list[str], new: bool, bank: CurveBank) -> Floats:
    """Both SFPOFs at ages across the life, and the risk that inspections and other components leave."""
    growth, horizon = model.components[name].growth, model.horizon
    assert growth and horizon
    flaws, last = bank.flaws(), growth.until + horizon
    ages = np.append(milestones(flaws)[::2], np.linspace(0, last, 9))
    risks = flaws.risks(np.unique(ages[ages <= last]))
    alive = risks.alive @ bank.weights
    # A repair matters by its early failures. The prior's own samples are left to cover its later ones.
    reached = alive > (_OUTLIVED if new else _EARLY)
    rows = [risks.lincoln[reached], max(horizon, 1) * risks.failing[reached]]
    if growth.inspections:
        method, unfound = next(iter(growth.inspections.values())), np.ones(len(bank.rows))
        # Any schedule singles out the same flaws: those that are hard to see, and quick to fail.
        schedule = growth.schedule or np.linspace(0, growth.until, 9)[1:-1].tolist()
        if not new and len(schedule) > 1:
            schedule = [age - schedule[0] for age in schedule[1:]]
        for age, following in zip(
            schedule, [*schedule[1:], growth.until if new else schedule[-1]], strict=True
        ):
            unfound = unfound * missed(method, flaws.sizes(age))
            rows.append(unfound * flaws.risks([age, following]).lincoln)
    targets = np.vstack([*rows, *_own_tails(model, shared, bank)])
    return np.asarray(targets[targets @ bank.weights > UNSEEN / 10])


def _own_tails(model: Model, shared: list[str], bank: CurveBank) -> list[Floats]:
    """Once others have pinned the shared variables down, a flaw fails early only by its own."""
    own = [name for name in bank.values if name not in shared]
    if not shared or not own:
        return []
    scores = bank.scores(model, [*shared, *own])
    slopes, count = steepest(-bank.life, scores, bank.weights), len(shared)
    common = scores[:, :count] @ unit(slopes[:count], model.correlation_matrix(shared))
    alone = scores[:, count:] @ unit(slopes[count:], model.correlation_matrix(own))
    return [
        np.exp(shift * (common - shift / 2)) * ndtr(3 * (np.sign(depth) * alone - abs(depth)))
        for shift, depth in _TAILS
    ]
