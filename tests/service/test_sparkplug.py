"""An edge node's births, deaths and gaps, from its messages to the verdict."""

import json
import random
import time

import pytest

from tests.brokers import Aedes, Daemon, Listener, Mosquitto
from tests.ingest.edge_node import EdgeNode, metric
from tests.service.plants import BRAKE, START, plant
from twin.ingest.payloads.protobuf import fields_in
from twin.service.bus.wire import Message

TOPIC = "spBv1.0/Plant/DDATA/Edge/{asset}"
COOL, HOT = 1.0, 1e6
MODEL = BRAKE | {
    "inputs": {
        "stops": {"default": 0},
        "heat": {"topic": TOPIC, "source": "Pad/Heat"},
        "air": {"topic": TOPIC, "source": "Air", "default": 1},
    }
}


def device_birth(node, heat, swapped=False):
    of_heat, of_air = (2, 1) if swapped else (1, 2)
    return node.send("DBIRTH", "a", metric("Pad/Heat", heat, of_heat), metric("Air", COOL, of_air))


class Site:
    """A daemon that has heard a node and its device `a` being born, cool."""

    def __init__(self, start, qos=0, **keys):
        self._start, self._qos, self.node = lambda: start(MODEL, **keys).connect(), qos, EdgeNode(START)
        self.daemon, self._ids = self._start(), iter(range(2, 60_000))
        assert self.hear(self.node.birth(), device_birth(self.node, COOL)) == "safe"

    def hear(self, *messages, **flags):
        """The level afterwards."""
        for topic, payload in messages:
            mid = self._qos and next(self._ids)
            self.daemon.message_loop.put(Message(topic, payload, time.time(), mid, **flags))
        self.daemon.take()
        return self.record["level"]

    def data(self, *metrics):
        return self.hear(self.node.send("DDATA", "a", *metrics))

    def restart(self, resumed=True):
        self.daemon = self._start()
        self.daemon.message_loop.intake.reconnected(resumed)

    @property
    def record(self):
        return self.daemon.engine.record("a")

    @property
    def refusals(self):
        return [answer["reason"] for answer in self.daemon.on("rejected")]


@pytest.fixture
def site(bench):
    return lambda **keys: Site(bench, **keys)


@pytest.mark.parametrize(("qos", "resumed"), [(0, True), (1, False)])
def test_a_birth_missed_while_the_daemon_was_down_leaves_no_alias_though_seq_fits(site, qos, resumed):
    site = site(qos=qos)
    site.node.birth(), device_birth(site.node, HOT, swapped=True)
    site.restart(resumed)
    assert site.hear() == "unknown"
    assert site.data(metric(alias=1, value=2.0)) == "unknown"  # the air's, but once the pad's
    assert site.record["inputs"]["heat"] == COOL and site.refusals == ["missed_messages", "unknown_alias"]
    assert site.hear(site.node.birth(), device_birth(site.node, HOT, swapped=True)) == "high"
    assert site.record["status"] == "ok"


def test_at_qos_1_aliases_and_seq_outlive_a_restart(site):
    site = site(qos=1)
    site.restart()
    assert site.data(metric(alias=1, value=2.0)) == "safe" and site.record["inputs"]["heat"] == 2
    site.restart()
    site.node.send("DDATA", "a", metric(alias=1, value=HOT))  # dropped from a full queue
    assert site.data(metric(alias=2, value=2.0)) == "unknown"


def test_seq_runs_through_all_devices_and_round_and_a_repeat_is_no_gap(site):
    site = site()
    for turn in range(300):
        message = site.node.send("DDATA", "other", metric("Flow", 1.0))
        site.hear(
            *[message] * (1 + turn % 2), ("spBv1.0/Plant/NCMD/Edge", b""), ("spBv1.0/STATE/host", b"{}")
        )
    assert site.data(metric(alias=1, value=2.0)) == "safe" and site.record["inputs"]["heat"] == 2


def test_after_a_gap_each_metric_is_in_doubt_until_it_is_sent_again_by_name(site):
    site = site()
    site.node.send("DDATA", "a", metric(alias=1, value=HOT))
    assert site.hear(site.node.send("DDATA", "other", metric("Flow", 1.0))) == "unknown"
    assert "seq 3 came after 1" in site.record["reasons"][0]
    assert site.data(metric("Air", 2.0)) == "unknown"
    assert site.data(metric("Pad/Heat", 2.0)) == "safe"


@pytest.mark.parametrize("event", ["device dies", "node dies", "node is born again"])
def test_a_device_that_is_gone_is_in_doubt_until_its_birth(site, event):
    site = site()
    node = site.node
    message = {"device dies": lambda: node.send("DDEATH", "a"), "node dies": node.death}.get(
        event, node.birth
    )()
    assert site.hear(message) == "unknown" and site.refusals == ["device_offline"]
    assert site.hear(node.birth(), device_birth(node, COOL)) == "safe"


def test_the_will_of_an_earlier_connection_and_another_devices_death_change_nothing(site):
    site = site()
    will = site.node.death()
    site.hear(site.node.birth(), device_birth(site.node, COOL))
    assert site.hear(will, site.node.send("DDEATH", "a-1")) == site.data(metric(alias=1, value=2.0)) == "safe"


