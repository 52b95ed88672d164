"""A failure of the twin, and the daemon's own doubts, reach every record and answer."""

import asyncio
import json

import pytest

from tests.service.bench import joined, stops
from tests.service.plants import BRAKE
from twin.asset import Asset
from twin.service.web.page import feeds
from twin.service.web.scrape import scrape


def test_a_fault_in_one_asset_is_undone_and_spares_the_others(bench, monkeypatch):
    daemon, update = bench().connect(), Asset.update

    def failing(asset, values, *times):
        update(asset, values, *times)
        if values["heat"] == 13:
            raise ZeroDivisionError

    monkeypatch.setattr(Asset, "update", failing)
    daemon.take(*stops(range(3)))
    daemon.save()
    daemon.take(*stops(range(3, 6)), {"heat": 13}, {"heat": 13})
    daemon.take({"heat": 1}, topic="a-1/readings")
    hurt = daemon.on("/a/risk")[-1]
    assert (hurt["readings"], hurt["inputs"]["heat"], hurt["status"], hurt["level"]) == (
        6,
        3,
        "unresolved",
        "unknown",
    )
    assert (
        daemon.on("rejected")[0]["reason"] == "internal_error"
        and daemon.on("a-1/risk")[-1]["level"] == "safe"
    )
    daemon.take(*stops([6]))
    assert daemon.on("/a/risk")[-1]["status"] == "ok" and bench().engine.record("a") == daemon.engine.record(
        "a"
    )


@pytest.mark.parametrize(("cause", "status"), [("fault", "unresolved"), ("outage", "stale")])
def test_a_what_if_shares_the_daemons_doubt_and_does_not_end_it(bench, cause, status):
    daemon = bench(BRAKE | {"system": {"gates": {"top": {"or": ["pad"]}}}}).connect()
    question = {"event": "what_if", "renewed": ["pad"]}
    daemon.take({"heat": 1})
    daemon.take(question, topic="a/events")
    assert daemon.on("advice")[-1]["level"] == "safe"
    if cause == "fault":
        daemon.engine.monitored["a"].fault = "the twin failed"
    else:
        daemon.message_loop.set_trouble("store", "the daemon is in trouble")
    daemon.take(question, topic="a/events")
    for answer in (daemon.on("advice")[-1], daemon.engine.record("a")):
        assert (answer["status"], answer["level"], answer["system"]["level"]) == (
            status,
            "unknown",
            "unknown",
        )


def test_a_record_that_cannot_be_made_is_unknown(bench, monkeypatch):
    daemon = bench()
    daemon.take({"heat": 1})
    monkeypatch.setattr(Asset, "record", lambda *_: 1 / 0)
    record = json.loads(daemon.engine.record_json("a"))
    assert (record["status"], record["level"], record["readings"]) == ("unresolved", "unknown", 1)


@pytest.mark.parametrize(
    ("trouble", "heat", "level", "if_cut_off"),
    [
        (None, 1, "safe", "unknown"),
        ("reload", 1, "unknown", "unknown"),
        ("lag", 1, "unknown", "unknown"),
        ("lag", 1e6, "high", "high"),
    ],
)
def test_the_pages_feeds_carry_every_level_that_it_shows(bench, trouble, heat, level, if_cut_off):
    daemon = bench()
    daemon.take({"heat": heat})
    if trouble:
        daemon.message_loop.set_trouble(trouble, "the daemon is in trouble")
    view, status = daemon.view(), "stale" if trouble else "ok"
    feed = feeds.asset(view, daemon.engine, "a")
    [line] = json.loads(asyncio.run(joined(feeds.fleet(daemon.engine))))["assets"]
    assert [feed["record"]["level"], feed["record"]["status"]] == line[2:4] == [level, status]
    assert feed["if_cut_off"]["level"] == feed["if_cut_off"]["components"]["pad"] == line[8] == if_cut_off


def test_the_cap_on_series_keeps_the_assets_at_risk(bench):
    daemon = bench(http={"max_series": 50})
    for n in range(20):
        daemon.take({"heat": 1e6 if n == 15 else 1}, topic=f"a-{n}/readings")
    metrics = asyncio.run(joined(scrape(daemon.view()))).decode()
    assert metrics.count("{asset=") <= 50 and 'twin_asset_level{asset="a-15",model="m"} 4' in metrics
    assert 'twin_assets{model="m",level="safe"} 19' in metrics and "twin_assets_omitted 0" not in metrics


def test_changed_since_names_only_what_changed(bench):
    daemon = bench()
    version = daemon.engine.version
    daemon.take({"heat": 1}, topic="a-1/readings")
    assert daemon.engine.changed_since(version) == ["a-1"] and daemon.engine.changed_since(0) == ["a-1", "a"]


def test_an_asset_that_was_never_heard_is_not_safe_on_its_defaults(bench):
    daemon = bench(BRAKE | {"inputs": {"stops": 0, "heat": 1}})
    record = daemon.engine.record("a")
    assert (record["status"], record["level"], record["components"]["pad"]["level"]) == (
        "stale",
        "unknown",
        "unknown",
    )
    daemon.take({"stops": 5})
    assert daemon.engine.record("a")["level"] == "safe"
