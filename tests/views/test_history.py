"""The stored history: what thinning keeps, how large it grows, and what a crash or a new model does to it."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.service.bench import bench  # noqa: F401
from tests.service.plants import BRAKE, START
from twin.service.store import history, intervals
from twin.service.store.database import Store
from twin.service.store.intervals import Column
from twin.service.store.trace import Trace
from twin.service.web.page.history import MAX_INTERVALS, Past

LOW, DAY = Column("parts", "pad", "beta_low", "least"), 86400


def traced(times, betas, parts=("pad",)):
    trace = Trace()
    for time, beta in zip(times, betas, strict=True):
        report = {"beta_low": beta, "beta": beta + 0.1, "beta_high": beta + 0.2}
        trace.see(time, None, ("safe", "ok"), dict.fromkeys(parts, report), dict)
    return trace.intervals()


def test_every_interval_has_the_lowest_beta_of_its_readings_however_often_it_is_thinned(tmp_path):
    random = np.random.default_rng(0)
    times = START + np.cumsum(random.choice([0.01, 0.3, 7, 900], 20_000))
    betas = random.normal(5, 0.3, len(times))
    with closing(Store(tmp_path)) as store:
        for some in np.array_split(np.arange(len(times)), 250):
            store.keep_history("a", traced(times[some].tolist(), betas[some].tolist()), math.inf)
            store.commit()
    with closing(sqlite3.connect(store.path)) as database:
        chunks = history.chunks(database, "a")
    assert len(chunks) < 120
    for found in (whole := intervals.joined(chunks).thinned(), whole.merged(DAY)):
        firsts = np.searchsorted(times, found.values(intervals.START))
        assert np.array_equal(found.values(LOW), np.minimum.reduceat(betas, firsts))
    assert len(whole.signed) < 128 * math.log2(times[-1] - times[0])


def test_a_period_is_lowered_too_and_an_estimate_that_comes_within_a_second_is_kept():
    trace, unknown = Trace(), {"beta_low": -10.0, "beta": None, "beta_high": 10.0}
    known = {"beta_low": 4.0, "beta": 4.1, "beta_high": 4.2}
    for step, report in enumerate(
        [unknown, *(known | {"period": {"beta_low": low}} for low in (3, 2, 2.5)), unknown]
    ):
        trace.see(START + step / 10, None, ("low", "stale"), {"pad": report}, dict)
    found = trace.intervals()
    assert (found.values(LOW).tolist(), found.values(LOW._replace(figure="period")).tolist()) == ([4], [2])


def test_ten_years_of_a_wide_model_stay_within_their_limit_and_keep_the_dip():
    times = (START + 3.2e8 - np.geomspace(3.2e8, 1, 1500)).tolist()
    found = traced(times, [1.0 if n == 3 else 5.0 for n in range(1500)], ["pad", *map(str, range(60))])
    assert intervals.MAX_BYTES / 4 < found.signed.nbytes <= intervals.MAX_BYTES
    assert found.values(LOW).min() == 1


def feed(daemon, span=math.inf):
    return Past(daemon.engine, "a").feed(span)


def lows(daemon, span=math.inf):
    return feed(daemon, span)["parts"]["pad"]["beta_low"]["least"].tolist()


def heats(values, first=0, apart=1):
    return [{"time": START + n * apart, "stops": n, "heat": heat} for n, heat in enumerate(values, first)]


def test_a_dip_within_one_level_and_one_second_outlasts_a_crash_and_a_new_model(bench):  # noqa: F811
    daemon = bench()
    daemon.take(*heats([1, 1, 500], apart=0.25))
    dip = daemon.engine.record("a")["components"]["pad"]
    daemon.take(*heats([1] * 5, 3, 0.25))
    daemon.save()
    daemon.take(*heats([2], 8, 0.25))
    daemon.take({"time": START + 2, "event": "repair", "note": "new pad"}, topic="a/events")
    daemon.take({"event": "what_if", "time": START + 2, "inputs": {"heat": 9}}, topic="a/events")
    before = lows(daemon)
    assert dip["level"] == "safe" and before[0] == dip["beta_low"] < before[2] < before[1]

    after_crash = bench()
    assert lows(after_crash) == before
    assert feed(after_crash)["events"] == [(START + 2, {"event": "repair", "note": "new pad"})]

    changed = bench(BRAKE | {"components": {"pad": {"hazard": "1e-6 * heat"}, "disc": {"hazard": "1e-9"}}})
    changed.take(*heats([1], 10))
    assert lows(changed)[:3] == before  # what the twin said then
    assert np.isnan(feed(changed)["parts"]["disc"]["beta"]["least"]).tolist() == [True, True, True, False]


def test_a_span_goes_by_the_readings_times_and_a_silence_is_in_it(bench):  # noqa: F811
    daemon = bench()
    for first in range(0, 2400, 800):
        daemon.take(*heats([1] * 800, first, 3000))
        daemon.save()
    last = START + 2399 * 3000
    daemon.engine.tick("a", last + 7200)
    month = feed(daemon, 30 * DAY)
    assert (month["from"], month["to"]) == (last + 7200 - 30 * DAY, last + 7200)
    assert MAX_INTERVALS / 4 < len(month["asset"]["time"]["least"]) <= MAX_INTERVALS + 2
    assert month["asset"]["time"]["least"][0] <= month["from"]
    assert (month["asset"]["status"]["most"][-1], month["asset"]["level"]["most"][-1]) == ("stale", "unknown")
    assert set(month["asset"]["level"]["most"][:-1]) == {"safe"}
    assert feed(daemon)["from"] == START


def test_a_damaged_chunk_leaves_a_gap_and_no_more(bench):  # noqa: F811
    daemon = bench()
    for first in (0, 5):
        daemon.take(*heats([1, 2], first))
        daemon.save()
    with closing(sqlite3.connect(daemon.store.path)) as database, database:
        database.execute("UPDATE history SET chunk = substr(chunk, 1, 90) WHERE id = 1")
    assert feed(daemon)["asset"]["time"]["least"].tolist() == pytest.approx([START + 5, START + 6], abs=0)
