import json
import math
from datetime import UTC, datetime
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offline.reports import timeline
from offline.reports.plots import COLOURS, spans
from offline.reports.timeline import follow
from tests.reports.test_command import CRACK
from tests.views.test_metrics import MODEL as SENSED
from twin.ingest.items import Item
from twin.ingest.replay import Replayed
from twin.record import LEVELS, STATUSES

START = 1_772_366_400  # 2026-03-01 12:00:00
# Over a horizon of 1, pf is 1 - exp(-rate).
MODEL = {"horizon": 1, "inputs": {"rate": {}, "other": {}}, "components": {"part": {"hazard": "rate"}}}
FLEET = {"models": {"m": MODEL}, "assets": {"m-*": {"model": "m"}}}


def exact(rate):
    return -NormalDist().inv_cdf(-math.expm1(-rate))


def steps(fleet, readings):
    for name, second, rate in readings:
        fleet.asset(name).update({"rate": rate}, START + second)
        yield Replayed(fleet.asset(name), Item(name, "reading", {"rate": rate}, START + second, True))


@pytest.fixture
def replayed(report, config, tmp_path):
    def make(rows, *options, header="asset,time,rate"):
        path = tmp_path / "readings.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return report(config(MODEL), "--replay", path, *options)

    return make


@settings(max_examples=25)
@given(st.lists(st.floats(-12, -1), min_size=1, max_size=70), st.integers(2, 9))
def test_each_stretch_holds_the_worst_of_its_readings(fleet_of, logs, most):
    rates = 10.0 ** np.array(logs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(timeline, "MOST_STRETCHES", most)
        (found,) = follow(steps(fleet_of(FLEET), [("m-1", i, rate) for i, rate in enumerate(rates.tolist())]))
    table = found.table()
    firsts = table["step"][:-1].astype(int) - 1
    assert firsts[0] == 0 and len(firsts) <= most + 1
    for row, part in enumerate(np.split(rates, firsts[1:])):
        assert len(part) <= found.stride
        assert table["beta part"][row] == pytest.approx(exact(part.max()), abs=1e-6)
        assert table["high part"][row] == pytest.approx(exact(part.min()), abs=1e-6)
        assert LEVELS[int(table["level"][row])] == found.asset.model.levels.of(table["low part"][row])
        assert table["time"][row] == START + firsts[row]


def test_a_large_fleet_shares_one_budget(fleet_of, monkeypatch):
    monkeypatch.setattr(timeline, "_BUDGET", 8000)
    readings = [(f"m-{k}", i, 0.1 if i == 7 * k else 1e-7) for k in range(20) for i in range(150)]
    tables = [each.table() for each in follow(steps(fleet_of(FLEET), readings))]
    assert sum(len(table) * (len(table["step"]) - 2) for table in tables) <= 8000
    assert [table["beta part"].min() for table in tables] == pytest.approx([exact(0.1)] * 20)


def test_one_bad_reading_in_thousands_is_drawn_and_named(replayed):
    page = replayed([("m-1", START + i, 0.05 if i == 1234 else 1e-7) for i in range(4000)])
    assert f"The lowest β was {exact(0.05):.2f}, for part of m-1 at 2026-03-01 12:20:34 UTC" in page.text
    assert page.row("part")[:2] == ["safe", f"{exact(1e-7):.2f}"]
    assert {"high", "safe", "lowest"} <= set(page.plots["β of m-1"])
    assert page.size < 80_000


def test_a_silence_is_unknown_but_keeps_a_warning(fleet_of):
    seconds = [0, 1, 2, 500, 501, 502, 5000, 5001]
    (found,) = follow(steps(fleet_of(FLEET), [("m-1", i, 0.1 if i == 502 else 1e-7) for i in seconds]))
    table = found.table()
    stale = table["status"] == STATUSES.index("stale")
    assert spans(np.append(table["time"], 0) - START, stale) == [(2, 498), (502, 4498)]
    assert [LEVELS[int(each)] for each in table["level"][stale]] == ["unknown", "high"]


def test_an_asset_that_falls_silent_does_not_end_as_safe(replayed):
    page = replayed([(name, START + i, 1e-7) for i in range(100) for name in ("m-1", "m-2")[: 2 - (i > 9)]])
    assert page.row("m-1")[2:4] == ["safe", "ok"]
    assert page.row("m-2")[2:4] == ["unknown", "stale"]
    assert "cannot vouch for 1 asset: m-2" in page.text
    assert {"stale", "unknown"} <= set(page.plots["β of m-2"])


def test_without_an_estimate_nothing_is_green(replayed):
    page = replayed([("m-1", 1), ("m-1", 2)], header="asset,other")
    assert "There was never an estimate" in page.text and "no reading has given rate" in page.text
    assert page.row("part")[:2] == ["unknown", "unknown"]
    assert COLOURS["safe"] not in page.source


def test_a_thousand_assets_give_a_small_page_with_the_worst_first(replayed):
    rows = [(f"m-{k}", START + i, 0.2 if (k, i) == (777, 1) else 1e-7) for i in range(3) for k in range(1000)]
    page = replayed(rows)
    assert page.row("high") == ["1", "0"] and page.row("safe") == ["999", "1000"]
    assert next(row[0] for row in page.rows if row[0].startswith("m-")) == "m-777"
    assert "β of m-777" in page.plots and "first 50 of 1,000" in page.text
    assert page.size < 150_000
    assert list(replayed(rows, "--asset", "m-5").plots) == ["β of m-5"]


def test_a_file_without_a_header_or_times(replayed):
    page = replayed([("m-1", 0.01), ("m-1", 1e-7)], "--columns", "asset, rate", header="m-1,1e-7")
    assert f"{exact(0.01):.2f}, for part of m-1 at reading 2" in page.text


def test_skipped_rows_are_told(replayed):
    page = replayed([("m-1", START, 1e-7), ("m-1", START + 1, "junk")])
    assert "1 skipped" in page.text and "readings.csv:3" in page.text


@pytest.mark.parametrize(("name", "plot"), [("brake", "Decision map"), ("solar", "Importance of the events")])
def test_a_plant_ends_as_twin_replay_says(name, plot, report, cli, tmp_path):
    from simulators.publisher import plant_named

    plant, path = plant_named(name)(), tmp_path / "plant.jsonl"
    messages = [message for _ in range(60) for message in plant.step()]
    asset = messages[0].asset
    path.write_text("\n".join(json.dumps(each.payload) for each in messages if each.asset == asset))
    record = json.loads(cli("replay", name, path, "--asset", asset, "--json", "--last").out)
    key, last = ("the system", record["system"]) if name == "solar" else (name, record["components"][name])
    page = report(name, "--replay", path, "--asset", asset)
    assert page.row(key)[:2] == [last["level"], f"{last['beta']:.2f}"]
    assert plot in page.plots


def test_a_drifting_sensor_comes_first_and_the_period_and_the_drivers_are_told(report, config, tmp_path):
    rows = [
        {"time": START + day * 86400, "a": 70 + day % 2 / 10, "b": 70.0 + max(day - 9, 0) / 2}
        for day in range(19)
    ]
    rows.insert(4, {"time": rows[3]["time"], "event": "rezero", "sensor": "a", "offset": 0})
    (path := tmp_path / "readings.jsonl").write_text("\n".join(map(json.dumps, rows)))
    sensors = {"a": {"predict": "load", "noise": 0.1}, "b": {"predict": "load", "noise": 1}}
    page = report(
        config(SENSED | {"sensors": sensors, "stale_after": 1e6}), "--replay", path, "--asset", "m-1"
    )
    assert {"measured", "predicted", "rezero"} <= set(page.plots["Sensor b"])
    assert (
        float(page.row("b")[4].split()[0]) == pytest.approx(4.5, abs=0.1)
        and page.row("b")[0] == "unexplained"
    )
    assert "weak, period" in page.plots["β of m-1"]
    now, period, driver, *_ = (row for row in page.rows if row[0] == "weak")
    assert float(period[2]) == pytest.approx(30 / math.hypot(10, 5), abs=0.02) and period[-1] == now[2]
    assert driver[1] == "strength" and driver[2].startswith("99.9")
    assert "No shares are known for stout," in page.text


def test_a_flaws_forecast_is_dated_by_the_pace_of_its_use(report, config, tmp_path):
    rows = [{"time": START + day * 86400, "flights": 10 * day} for day in range(0, 100, 10)]
    (path := tmp_path / "flights.jsonl").write_text("\n".join(map(json.dumps, rows)))
    page = report(config(CRACK), "--replay", path, "--asset", "m-1")
    assert {"so far", "ahead", "low risk", "high risk"} <= set(page.plots["Forecast of hole"])
    flights, date = page.row("low")
    expected = datetime.fromtimestamp(rows[-1]["time"] + float(flights.replace(",", "")) / 10 * 86400, UTC)
    assert date == f"{expected:%Y-%m-%d}"
