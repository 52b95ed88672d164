"""A misspelt name does not leave an input at a value that no longer holds."""

import json

import pytest

from tests.service.plants import BRAKE, HOIST, plant
from twin.ingest.misspelling import misspells

COOL = BRAKE | {"inputs": {"stops": 0, "heat": 1}}


@pytest.mark.parametrize(
    "pair",
    ["sped speed", "Speed speed", "haet heat", "windSpeed wind_speed", "wind_spd wind_speed", "cel1 cell_1"],
)
def test_a_misspelling(pair):
    assert misspells(*pair.split())


@pytest.mark.parametrize(
    "pair",
    ["cell_2 cell_1", "speed2 speed", "speed_set speed", "accel_y accel_x", "tempIn tempOut", "rssi stress"],
)
def test_another_field(pair):
    assert not misspells(*pair.split())


@pytest.mark.parametrize("before", [[], [{"heat": 2}]], ids=["never heard", "heard"])
@pytest.mark.parametrize("message", [{"stops": 1, "haet": 1e6}, {"haet": 1e6}], ids=["with others", "alone"])
def test_a_misspelt_input_is_in_doubt_each_time_until_it_is_spelt_right(bench, before, message):
    daemon = bench(COOL).connect()
    for name in ("a", "a-1"):
        daemon.take(*before, topic=f"{name}/readings")
        for _ in range(2):
            daemon.take(message, {"stops": 1}, topic=f"{name}/readings")
            record = daemon.engine.record(name)
            assert record["level"] == "unknown" and "Did you mean 'heat'" in record["reasons"][0]
            daemon.take({"heat": 2}, topic=f"{name}/readings")
            assert daemon.engine.record(name)["level"] == "safe"


def test_a_field_that_has_come_with_the_name_is_another_field(bench):
    daemon = bench(COOL)
    daemon.take({"heat": 1, "head": 7}, {"stops": 1, "head": 7})
    assert daemon.engine.record("a")["level"] == "safe"


def test_a_misspelt_sensor_is_in_doubt_until_its_silence_can_show(bench):
    daemon = bench(HOIST)
    daemon.take({"speed": 1, "cel": 140})
    assert daemon.engine.record("a")["status"] == "stale"
    daemon.take({"cell": 60}, {"speed": 1, "cel": 140})
    assert daemon.engine.record("a")["status"] == "ok"


def test_a_source_that_the_device_spells_otherwise(bench):
    inputs = {"stops": 0, "heat": {"default": 1, "topic": "twin/{asset}/plc", "source": "pad.temprature"}}
    daemon = bench(BRAKE | {"inputs": inputs})
    daemon.take({"stops": 1})
    daemon.take({"pad": {"temperature": 1e6}}, topic="a/plc")
    assert daemon.engine.record("a")["level"] == "unknown"


@pytest.mark.parametrize(
    "text", ["stops,haet\n1,1e6\n2,1e6\n", '{"stops": 1, "haet": 1e6}\n', '{"stops": 1}\n{"haet": 1e6}\n']
)
def test_in_a_file(cli, tmp_path, text):
    (tmp_path / "plant.json").write_text(json.dumps(plant(COOL)))
    (tmp_path / "log").write_text(text)
    done = cli("replay", tmp_path / "plant.json", tmp_path / "log", "--asset", "a", "--json", "--last")
    record = json.loads(done.out)
    assert record["level"] == "unknown" and "'haet'" in record["reasons"][0]


@pytest.mark.parametrize(
    ("rows", "levels"),
    [
        ("1 stops, 1 haet, 2 stops, 2 haet", "unknown unknown"),
        ("1 stops, 2 stops, 1 haet, 2 haet", "unknown unknown"),
        ("1 heat, 2 stops, 3 haet, 4 stops, 5 heat", "safe safe unknown safe"),
        ("1 stops, 2 haet", "safe unknown"),
        ("1 stops, ? haet", "safe unknown"),
        ("1 heat, 1 head, 2 stops, 2 head", "safe safe"),
        ("1 head, 1 heat, 2 head, 3 stops", "safe safe"),
        ("1 stops, 1 heat_2, 1 oil", "safe"),
    ],
    ids=["by time", "by tag", "renamed", "last", "undated", "together", "together, first", "other tags"],
)
def test_in_a_table_with_a_row_for_each_tag(cli, tmp_path, rows, levels):
    (tmp_path / "plant.json").write_text(json.dumps(plant(COOL)))
    lines = [f"2026-03-01 12:00:0{second},{tag},1\n" for second, tag in map(str.split, rows.split(","))]
    (tmp_path / "log").write_text("time,tag,value\n" + "".join(lines))
    done = cli("replay", tmp_path / "plant.json", tmp_path / "log", "--asset", "a", "--json")
    records = [json.loads(line) for line in done.out.splitlines()]
    assert [record["level"] for record in records] == levels.split() and "skipped" not in done.err
    assert all("'haet'" in record["reasons"][0] for record in records if record["level"] == "unknown")


def test_a_misspelt_tag_casts_a_doubt_on_its_own_asset_only(cli, tmp_path):
    (tmp_path / "plant.json").write_text(json.dumps(plant(COOL)))
    rows = [f"2026-03-01 12:00:00,{row},1\n" for row in ("a,heat", "a-1,stops", "a-1,haet")]
    (tmp_path / "log").write_text("time,asset,tag,value\n" + "".join(rows))
    done = cli("replay", tmp_path / "plant.json", tmp_path / "log", "--json", "--last")
    levels = {record["asset"]: record["level"] for record in map(json.loads, done.out.splitlines())}
    assert levels == {"a": "safe", "a-1": "unknown"}
