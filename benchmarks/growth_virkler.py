"""Remaining life on the real Virkler panels: the prior from the odd ones, the even ones streamed."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from tests.growth.reference import stream, virkler
from tests.support import SHARED
from twin.asset import Asset
from twin.built import build_all
from twin.config.loader import config_from


def main() -> None:
    if not (path := SHARED / "cracks" / "virkler.csv").exists():
        sys.exit(f"{path} is absent.")
    for title, free, wander in (
        ("C", False, {}),
        ("C and m", True, {}),
        ("C, wander: 0", False, {"wander": 0}),
    ):
        lengths, panels, model = virkler(path, free)
        model["components"]["panel"]["growth"] |= wander
        with tempfile.TemporaryDirectory() as state:
            new = partial(Asset, "panel", build_all(config_from({"models": {"m": model}}), Path(state))["m"])
            prior = np.mean(np.abs(new().reports["panel"]["remaining_life"]["p50"] / panels[:, -1] - 1))
            started = time.process_time()
            scores, doubted = stream(new, lengths, panels, every=5)
            each = (time.process_time() - started) / len(panels) / 22
        print(
            f"Prior on {title}: alone off by {prior:.1%}. {1e3 * each:.0f} ms a reading, {doubted} doubted."
        )
        for length, (error, covered) in scores.items():
            print(
                f"  at {length} mm: median within {error:.2%}; 90% interval covers {covered} of {len(panels)}"
            )


if __name__ == "__main__":
    main()
