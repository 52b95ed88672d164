"""The turbine in closed loop with a twin, scored from the plant's hidden state."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from simulators.turbine import CALM, GALE, Story, Truth, Turbine, outcome
from twin.asset import Asset
from twin.fleet import refresh_in_line
from twin.numeric import Floats
from twin.record import Command

Twin = Callable[[dict[str, Any], float], list[Command]]  # a reading and its time, to commands


class Trial(NamedTuple):
    seconds: Floats
    truth: Truth
    pf: Floats  # that any of the three components fails
    power: Floats
    gale_pf: float  # the mean of `pf` over the gale
    calm_energy: float  # kWh


def steered_by(asset: Asset) -> Twin:
    def answer(reading: dict[str, Any], second: float) -> list[Command]:
        asset.outbox.clear()
        asset.update(reading, second)
        refresh_in_line(asset)
        return [sent[1] for sent in asset.outbox if sent[0] == "command"]

    return answer


def run(twin: Twin | None, seed: int, story: Story) -> Trial:
    """One telling of the story. Without a twin, yaw and pitch stay fixed."""
    plant, states = Turbine(seed, story), []
    seconds = np.linspace(plant.period, story[-1][0], round(story[-1][0] / plant.period))
    for second in seconds.tolist():
        [message] = plant.step()
        states.append(plant.truth)
        for command in twin(message.payload, second) if twin else ():
            plant.obey(message.asset, command)
    truth = Truth(*np.array(states).T)
    found, mean_wind = outcome(truth), np.interp(seconds, *np.array(story).T[:2])
    pf = found["blade"] + (1 - found["blade"]) * (found["hub"] + (1 - found["hub"]) * found["tower"])
    energy = found["power"][mean_wind == CALM].sum() * plant.period / 3600
    return Trial(seconds, truth, pf, found["power"], float(pf[mean_wind == GALE].mean()), float(energy))
