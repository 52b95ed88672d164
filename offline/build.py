"""The whole offline phase of one model.

Each builder is imported only when a model needs it: numba, lifelines and scikit-learn take seconds to load.
"""

from pathlib import Path

from offline.job import Job
from twin import __version__, stored
from twin.built import BuiltModel, built_path, read_built
from twin.config.checks.dynamics import period_warnings
from twin.config.model import Model
from twin.config.schema import fingerprint
from twin.contracts.built import StoredComponent, StoredModel


def build(name: str, model: Model, state: Path, scheduler: str | None = None) -> BuiltModel:
    job = Job(name, model, state, scheduler)
    arrays: StoredModel = {
        "hash": fingerprint(model),
        "version": __version__,
        "notes": job.notes,
        "tables": {},
        "bank": {},
        "components": {},
    }
    draft = BuiltModel(name, model, arrays, state)  # later builders read what earlier ones left
    if model.solvers:
        from offline.solvers.tables import build as build_tables

        arrays["tables"] = build_tables(job)
        job.tables = draft.tables
    if model.of_kind("limit_state") or any(not sensor.component for sensor in model.sensors.values()):
        if any(solver.variables for solver in model.solvers.values()):
            from offline.limit_states.bank import build as build_bank

            arrays["bank"] = build_bank(job)
        else:
            from offline.limit_states.posterior import build as build_posterior

            arrays["posterior"] = build_posterior(job, arrays["tables"])
    arrays["components"] = _components(job)
    if model.system or model.bow_ties:
        from offline.systems.build import build as build_system

        arrays["system"] = build_system(job)
        for warning in period_warnings(model):
            job.note(warning)
    if model.maintenance:
        from offline.maintenance.build import build as build_policies

        arrays["maintenance"] = build_policies(job, draft)
    path = built_path(state, name, arrays["hash"])
    stored.write(path, arrays)
    return BuiltModel(name, model, read_built(path), state)


def _components(job: Job) -> dict[str, StoredComponent]:
    """Limit states share the posterior, and a given hazard needs no build."""
    built: dict[str, StoredComponent] = {}
    for name, component in job.model.components.items():
        if component.growth:
            from offline.growth.build import build as build_growth

            built[name] = build_growth(job, name)
        elif component.survival:
            from offline.survival.build import build as build_survival

            built[name] = build_survival(job, name)
    return built
