"""Files as loggers and historians write them, and rows that are out of order."""

import io
import json
import random
import sys

import pytest

from tests.ingest.test_replay import AGEING, config
from twin.errors import InputError
from twin.ingest.replay import Tally, replay
from twin.times import iso

NOON = 1772366400
INPUTS = {"cell": {}, "speed": {}}
TWO_READINGS = [(NOON, {"cell": 60.5, "speed": 1}), (NOON + 10, {"cell": 130, "speed": 2})]

TOA5 = """"TOA5","North","CR6","77","CR6.Std.12","CPU:crane.CR6","901","Fast"
"TIMESTAMP","RECORD","{}","{}"
"TS","RN","kN","meters/second"
"","","Avg","WVc"
"""
LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDate\t2026/02/27\nTime\t09:00:00\n***End_of_Header***\t\n\t\n"
SEGMENT = (
    "Channels\t2\t\t\nDate\t2026/03/01\t2026/03/01\t\nTime\t12:00:{0:02}\t12:00:{0:02}\t\n"
    "X0\t{0}.0E+0\t{0}.0E+0\t\nDelta_X\t10.0\t10.0\t\n***End_of_Header***\t\t\t\nX_Value\tcell\tspeed\tComment\n"
)
ANNOTATED = (
    "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,double,string,string\n"
)
FILES = {
    "toa5": TOA5.format("cell", "speed") + '"2026-03-01 12:00:00",0,60.5,1\n"2026-03-01 12:00:10",1,130,2\n',
    "toa5, joined after a change of program": TOA5.format("cell", "speed")
    + '"2026-03-01 12:00:00",0,60.5,1\n'
    + TOA5.format("speed", "cell")
    + '"2026-03-01 12:00:10",1,2,130\n',
    "csv, joined in another order": "time,cell,speed\n2026-03-01 12:00:00,60.5,1\n"
    + "Speed, Time, Cell\n2,2026-03-01 12:00:10,130\nEnd of data\n",
    "lvm, decimal comma and no X": LVM + SEGMENT.format(0) + "\t60,500\t1,000\n\t130,000\t2,000\n",
    "lvm": LVM + SEGMENT.format(0) + "0.0\t60.5\t1\tstart\n10.0\t130\t2",
    "lvm, decimal comma": (
        LVM + SEGMENT.format(0) + "0.000\t60.500\t1.000\n10.000\t130.000\t2.000\n"
    ).replace(".", ","),
    "lvm, commas": (LVM + SEGMENT.format(0) + "0.0\t60.5\t1\n10.0\t130\t2\n").replace("\t", ","),
    "lvm, no x": LVM + SEGMENT.format(0) + "\t60.5\t1\n\t130\t2\n",
    "lvm, segments": LVM + SEGMENT.format(0) + "0\t60.5\t1\n\n" + SEGMENT.format(10) + "10\t130\t2\n",
    "lvm, an x each": LVM
    + SEGMENT.format(0).replace("\tspeed", "\tX_Value\tspeed")
    + "0\t60.5\t0\t1\n10\t130\t10\t2\n",
    "influx": f"{ANNOTATED},result,table,_time,_value,_field,_measurement\n"
    ",,0,2026-03-01T12:00:00Z,60.5,cell,crane\n,,0,2026-03-01T12:00:10Z,130,cell,crane\n\n"
    f"{ANNOTATED},result,table,_time,_value,site,_field,_measurement\n"
    ",,1,2026-03-01T12:00:00Z,1,x,speed,crane\n,,1,2026-03-01T12:00:10Z,2,x,speed,crane\n",
    "influx, pivoted": f"{ANNOTATED},result,table,_time,cell,speed,_measurement\n"
    ",,0,2026-03-01T12:00:00Z,60.5,1,crane\n,,0,2026-03-01T12:00:10Z,130,2,crane\n",
    "long": "Tag;Timestamp;Value;Quality\n"
    "Cell;01.03.2026 12:00:00;60,5;192\nspeed;01.03.2026 12:00:00;1;Good\n"
    "oil;01.03.2026 12:00:00;Shutdown;0\ncell;01.03.2026 12:00:10;130;216\nspeed;01.03.2026 12:00:10;2;\n",
    "long, newest first, after other tags": "time,point,average\n"
    + "".join(f"{NOON + n},oil,{n}\n" for n in range(150))
    + f"{NOON + 10},cell,130\n{NOON},cell,60.5\n{NOON + 10},speed,2\n{NOON},speed,1\n",
    "newest first": f"time,cell,speed\n{NOON + 10},130,2\n{NOON},60.5,1\n",
    "newest first, json": "".join(json.dumps({"time": t, **v}) + "\n" for t, v in TWO_READINGS[::-1]),
    "an empty time column": "Date\tTime\tcell\tspeed\n"
    "2026-03-01T12:00Z\t\t60.5\t1\n2026-03-01T12:00:10Z\t\t130\t2\n",
}


@pytest.fixture
def played(fleet_of, tmp_path):
    """Each step's time, values and record; and the tally."""

    def played(content, piped=None, **keys):
        (tmp_path / "f").write_text(content)
        if piped:
            piped.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content.encode())))
        fleet, tally = fleet_of(config(base=AGEING, **{"inputs": INPUTS, **keys})), Tally()
        steps = replay(fleet, "-" if piped else tmp_path / "f", tally=tally)
        return [(item.time, item.body, asset.record()) for asset, item in steps], tally

    return played


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_two_readings(played, name):
    steps, tally = played(FILES[name])
    assert [step[:2] for step in steps] == TWO_READINGS and not tally.refused


