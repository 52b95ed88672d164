"""The whole offline phase of one model. Each builder loads only when a model needs it."""

from pathlib import Path
from pkgutil import resolve_name

from offline.job import Job
from twin import __version__, stored
from twin.built import BuiltModel, built_path
from twin.config.model import Model
from twin.config.schema import fingerprint

# build(job, component name) -> Tree
COMPONENT_BUILDERS = {
    "growth": "offline.growth.build:build",
    "survival": "offline.survival.build:build",
}


def build(name: str, model: Model, state: Path, scheduler: str | None = None) -> BuiltModel:
    job = Job(name, model, state, scheduler)
    arrays: stored.Tree = {"hash": fingerprint(model), "version": __version__, "notes": job.notes}
    draft = BuiltModel(name, model, arrays, state)
    arrays["tables"] = resolve_name("offline.solvers.tables:build")(job) if model.solvers else {}
    job.tables = draft.tables
    banked = model.of_kind("limit_state") or any(not sensor.component for sensor in model.sensors.values())
    arrays["bank"] = resolve_name("offline.limit_states.bank:build")(job) if banked else {}
    arrays["components"] = {
        key: resolve_name(COMPONENT_BUILDERS[component.kind])(job, key)
        for key, component in model.components.items()
        if component.kind in COMPONENT_BUILDERS
    }
    if model.system or model.bow_ties:
        arrays["system"] = resolve_name("offline.systems.build:build")(job, draft)
    if model.maintenance:
        arrays["maintenance"] = resolve_name("offline.maintenance.build:build")(job, draft)
    path = built_path(state, name, arrays["hash"])
    stored.write(path, arrays)
    return BuiltModel(name, model, stored.read(path), state)
