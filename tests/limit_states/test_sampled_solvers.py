"""Solvers that are run on the samples keep a fixed bank, which must be right or say that it is not."""

import math

import numpy as np
import pytest

from tests.limit_states.cases import feed, normal


@pytest.fixture
def summed(tmp_path):
    """summed(count, …): a model whose solver adds up that many standard normal variables."""
    (tmp_path / "total.py").write_text("def solve(**parts):\n    return sum(parts.values())\n")

    def make(count, limit_state, sensors, **more):
        names = [f"x{i}" for i in range(count)]
        solver = {
            "function": f"{tmp_path}/total.py:solve",
            "variables": names,
            "outputs": ["sum"],
            "vectorized": True,
        }
        return {
            "variables": {name: normal(0, 1) for name in names},
            "solvers": {"total": solver},
            "sensors": {name: {"predict": name, "noise": noise} for name, noise in sensors.items()},
            "components": {"part": {"limit_state": limit_state}},
            **more,
        }

    return make


@pytest.mark.parametrize(("count", "noise"), [(1, 0.3), (3, 0.3), (4, 0.1), (12, 0.5)])
def test_at_other_inputs_the_band_holds_the_exact_beta_or_the_answer_is_unresolved(
    asset_of, summed, count, noise
):
    sensors = {f"x{i}": noise for i in range(count)}
    asset = asset_of(summed(count, "limit - total.sum", sensors, inputs={"limit": 4 * math.sqrt(count)}))
    feed(asset, [dict.fromkeys(sensors, 0.0)])
    spread = math.sqrt(count / (1 + noise**-2))
    for exact in (2.0, 3.0, 3.5):
        asset.handle({"event": "what_if", "inputs": {"limit": exact * spread}})
        asked, live = asset.outbox[-1][1], feed(asset, [{"limit": exact * spread}])
        for answer in (asked, live):
            part = answer["components"]["part"]
            assert part["level"] != "safe"
            assert answer["status"] == "unresolved" or part["beta_low"] < exact + 0.05
        assert count > 3 or (live["status"], part["beta"]) == ("ok", pytest.approx(exact, abs=0.1))


@pytest.mark.parametrize("memory", [0, 0.5])
def test_a_fast_sensor_does_not_erase_a_slow_one(asset_of, summed, memory):
    asset = asset_of(summed(2, "3.4 - total.sum", {"x0": 0.3, "x1": 0.3}, memory=memory))
    feed(asset, [{"x0": 2.0, "x1": 0.0}])
    for wind in (0.1, -1.0, 0.9, 0.5):
        record = feed(asset, [{"x1": wind}])
        exact = (3.4 - (2.0 + wind) / 1.09) / np.sqrt(2 * 0.09 / 1.09)
        assert (record["status"], record["components"]["part"]["beta"]) == (
            "ok",
            pytest.approx(exact, abs=0.1),
        )
        asset.restore(asset.state())


def test_a_reading_that_cannot_be_held_is_a_doubt(asset_of, summed):
    model = summed(2, "6 - total.sum", {"x0": 0.3, "x1": 0.3}, memory=1, samples=2048)
    model["variables"]["x1"]["fresh"] = True
    asset = asset_of(model)
    assert "lacked" not in str(feed(asset, [{"x0": 1.0, "x1": 0.0}]))
    record = feed(asset, [{"x0": 1.0}])
    assert record["level"] == "unknown" and any("lacked x1" in reason for reason in record["reasons"])


def test_a_what_if_on_a_ridge_that_few_samples_fit_is_not_safe(asset_of, summed):
    sensors = {"x0": 0.02, "x1": 0.02}
    asset = asset_of(summed(4, "limit - total.sum", sensors, inputs={"limit": 15}, memory=1))
    for values in 0.02 * np.random.default_rng(0).normal(size=(6, 2)) + [0.5, -0.5]:
        feed(asset, [dict(zip(sensors, values.tolist(), strict=True))])
        for exact in (3.0, 3.5):
            asset.handle({"event": "what_if", "inputs": {"limit": exact * math.sqrt(2)}})
            assert asset.outbox[-1][1]["level"] != "safe"