@pytest.mark.parametrize("name", ["toa5", "lvm", "influx", "long"])
def test_from_a_pipe(played, monkeypatch, name):
    assert [step[:2] for step in played(FILES[name], monkeypatch)[0]] == TWO_READINGS


def test_a_long_table_with_assets_sources_and_bad_quality(played):
    rows = [
        f"{asset},{NOON},FT-101.PV,{value},{flag}" for asset, value, flag in [("h1", 6, 192), ("h2", 7, 0)]
    ]
    rows += [f"{asset},{NOON},speed,1,192" for asset in ("h1", "h2")]
    inputs = {**INPUTS, "cell": {"source": "FT-101.PV", "scale": 10}}
    (first, second), tally = played("asset,time,tag,value,quality\n" + "\n".join(rows), inputs=inputs)
    assert (first[1], first[2]["status"]) == ({"cell": 60, "speed": 1}, "ok")
    assert (second[1], second[2]["status"], tally.refused) == ({"speed": 1}, "stale", {"bad_quality": 1})


TWO_HOSTS = f"{ANNOTATED},result,table,_time,_value,_field,host\n" + "".join(
    f",,{series},{iso(NOON + second)},{value},cell,h{series}\n"
    for series, value in ((1, 130), (2, 60))
    for second in range(2)
)


def test_influx_series_may_be_assets_or_follow_one_another(played):
    steps, _ = played(TWO_HOSTS, asset={"source": "host"})
    assert {(record["asset"], body["cell"]) for _, body, record in steps} == {("h1", 130), ("h2", 60)}
    assert len(played(TWO_HOSTS.replace(",2,2026", ",2,2027"))[0]) == 4


@pytest.mark.parametrize(("word", "status"), [("Running", "ok"), ("Bad Comm", "stale")])
def test_a_long_tables_status_refuses_a_value_only_if_it_says_so(played, word, status):
    steps, _ = played(f"tag,time,value,status\ncell,{NOON},1,Good\ncell,{NOON + 1},2,{word}\n")
    assert steps[-1][2]["status"] == status


@pytest.mark.parametrize(("broken", "status"), [(1, "ok"), (2, "unexplained")])
def test_json_lines_that_end_in_broken_ones(played, broken, status):
    steps, _ = played('{"cell": 60}\n' + '{"cell": 130\n' * broken)
    assert steps[-1][2]["status"] == status


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,tag,min,max\n1,cell,2,3\n2,cell,2,3\n", "Name that one 'value'"),
        ("tag,value\ncell,2\ncell,3\n", "no column of times"),
        (FILES["lvm, an x each"].replace("130\t10", "130\t11"), "different times"),
        (FILES["toa5"] + TOA5.format("cell", "tilt"), "adds the column 'tilt'"),
        (LVM, "empty"),
        ("time,cell\n" + "1,2\n" * 20 + "time,cell,speed\n" + "2,3,4\n" * 9, "adds the column 'speed'"),
        (TWO_HOSTS, "several series at once, which differ in 'host'"),
    ],
)
def test_what_is_ambiguous_is_named(played, content, message):
    with pytest.raises(InputError, match=message):
        played(content)


def table(times, cells=None):
    return "time,cell\n" + "".join(f"{iso(t)},{cells[n] if cells else n}\n" for n, t in enumerate(times))


@pytest.mark.parametrize(
    ("at", "lead"), [(0, 3e8), (3, 3e8), (3, 3600), (6, 3e8), (7, 3e8)], ids=lambda value: f"{value:g}"
)
def test_a_lone_row_from_the_future_is_refused(played, at, lead):
    times = [NOON + 10 * n + lead * (n == at) for n in range(8)]
    steps, tally = played(table(times))
    assert [body["cell"] for _, body, _ in steps if body] == [n for n in range(8) if n != at]
    assert tally.refused == {"future": 1} and (steps[-1][2]["status"] == "ok") == (at < 7)


@pytest.mark.parametrize("seed", range(5))
def test_no_gap_in_an_ordered_file_is_taken_for_a_fault(played, seed):
    rng, times = random.Random(seed), [NOON]
    for _ in range(60):
        times.append(times[-1] + round(10 ** rng.uniform(0, 7.5)))
    assert not played(table(times))[1].refused and not played(table(times[::-1]))[1].refused


@pytest.mark.parametrize("lost", [3, 30])
@pytest.mark.parametrize("row", ["{late},1", "{now},ERR", "noon,1", "{now},1,2"])
def test_rows_that_are_refused_to_the_end_reach_the_last_record(played, row, lost):
    rows = [row.format(late=iso(NOON - 3600 + n), now=iso(NOON + 100 + n)) + "\n" for n in range(lost)]
    steps, _ = played(table(range(NOON, NOON + 100)) + "".join(rows))
    assert [record["level"] for _, _, record in steps[-2:]] == ["safe", "unknown"] and len(steps) == 101


def test_a_channel_that_is_mostly_skipped_says_so(played):
    steps, _ = played(table(range(NOON, NOON + 41), ["ERR" if n % 5 else 1 for n in range(41)]))
    assert steps[-1][2]["reasons"] == ["32 of the last 40 values of cell were refused as malformed"]


def test_a_tag_that_looks_misspelt_is_named(played):
    _, tally = played(f"time,tag,value\n{NOON},cell,1\n{NOON},sped,2\n{NOON},oil,3\n")
    assert [note.partition(": ")[2] for note in tally.notes] == [
        "the tag 'sped' is ignored. Did you mean 'speed'?"
    ]
