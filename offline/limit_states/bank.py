"""Builds a model's bank: the prior, a widened prior and the failure regions, merged by mixture weights."""

import math
from dataclasses import asdict
from pathlib import Path

import numpy as np

from offline.job import Job
from offline.limit_states import fragility
from offline.limit_states.conditional import Conditional
from offline.limit_states.layout import SMALLEST, Plan, draw, lay_out, power_of_two, with_fresh
from offline.limit_states.space import Space
from twin.config.expressions import Program, names
from twin.config.model import Input, Model
from twin.errors import InputError
from twin.inference import rare_events
from twin.inference.bank.bank import Algebra
from twin.inference.bank.roles import Roles
from twin.inference.bank.simd import LANES
from twin.inference.bank.summary import BLOCK
from twin.inference.mixture import Mixture, effective_size, log_normal
from twin.numeric import Floats
from twin.stored import StoredState

MAX_BYTES = 4 * 2**30
_SOLVER_RUNS = 4096
_SCENARIOS = 512


def build(job: Job) -> StoredState:
    roles = Roles(job.model)
    space = Space(job, roles)
    with job.progress("building the bank", 2 * len(roles.margins) + 2) as advance:
        scenarios = _scenarios(job, space)
        conditionals, failures = {}, {}
        for name, margin in roles.margins.items():
            conditionals[name] = Conditional(margin, job.model, roles.sampled, job.tables)
            failures[name] = fragility.build(job, name, conditionals[name], scenarios)
            advance(1)
        algebra = Algebra(job.model, job.tables, failures)
        strata, bounds = [], {}
        for name in _poorly_sampled(job, algebra, space):
            stratum, bounds[name] = _failure_stratum(job, name, conditionals[name], space)
            strata += [stratum] if stratum else []
            advance(1)
        density, plan, count = _design(job, space, strata)
        rows = draw(density, count, job.random("bank"))
        points, logs = with_fresh(rows, plan, job.random("fresh"))
        if space.dimension:
            logs += np.repeat(log_normal(rows) - density.log_density(rows), plan.count)
        logs -= np.logaddexp.reduce(logs)
        arrays, order = lay_out(algebra, space, points, logs, count if roles.fresh else 0)
    _inspect(job, algebra, arrays, failures, bounds)
    sampling = {
        "density": asdict(density),
        "fresh": plan.density and asdict(plan.density),
        "fresh_count": plan.count,
    }
    return arrays | sampling | {"failures": failures, "points": rows if roles.fresh else rows[order]}


def fixed_points(model: Model) -> dict[str, Floats]:
    """The bank's points when its solver runs elsewhere, so that nothing can adapt to the results."""
    job = Job("", model, Path())
    space = Space(job, Roles(model))
    density, plan, count = _design(job, space, [])
    return space.variables_at(
        with_fresh(draw(density, count, job.random("bank")), plan, job.random("fresh"))[0]
    )


def _scenarios(job: Job, space: Space) -> dict[str, Floats]:
    """Sampled values and inputs that span what the model may meet, the default inputs among them."""
    random = job.random("scenarios")
    if space.roles.adapts:
        count = _SCENARIOS // (4 if space.roles.outputs else 1)
        values = space.values_at(draw(space.widened_prior(range(space.dimension)), count, random))
    else:
        from offline.solvers import samples

        values = fixed_points(job.model)
        values, count = values | samples.run(job, values), len(next(iter(values.values())))
    usual = np.arange(count) % 4 == 0
    for name, each in job.model.inputs.items():
        values[name] = np.where(usual, _usual(each), _spread(each, count, random))
    return values


def _span(each: Input) -> tuple[float, float] | None:
    return (each.control.low, each.control.high) if each.control else each.range


def _usual(each: Input) -> float:
    return each.default if each.default is not None else float(np.mean(_span(each) or 1.0))


def _spread(each: Input, count: int, random: np.random.Generator) -> Floats:
    if span := _span(each):
        return random.uniform(*span, count)
    return (each.default or 1.0) * random.lognormal(0, 0.7 if each.default else 3, count)


def _poorly_sampled(job: Job, algebra: Algebra, space: Space) -> list[str]:
    """The components whose failures the sampled variables drive, so that the widened prior meets too few."""
    if not algebra.refreshable:
        return []
    density, count = space.widened_prior(range(space.dimension)), 256 if space.roles.outputs else 4096
    points = draw(density, count, job.random("pilot"))
    weights = np.exp(log_normal(points) - density.log_density(points))
    given = space.values_at(points) | {name: _usual(each) for name, each in job.model.inputs.items()}
    pf = algebra.failure(given, np.arange(count), True)
    return [
        name for name, p in pf.items() if effective_size(weights * np.nan_to_num(p, nan=1.0)) < count / 100
    ]