def test_a_birth_renews_a_value_that_last_changed_long_ago(site):
    site = site()
    old = [metric(name, COOL, time=START - 86400) for name in ("Pad/Heat", "Air")]
    assert site.hear(site.node.death(), site.node.birth(), site.node.send("DBIRTH", "a", *old)) == "safe"


@pytest.mark.parametrize(
    "bad",
    [
        metric(alias=1),
        metric(alias=1, value=COOL, quality=500),
        metric("Pad", quality=0, members=[metric("Heat", COOL)]),
        metric("Pad", quality=0, members=[]),
        metric("Pad"),
    ],
    ids=["null", "quality", "template's quality", "and no member", "null template"],
)
def test_a_null_or_bad_metric_is_in_doubt_until_it_reads_well(site, bad):
    site = site()
    assert site.data(bad) == "unknown" and site.refusals == ["bad_quality"]
    assert site.data(metric("Pad", quality=192, members=[metric("Heat", 2.0)])) == "safe"


def test_a_historical_value_never_replaces_a_newer_one(site):
    site = site()
    site.data(metric(alias=1, value=HOT))
    for stored_at in (START, None):
        assert site.data(metric(alias=1, value=COOL, time=stored_at, historical=True)) == "high"
    assert site.record["status"] == "ok" and site.refusals == ["historical"] * 2
    assert site.data(metric(alias=1, value=COOL, time=site.node.now, historical=True)) == "safe"


def test_a_retained_birth_gives_the_aliases_and_breaks_no_sequence(site):
    site = site()
    birth = device_birth(site.node, COOL)
    site.hear(birth)
    site.data(metric(alias=1, value=2.0))
    site.hear(birth, retained=True)
    assert site.data(metric(alias=1, value=3.0)) == "safe" and site.record["inputs"]["heat"] == 3


@pytest.mark.parametrize("allowed", [False, True])
def test_a_rebirth_is_asked_for_only_where_allowed_and_not_again_at_once(site, allowed):
    site = site(mqtt={"sparkplug_rebirth": allowed})
    requests = site.daemon.message_loop.intake.edge_nodes.requests
    assert not [*requests()]
    for expected in (allowed, False):
        site.node.seq += 1
        site.data(metric(alias=1, value=2.0))
        assert [topic for topic, _ in requests()] == ["spBv1.0/Plant/NCMD/Edge"] * expected


def test_whatever_is_lost_a_hot_pad_is_never_safe_once_the_loss_can_be_told(site):
    """The node reports changes by alias, and may swap the aliases at any birth."""
    site, draw = site(), random.Random(15)
    node, heat, swapped, levels = site.node, COOL, False, set()
    for _ in range(200):
        heat = draw.choice([COOL, HOT]) + draw.random()
        if reborn := draw.random() < 0.3:
            swapped = draw.random() < 0.5
            messages = [*[node.death()] * draw.randint(0, 1), node.birth(), device_birth(node, heat, swapped)]
        else:
            messages = [node.send("DDATA", "a", metric(alias=1 + swapped, value=heat))]
        fate = draw.choice(["heard", "heard", "heard", "one is lost", "the daemon is away"])
        if fate == "the daemon is away":
            site.daemon.message_loop.intake.reconnected(resumed=True)
        else:
            if fate == "one is lost":
                del messages[draw.randrange(len(messages))]
            site.hear(*messages)
        level = site.data(metric(alias=2 - swapped, value=COOL))
        assert level != "safe" or site.record["inputs"]["heat"] == heat < HOT
        assert not (reborn and fate == "heard") or site.record["inputs"]["heat"] == heat
        levels.add(level)
    assert levels == {"safe", "unknown", "high"}


@pytest.mark.parametrize("kind", [Mosquitto, Aedes])
def test_a_restarted_daemon_gets_a_rebirth_through_a_real_broker(tmp_path, state, kind):
    node, config = EdgeNode(START), plant(MODEL, mqtt={"sparkplug_rebirth": True})
    with (
        kind(tmp_path) as broker,
        Daemon(config, tmp_path / "state", broker.url, built=state) as daemon,
        Listener(broker.url, "spBv1.0/Plant/NCMD/Edge") as bus,
    ):
        commands = []

        def be_born(heat, swapped):
            for message in (node.birth(), device_birth(node, heat, swapped)):
                bus.client.publish(*message)

        bus.client.on_message = lambda _, __, command: (commands.append(command.payload), be_born(HOT, True))
        be_born(COOL, swapped=False)
        daemon.wait("a", lambda record: record["level"] == "safe")
        daemon.kill()
        daemon.start()
        daemon.wait("a", lambda record: (record["level"], record["status"]) == ("high", "ok"))
        bus.publish(*node.death())
        assert "has gone offline" in json.dumps(daemon.wait("a", lambda record: record["status"] == "stale"))
    [command] = commands
    assert dict(fields_in(dict(fields_in(command))[2])) == {1: b"Node Control/Rebirth", 4: 11, 14: 1}
