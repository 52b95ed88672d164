"""The shipped examples at the points for which Wang and Wang's Risk Twin paper prints figures."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import configs
import twin

SIDE, NOISE = 0.75, 0.1  # m and kg, of the plate


def turbine(folder: Path) -> None:
    """Fig. 15: a wind of 21.08 m/s, at 1.4 rad to the rotor's plane, and 5° of pitch."""
    shipped = Path(configs.__file__).parent
    for name in ("turbine_rotor.py", "turbine.svg"):
        (folder / name).write_bytes((shipped / name).read_bytes())
    text = (shipped / "turbine.yaml").read_text(encoding="utf-8")
    for factor in (1.0, 1.6):
        config = folder / "turbine.yaml"
        config.write_text(text.replace("gust_factor: 1.0", f"gust_factor: {factor}"), encoding="utf-8")
        reading = {"anemometer": 21.08, "vane": 90 - np.degrees(1.4), "yaw": 0, "pitch": 5}
        record = twin.build(config, folder).update(reading, "turbine")
        print(
            f"turbine, gust factor {factor}:",
            {k: round(v["beta"], 2) for k, v in record["components"].items()},
        )


def plate(folder: Path) -> None:
    """Table 1: 4 kg at five places. The paper gives no coordinates, so these are ours."""
    random, model = np.random.default_rng(0), twin.build("plate", folder)
    errors = []
    for u, v in SIDE * np.array([(0.5, 0.5), (0.2, 0.2), (0.8, 0.2), (0.8, 0.8), (0.2, 0.8)]):
        shares = np.array([(SIDE - u) * v, u * v, (SIDE - u) * (SIDE - v), u * (SIDE - v)]) / SIDE**2
        for _ in range(10):
            record = model.update(dict(zip("abcd", random.normal(4 * shares, NOISE), strict=True)), "plate-1")
        mean = {name: each["mean"] for name, each in record["variables"].items()}
        errors.append((np.hypot(mean["u"] - u, mean["v"] - v), abs(mean["weight"] - 4)))
    print(
        "plate, least and greatest errors in m and kg:",
        np.min(errors, 0).round(3),
        np.max(errors, 0).round(3),
    )


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        turbine(Path(scratch))
        plate(Path(scratch))
