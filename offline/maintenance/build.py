"""Chooses the policy that the daemon applies to each component."""

from offline.job import Job
from offline.maintenance.search import PolicySearch
from offline.maintenance.sources import sources
from twin.built import BuiltModel
from twin.contracts.maintenance import StoredPolicies, StoredPolicy

LAYERS = ("fleet", "condition")
NO_LIVES = "Give its inputs a default or a 'course', or values under 'scenarios'; or write a 'policy'."


def build(job: Job, built: BuiltModel) -> StoredPolicies:
    """For each component and layer, an `interval` and a `threshold`."""
    plan = job.model.maintenance
    assert plan
    policies: StoredPolicies = {}
    with job.progress("choosing maintenance policies", len(plan.components)) as advance:
        for name, upkeep in plan.components.items():
            if upkeep.policy:
                given = StoredPolicy(interval=upkeep.policy.interval, threshold=upkeep.policy.threshold)
                policies[name] = dict.fromkeys(LAYERS, given)
            elif job.model.components[name].fatigue:
                job.note(f"{name}: its policy will follow from the load that its gauge measures.")
            elif isinstance(found := sources(built, name), str):
                job.note(f"{name}: there will be no maintenance advice, because {found} {NO_LIVES}")
            else:
                policies[name] = {}
                for source in found:
                    search = PolicySearch(source, upkeep, plan, job.model.seed)
                    policies[name][source.layer] = chosen = search.setting(search.chosen)
                    if job.model.components[name].growth:
                        # An interval suits the fleet, but a measured flaw may be known to fail before it.
                        threshold = chosen["threshold"] or search.strategies()["threshold"]["threshold"]
                        policies[name]["condition"] = {**chosen, "threshold": threshold}
                    if not (best := search.policy(search.chosen))["feasible"]:
                        job.note(
                            f"{name}: no policy of the {source.layer} layer reaches 'min_availability'. "
                            f"The nearest is used, at {best['availability']:.5f}."
                        )
            advance(1)
    return policies
