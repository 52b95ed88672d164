"""Where each kind of component's lives come from, and how they might differ from what was fitted."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from offline.maintenance.lives import Curve, Lives, draw_lives, replay_lives
from offline.probe import alone
from twin.asset import Asset
from twin.built import BuiltModel
from twin.components.hazard import law_of
from twin.components.survival import kernels
from twin.components.survival.models import Fit
from twin.contracts.survival import StoredPaths, StoredSurvival
from twin.parts import Ageing

_TERMS_VARIED = 6
MEASURED_LOAD = (
    "its life follows from the load that its gauge measures. "
    "Run 'twin replay' on those readings for its remaining life and its advice."
)

Draw = Callable[[int, np.random.Generator], Lives]


class UnitGroup(NamedTuple):
    """The units that follow one policy."""

    layer: str
    draw: Draw
    variations: dict[str, Draw]
    curves: list[Curve]  # empty where the lives are replayed


def inputs_at(built: BuiltModel, scenario: Mapping[str, Any], age: float) -> dict[str, Any]:
    """The inputs of a unit of this age that has kept to its course."""
    model = built.model
    inputs = {key: each.default for key, each in model.inputs.items() if each.default is not None} | dict(
        scenario
    )
    for name in model.of_kind("hazard"):
        law = law_of(built, name)
        if inputs.keys() >= set(law.held):
            inputs |= {
                key: float(value)
                for key, value in law.course(inputs, age).items()
                if key not in scenario or age
            }
    return inputs | ({model.age: age} if model.age else {})


def new_unit(built: BuiltModel, name: str, scenario: Mapping[str, Any]) -> Curve | str:
    """A new unit's curve in a scenario, or why there is none."""
    asset = Asset(name, alone(built, name), inputs_at(built, scenario, 0.0))
    report, component = asset.reports[name], asset.chain.components[name]
    assert isinstance(component, Ageing)
    if report["pf"] is None:
        return str(report["reason"])
    if not (median := report["remaining_life"]["p50"]):
        return "a new unit has no finite median life."
    ages = median * np.concatenate([[0], np.geomspace(1e-5, 0.05, 100)[:-1], np.geomspace(0.05, 100, 1500)])
    return Curve(ages, np.maximum.accumulate(-np.log1p(-np.minimum(component.pf_within(ages), 1 - 1e-15))))


def sources(built: BuiltModel, name: str) -> list[UnitGroup] | str:
    """Or why the component's lives cannot be simulated."""
    model = built.model
    assert model.maintenance
    if model.components[name].survival:
        return list(fitted(built.survival(name)))
    if model.components[name].fatigue:
        return MEASURED_LOAD
    found = [new_unit(built, name, scenario) for scenario in model.maintenance.scenarios.values() or [{}]]
    if reason := next((each for each in found if isinstance(each, str)), None):
        return reason
    curves = [each for each in found if isinstance(each, Curve)]
    # A hazard that was given has no standard error, so it is varied as the costs are.
    variations: dict[str, Draw] = {
        f"hazard {share:+.0%}": partial(draw_lives, curves, factors=1 + share) for share in (-0.2, 0.2)
    }
    return [UnitGroup("fleet", partial(draw_lives, curves), variations, curves)]


def fitted(survival: StoredSurvival) -> Iterator[UnitGroup]:
    fit = Fit(survival)
    for layer, stored in survival["layers"].items():
        summary = survival["summary"][layer]
        if "paths" in stored:
            yield _replayed(stored["paths"], summary["failures"], [term["name"] for term in summary["terms"]])
            continue
        cox = fit.layers[layer].corrected or fit.layers[layer].plain
        x = np.array(stored["units"]["x"])
        shares, curves = np.zeros(len(fit.names) + 1), []
        if trees := cox.trees:
            x = np.column_stack(
                [x, [kernels.boosted(row, trees.links, trees.nodes, 0.0, cox.owners, shares) for row in x]]
            )
        for row, raw in zip(x, stored["units"]["raw"].tolist(), strict=True):
            future = cox.future(raw, row, 0.0, shares)
            assert future
            curves.append(Curve(future[0].curve[0], future[0].curve[1] * future[2]))
        errors = np.sqrt(np.diag(cox.terms[3:]))
        names = [
            column
            for each in ("fleet", "condition")
            for c in fit.covariates
            if c.layer == each
            for column in c.columns
        ]
        if cox.trees:
            names[x.shape[1] - 1 :] = ["correction"]
        swings = {"baseline": np.full(len(x), max(summary["failures"], 1) ** -0.5)}
        for i in np.argsort(-errors * x.std(axis=0))[:_TERMS_VARIED].tolist():
            if errors[i]:
                swings[names[i]] = errors[i] * (x[:, i] - cox.terms[2, i])
        variations: dict[str, Draw] = {
            f"{key} {sign:+d} SE": partial(draw_lives, curves, factors=np.exp(sign * swing))
            for key, swing in swings.items()
            for sign in (-1, 1)
        }
        yield UnitGroup(layer, partial(draw_lives, curves), variations, curves)


def _replayed(paths: StoredPaths, failures: int, terms: list[str]) -> UnitGroup:
    def varied(sign: int, count: int, random: np.random.Generator) -> Lives:
        """Every life stretched, with its warning signs, by the standard error of the mean life."""
        lives = replay_lives(paths, count, random)
        stretch = np.exp(sign * lives.length.std() / lives.length.mean() / np.sqrt(failures))
        return Lives(
            lives.length * stretch, lives.path, [p._replace(ages=p.ages * stretch) for p in lives.paths]
        )

    variations: dict[str, Draw] = {f"life {sign:+d} SE": partial(varied, sign) for sign in (-1, 1)}
    # The lives are real ones, so a term that came out otherwise would change only the hazard that is shown.
    for i in np.argsort(-paths["swings"].std(axis=0))[:_TERMS_VARIED].tolist():
        for sign in (-1, 1):
            shown = paths["hazard"] * np.exp(sign * paths["swings"][:, i])
            variations[f"{terms[i]} {sign:+d} SE"] = partial(replay_lives, paths, shown=shown)
    return UnitGroup("condition", partial(replay_lives, paths), variations, [])
