"""An asset that was told bad news, and refused it, is not safe."""

import json

import pytest

from tests.channels.test_counter import EVERY_KIND
from tests.service.plants import BRAKE, TREE, plant
from twin import stored
from twin.api import Twin
from twin.channels.refused_events import MOST_REMEMBERED, RefusedEvents
from twin.errors import InputError
from twin.ingest.replay import replay

FAULT = {"event": "fault", "component": "pad"}
MISSPELT = FAULT | {"component": "pda"}
MISS = {"event": "inspection", "component": "alarm", "found": False}
FINDING = MISS | {"found": True}
UNDATED = {"time": "yesterday"}
CAUGHT_UP = {"event": "caught_up"}


def full_width(word):
    return "".join(chr(ord(letter) + 0xFEE0) for letter in word)


BAD_NEWS = {
    "finding of an empty kind": FINDING | {"event": ""},
    "finding of a null kind": FINDING | {"event": None},
    "finding of an unknown kind": FINDING | {"event": "crack"},
    "finding of no kind": {"component": "alarm", "found": True},
    "finding of no kind, with the usage": {"component": "alarm", "found": True, "stops": 5},
    "size of no kind, with the usage": {"component": "alarm", "size": 0.04, "stops": 5},
    "size of no kind": {"size": 0.04},
    "broken finding of no kind": b'{"found": true, "compon',
    "fault of an empty kind": FAULT | {"event": " "},
    "fault of no kind": {"component": "pad", "note": "seized"},
    "full-width fault": FAULT | {"event": full_width("FAULT")},
    "full-width finding": FINDING | {"event": full_width("inspection"), "found": "yes"},
    "full-width and undated": FAULT | UNDATED | {"event": full_width("fault")},
    "full-width key": {full_width("event"): "fault"},
    "component": MISSPELT,
    "another word for it": FAULT | {"event": "Failure"},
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
    "miss of no kind": {"component": "alarm", "found": False, "method": "eye", "size": None},
    "miss of an empty kind": MISS | {"event": ""},
    "full-width miss": MISS | {"event": full_width("inspection")},
    "full-width repair": FAULT | {"event": full_width("repair")},
    "repair of no kind": {"component": "pad", "new": True},
    "empty kind alone": {"event": ""},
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
    [
        ("readings", FAULT),
        ("readings", FAULT | {"stops": 5}),
        ("events", json.dumps(FAULT).encode("utf-16")[:-4]),
    ],
    ids=["topic", "topic, with the usage", "utf-16"],
)
def test_a_fault_on_the_wrong_topic_or_in_the_wrong_encoding(daemon, topic, payload):
    daemon.take({"heat": 1, "event": "start"})
    assert level(daemon) == "safe"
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


OTHER_FAULT, OTHER_FINDING = FAULT | {"component": "alarm"}, FINDING | {"component": "valve"}
TWO_HIDDEN = TREE | {
    "system": {
        "gates": {"top": {"or": ["pad", "alarm", "valve"]}},
        "events": {name: {"rate": 1e-9, "hidden": True} for name in ("alarm", "valve")},
    }
}


def awaited(daemon):
    return [each for each in daemon.engine.record("a").get("reasons", []) if "refused" in each]


@pytest.mark.parametrize(
    ("refused", "no_answers", "answer"),
    [
        (FINDING | UNDATED, [MISS | {"component": "valve"}, OTHER_FINDING, OTHER_FAULT], FINDING),
        (FINDING | {"found": "yes"}, [OTHER_FINDING], MISS),
        ({"component": "alarm", "found": True}, [OTHER_FINDING], FINDING),
        (FINDING | {"component": "alram"}, [MISS, FAULT], FINDING),
        (FINDING | {"component": "alram"}, [OTHER_FINDING, OTHER_FINDING], FINDING),
        (FINDING | {"component": "horn"}, [FINDING, OTHER_FINDING], CAUGHT_UP),
        (b'{"event": "inspection", "found": true, "component": "alarm', [MISS, OTHER_FINDING], CAUGHT_UP),
        ({"event": "fault"}, [OTHER_FAULT], CAUGHT_UP),
        (FAULT | UNDATED, [OTHER_FAULT, FAULT | {"event": "repair"}], FAULT),
        (FAULT | UNDATED | {"component": "system"}, [FAULT], FAULT | {"component": "top"}),
    ],
)
def test_only_an_event_that_can_be_its_correction_ends_it(
    bench, fleet_of, tmp_path, refused, no_answers, answer
):
    daemon = bench(TWO_HIDDEN).connect()
    daemon.take({"heat": 1})
    daemon.take(refused, *no_answers, topic="a/events")
    assert len(daemon.on("rejected")) == 1
    for each in (daemon, bench(TWO_HIDDEN), daemon := bench(TWO_HIDDEN)):  # live, log, snapshot
        assert len(awaited(each)) == 1
    daemon.take(answer, topic="a/events")
    assert not awaited(daemon)

    lines = [{"heat": 1}, refused, *no_answers, answer]
    texts = (each if isinstance(each, bytes) else json.dumps(each).encode() for each in lines)
    (tmp_path / "f").write_bytes(b"\n".join(texts))
    steps = replay(fleet_of(plant(TWO_HIDDEN)), tmp_path / "f", "a")
    doubted = ["refused" in str(step.asset.reasons) for step in steps]
    assert doubted == [False, *[True] * (1 + len(no_answers)), False]


