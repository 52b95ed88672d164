"""Timed readings, and the models that several tests of them share."""

from tests.limit_states.cases import normal, uniform

START = 1.7e9


def told(asset, *readings, every=1.0):
    """The record after each. A reading without a `time` comes `every` seconds after the last."""
    records = []
    for reading in readings:
        values = dict(reading)
        time = values.pop("time", (asset.time or START) + every)
        (asset.handle if "event" in values else asset.update)(values, time)
        records.append(asset.record())
    return records


def index(record, name="part"):
    return record["components"][name]["beta"]


def two_loads(**first):
    return {
        "variables": {"ice": normal(10, 8, **first), "wind": normal(20, 10, **first), "r": normal(80, 6)},
        "sensors": {"slow": {"predict": "ice", "noise": 0.5}, "fast": {"predict": "wind", "noise": 0.5}},
        "components": {"part": {"limit_state": "r - ice - wind"}},
    }


def gauges(**more):
    return {
        "variables": {"load": uniform(0, 200), "r": normal(150, 8)},
        "sensors": {name: {"predict": "load", "noise": 2} for name in "ab"},
        "components": {"part": {"limit_state": "r - load"}},
        **more,
    }
