"""The models whose whole update is timed, each with simulated readings.

All settings are at their defaults.
"""

import numpy as np

import twin
from twin.config.expressions import Program


def normal(mean, std, **more):
    return {"distribution": "normal", "mean": mean, "std": std, **more}


def lognormal(mean, std, **more):
    return {"distribution": "lognormal", "mean": mean, "std": std, **more}


def plate():
    model = twin.load("plate").models["plate"].model_dump(exclude_defaults=True)
    return {key: model[key] for key in ("constants", "variables", "derived", "sensors", "components")}


def lasting():
    return {
        "variables": {
            "load": lognormal(100, 20),
            "stiffness": lognormal(10, 1),
            "expansion": normal(0.1, 0.03),
            "strength": lognormal(190, 19),
        },
        "inputs": {"temperature": 15},
        "sensors": {
            "sag": {"predict": "load / stiffness + expansion * (temperature - 15)", "noise": 0.1},
            "strain": {"predict": "2 * load + 30 * expansion * (temperature - 15)", "noise": 2},
        },
        "components": {"girder": {"limit_state": "strength - load"}},
        "memory": 1,
    }


def deck(gauges=40):
    """Each gauge sees six loads through its influence line, and softens a little under them."""
    places, loads = np.linspace(0, 1, 6), [f"q{i}" for i in range(6)]

    def effect(place):
        weights = np.exp(-(((places - place) / 0.25) ** 2)).round(3)
        return " + ".join(f"{weight} * {load}" for weight, load in zip(weights, loads, strict=True) if weight)

    derived = {f"m{i}": effect(place) for i, place in enumerate(np.linspace(0, 1, gauges))}
    return {
        "variables": dict.fromkeys(loads, lognormal(50, 15, fresh=True))
        | {f"r{i}": lognormal(240, 24) for i in range(10)},
        "derived": derived,
        "sensors": {f"g{i}": {"predict": f"m{i} * (1 + m{i} / 2000)", "noise": 1} for i in range(gauges)},
        "components": {f"c{i}": {"limit_state": f"r{i} - ({effect(i / 9)})"} for i in range(10)},
    }


def drifting():
    bias = {"std": 0.3, "correlation_time": "1h"}
    return {
        "variables": {
            "sag": normal(10, 2, correlation_time="1d"),
            "traffic": normal(40, 10, fresh=True),
            "expansion": normal(0.1, 0.03, lasting=True),
            "strength": lognormal(28, 2.5),
        },
        "inputs": {"temperature": 15},
        "sensors": {
            "middle": {
                "predict": "sag + traffic / 10 + expansion * (temperature - 15)",
                "noise": 0.2,
                "bias": bias,
            },
            "quarter": {
                "predict": "0.7 * sag + traffic / 16 + expansion * (temperature - 15) / 2",
                "noise": 0.2,
                "bias": bias,
            },
            "bearing": {"predict": "traffic", "noise": 2, "bias": 1},
        },
        "components": {"girder": {"limit_state": "strength - sag - traffic / 10"}},
    }


def readings(written, count, truth):
    """`truth(i, random)` gives the variables' values at each reading. One comes each second."""
    model, random, found = twin.load({"models": {"m": written}}).models["m"], np.random.default_rng(0), []
    program = Program(model.expand(sensor.predict) for sensor in model.sensors.values())
    for i in range(count):
        inputs = {name: 15 + 8 * float(np.sin(i / 300)) for name in model.inputs}
        predicted = program(truth(i, random) | inputs)
        noisy = (
            float(value + sensor.noise * random.normal())
            for value, sensor in zip(predicted, model.sensors.values(), strict=True)
        )
        found.append({"time": 1.8e9 + i, **dict(zip(model.sensors, noisy, strict=True)), **inputs})
    return found


def _moving(i, _):
    weight, u, v = np.random.default_rng(i // 50).uniform([2, 0.1, 0.1], [8, 0.65, 0.65])
    return {"weight": weight, "u": u, "v": v}


def _traffic(_, random):
    return {f"q{i}": 47.9 * random.lognormal(0, 0.294) for i in range(6)}


# The model, its truth, and the least speed against NumPy that it should have.
CASES = {
    "plate, steady": (plate(), lambda *_: {"weight": 6, "u": 0.3, "v": 0.45}, 60),
    "plate, moving": (plate(), _moving, 60),
    "three lasting unknowns": (lasting(), lambda *_: {"load": 120, "stiffness": 10.5, "expansion": 0.12}, 60),
    "40 gauges": (deck(), _traffic, 200),
    "bias and drift": (
        drifting(),
        lambda _, random: {"sag": 11, "traffic": random.normal(40, 10), "expansion": 0.12},
        60,
    ),
}
SCALING = {gauges: (deck(gauges), _traffic) for gauges in (20, 200)}
