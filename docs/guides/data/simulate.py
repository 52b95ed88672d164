"""Writes the guides' files into this folder. They are all simulated, and describe no real structure."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def roof(random: np.random.Generator) -> list[str]:
    """Two gauges on a roof girder, every two hours. The snow comes on 6 January, and reaches 1.7 kPa."""
    hours = np.arange(0, 70 * 24, 2)
    air = 8 - hours / 130 + 4 * np.sin(2 * np.pi * hours / 24) + 3 * np.sin(2 * np.pi * hours / 220)
    snow = np.interp(hours / 24, [66, 67.5, 68, 70], [0, 0.9, 0.9, 1.7])
    columns = [air]
    for gain, zero, thermal in ((480, 112, 3.1), (360, -45, 2.4)):
        bias = np.zeros(len(hours))
        for row in range(1, len(hours)):  # an error of 6 µm/m that persists for about half a day
            bias[row] = 0.85 * bias[row - 1] + random.normal(0, 6 * np.sqrt(1 - 0.85**2))
        columns.append(gain * snow + zero + thermal * air + bias + random.normal(0, 3, len(hours)))
    start = datetime(2025, 11, 1)
    return [
        '"TOA5","simulated","CR1000X","0","0","roof.CR1X","0","Roof"',
        '"TIMESTAMP","RECORD","AirT","SG_mid","SG_quarter"',
        '"TS","RN","Deg C","microstrain","microstrain"',
        '"","","Avg","Avg","Avg"',
        *(
            f'"{start + timedelta(hours=int(hour))}",{row},' + ",".join(f"{x:.1f}" for x in values)
            for row, (hour, *values) in enumerate(zip(hours, *columns, strict=True))
        ),
    ]


def press(random: np.random.Generator) -> list[str]:
    """Five minutes of a gauge on a press's frame, at 20 Hz. A stroke comes every 6 s, and the frame rings."""
    seconds = np.arange(6000) / 20
    phase = seconds % 6
    peaks = random.normal(185, 12, 50)[(seconds // 6).astype(int)]
    stroke = np.exp(-(((phase - 2) / 0.4) ** 2))
    ringing = 0.15 * (phase > 3) * np.exp(3 - phase) * np.sin(2 * np.pi * 2 * phase)
    strain = peaks * (stroke + ringing) + random.normal(0, 1.5, len(seconds))
    return ["seconds,SG1", *(f"{time:.2f},{x:.0f}" for time, x in zip(seconds, strain, strict=True))]


def bearings(random: np.random.Generator) -> list[str]:
    """The bearings of 60 fans, over 40,000 hours. Lives are Weibull, with shape 3 and scale 14,000 hours."""
    rows = ["serial,hours,outcome"]
    for _ in range(60):
        left = random.uniform(30_000, 40_000)
        while (life := 14_000 * random.weibull(3)) < left:
            rows.append(f"B{len(rows):03},{life:.0f},Failed")
            left -= life
        rows.append(f"B{len(rows):03},{left:.0f},Running")
    return rows


if __name__ == "__main__":
    for name, make in (("roof.dat", roof), ("press.csv", press), ("bearings.csv", bearings)):
        (HERE / name).write_text("\n".join(make(np.random.default_rng(1))) + "\n")
