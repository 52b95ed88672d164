import csv
import io
import json
import sys
import time
from collections import Counter
from itertools import islice
from statistics import NormalDist

import numpy as np
import pytest

from tests.support import shared
from twin.config.loader import config_from
from twin.errors import Rejected
from twin.ingest.payloads.decoder import Decoder, Item
from twin.ingest.replay import Tally, replay
from twin.ingest.tables.file_items import FileItems
from twin.ingest.tables.table import open_table
from twin.ingest.timing import admit
from twin.record import copied

BRIDGE = "bridge/load_test_all_100Hz.csv"
MODEL = {
    "variables": {
        "load": {"distribution": "uniform", "low": 0, "high": 150},
        "strength": {"distribution": "normal", "mean": 130, "std": 10},
    },
    "inputs": {"heat": {"default": 0, "range": [-50, 90]}},
    "sensors": {
        "cell": {"predict": "load", "noise": 2, "unit": "kN"},
        "spare": {"predict": "load", "noise": 2},
    },
    "components": {"rope": {"limit_state": "strength - load"}},
    "memory": 0,
    "samples": 4096,
}
AGEING = {"components": {"brake": {"hazard": "1e-6"}}, "horizon": 10}


def config(assets=("h1", "h*"), base=MODEL, **keys):
    return {"models": {"m": {**base, **keys}}, "assets": {name: {"model": "m"} for name in assets}}


@pytest.fixture
def run(cli, tmp_path):
    def run(content, *flags, **keys):
        (tmp_path / "c.yaml").write_text(json.dumps(config(**keys)))
        (tmp_path / "f").write_text(content)
        result = cli("replay", tmp_path / "c.yaml", tmp_path / "f", *flags)
        result.records = [json.loads(line) for line in result.out.splitlines() if "--json" in flags]
        return result

    return run


@pytest.fixture
def items(fleet_of, tmp_path):
    def items(content, **keys):
        (tmp_path / "f").write_text(content)
        return [step.item for step in replay(fleet_of(config(**keys)), tmp_path / "f")]

    return items


def test_a_record_a_reading_with_the_right_beta(run):
    result = run("Cell [kN],Spare\n80,\n100,NaN\n", "--json")
    betas = [record["components"]["rope"]["beta"] for record in result.records]
    assert betas == pytest.approx([50 / np.hypot(10, 2), 30 / np.hypot(10, 2)], abs=0.02)
    assert [(r["asset"], r["readings"], r["time"]) for r in result.records] == [
        ("h1", 1, None),
        ("h1", 2, None),
    ]


def test_last_and_asset(run):
    rows = "asset,cell\nh1,10\nh2,20\nh1,30\n"
    assert [(r["asset"], r["readings"]) for r in run(rows, "--json", "--last").records] == [
        ("h1", 2),
        ("h2", 1),
    ]
    assert [r["asset"] for r in run(rows, "--json", "--asset", "h2").records] == ["h2"]
    assert [r["asset"] for r in run("cell\n1\n", "--json", "--asset", "h9").records] == ["h9"]


def test_every_skipped_row_is_accounted_for(run):
    rows = [
        "2026-03-01T12:00:05,h1,10,0",
        "2026-03-01T12:00:06,h1,ERR,0",
        "2026-03-01T12:00:06,h1,1,5,0",
        '2026-03-01T12:00:06,h1,"1,0',
        "2026-03-01T12:00:06,h1,inf,0",
        "2026-03-01T12:00:06,h1,,",
        "2026-03-01T12:00:06,x,10,0",
        "2026-03-01T12:00:06,h1,10,999",
        "noon,h1,10,0",
        "2026-03-01T12:00:04,h1,10,0",
        "2926-03-01T12:00:06,h1,10,0",
        "2026-03-01T12:00:07,h1,20,0",
    ]
    result = run("time,asset,cell,heat\n" + "\n".join(rows), "--json")
    assert (result.code, [record["readings"] for record in result.records]) == (0, [1, 2, 3, 4, 5])
    assert [record["status"] == "ok" for record in result.records] == [True, False, False, False, True]
    assert "3 skipped as malformed, the first at" in result.err and "f:3: column 'cell': 'ERR'" in result.err
    for reason in ("non_finite", "empty", "unknown_asset", "out_of_range", "bad_time", "late", "future"):
        assert f"1 skipped as {reason} at" in result.err
    assert "no column 'spare'" in result.err


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("a,b\n1,2\n", {}, "Its columns are 'a', 'b'. Rename them"),
        ("1 2\n3 4\n", {}, "--columns"),
        ("cell\n", {}, "no reading"),
        ('{"cel": 1}\n', {}, "Did you mean 'cell'"),
        ("cell\n1\n", {"assets": ["h1", "h2"]}, "--asset ID"),
        ("time,cell\n01/02/2026,1\n", {}, "day_first"),
    ],
)
def test_a_file_that_cannot_be_used_is_bad_input(run, content, keys, message):
    result = run(content, "--json", **keys)
    assert (result.code, result.out) == (2, "") and message in result.err