def _failure_stratum(
    job: Job, name: str, conditional: Conditional, space: Space
) -> tuple[Mixture | None, float]:
    """Where the sampled variables lie when the component fails under the prior; or a bound on its pf."""
    program = Program(map(conditional.in_full, conditional.modes), conditional.functions)
    inputs = {key: _usual(each) for key, each in job.model.inputs.items()}

    def modes(points: Floats) -> list[Floats]:
        draws = {f"draw:{i}": column for i, column in enumerate(points[:, space.dimension :].T)}
        return program(space.values_at(points[:, : space.dimension]) | draws | inputs)

    random, size = job.random(f"stratum {name}"), 300 if space.roles.outputs else 3000
    found = rare_events.search(modes, space.dimension + conditional.dimension, random, size)
    if len(found.failures) < 2:
        return None, found.pf
    points = found.failures[:, : space.dimension]
    return rare_events.around(points, np.ones(len(points)), random), found.pf


def _design(job: Job, space: Space, strata: list[Mixture]) -> tuple[Mixture, Plan, int]:
    """The lasting variables' density, the plan for the fresh ones, and the number of lasting samples."""
    roles, wanted, lasting = space.roles, job.model.samples, len(space.roles.lasting)

    def density(coordinates: range) -> Mixture:
        # Where no sensor will move the posterior, failures deserve half of the bank.
        share = (0.25 if roles.sensors else 1.0) / max(len(strata), 1)
        parts = [(share, stratum.marginal(list(coordinates))) for stratum in strata]
        return Mixture.blend([(1.0, space.widened_prior(coordinates)), *parts])

    wanted = wanted or (_SOLVER_RUNS if roles.outputs else None)
    if not roles.fresh:
        plan, count = (
            Plan(),
            power_of_two(wanted or 2 ** (11, 14, 16, 17)[min(lasting, 3)]) if lasting else SMALLEST,
        )
    else:
        each = _fresh_count(job, space)
        count = (
            max(power_of_two(wanted / each), LANES)
            if wanted
            else min(256 * 4 ** min(lasting - 1, 2), max(2**20 // each, 256))
        )
        plan = Plan(density(range(lasting, space.dimension)), each)
    size = count * plan.count * (12 * len(roles.sensors) + 12 * len(roles.margins) + 36 * space.dimension)
    if size > MAX_BYTES:
        raise InputError(f"{job.name}: its bank would need {size / 2**30:.0f} GiB to build. Lower 'samples'.")
    return density(range(lasting)), plan, count


def _fresh_count(job: Job, space: Space) -> int:
    """Enough fresh samples a row that their predictions lie closer together than the noise."""
    roles = space.roles
    if roles.outputs:
        return BLOCK
    points = np.zeros((256, space.dimension))
    points[:, len(roles.lasting) :] = draw(Mixture.centred(len(roles.fresh)), 256, job.random("fresh count"))
    given = space.variables_at(points) | {name: _usual(each) for name, each in job.model.inputs.items()}
    predicted = Program(roles.predictions, job.tables)(given)
    spreads = [
        np.std(np.nan_to_num(p)) / s.noise for p, s in zip(predicted, roles.sensors.values(), strict=True)
    ]
    needed = math.prod(max(12 * spread, 16) for spread in sorted(spreads)[-len(roles.fresh) :])
    return power_of_two(min(max(needed, 256), 8192))


def _inspect(
    job: Job, algebra: Algebra, arrays: StoredState, failures: StoredState, bounds: dict[str, float]
) -> None:
    """Say what the bank could not compute, and bound the pf of components that it never saw fail."""
    weights, masses = (
        np.exp2(arrays["columns"][:, 0].astype(float)),
        np.exp2(arrays["masses"].astype(float)).sum(axis=1),
    )
    known = {name for name, value in algebra.defaults.items() if not math.isnan(value)}
    for s, (name, predictor) in enumerate(zip(algebra.roles.sensors, algebra.predictors, strict=True)):
        undefined = float(weights[arrays["predictions"][:, s] > 1e13].sum())
        if undefined > 1e-6 and known.issuperset(predictor.names & algebra.defaults.keys()):
            job.note(
                f"{name}: its prediction is undefined on {undefined:.2g} of the prior, which is ruled out."
            )
    for i, name in enumerate(arrays["doubted"]):
        undefined = masses[1 + len(failures) + i]
        if undefined > 1e-9 and known.issuperset(algebra.roles.margin_inputs):
            job.note(f"{name}: it is undefined on {undefined:.2g} of the prior. That counts as failure.")
    for i, (name, margin) in enumerate(algebra.roles.margins.items()):
        bound, used = min(bounds.get(name, 1.0), 3 * weights.max()), names(margin) - algebra.defaults.keys()
        counted = used and used <= set(
            algebra.value_names
        )  # no hidden variable: each sample just fails or stands
        if counted and not masses[1 + i] and bound > fragility.IMPOSSIBLE:
            failures[name]["floor"] = bound
            job.note(f"{name}: no failure was found; the bank shows only that pf is below {bound:.1g}.")
