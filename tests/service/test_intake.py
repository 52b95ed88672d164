"""Retained and refused messages, and shards."""

from tests.service.bench import stops
from twin.service.shard import Shard, parse_shard


def test_retained_messages_are_never_counted_twice_nor_taken_for_fresh(bench):
    daemon = bench().connect()
    for _ in range(2):
        daemon.take(*stops([1]), retained=True)
        daemon.take({"heat": 2}, topic="a-1/readings", retained=True)
    assert [daemon.engine.record(name)["readings"] for name in ("a", "a-1")] == [1, 1]
    assert daemon.engine.record("a")["status"] == "stale" and not daemon.on("rejected")


def test_a_retained_input_never_replaces_one_that_was_heard(bench):
    daemon = bench().connect()
    daemon.take({"heat": 9})
    daemon.take({"heat": 2}, retained=True)
    assert daemon.engine.record("a")["inputs"]["heat"] == 9


def test_a_refused_message_admits_no_asset(bench):
    daemon = bench().connect()
    daemon.take({"event": "explode"}, topic="a-1/events")
    assert daemon.on("rejected") and list(daemon.engine.fleet.assets) == ["a"]


def test_a_retained_reading_does_not_overtake_the_backlog(bench):
    daemon = bench().connect()
    daemon.message_loop.intake.expect_retained(backlog=False)
    daemon.take(*stops([9]), retained=True)
    daemon.take(*stops(range(10)))
    assert daemon.message_loop.intake.release_retained() == []
    assert daemon.engine.record("a")["readings"] == 10 and not daemon.on("rejected")


def test_shards_may_be_numbered_from_0_or_1_and_share_evenly():
    assert {parse_shard(f"{i}/3") for i in (0, 1, 2)} == {parse_shard(f"{i}/3") for i in (1, 2, 3)}
    shares = [sum(Shard(i, 3).owns(f"pump-{n}") for n in range(900)) for i in range(3)]
    assert sum(shares) == 900 and min(shares) > 250
