"""Small models with fault trees, and ways to tell and to ask their assets."""

import math

HOURS = {"inputs": {"hours": {"default": 0}}, "age": "hours", "horizon": 100}


def system(gates, events, **more):
    return {**HOURS, "system": {"gates": gates, "events": events, **more}}


def heard(asset):
    """Until a reading confirms its age, an asset is stale."""
    asset.update({"hours": 0})
    return asset


def tell(asset, kind, name):
    asset.handle({"event": kind, "component": name})
    return asset.record().get("system")


def ask(asset, **supposed):
    asset.handle({"event": "what_if", **supposed})
    return next(payload for _, payload in reversed(asset.outbox) if payload["action"] == "what_if")


def pf_of(asset):
    return asset.record()["system"]["pf"]


def entry(asset, name):
    return next(each for each in asset.record()["system"]["importance"] if each["event"] == name)


PLANT = system(
    {"top": {"series": ["valve", "pumps"]}, "pumps": {"parallel": ["a", "b"]}},
    {
        "valve": {"probability": 1e-5, "cost": 10},
        "a": {"rate": 1e-5, "cost": 500},
        "b": {"rate": 2e-5, "cost": 50},
    },
)
PA, PB = -math.expm1(-1e-3), -math.expm1(-2e-3)


EDGES = {
    **system(
        {"top": {"or": ["pair", "seal"]}, "pair": {"and": ["fan", "motor"]}},
        {"fan": {"rate": 1e-4}, "seal": {"rate": 1e-7}},
        edges=[{"from": "fan", "to": "motor", "factor": 5}, {"from": "fan", "to": "seal", "factor": 3}],
    ),
    "components": {"motor": {"hazard": "1e-7 * hours"}},
}
