"""All that `twin plan` says about a model's maintenance."""

from collections.abc import Iterator
from typing import Any

from offline.maintenance.build import NO_LIVES
from offline.maintenance.lives import Curve
from offline.maintenance.search import PolicySearch
from offline.maintenance.sources import inputs_at, new_unit, sources
from offline.maintenance.timing import least_cvar
from offline.probe import alone
from offline.text import columns, number
from twin.asset import Asset
from twin.built import BuiltModel
from twin.config.maintenance import Maintenance

_FRONT_SHOWN = 8
_WHO = {"fleet": "units without condition data", "condition": "monitored units"}


def plan(built: BuiltModel) -> dict[str, Any]:
    """For each component: its `inspection` time, its `scenarios`, and a search for each of its `layers`."""
    model, section = built.model, built.model.maintenance
    assert section
    components: dict[str, Any] = {}
    for name, upkeep in section.components.items():
        if isinstance(found := sources(built, name), str):
            components[name] = {"reason": found if model.components[name].fatigue else f"{found} {NO_LIVES}"}
            continue
        curves = {key: new_unit(built, name, inputs) for key, inputs in section.scenarios.items()}
        scenarios: dict[str, Any] = {
            key: least_cvar([curve], upkeep, section) if isinstance(curve, Curve) else {"reason": curve}
            for key, curve in curves.items()
        }
        inspection: dict[str, Any] = next(iter(scenarios.values()), {})
        if "time" not in inspection:
            inspection = least_cvar(found[0].curves, upkeep, section)
        layers = {}
        for source in found:
            search = PolicySearch(source, upkeep, section, model.seed)
            layers[source.layer] = {
                "policy": search.policy(search.chosen),
                "strategies": search.strategies(),
                "pareto": search.front(),
                "sensitivity": list(search.sensitivity()),
                "grid": search.grid(),
                "lives": len(search.lives.length),
            }
        components[name] = {
            "inspection": inspection,
            "scenarios": {
                key: {**each, "risk": risk_at(built, name, section, key, inspection["time"])}
                for key, each in scenarios.items()
            },
            "layers": layers,
        }
    limits = {"confidence": section.confidence, "min_availability": section.min_availability}
    return {"age": model.age or "hours", **limits, "components": components}


def risk_at(built: BuiltModel, name: str, section: Maintenance, scenario: str, age: float) -> dict[str, Any]:
    """The record's `risk` for a unit that has reached this age in a scenario."""
    probe = alone(built, name)
    own = section.model_copy(update={"components": {name: section.components[name]}})
    probe.model = probe.model.model_copy(update={"maintenance": own})
    asset = Asset.supposed(name, probe, inputs_at(probe, section.scenarios[scenario], age))
    return dict(asset.assessment["risk"])


def describe(result: dict[str, Any]) -> str:
    return "\n".join(
        line for name, each in result["components"].items() for line in _component(name, each, result)
    )


def _component(name: str, found: dict[str, Any], result: dict[str, Any]) -> Iterator[str]:
    if "reason" in found:
        yield f"{name}: no plan, because {found['reason']}"
        return
    age, best = result["age"], found["inspection"]
    yield f"{name}: ages are in {age}, and costs, hazards and rates are for one unit of that"
    yield (
        f"\nThe inspection time of least CVaR ({result['confidence']:.0%}) is {number(best['time'])}, "
        f"with a CVaR of {number(best['cvar'])} and a pf until then of {number(best['pf'])}."
    )
    if found["scenarios"]:
        yield f"\nScenarios, with their zone and resilience at age {number(best['time'])}"
        header = [
            "scenario",
            "inspect at",
            "CVaR",
            "zone",
            "index",
            "tolerance",
            "recovery",
            "max loss",
            "stability",
        ]
        known = {key: each for key, each in found["scenarios"].items() if "time" in each}
        yield from columns(
            header,
            [
                [
                    key,
                    each["time"],
                    each["cvar"],
                    each["risk"]["zone"],
                    *(each["risk"]["resilience"] or dict.fromkeys(range(5))).values(),
                ]
                for key, each in known.items()
            ],
        )
        yield from (
            f"{key}: {each['reason']}" for key, each in found["scenarios"].items() if key not in known
        )
    for layer, search in found["layers"].items():
        who = f" for {_WHO[layer]}" if len(found["layers"]) > 1 else ""
        yield from _search(who, search, result["min_availability"])
    yield ""


def _search(who: str, search: dict[str, Any], floor: float) -> Iterator[str]:
    policy = search["policy"]
    rules = [f"replace at age {number(policy['interval'])}"] if policy["interval"] else []
    if policy["threshold"]:
        rules.append(
            f"order a spare when the hazard reaches {number(policy['threshold'])}, and fit it on arrival"
        )
    yield f"\nPolicy{who}: {'; or sooner, '.join(rules) or 'run to failure'}."
    if not policy["feasible"]:
        yield f"It does NOT reach the availability floor of {floor:g}."

    def row(label: str, each: dict[str, Any]) -> list[str | float | None]:
        figures = [each[key] for key in ("interval", "threshold", "cost")]
        availability = f"{each['availability']:.5f}{' ' if each['feasible'] else '!'}"
        return [label, *figures, availability, f"{each['failure_share']:.1%}", each["service"], each["cvar"]]

    header = [
        "interval",
        "threshold",
        "cost",
        "availability",
        "lives failing",
        "mean service",
        "CVaR of a life",
    ]
    strategies = {**search["strategies"], "applied": policy}
    yield ""
    yield from columns(
        ["strategy", *header], [row(key.replace("_", " "), each) for key, each in strategies.items()]
    )
    if not all(each["feasible"] for each in strategies.values()):
        yield f"! below the floor of {floor:g}"
    front = search["pareto"]
    shown = sorted({round(i * (len(front) - 1) / (_FRONT_SHOWN - 1)) for i in range(_FRONT_SHOWN)})
    yield ""
    yield from columns(["Pareto front", *header], [row(f"{i + 1} of {len(front)}", front[i]) for i in shown])
    yield ""
    yield from columns(
        ["if", "best interval", "best threshold", "its cost", "applied policy costs"],
        [
            [
                *(each[key] for key in ("change", "interval", "threshold", "cost")),
                f"{each['regret']:+.1%}{' ' if each['feasible'] else '!'}",
            ]
            for each in search["sensitivity"]
        ],
    )
