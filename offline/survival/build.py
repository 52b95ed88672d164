"""The offline phase of a `survival` component."""

from offline.job import Job
from offline.survival.fitting import fit_history
from offline.survival.history import read_history
from twin.contracts.survival import StoredSurvival
from twin.errors import InputError


def build(job: Job, name: str) -> StoredSurvival:
    section = job.model.components[name].survival
    assert section

    def note(text: str) -> None:
        job.note(f"{name}: {text}")

    with job.progress(f"fitting {name} to {section.history.name}", 2) as advance:
        history = read_history(section, job.model, note)
        upkeep = job.model.maintenance and job.model.maintenance.components.get(name)
        if history.repairable and upkeep and not upkeep.policy:
            raise InputError(
                f"{name}: planning takes every failure to renew the unit, and these units are repairable. "
                "Give it a 'policy' under 'maintenance', or leave it out there."
            )
        advance(1)
        return fit_history(history, section, job.random(f"survival {name}"), note)
