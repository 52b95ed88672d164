"""The counts are those of the `rainflow` package, however the signal is cut, ordered or interrupted."""

import csv
from itertools import pairwise

import numpy as np
import pytest
import rainflow as peer

from tests.fatigue.spots import PLAIN, START, model, send, zigzag
from tests.support import shared
from twin import stored
from twin.components.fatigue import rainflow
from twin.components.fatigue.counter import MAX_STRETCHES
from twin.ingest.replay import replay

SIGNALS = {
    "noise": lambda random, n: random.normal(0, 20, n),
    "walk": lambda random, n: random.normal(0, 2, n).cumsum(),
    "ties": lambda random, n: random.integers(-3, 4, n).astype(float),
    "wide integers": lambda random, n: random.integers(-1000, 1001, n).astype(float),
    "heavy tails": lambda random, n: random.standard_t(5, n),
    "bursts": lambda random, n: random.normal(size=n) * (1 + 30 * (np.arange(n) % 500 > 400)),
}


def assert_counts_of(report, signal):
    ranges, counts = np.array(peer.count_cycles(signal)).T
    assert report["cycles"] == counts.sum()
    assert report["damage"]["p50"] == pytest.approx(counts @ ranges**3 / 1e12, rel=1e-9)


def cuts(random, size, pieces):
    return list(pairwise([0, *np.sort(random.choice(np.arange(1, size), pieces - 1, replace=False)), size]))


def test_the_standards_own_example():
    bins = rainflow.no_cycles()
    residue = rainflow.count(np.zeros(0), np.array([-2.0, 1, -3, 5, -1, 3, -4, 4, -2]), bins)[0]
    rainflow.add_half_cycles(residue, bins)
    ranges, counts = rainflow.spectrum_of(bins)
    assert ranges == pytest.approx([3, 4, 6, 8, 9])
    assert counts.tolist() == [0.5, 1.5, 0.5, 1, 0.5]


@pytest.mark.parametrize("kind", SIGNALS)
def test_every_bin_is_the_peers(kind):
    random = np.random.default_rng(1)
    for size in (3, 4, 7, 50, 5000):
        signal, bins, residue = SIGNALS[kind](random, size), rainflow.no_cycles(), np.zeros(0)
        for start, end in cuts(random, size, 3):
            residue = rainflow.count(residue, signal[start:end], bins)[0]
        rainflow.add_half_cycles(residue, bins)
        wanted = rainflow.no_cycles()
        for size, _, count, first, last in peer.extract_cycles(signal):
            for _ in range(int(2 * count) * bool(size)):
                rainflow.add_half_cycles(signal[[first, last]], wanted)
        assert bins[:, rainflow.COUNT].tolist() == wanted[:, rainflow.COUNT].tolist()
        assert np.allclose(bins, wanted, rtol=1e-9)


@pytest.mark.parametrize("kind", SIGNALS)
def test_messages_in_any_order_and_across_snapshots(kind, asset_of):
    random = np.random.default_rng(2)
    signal, asset = SIGNALS[kind](random, 2000), asset_of(model(PLAIN))
    for start, end in random.permutation(cuts(random, len(signal), 24)):
        report = send(asset, signal[start:end], start / 50, 50)
        if random.random() < 0.2:
            state, asset = stored.dumps(asset.state()), asset_of(model(PLAIN))
            asset.restore(stored.loads(state))
            assert asset.reports["weld"] == report
    assert_counts_of(report, signal)
    assert (report["discarded"], report["unmonitored"]) == (0, pytest.approx(0, abs=1e-9))


def test_one_sample_a_reading(asset_of):
    signal, asset = SIGNALS["noise"](np.random.default_rng(3), 80), asset_of(model(PLAIN))
    for i, value in enumerate(signal):
        asset.update({"strain": value}, START + i)
    assert_counts_of(asset.reports["weld"], signal)


def test_a_real_footbridge(fleet_of):
    """About twenty rows share each time."""
    path = shared("monitoring/almere_strain.csv")
    signal = [float(row["B-S-04"]) for row in csv.DictReader(path.read_text().splitlines())]
    config = model(PLAIN, inputs={"strain": {"source": "B-S-04"}}, time={"source": "Date"})
    *_, last = replay(fleet_of({"models": {"m": config}}), path)
    report = last.asset.reports["weld"]
    assert_counts_of(report, signal)
    assert (report["monitored"], report["unmonitored"]) == pytest.approx((1 / 6, 0))


@pytest.mark.parametrize("order", [1, -1], ids=["swelling", "fading"])
def test_the_residue_is_bounded(order):
    signal, bins = (zigzag(2, 20_000) * np.linspace(1, 100, 20_000))[::order].copy(), rainflow.no_cycles()
    residue = rainflow.count(np.zeros(0), signal, bins)[0]
    assert len(residue) <= rainflow.MAX_RESIDUE
    rainflow.add_half_cycles(residue, bins)
    assert bins[:, rainflow.COUNT].sum() == 19_999 / 2
    assert bins[:, rainflow.CUBES].sum() == pytest.approx((np.abs(np.diff(signal)) ** 3).sum() / 2, rel=1e-4)


def test_a_block_is_counted_however_late_but_only_once(asset_of):
    asset = asset_of(model(PLAIN))
    for block in range(0, 3 * MAX_STRETCHES, 2):
        send(asset, zigzag(10, 100), 100 * block)
    before = asset.reports["weld"]
    assert len(asset.chain.components["weld"].gauge.counter.state()["stretches"]) == MAX_STRETCHES
    for _ in range(2):
        report = send(asset, zigzag(10, 100), 100)
        assert report["cycles"] == before["cycles"] + 50
        assert report["unmonitored"] == pytest.approx(before["unmonitored"] - 100 / 3600)


