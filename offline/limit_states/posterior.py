"""The offline phase of a model whose sensors and limit states are all expressions."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from offline.job import Job
from twin.config.model import Input
from twin.contracts.posterior import StoredPosterior
from twin.contracts.solvers import StoredTable
from twin.inference.belief import Horizon
from twin.inference.kernels.information import NOISE, TARGET
from twin.inference.kernels.lanes import LANES
from twin.inference.kernels.lines import LEFT, UNSEEN
from twin.inference.kernels.modes import SHARE
from twin.inference.layout import Layout
from twin.inference.margins import hidden_in, margins_over
from twin.inference.mixture import sobol
from twin.inference.scans import Message, Scanner
from twin.inference.scores import Scores, live_sensors
from twin.inference.shared import SharedParts
from twin.numeric import Floats

_BLOCKS = 64  # of 16 points. Where that many do not reach the tolerance, adaptive sampling does better
_EXACT_BLOCKS = 2
_TRIALS = 48
_WIDER = 1.5  # than the prior are the states that are tried
_VISIBLE = 1e-12  # the least share of a second mode that could matter
_WORTH_A_NOTE = 1e-9


def build(job: Job, solvers: Mapping[str, StoredTable]) -> StoredPosterior:
    model, scores = job.model, Scores(job.model)
    horizons: list[Horizon] = ["now", "period"] if model.reference_period else ["now"]
    hidden = [
        len(hidden_in(scores, each))
        for horizon in horizons
        for each in margins_over(scores, horizon).values()
    ]
    # A controller's drift, and the zero of a sensor that is reset, can each add a dimension without a new
    # build.
    heavy_tailed = sum(bool(sensor.student_t) for sensor in live_sensors(model).values())
    dimensions = (
        len(Layout(model, scores, {}).scores)
        + max(hidden, default=0)
        + len(model.variables)
        + heavy_tailed
        + 1
    )
    half = ndtri(sobol(_BLOCKS * LANES // 2, dimensions, job.random("points")))
    half = half.reshape(_BLOCKS, LANES // 2, dimensions).transpose(0, 2, 1)
    # An answer may rest on the first few blocks alone, so their variance is made exact.
    half[:_EXACT_BLOCKS] /= np.sqrt((half[:_EXACT_BLOCKS] ** 2).mean(axis=2, keepdims=True))
    stored: StoredPosterior = {
        "points": np.ascontiguousarray(np.concatenate([half, -half], axis=2)),
        "several_modes": False,
        "fixed": {},
    }
    with job.progress("building the limit states", 1 + len(horizons)) as advance:
        shared = SharedParts(model, solvers, stored)
        scanner = shared.scanner({})
        stored["several_modes"] = bool(heavy_tailed) or _has_several_modes(job, scanner)
        advance(1)
        for horizon in horizons:
            stored["fixed"][horizon] = shared.failure(scanner, horizon).fixed_rows()
            advance(1)
        _note_what_is_undefined(job, SharedParts(model, solvers, stored))
    return stored


def spread_over(each: Input, count: int, random: np.random.Generator) -> Floats:
    """Values that an input may take."""
    if span := (each.control.low, each.control.high) if each.control else each.range:
        return random.uniform(*span, count)
    return (each.default or 1.0) * random.lognormal(0, 0.7 if each.default else 3, count)


def _has_several_modes(job: Job, scanner: Scanner) -> bool:
    """Tries the readings of states and inputs from all over the prior."""
    engine, layout, random = scanner.engine, scanner.engine.layout, job.random("modes")
    if not layout.features:
        return False
    inputs = np.array([spread_over(job.model.inputs[key], _TRIALS, random) for key in layout.inputs]).reshape(
        -1, _TRIALS
    )
    for given in np.ascontiguousarray(inputs.T):
        message = Message(frozenset(engine.sensors), np.zeros(len(engine.sensors)), given, None)
        slots = np.tile([given[layout.inputs.index(key)] for _, key in layout.slot_inputs], layout.slots)
        state = engine.columns_at(_WIDER * random.normal(size=(1, engine.dimension)), slots)[0]
        rows = scanner.rows_of(message, 1)
        values = rows[:, len(layout.biases) : engine.size] @ state - rows[:, TARGET]
        if np.isfinite(values).all():
            noisy = values + rows[:, NOISE] * random.normal(size=len(values))
            posterior = scanner.take(scanner.start, message._replace(values=noisy)).posterior
            if (posterior.modes[:, SHARE] > _VISIBLE).sum() > 1:
                return True
    return False


def _note_what_is_undefined(job: Job, shared: SharedParts) -> None:
    scanner, model = shared.scanner({}), job.model
    engine, layout = scanner.engine, scanner.engine.layout
    defaults = {key: each.default for key, each in model.inputs.items() if each.default is not None}
    failure = shared.failure(scanner, "now")
    for key, result in zip(failure.margins, failure.results(scanner.filter.prior, defaults), strict=True):
        if not defaults.keys() >= set(failure.inputs):
            break
        if result[LEFT] > _WORTH_A_NOTE:
            job.note(
                f"{key}: it is undefined on about {result[LEFT]:.1g} of the prior. That counts as failure."
            )
        elif result[UNSEEN]:
            job.note(
                f"{key}: no failure was found; the build shows only that pf is below {result[UNSEEN]:.1g}."
            )
    if layout.features and defaults.keys() >= set(layout.inputs):
        slots = np.tile([defaults[key] for _, key in layout.slot_inputs], layout.slots).astype(float)
        undefined = ~np.isfinite(
            engine.columns_at(job.random("undefined").normal(size=(4096, engine.dimension)), slots)
        )
        for key, terms in layout.terms.items():
            columns = [
                layout.index[each] - len(layout.biases) for each in terms if each in layout.expressions
            ]
            if share := undefined[:, columns].any(axis=1).mean():
                job.note(
                    f"{key}: its prediction is undefined on {share:.2g} of the prior, which is ruled out."
                )
