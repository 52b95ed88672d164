"""An asset that was told bad news, and refused it, is not safe."""

import json

import pytest

from tests.service.plants import BRAKE, TREE, plant
from twin.api import Twin
from twin.errors import InputError
from twin.ingest.replay import replay

FAULT = {"event": "fault", "component": "pad"}
MISSPELT = FAULT | {"component": "pda"}
MISS = {"event": "inspection", "component": "alarm", "found": False}
CAUGHT_UP = {"event": "caught_up"}
BAD_NEWS = {
    "component": MISSPELT,
    "no component": {"event": "fault"},
    "kind": FAULT | {"event": "Falt"},
    "key": {"Event": "fault", "component": "pad"},
    "time": FAULT | {"time": "yesterday"},
    "finding": MISS | {"component": "alram", "found": True},
    "unclear result": MISS | {"found": "yes"},
    "a miss with a size": MISS | {"component": "hole", "size": 3},
    "infinite size": b'{"event": "inspection", "found": true, "size": Infinity}',
    "cut off": b'{"event": "fault", "compon',
    "single quotes": b"{'event': 'inspection', 'found': True}",
    "encoded twice": json.dumps(FAULT),
    "in a list": [MISS, MISS | {"found": True}],
    "half a surrogate pair": b'{"event": "fault", "component": "\\ud800"}',
}
HARMLESS = {
    "miss": MISS | {"component": "alram"},
    "broken miss": b'{"event": "inspection", "found": false, "size": null,,}',
    "repair": {"event": "repair", "component": "pda"},
    "cleared": b'{"event": "cleared", "note": "no fault"',
    "noise": b"fault?",
}


def level(daemon, name="a"):
    return daemon.engine.record(name)["level"]


@pytest.fixture
def daemon(bench):
    daemon = bench(TREE).connect()
    daemon.take({"heat": 1})
    assert level(daemon) == "safe"
    return daemon


@pytest.fixture
def played(fleet_of, tmp_path):
    """Each step's asset and level."""

    def played(*lines, asset=None):
        texts = (each if isinstance(each, bytes) else json.dumps(each).encode() for each in lines)
        (tmp_path / "f").write_bytes(b"\n".join(texts))
        steps = replay(fleet_of(plant(TREE)), tmp_path / "f", asset)
        return [f"{step.asset.name} {step.asset.level}" for step in steps]

    return played


@pytest.mark.parametrize("name", [*BAD_NEWS, *HARMLESS])
def test_only_bad_news_casts_a_doubt(daemon, played, name):
    event, is_bad = (BAD_NEWS | HARMLESS)[name], name in BAD_NEWS
    daemon.take(event, topic="a/events")
    daemon.take({"heat": 1})
    assert len(daemon.on("rejected")) == 1
    assert daemon.on("risk")[-1]["level"] == ("unknown" if is_bad else "safe")
    assert played({"heat": 1}, event, asset="a") == ["a safe", "a unknown"][: 1 + is_bad]


@pytest.mark.parametrize(
    ("topic", "payload"),
    [("readings", FAULT), ("events", json.dumps(FAULT).encode("utf-16")[:-4])],
    ids=["topic", "utf-16"],
)
def test_a_fault_on_the_wrong_topic_or_in_the_wrong_encoding(daemon, topic, payload):
    daemon.take(payload, topic=f"a/{topic}")
    assert level(daemon) == "unknown"


def test_a_model_that_takes_no_faults_cannot_vouch_after_one(bench):
    daemon = bench(BRAKE)
    daemon.take({"heat": 1})
    daemon.take(FAULT, topic="a/events")
    assert "'fault' was refused as unknown_event" in daemon.engine.record("a")["reasons"][0]


@pytest.mark.parametrize("answer", [[FAULT, FAULT | {"event": "cleared"}], [CAUGHT_UP]])
def test_it_lasts_until_that_kind_is_accepted_or_someone_has_caught_up(bench, daemon, played, answer):
    daemon.take(MISSPELT, MISS, topic="a/events")
    for each in (daemon, bench(TREE), daemon := bench(TREE)):  # live, from the log, and from a snapshot
        record = each.engine.record("a")
        assert record["status"] == "stale" and "Did you mean 'pad'" in record["reasons"][0]
    daemon.take(*answer, topic="a/events")
    assert level(daemon) == level(bench(TREE)) == "safe"
    steps = played({"heat": 1}, MISSPELT, MISS, *answer, asset="a")
    assert steps[:3] == ["a safe", "a unknown", "a unknown"] and steps[-1] == "a safe"


def test_it_outlives_retention_and_a_change_of_model(bench):
    daemon = bench(TREE, store={"retention_days": 1})
    daemon.take({"heat": 1}, ago=2 * 86400)
    daemon.take(MISSPELT, topic="a/events", ago=2 * 86400)
    daemon.save()
    daemon.prune()
    daemon = bench(TREE | {"horizon": 99})
    daemon.take({"heat": 1})
    assert "'fault' was refused" in daemon.engine.record("a")["reasons"][0]


def test_a_stored_fault_that_a_changed_model_refuses(bench, daemon):
    daemon.take(FAULT, topic="a/events")
    daemon.save()
    renamed = json.loads(json.dumps(TREE).replace('"pad"', '"shoe"'))
    assert level(bench(renamed)) == "unknown"


def test_an_asset_that_has_not_been_heard_yet_keeps_it_over_a_crash(bench, daemon):
    daemon.take(MISSPELT, topic="a-1/events")
    daemon.take(MISSPELT, topic="nobody/events")
    daemon = bench(TREE)
    daemon.take({"heat": 1}, topic="a-1/readings")
    assert level(daemon, "a-1") == "unknown" and set(daemon.engine.monitored) == {"a", "a-1"}


def test_a_duplicate_is_no_doubt(daemon):
    fault = FAULT | {"time": daemon.engine.monitored["a"].asset.time}
    daemon.take(fault, {"event": "cleared", "component": "pad"}, fault, topic="a/events")
    assert [each["reason"] for each in daemon.on("rejected")] == ["duplicate"] and level(daemon) == "safe"


def test_a_retained_fault_casts_a_doubt_only_if_it_is_news(bench, daemon):
    daemon.take(FAULT, FAULT | {"event": "cleared"}, topic="a/events")
    daemon.take(FAULT, topic="a/events", retained=True)
    assert level(daemon) == "safe"
    daemon.take(other := FAULT | {"component": "alarm"}, topic="a/events", retained=True)
    assert level(daemon) == "unknown"
    daemon.take(CAUGHT_UP, topic="a/events")
    daemon.save()
    daemon = bench(TREE)
    daemon.take(other, topic="a/events", retained=True)
    assert level(daemon) == "safe"


@pytest.mark.parametrize(
    ("line", "doubted"),
    [(b'{"asset": "a-2", "event": "fault",,', ["a-2"]), (b'{"event": "fault", "ass', ["a-1", "a-2"])],
)
def test_a_broken_line_is_held_against_each_asset_that_it_may_mean(played, line, doubted):
    steps = played({"asset": "a-1", "heat": 1}, {"asset": "a-2", "heat": 1}, line)
    assert steps[2:] == [f"{name} unknown" for name in doubted]


def test_in_python_it_raises_and_nothing_changes(fleet_of):
    twin = Twin(fleet_of(plant(TREE)))
    before = twin.update({"heat": 1})
    for event in (MISSPELT, CAUGHT_UP):
        with pytest.raises(InputError):
            twin.update(event)
    assert twin.record() == before and before["level"] == "safe"