def noise(seed=4, size=600):
    return np.random.default_rng(seed).normal(100, 5, size)


@pytest.mark.parametrize("where", [0, 150, 199, 200])
@pytest.mark.parametrize(
    "wrong",
    [[65535], [-9999] * 150, [np.nan] * 3, [1e38], [700], [-400, -350], [3276.7] * 20],
    ids=len,
)
def test_a_spike_or_a_sentinel_is_left_out(asset_of, wrong, where):
    clean, asset = noise(), asset_of(model(PLAIN))
    signal = np.insert(clean, where, wrong)
    for start in range(0, len(signal), 200):
        report = send(asset, signal[start : start + 200], start)
    ranges, counts = np.array(peer.count_cycles(clean)).T
    assert (report["cycles"], report["discarded"]) == (counts.sum(), len(wrong))
    assert asset.chain.components["weld"].gauge.counter.bins()[:, rainflow.CUBES].sum() == pytest.approx(
        counts @ ranges**3
    )
    assert report["unmonitored"] * 3600 == pytest.approx(len(wrong))


@pytest.mark.parametrize("where", [100, 197, 199, 200])
@pytest.mark.parametrize(
    "overload",
    [800 * np.sin(np.linspace(0, np.pi, 9)), 900 * np.cos(np.arange(40) * 2.0) * 0.85 ** np.arange(40)],
    ids=["slow", "impact"],
)
def test_a_real_overload_is_counted(asset_of, overload, where):
    signal, asset = noise(), asset_of(model(PLAIN))
    signal[where : where + len(overload)] += overload
    for start in range(0, len(signal), 200):
        report = send(asset, signal[start : start + 200], start)
    assert_counts_of(report, signal)


def test_repeated_spikes_are_a_doubt_unless_they_are_said_to_be_real(asset_of):
    signal = noise(size=3600)
    signal[[1000, 1500, 2000, 2500]] = 900
    asset, real = asset_of(model(PLAIN)), asset_of(model(PLAIN | {"despike": False}))
    for start in range(0, 3600, 400):
        send(asset, signal[start : start + 400], start)
        report = send(real, signal[start : start + 400], start)
    assert (asset.status, real.status) == ("unexplained", "ok")
    assert "despike" in asset.reasons[0]
    assert_counts_of(report, signal)


def test_rare_impacts_that_would_do_most_of_the_damage_are_a_doubt(asset_of):
    asset = asset_of(model(PLAIN, horizon=100))
    for hour in range(40):
        signal = noise(hour, 3600)
        signal[100:103] += np.array([900, 2000, 800]) * (hour % 10 == 5)
        report = send(asset, signal, 3600 * hour)
    assert (report["discarded"], asset.status) == (12, "unexplained")
    assert "keeps spiking" in asset.reasons[0]


@pytest.mark.parametrize(("amplitude", "clips"), [(300, True), (300, False), (5000, False)])
def test_overloads_past_the_range_are_counted_at_its_end_and_stay_a_doubt(asset_of, amplitude, clips):
    config = model(PLAIN, inputs={"strain": {"range": [-200, 200]}}, horizon=10)
    asset, overload = asset_of(config), amplitude * np.sin(np.arange(3600) * np.pi / 10)
    blocks = [zigzag(20), overload.clip(-200, 200) if clips else overload, *[zigzag(20)] * 5]
    for hour, block in enumerate(blocks):
        report = send(asset, block, 3600 * hour)
    assert_counts_of(report, np.concatenate(blocks).clip(-200, 200))
    again = asset_of(config)
    again.restore(stored.loads(stored.dumps(asset.state())))
    assert again.status == "unexplained" and "overloads" in again.reasons[0]


def test_a_broken_wire_is_no_overload(asset_of):
    asset, signal = asset_of(model(PLAIN, inputs={"strain": {"range": [-200, 200]}})), noise(size=3600)
    send(asset, np.insert(signal, 500, 400 + noise(size=100)))
    report = send(asset, signal, 3700)
    ranges, counts = np.array(peer.count_cycles(np.tile(signal, 2))).T
    assert report["damage"]["p50"] == pytest.approx(counts @ ranges**3 / 1e12 * 7300 / 7200)
    assert asset.status == "ok"


def test_blocks_that_overlap_are_a_doubt(asset_of):
    asset = asset_of(model(PLAIN))
    for block in range(3):  # taken at 100 Hz, and said to be at 1 Hz
        send(asset, zigzag(5), 36 * block)
    assert asset.level == "unknown" and "overlap" in asset.reasons[0]


def test_a_value_a_minute_does_not_pass_for_a_waveform(asset_of):
    asset = asset_of(model(PLAIN))
    hour = send(asset, zigzag(50, 36_000), rate=10)
    for minute in range(61, 121):
        asset.update({"strain": minute % 3}, START + 60 * minute)
    assert asset.reports["weld"]["damage"]["p50"] == pytest.approx(2 * hour["damage"]["p50"], rel=0.01)


def test_a_block_from_a_clock_that_was_reset_adds_no_age(asset_of):
    asset = asset_of(model(PLAIN))
    send(asset, zigzag(5))
    assert "clock" in send(asset, zigzag(5), 60 - START)["reason"]
    assert send(asset, zigzag(5), 7200)["age"] == pytest.approx(3)
    assert asset.status == "ok"
