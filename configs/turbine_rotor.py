"""The turbine example's solver: steady blade-element momentum theory for a three-bladed 41 m rotor.

It has Prandtl's tip loss, and Glauert's correction for heavy loading in Buhl's form. Each element's inflow
angle is the root of one equation, found by bisection, so every point converges. Change the geometry below
to put in your own blade.
"""

from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import InputError
from twin.ingest.table import open_table
from twin.numeric import Floats

BLADES, TIP = 3, 20.5  # m
RADII = np.array([*np.arange(4.5, 20), 20.3])
CHORDS = np.interp(
    RADII,
    [4.5, 6.5, 8.5, 10.5, 12.5, 14.5, 16.5, 18.5, 20.3],
    [1.63, 1.54, 1.42, 1.294, 1.163, 1.026, 0.881, 0.705, 0.265],
)
# Degrees; the twist of the Nordtank 500 kW blade, which has these chords.
TWIST = np.array(
    [20, 16.3, 13, 10.05, 7.45, 5.85, 4.85, 4, 3.15, 2.6, 2.02, 1.36, 0.77, 0.33, 0.14, 0.05, 0.02]
)
ANGLES = np.linspace(-180, 180, 1441)

Polar = tuple[Floats, Floats]  # lift and drag coefficients at ANGLES


def _extended(angles: Floats, lift: Floats, drag: Floats) -> Polar:
    """Past either end of the data, the section fades into a stalled flat plate."""
    end = np.clip(ANGLES, angles[0], angles[-1])
    fade = np.exp(-np.abs(ANGLES - end) / 20)

    def plate(degrees: Floats) -> Floats:
        return np.array([np.sin(np.radians(2 * degrees)), 0.02 + 2 * np.sin(np.radians(degrees)) ** 2])

    known = np.array([np.interp(end, angles, lift), np.interp(end, angles, drag)])
    lift, drag = plate(ANGLES) + fade * (known - plate(end))
    return lift, drag


def analytic_polar() -> Polar:
    """A cambered section whose lift rounds off towards stall at 16°. The numbers are our choice."""
    angles = np.linspace(-16, 16, 65)
    lift = 0.25 + 1.15 * np.sin(np.radians(angles * 90 / 16))
    return _extended(angles, lift, 0.007 + 0.05 * (angles / 16) ** 4)


def read_polar(path: Path) -> Polar:
    """An AeroDyn `.dat` file, or a table with the columns alpha (degrees), cl and cd."""
    with open_table(path, ["alpha", "cl", "cd", "cm"] if path.suffix.lower() == ".dat" else None) as table:
        columns = [table.column(name) for name in ("alpha", "cl", "cd")]
        rows = [[table.number(line, cells, i) for i in columns] for line, cells in table]
    data = np.array(rows, dtype=float).reshape(-1, 3)
    if len(data) < 3 or np.isnan(data).any() or (np.diff(data[:, 0]) < 0).any() or np.ptp(data[:, 0]) < 7:
        raise InputError(f"{path}: expected one table of alpha, cl and cd, with alpha rising, in degrees.")
    return _extended(*data.T)


def loads(axial: Any, speed: Any, pitch: Any, polar: Polar) -> dict[str, Floats]:
    """The rotor's thrust and torque and one blade's flapwise moment, in air of density 1 kg/m³.

    `axial` is the wind along the shaft in m/s, `speed` the rotor's in rad/s, and `pitch` in degrees.
    """
    axial, speed, pitch = (each[..., None] for each in np.broadcast_arrays(axial, speed, pitch))
    solidity, sweep = BLADES * CHORDS / (2 * np.pi * RADII), speed * RADII
    low, high = np.full(sweep.shape, 1e-6), np.full(sweep.shape, 0.6 * np.pi)
    for _ in range(22):
        inflow = (low + high) / 2
        sin, cos = np.sin(inflow), np.cos(inflow)
        attack = np.degrees(inflow) - TWIST - pitch
        lift = np.interp(attack, ANGLES, polar[0])
        tip_loss = 2 / np.pi * np.arccos(np.exp(-BLADES / 2 * (TIP - RADII) / (RADII * sin)))
        # Only lift induces velocity: drag's wake is too thin to, and would stall the balance in still air.
        loading = solidity * lift / (4 * tip_loss)
        along, across = sin * _slowing(loading * cos / sin**2, tip_loss), cos - loading
        past = sweep * along > axial * across
        low, high = np.where(past, low, inflow), np.where(past, inflow, high)
    drag = np.interp(attack, ANGLES, polar[1])
    force = 0.5 * CHORDS * (axial**2 + sweep**2) / (along**2 + across**2)
    normal, driving = force * (lift * cos + drag * sin), force * (lift * sin - drag * cos)
    return {
        "thrust": BLADES * normal @ _SPAN,
        "torque": BLADES * driving @ _MOMENT,
        "flap": normal @ _MOMENT,
    }


def _slowing(k: Floats, tip_loss: Floats) -> Floats:
    """1 / (1 − a): from momentum up to an axial induction a of 0.4, and from Buhl's parabola beyond."""
    heavy = 5 / 3 - tip_loss + np.sqrt(tip_loss * (2 * np.maximum(k, 2 / 3) - 4 / 3 + tip_loss))
    return np.where(k <= 2 / 3, 1 + k, heavy)


def _integrals() -> tuple[Floats, Floats]:
    """Weights for ∫p dr and ∫p r dr, with p linear between elements and zero at the tip."""
    ends = np.array([RADII[0], *RADII, TIP])
    inner, outer = RADII - ends[:-2], ends[2:] - RADII
    span = (inner + outer) / 2
    return span, span * RADII + (outer**2 - inner**2) / 6


_SPAN, _MOMENT = _integrals()


def coefficients(inflow: Floats, pitch: Floats, polar: Path | None = None) -> dict[str, Floats]:
    """Loads for each pascal of dynamic pressure at the tip, where the air arrives at `inflow` degrees.

    Loads grow with the square of speed at a given tip-speed ratio, so two axes cover every case.
    """
    angle, section = np.radians(inflow), read_polar(polar) if polar else analytic_polar()
    return loads(np.sqrt(2) * np.sin(angle), np.sqrt(2) * np.cos(angle) / TIP, pitch, section)
