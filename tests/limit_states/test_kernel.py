import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.plate import DWELL, POSITIONS, WEIGHT, Plate
from tests.limit_states.cases import feed, normal, spread, uniform
from tests.limit_states.exact import lognormal
from twin.inference import simd
from twin.inference.belief import base_bank
from twin.inference.posterior import Posterior
from twin.inference.summary import EVIDENCE
from twin.numeric import inlined


def by_the_paper(likelihoods, prior, memory, quantities):
    """Eq. 5 for each normaliser, then Eq. 6 for moments and Eq. 9 for failure, as sums over the past.

    The paper's middle sum runs over i = 2 … t−1; its last term is the same expression at i = t.
    """
    normalisers = []
    for t in range(1, len(likelihoods) + 1):
        density = memory ** (t - 1) / np.prod(normalisers) * np.prod(likelihoods[:t], axis=0)
        for i in range(2, t + 1):
            run = np.prod(likelihoods[i - 1 : t], axis=0)
            density = density + (1 - memory) * memory ** (t - i) / np.prod(normalisers[i - 1 :]) * run
        normalisers.append(prior @ density)
    return normalisers, [prior @ (quantity * density) / normalisers[-1] for quantity in quantities]


@pytest.mark.parametrize("memory", [0, 0.5, 0.95, 1])
@pytest.mark.parametrize("freedom", [None, 4])
def test_the_kernel_agrees_with_the_papers_equations(asset_of, memory, freedom):
    model = {
        "variables": {"a": normal(10, 2), "b": uniform(1, 3), "r": spread("lognormal", 45, 4)},
        "sensors": {
            "p": {"predict": "a * b", "noise": 1.5, "student_t": freedom},
            "q": {"predict": "b", "noise": 0.2},
        },
        "components": {"soft": {"limit_state": "r - a * b"}, "hard": {"limit_state": "13.5 - a"}},
        "memory": memory,
        "samples": 2**14,
    }
    bank = base_bank(asset_of(model).built)
    a, b = bank.values["a"], bank.values["b"]
    readings = np.array([[20.5, 2.1], [21.2, 1.9], [19.8, 2.0], [23.9, 2.2], [24.4, 2.1], [22.0, 2.3]]) / [
        1.5,
        0.2,
    ]
    misses = (readings[:, :1] - a * b / 1.5) ** 2
    likelihoods = (1 + misses / 4) ** -2.5 if freedom else np.exp(-misses / 2)
    likelihoods *= np.exp(-((readings[:, 1:] - b / 0.2) ** 2) / 2)
    quantities = a, a * a, b, lognormal(45, 4).cdf(a * b), a >= 13.5
    normalisers, exact = by_the_paper(
        likelihoods, np.exp2(bank.log_weights.astype(float)), memory, quantities
    )

    posterior = Posterior.prior(bank)
    for i, reading in enumerate(readings):
        posterior = posterior.after(bank, np.array([*reading, 1, 1]), 0.0, not i)
    moments = posterior.moments(bank)
    assert moments["a"]["mean"] == pytest.approx(exact[0], rel=1e-5)
    assert moments["a"]["std"] == pytest.approx(np.sqrt(exact[1] - exact[0] ** 2), rel=1e-3)
    assert moments["b"]["mean"] == pytest.approx(exact[2], rel=1e-5)
    assert posterior.bands(bank)[::4] == pytest.approx(exact[3:], rel=2e-4, abs=0)
    if memory < 1:
        assert 2 ** posterior.summary[EVIDENCE] == pytest.approx(normalisers[-1], rel=1e-3)


def test_most_blocks_are_skipped(fleet_of):
    asset = fleet_of("plate").asset("plate-1")
    asset.update(dict.fromkeys("abcd", 1.0))
    assert len(asset.chain.belief.tracker.posterior.blocks) < len(asset.chain.belief.tracker.bank.columns) / 8


def test_with_full_memory_a_block_left_for_dead_returns(asset_of):
    model = {
        "variables": {"x": uniform(0, 100)},
        "inputs": {"gain": {"default": 1}},
        "sensors": {"y": {"predict": "gain * x", "noise": 0.5}},
        "memory": 1,
    }
    bank = base_bank(asset_of(model).built)
    posterior = Posterior.prior(bank)
    for i, value in enumerate([10] + [90] * 7):
        posterior = posterior.after(bank, np.array([value / 0.5, 1, 1.0]), 0.0, not i)
    assert posterior.moments(bank)["x"] == pytest.approx({"mean": 80, "std": 0.5 / np.sqrt(8)}, rel=2e-3)


@inlined
def both_ways(values, out):
    simd.store(out, 0, simd.exp2(simd.load(values, 0)))
    simd.store(out, simd.LANES, simd.log2(simd.load(out, 0)))


@given(st.lists(st.floats(-99, 100, width=32), min_size=16, max_size=16))
def test_the_polynomials_are_as_good_as_float32(values):
    out = np.empty(32, np.float32)
    both_ways(np.array(values, np.float32), out)
    assert out[:16] == pytest.approx(np.exp2(values), rel=5e-7, abs=0)
    assert out[16:] == pytest.approx(values, rel=2e-7, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_plates_five_positions_lie_within_the_stated_spread(fleet_of, seed):
    asset, plant, scores = fleet_of("plate").asset("plate-1"), Plate(seed), []
    for u, v in POSITIONS:
        record = feed(asset, [plant.step()[0].payload for _ in range(DWELL)])
        assert record["status"] == "ok"
        for name, truth in (("weight", WEIGHT), ("u", u), ("v", v)):
            found = record["variables"][name]
            assert found["std"] < (0.2 if name == "weight" else 0.03)
            scores.append(abs(found["mean"] - truth) / found["std"])
    assert max(scores) < 3
    assert np.mean(np.array(scores) < 2) > 0.85
