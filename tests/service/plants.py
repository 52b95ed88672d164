"""Small configs for the daemon's tests, and what an undisturbed replay makes of their readings."""

import json

from twin.built import build_all
from twin.config.loader import config_from
from twin.fleet import Fleet
from twin.ingest.replay import replay
from twin.record import to_json

START = 1_700_000_000  # long ago: historic times must do as well as today's

HOIST = {
    "variables": {
        "load": {"distribution": "uniform", "low": 0, "high": 150},
        "strength": {"distribution": "lognormal", "mean": 355, "std": 25},
    },
    "inputs": {"speed": {"default": 1.0}},
    "sensors": {"cell": {"predict": "load", "noise": 2}},
    "components": {"rope": {"limit_state": "strength - 1000 * load * (1 + 0.2 * speed) / 420"}},
    "samples": 4096,
    "memory": 0.9,
    "stale_after": 3600,
}
STEERED = {
    **HOIST,
    "inputs": {"speed": {"default": 1.0, "control": {"low": 0, "high": 2, "step": 0.1}}},
    "control": {"maximize": "speed", "expires_after": 3600},
}
# Nothing to compile, so its daemon starts in a second.
BRAKE = {
    "inputs": {"stops": {"default": 0}, "heat": {}},
    "age": "stops",
    "horizon": 100,
    "components": {"pad": {"hazard": "1e-9 * heat"}},
    "stale_after": 3600,
}
# It takes faults and inspections.
TREE = {
    **BRAKE,
    "system": {
        "gates": {"top": {"or": ["pad", "alarm"]}},
        "events": {"alarm": {"rate": 1e-9, "hidden": True}},
    },
}


def plant(model, **keys):
    return {"models": {"m": model}, "assets": {"a": {"model": "m"}, "a-*": {"model": "m"}}, **keys}


def replayed(config, lines, state, folder):
    """Each asset's final record."""
    parsed, path = config_from(config), folder / "replayed.jsonl"
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    assets = {step.asset.name: step.asset for step in replay(Fleet(parsed, build_all(parsed, state)), path)}
    return {name: json.loads(to_json(asset.record())) for name, asset in assets.items()}