@pytest.mark.parametrize(
    ("content", "policy"),
    [
        ("time,cell\n01/03/2026 13:00,1\n", {"day_first": True, "zone": "Europe/Berlin"}),
        ("Date;Time;cell\n01.03.2026;07:00:00;1\n", {"zone": "-05:00"}),
        ("d,t,cell\n20513,12:00,1\n", {"source": ["d", "t"]}),
        ("time,cell\n46082.5,1\n", {"unit": "excel"}),
        ("h,cell\n492324,1\n", {"source": "h", "unit": "h"}),
        ('{"Time": "2026-03-01T12:00Z", "CELL": 1, "spare": NaN}\n', {"source": "Time (-)"}),
    ],
)
def test_time_keys(items, content, policy):
    assert items(content, time=policy) == [Item("h1", "reading", {"cell": 1}, 1772366400, True)]


def test_scale_and_quality_in_a_table(items):
    cell = {**MODEL["sensors"]["cell"], "source": "mV", "scale": 10, "offset": 1, "quality": {"source": "q"}}
    found = items("mV,q,heat\n2,Good,1\n3,Bad,2\n", sensors={**MODEL["sensors"], "cell": cell})
    assert [item.body for item in found] == [{"cell": 21, "heat": 1}, {"heat": 2}]


def test_json_lines_with_events_from_standard_input(cli, tmp_path, monkeypatch):
    (tmp_path / "c.yaml").write_text(json.dumps(config(base=AGEING)))
    lines = b'{"time": 0}\n{"event": "repair", "component": "brake", "time": 3600}\n{"event": "x"}\n{oops\n'
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(lines)))
    result = cli("replay", tmp_path / "c.yaml", "-", "--json")
    assert [json.loads(line)["time"][11:16] for line in result.out.splitlines()] == ["00:00", "01:00"]
    assert "unknown_event at standard input:3" in result.err and "malformed at standard input:4" in result.err


def test_the_summary_keeps_the_worst_moment(run):
    out = run("time,cell\n2026-03-01 12:00,50\n2026-03-01 12:00:01,115\n2026-03-01 12:00:02,50\n").out
    assert "2026-03-01T12:00:01.000Z  h1  high     rope β 1.47" in out
    assert "h1: level safe, status ok, after 3 readings" in out and "1.47  2026-03-01T12:00:01.000Z" in out


def test_the_summary_does_not_flap(run):
    out = run("time,cell\n" + "".join(f"{i / 100},{(50, 115)[i % 2]}\n" for i in range(99))).out
    assert [line.split()[2] for line in out.split("\n\n")[0].splitlines()] == ["safe", "high", "safe"]


@pytest.mark.parametrize("last, level", [(115, "high"), (97, "low")])
def test_the_summary_shows_a_better_level_that_one_reading_held_for_long(run, last, level):
    out = run(f"time,cell\n0,115\n10,50\n20,{last}\n").out
    assert [line.split()[2] for line in out.split("\n\n")[0].splitlines()] == ["high", "safe", level]


@pytest.mark.parametrize("cell, hinted", [("01.12.2025 08:00", 1), ("12/31/2025 8:00", 1), ("shift A", 0)])
def test_times_under_an_unusual_name_are_pointed_out(run, cell, hinted):
    assert run(f"Zeit;cell\n{cell};50\n").err.count("If column 'Zeit' holds them") == hinted


def test_a_pattern_is_not_offered_as_an_id(run):
    err = run("asset,cell\nfan-1,50\nFan 3,50\n", assets=["fan-*"]).err
    assert "admits 'Fan 3'. Should it match the pattern 'fan-*'?" in err


def test_each_sensor_keeps_its_own_order(fleet_of):
    asset = fleet_of(config()).asset("h1")
    asset.update({"cell": 10}, 1000)
    for body, when, stamped in (
        ({"cell": 1}, 1000, True),
        ({"spare": 1}, 941, True),
        ({"cell": 1}, 0, False),
    ):
        admit(asset, Item("h1", "reading", body, when, stamped))
    admit(asset, Item("h1", "event", {"event": "repair"}, 0, True))
    for body, when in (({"cell": 1, "spare": 1}, 999.9), ({"spare": 1}, 939)):
        with pytest.raises(Rejected, match="before the reading of cell"):
            admit(asset, Item("h1", "reading", body, when, True))


