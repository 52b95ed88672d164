"""A wind turbine in gusty wind: a calm, then a gale. Its yaw and pitch drives obey commands."""

from collections import deque
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import ndtr

from configs.turbine_rotor import TIP, analytic_polar, coefficients, loads
from simulators.plant import Message, Plant
from twin.numeric import Floats

AIR = 1.29  # kg/m³
INERTIA = 3 * 4000 * (TIP / 2) ** 2  # kg m²: three blades, each with its mass at mid-span
FRICTION = 0.01  # 1/s
TOP_SPEED = 1.8  # rad/s, at which the brake holds the rotor
DRIVE_RATE = 10.0  # degrees a second
GUSTS = (1.5, 3.0)  # std of the wind's speed in m/s and of its direction in degrees
NOISE = (0.5, 3.0)  # and of their sensors
CALM, GALE = 7.0, 21.0  # m/s

# (second, mean wind speed, mean direction)
Story = tuple[tuple[float, float, float], ...]
SHORT: Story = (
    (0, 14, 25),  # a dying breeze, since in the calm every β sits at its cap
    (2, 14, 25),
    (5, CALM, 25),
    (10, CALM, 25),
    (13, 22, 0),
    (20, GALE, 5),
    (42, GALE, 10),
    (54, CALM, 15),
    (60, CALM, 25),
    (64, 14, 25),
)
LONG: Story = (
    (0, CALM, 10),
    (120, CALM, 30),
    (220, CALM, -20),
    (250, GALE, 0),
    (350, GALE, 10),
    (400, CALM, 10),
)


class Truth(NamedTuple):
    """The plant's hidden state. Each field may also be an array, over time."""

    wind: Any
    direction: Any
    yaw: Any
    pitch: Any
    speed: Any

    @property
    def axial(self) -> Any:
        return self.wind * np.abs(np.cos(np.radians(self.direction - self.yaw)))


def outcome(truth: Truth) -> dict[str, Floats]:
    """Each component's true failure probability, and the power in kW, from the direct solver."""
    load = {
        key: AIR * each
        for key, each in loads(truth.axial, truth.speed, truth.pitch, analytic_polar()).items()
    }
    height = np.linspace(0, 80, 161)
    diameter = 10 - 6 * height / 80
    section = np.pi * (diameter**4 - (diameter - 0.04) ** 4) / (32 * diameter)
    drag = 0.5 * AIR * (height / 80) ** 0.3 * diameter  # a metre of tower, at a hub wind of 1 m/s
    drag_moment = np.trapezoid(drag * np.maximum(height - height[:, None], 0), height)
    moments = np.multiply.outer(load["thrust"], 80 - height), np.multiply.outer(truth.wind**2, drag_moment)

    def exceeds(demand: Floats, mean: float, std: float) -> Floats:
        variance = np.log1p((std / mean) ** 2)
        return np.asarray(ndtr((np.log(np.abs(demand) / mean + 1e-300) + variance / 2) / np.sqrt(variance)))

    return {
        "blade": exceeds(load["flap"], 2e5, 1e4),
        "hub": exceeds(load["torque"] - INERTIA * FRICTION * truth.speed, 2e5, 1e4),
        "tower": exceeds((np.hypot(*moments) / section).max(axis=-1), 7.5e6, 7.5e5),
        "power": load["torque"] * truth.speed / 1000,
    }


@cache
def _torque_spline() -> RectBivariateSpline:
    inflow, pitch = np.linspace(0, 90, 46), np.linspace(0, 90, 46)
    return RectBivariateSpline(inflow, pitch, coefficients(inflow[:, None], pitch)["torque"])


def _wrapped(degrees: float) -> float:
    return (degrees + 180) % 360 - 180


class Turbine(Plant):
    def __init__(self, seed: int = 0, story: Story = SHORT) -> None:
        super().__init__(seed)
        self._story = np.array(story, dtype=float).T
        # White noise under this kernel is a Gaussian process with the correlation exp(−Δt² / 2 s²).
        kernel = np.exp(-(np.arange(-3, 3, self.period) ** 2))
        self._kernel = kernel / np.linalg.norm(kernel)
        self._white = deque(self.random.normal(size=(len(kernel), 2)), len(kernel))
        self._steps = 0
        self._set = {"yaw": 0.0, "pitch": 5.0}
        self._torque = 0.0
        self.truth = Truth(CALM, story[0][2], 0.0, 5.0, 1.5)

    def _mean_wind(self) -> list[float]:
        second = self._steps * self.period % self._story[0, -1]
        return [float(np.interp(second, self._story[0], row)) for row in self._story[1:]]

    def step(self) -> list[Message]:
        self._steps += 1
        self._white.append(self.random.normal(size=2))
        wind, direction = (self._mean_wind() + self._kernel @ np.array(self._white) * GUSTS).tolist()
        _, _, yaw, pitch, speed = self.truth
        reach = DRIVE_RATE * self.period
        yaw = _wrapped(yaw + min(max(_wrapped(self._set["yaw"] - yaw), -reach), reach))
        pitch += min(max(self._set["pitch"] - pitch, -reach), reach)
        speed = min(max(speed + (self._torque / INERTIA - FRICTION * speed) * self.period, 0.0), TOP_SPEED)
        self.truth = Truth(abs(wind), direction, yaw, pitch, speed)
        axial, tip = self.truth.axial, speed * TIP
        coefficient = _torque_spline().ev(np.degrees(np.arctan2(axial, tip)), pitch)
        self._torque = float(0.5 * AIR * (axial**2 + tip**2) * coefficient)
        errors = (self.random.normal(size=2) * NOISE).tolist()
        reading = {
            "anemometer": max(abs(wind) + errors[0], 0.01),
            "vane": _wrapped(direction + errors[1]),
            "yaw": yaw,
            "pitch": pitch,
            "rotor_speed": speed,
        }
        return [Message("turbine", "readings", {key: round(value, 3) for key, value in reading.items()})]

    def obey(self, asset: str, command: Mapping[str, Any]) -> None:
        self._set.update(command["set"])
        self._set["pitch"] = min(max(self._set["pitch"], 0.0), 90.0)

    def caption(self) -> str:
        mean, truth = self._mean_wind()[0], self.truth
        weather = "calm" if mean < CALM + 1 else "gale" if mean > GALE - 1 else "changing"
        return (
            f"{weather}: wind {truth.wind:.1f} m/s from {truth.direction:.0f}°, yaw {truth.yaw:.0f}°, "
            f"pitch {truth.pitch:.0f}°, {self._torque * truth.speed / 1000:.0f} kW"
        )


PLANT = Turbine
