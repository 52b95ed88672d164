"""Runs every fitter on one model."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from offline.calibration.fitting import Fit, Fitter, Options
from offline.calibration.growth import fit_growth
from offline.calibration.rows import Rows
from offline.calibration.sensors.fitter import fit_sensors
from offline.job import Job
from twin.config.base import Location
from twin.config.model import Model
from twin.errors import InputError, suggest

FITTERS: list[Fitter] = [fit_growth, fit_sensors]


def options_for(name: str, model: Model, state: Path, fit: list[str], hold: Mapping[str, float]) -> Options:
    """Raises `InputError` for a name that the model lacks."""
    known = [*model.constants, *model.variables]
    # A pattern such as 'gauge_*' stands for all the names that it matches.
    fit = [name for each in fit for name in [key for key in known if fnmatchcase(key, each)] or [each]]
    for each in fit:
        if each not in known:
            raise InputError(f"--fit: {each!r:.80} is no constant or variable. {suggest(each, known)}")
    for each in hold:
        if each not in model.variables:
            raise InputError(f"--hold: {each!r:.80} is no variable. {suggest(each, model.variables)}")
        if each in fit:
            raise InputError(f"{each!r} is both fitted and held. Choose one.")
    job = Job(name, model, state)
    if model.solvers:
        from offline.solvers.tables import build
        from twin.solver_tables import load_tables

        job.tables = load_tables(build(job))
    return Options(job, tuple(dict.fromkeys(fit)), hold)


def calibrate(model: Model, rows: Rows, options: Options) -> list[Fit]:
    fits = [fit for fitter in FITTERS for fit in fitter(model, rows, options)]
    if not fits:
        raise InputError("there is nothing to fit: the file reads no sensor that can be calibrated.")
    for name in options.fit:
        count = sum(name in fit.names for fit in fits)
        if not count:
            raise InputError(f"--fit: no sensor in the file depends on {name!r}. Leave it out.")
        if count > 1:
            raise InputError(f"--fit: separate fits depend on {name!r}. Give each a name of its own.")
    return fits


def edits_of(model: Model, fits: list[Fit]) -> dict[Location, Any]:
    """All the fits' edits. A fit lists only its own `correlations`; those of other variables are kept."""
    edits = {location: value for fit in fits for location, value in fit.edits.items()}
    if ("correlations",) in edits:
        fitted = {name for fit in fits if ("correlations",) in fit.edits for name in fit.names}
        kept = [list(each) for each in model.correlations if fitted.isdisjoint(each[:2])]
        edits["correlations",] = (
            kept + [each for fit in fits for each in fit.edits.get(("correlations",), ())] or None
        )
    return edits