def test_each_wrong_name_has_a_doubt_of_its_own(bench):
    daemon = bench(TWO_HIDDEN)
    daemon.take({"heat": 1})
    daemon.take(*(FINDING | {"component": name} for name in ("alram", "vlave", "alram")), topic="a/events")
    assert len(awaited(daemon)) == 2
    daemon.take(FINDING, FINDING, topic="a/events")
    for each in (daemon, bench(TWO_HIDDEN), daemon := bench(TWO_HIDDEN)):  # live, log, snapshot
        [reason] = awaited(each)
        assert "'vlave'" in reason
    daemon.take(OTHER_FINDING, topic="a/events")
    assert not awaited(daemon)


@pytest.mark.parametrize(
    ("wrong", "name", "is_slip"),
    [
        ("Pump 1", "pump_1", True),
        ("pmup_1", "pump_1", True),
        ("bering_de", "bearing_de", True),
        ("bering_nde", "bearing_de", False),
        ("pump_12", "pump_21", False),
        ("valve_c", "valve_a", False),
        ("pump", "pump_1", False),
        ("inlet_valve", "outlet_valve", False),
        ("?", "!", False),
    ],
)
def test_a_sibling_s_name_is_no_correction(wrong, name, is_slip):
    refused = RefusedEvents(lambda kind, given: given if given == name else None)
    refused.refused(f"fault:{wrong}", "bad_event", "why.")
    refused.accepted(FAULT | {"component": name})
    assert bool(refused.doubts()) != is_slip


def test_wrong_names_take_a_bounded_space():
    refused = RefusedEvents(lambda kind, name: None)
    for count in range(1000):
        refused.refused(f"fault:{'x' * count}", "bad_event", "why.")
    assert len(refused.state()) == MOST_REMEMBERED + 1
    refused.catch_up(CAUGHT_UP)
    refused.refused(f"fault:{'x' * 9999}", "bad_event", "why.")
    assert [*refused.state()] == ["fault"]


def test_the_only_flaw_need_not_be_named(bench):
    daemon = bench(
        EVERY_KIND
        | {"system": TWO_HIDDEN["system"] | {"gates": {"top": {"or": ["race", "hole", "alarm", "valve"]}}}}
    )
    daemon.take({"hours": 10})
    unnamed = {"event": "inspection", "found": True}
    named = unnamed | {"component": "hole"}
    for refused, answer in [(unnamed | UNDATED, named), (named | {"size": -1}, unnamed)]:
        daemon.take(refused, MISS, FINDING, topic="a/events")
        [reason] = awaited(daemon)
        assert "for 'hole'" in reason
        daemon.take(answer, topic="a/events")
        assert not awaited(daemon)


def test_refusals_beyond_the_limit_wait_for_caught_up(bench):
    names = [f"e{i}" for i in range(MOST_REMEMBERED + 3)]
    events = {name: {"rate": 1e-9} for name in names}
    daemon = bench(TREE | {"system": {"gates": {"top": {"or": ["pad", *names]}}, "events": events}})
    daemon.take({"heat": 1})
    faults = [FAULT | {"component": name} for name in names]
    daemon.take(*(each | UNDATED for each in faults), topic="a/events")
    assert len(awaited(daemon)) == MOST_REMEMBERED + 1
    daemon.take(*faults[:-1], topic="a/events")
    assert len(awaited(daemon)) == 1
    daemon.take(CAUGHT_UP, topic="a/events")
    assert not awaited(daemon)


def test_a_log_and_a_snapshot_that_hold_only_the_kind(bench, daemon):
    loss = {"refused events": [["inspection", "bad_event", "why.", False]], "digest": 1}
    daemon.engine.tell_of_loss("a", loss, daemon.engine.monitored["a"].heard, lasting=True)
    daemon.take(MISS, topic="a/events")
    daemon = bench(TREE)
    assert awaited(daemon)
    [(_, snapshot), *_] = daemon.engine.store.snapshots("a")
    assert stored.loads(snapshot)["asset"]["refused events"] == {"inspection": "bad_event: why."}
    daemon = bench(TREE)
    daemon.take(FINDING, topic="a/events")
    assert awaited(daemon)  # it may stand for several
    daemon.take(CAUGHT_UP, topic="a/events")
    assert not awaited(daemon)


def test_a_reading_with_an_event_s_fields_is_still_a_reading(daemon, played):
    tagged = {"heat": 1, "component": "pad", "found": True}
    assert played(tagged, b'{"component": "pad", "heat": 1,,', tagged, asset="a")[-1] == "a safe"
    daemon.take({"component": "pad", "colour": 3}, tagged)
    assert level(daemon) == "safe"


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
