"""What the daemon publishes, when it is behind or the broker refuses."""

import random

from tests.service.plants import STEERED


def test_a_brief_change_of_level_is_published_though_records_are_coalesced(bench):
    daemon = bench().connect()
    daemon.room = 0
    daemon.take(*({"heat": heat} for heat in (1, 2, 3, 1e6, 4, 5, 6)))
    daemon.room = 1000
    daemon.take()
    assert [(r["readings"], r["level"]) for r in daemon.on("risk")[1:]] == [
        (1, "safe"),
        (4, "high"),
        (5, "safe"),
        (7, "safe"),
    ]


def test_while_readings_wait_in_the_inbox_no_published_record_is_safe(bench, monkeypatch):
    daemon = bench().connect()
    monkeypatch.setattr("twin.service.message_loop._BATCH_SECONDS", 0)  # a reading a batch
    daemon.take(*({"heat": heat} for heat in (1, 2, 1e6, 3, 4)), ago=60)
    *behind, caught_up = daemon.on("risk")[1:]
    assert [record["level"] for record in behind if record["readings"] == 3] == ["high"]
    assert {record["level"] for record in behind if record["readings"] < 5} == {"unknown", "high"}
    assert (caught_up["readings"], caught_up["level"]) == (5, "safe")


def test_a_refused_command_is_not_sent_after_a_later_one_nor_once_it_has_expired(bench, monkeypatch):
    daemon, forbidden = bench().connect(), {"twin/a/command"}
    monkeypatch.setattr("twin.service.undelivered._RETRY_SECONDS", 0)
    daemon.refusal = lambda topic: "not authorized" if topic in forbidden else None

    def command(name, expires=None):
        daemon.engine.send("a", "command", {"id": name, "expires": expires})
        daemon.take()

    command("first")
    assert daemon.message_loop.troubles.offline and len(daemon.store.unsent()) == 1
    forbidden.clear()
    daemon.published.clear()
    command("second")
    daemon.take()
    assert [each["id"] for each in daemon.on("command")] == ["second"]
    forbidden.add("twin/a/command")
    command("third", expires="2020-01-01T00:00:00.000Z")
    daemon.take()
    assert [each["id"] for each in daemon.on("command")] == ["second", "third"]
    assert not daemon.message_loop.troubles.offline and not daemon.store.unsent()


def test_whatever_the_broker_refuses_or_loses_an_online_daemon_leaves_no_false_safe(bench, monkeypatch):
    monkeypatch.setattr("twin.service.undelivered._RETRY_SECONDS", 0)
    daemon, draw, retained, seen = bench().connect(), random.Random(15), {}, set()
    loop, heats, forbidden = daemon.message_loop, {}, set()

    def broker(topic):
        if topic in forbidden:
            return "not authorized"
        retained[topic] = daemon.published[-1][1]

    daemon.refusal = broker
    for _ in range(200):
        name, fault = draw.choice(["a", "a-1", "a-2"]), draw.choice(["none", "none", "deny", "allow", "cut"])
        heats[name] = draw.choice([1, 1e6])
        if fault == "deny":
            forbidden.add(f"twin/{name}/risk")
        elif fault == "allow":
            forbidden.clear()
        elif fault == "cut":  # what is sent reaches nobody, and is never answered
            daemon.refusal, daemon.flush = lambda topic: None, daemon.unanswered.clear
        daemon.take({"heat": heats[name]}, topic=f"{name}/readings", ago=draw.choice([0, 0, 60]))
        if fault == "cut":
            del daemon.flush
            daemon.refusal = broker
            daemon.connect()
        levels = {each: retained.get(f"twin/{each}/risk", {}).get("level") for each in heats}
        if not loop.troubles.offline:
            assert all(levels[each] == "high" for each, heat in heats.items() if heat > 1)
        seen.add(loop.troubles.offline)
    forbidden.clear()
    for _ in range(3):
        daemon.take()
    assert seen == {False, True} and not loop.troubles.offline
    assert all(retained[f"twin/{each}/risk"]["status"] == "ok" for each in heats)


def test_unsent_advice_survives_a_crash_unless_it_has_expired(bench):
    bench(STEERED).take({"cell": 60, "speed": 1})
    assert len(bench(STEERED).connect().on("advice")) == 1
    assert not bench(STEERED).connect().on("advice")
    bench(STEERED).take({"cell": 60, "speed": 1}, topic="a-1/readings", ago=4000)
    assert not bench(STEERED).connect().on("advice")