def test_turbines_by_number_with_a_day_and_a_time_of_day(fleet_of):
    keys = {"inputs": {"Wspd": {}}, "time": {"source": ["Day", "Tmstamp"]}}
    fleet = fleet_of(config(["t-*"], AGEING, asset={"source": "TurbID", "prefix": "t-"}, **keys))
    path, tally = shared("wind/sdwpf_two_days.csv"), Tally()
    found = [step.item for step in replay(fleet, path, "t-1", tally=tally)]
    with path.open() as file:
        winds = [row["Wspd"] for row in csv.DictReader(file) if row["TurbID"] == "1"]
    assert [item.body["Wspd"] for item in found] == [float(wind) for wind in winds if wind]
    assert (found[0].time, tally.refused) == (15 * 86400 + 600, {"empty": winds.count("")})


def test_engines_without_a_header(fleet_of):
    keys = {"inputs": {"cycle": {"source": 2}}, "age": "cycle", "asset": {"source": 1, "prefix": "e"}}
    fleet, path = fleet_of(config(["e*"], AGEING, **keys)), shared("engines/test_FD001.txt")
    assert [step.item.body["cycle"] for step in replay(fleet, path, "e1")] == list(range(1, 32))
    names = ["asset", "cycle", *(f"s{i}" for i in range(24))]
    assert len(list(replay(fleet, path, "e2", names))) == 49


AS_MESSAGES = 3000  # rows


def test_the_real_bridge_file_and_the_same_rows_as_messages(fleet_of):
    fleet, tally, states, lowest = fleet_of("bridge"), Tally(), Counter(), 10
    for asset, _ in replay(fleet, shared(BRIDGE), tally=tally):
        states[asset.status] += 1
        if asset.readings == AS_MESSAGES:
            early = copied(asset.record())
        lowest = min(lowest, asset.reports["support"]["beta"])
    assert (states, tally.lines()) == ({"ok": 72_000}, [])

    # With the force known, β of a lognormal capacity has a closed form.
    capacity = fleet.config.models["bridge"].variables["support_capacity"]
    spread = np.sqrt(np.log1p((capacity.std / capacity.mean) ** 2))
    logs = NormalDist(np.log(capacity.mean) - spread**2 / 2, spread)
    assert lowest == pytest.approx(-logs.zscore(np.log(246.05)), abs=0.03)
    assert asset.reports["support"]["beta"] == pytest.approx(-logs.zscore(np.log(234.74)), abs=0.03)

    live, now = fleet_of("bridge"), time.time()
    decoder, twin = Decoder(live), live.asset("bridge")
    with shared(BRIDGE).open() as file:
        for row in islice(csv.DictReader(file), AS_MESSAGES):
            message = {key: cell if key.startswith("Time") else float(cell) for key, cell in row.items()}
            [item] = decoder.decode("twin/bridge/readings", json.dumps(message).encode(), now)
            admit(twin, item)
            twin.update(item.body, item.time)
    assert twin.record() == early


def test_a_covariate_may_be_a_category_and_the_history_s_unit_names_the_asset(tmp_path):
    (path := tmp_path / "f").write_text("serial,coating\nh1,none\nh2,2.5\nh3,NA\n")
    fit = {"history": str(path), "unit": "serial", "age": "hours", "covariates": ["coating"]}
    model = {"inputs": {"coating": {}}, "components": {"pump": {"survival": fit}}, "horizon": 1}
    with open_table(path) as table:
        found = FileItems(table, config_from(config(base=model)), None, pytest.fail, pytest.fail)
        assert [(item.asset, item.body.get("coating")) for _, item in found] == [
            ("h1", "none"),
            ("h2", 2.5),
            ("h3", None),
        ]


def test_a_named_asset_gets_no_prefix_and_doubts_are_counted(cli, tmp_path):
    (tmp_path / "log.csv").write_text("asset,anemometer,vane\nturbine,8,0\n7,8,0\nturbine-7,0,0\n")
    result = cli("replay", "turbine", tmp_path / "log.csv", "--json")
    assert [json.loads(line)["asset"] for line in result.out.splitlines()] == [
        "turbine",
        "turbine-7",
        "turbine-7",
    ]
    assert "1 of 3 readings ended with the status unexplained" in result.err


def test_the_summary_gives_the_periods_beta_where_that_sets_the_level(cli, tmp_path):
    def normal(mean, std):
        return {"distribution": "normal", "mean": mean, "std": std}

    model = {
        "reference_period": "1y",
        "variables": {"load": normal(40, 10) | {"peak": normal(80, 6) | {"per": "1y"}}, "r": normal(100, 8)},
        "sensors": {"cell": {"predict": "load", "noise": 1}},
        "components": {"rope": {"limit_state": "r - load"}},
    }
    (tmp_path / "m.yaml").write_text(json.dumps({"models": {"m": model}}))
    (tmp_path / "rows.csv").write_text("cell\n40\n")
    assert "high     rope, period β 2.00" in cli("replay", tmp_path / "m.yaml", tmp_path / "rows.csv").out
