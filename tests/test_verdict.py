"""The same doubtful stories by every route: the API, replay, the daemon, and each kind of what-if."""

import json

import pytest

import twin
from tests.service.bench import Bench
from tests.service.plants import START, plant
from twin.record import Doubt

# Everything in it is far above `safe`, so only a doubt can make a level anything else.
CRANE = {
    "variables": {
        "load": {"distribution": "normal", "mean": 50, "std": 10},
        "strength": {"distribution": "lognormal", "mean": 400, "std": 20},
    },
    "inputs": {"hours": 0, "speed": 1, "heat": 1},
    "age": "hours",
    "horizon": 10,
    "sensors": {"cell": {"predict": "load", "noise": 1, "range": [0, 200]}},
    "components": {
        "rope": {"limit_state": "strength - speed * load"},
        "pad": {"hazard": "1e-9 * sqrt(heat)"},
    },
    "system": {"gates": {"top": {"or": ["rope", "bolt"]}}, "events": {"bolt": {"probability": 1e-7}}},
    "stale_after": 60,
}
UNSENSED = {**CRANE, "sensors": {}}
GOOD = {"cell": 50, "hours": 5}
# The model, its readings, the seconds until the questions are asked, and the status that must result.
STORIES = {
    "sound": (CRANE, [GOOD], 1, "ok"),
    "never heard": (UNSENSED, [], 1, "stale"),
    "no sensor read": (CRANE, [{"hours": 5}], 1, "stale"),
    "silent": (CRANE, [GOOD], 600, "stale"),
    "impossible reading": (CRANE, [GOOD, {"cell": 199}], 1, "unexplained"),
    "out of range": (CRANE, [GOOD, {"cell": -5}], 1, "unexplained"),
    "another part has no estimate": (CRANE, [{**GOOD, "heat": -1}], 1, "unexplained"),
}
QUESTIONS = [
    {"event": "what_if", "id": "slower", "inputs": {"speed": 0.5, "heat": 1}},
    {"event": "what_if", "id": "renewed", "renewed": ["bolt"]},
]


def levels_in(value):
    """Every level and zone, however deep."""
    if isinstance(value, dict):
        own = {value[key] for key in ("level", "zone") if key in value}
        return own.union(*map(levels_in, value.values()))
    return set().union(*map(levels_in, value)) if isinstance(value, list) else set()


def told(readings, wait):
    timed = [{"time": START + i, **reading} for i, reading in enumerate(readings)]
    return timed, [{"time": START + len(readings) + wait, **question} for question in QUESTIONS]


@pytest.mark.parametrize("story", STORIES)
def test_every_route_gives_one_answer(story, state, cli, fleet_of, tmp_path):
    model, readings, wait, status = STORIES[story]
    readings, questions = told(readings, wait)
    said = {}

    api = twin.build(plant(model), state)
    for reading in readings:
        api.update(reading)
    for question in questions:
        said[f"API, {question['id']}"] = api.update(question)["advice"][-1]
    said["API"] = api.record()

    (tmp_path / "config.yaml").write_text(json.dumps(plant(model)))
    (tmp_path / "story.jsonl").write_text("".join(f"{json.dumps(each)}\n" for each in readings + questions))
    replay = cli("replay", tmp_path / "config.yaml", tmp_path / "story.jsonl", "--json", "--asset", "a")
    said["replay"] = json.loads(replay.out.splitlines()[-1])

    daemon = Bench(fleet_of(plant(model)), tmp_path).connect()
    daemon.take(*readings)
    daemon.take(*questions, topic="a/events")
    said["daemon"] = daemon.on("risk")[-1]
    said |= {f"daemon, {answer['id']}": answer for answer in daemon.on("advice")}
    daemon.store.close()

    assert len(said) == 7
    level = "safe" if status == "ok" else "unknown"
    assert {route: (each["status"], levels_in(each)) for route, each in said.items()} == dict.fromkeys(
        said, (status, {level})
    )


def test_an_asset_is_stale_before_anything_is_asked(state):
    record = twin.build(plant(UNSENSED), state).record()
    assert (record["status"], levels_in(record)) == ("stale", {"unknown"})


def test_the_callers_doubts_reach_the_record_and_every_what_if(asset_of):
    asset, doubts = asset_of(CRANE), [Doubt("stale", "the store is full")]
    asset.update(GOOD)
    for question in QUESTIONS:
        asset.handle(question, doubts=doubts)
    said = [asset.record(doubts), *(answer for _, answer in asset.outbox)]
    assert [(each["status"], levels_in(each)) for each in said] == [("stale", {"unknown"})] * 3
    assert levels_in(asset.record()) == {"safe"}


def test_a_warning_survives_doubt(asset_of):
    asset = asset_of(CRANE)
    asset.update({**GOOD, "speed": 8})
    record = asset.record([Doubt("stale", "the store is full")])
    assert (record["level"], record["components"]["rope"]["level"]) == ("high", "high")
    assert record["components"]["pad"]["level"] == "unknown"
