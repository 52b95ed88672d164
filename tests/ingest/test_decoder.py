from itertools import product

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from tests.ingest.messages import (
    ARRIVED,
    BIRTH,
    DATA,
    NOON,
    QUALITY,
    SHAPES,
    SPARKPLUG,
    config_with,
    decoder_with,
    encoded,
    on,
)
from twin.errors import InputError
from twin.ingest.payloads import topics
from twin.ingest.payloads.decoder import Item
from twin.ingest.payloads.explain import Explainer

READINGS = "twin/h1/readings"


def results(decoder, topic, payload):
    return [
        (each.asset, each.body, round(each.time - NOON, 6) if each.stamped else None)
        if isinstance(each, Item)
        else each.reason
        for each in decoder.decode(topic, encoded(payload), ARRIVED)
        if not isinstance(each, Item) or each.body
    ]


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape(shape):
    keys, topic, payload, expected = SHAPES[shape]
    decoder = decoder_with(**keys)
    assert results(decoder, topic, payload) == expected
    assert sum(topic_matches_sub(each, topic) for each in decoder.subscriptions()) == 1


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        *(
            (text, "malformed")
            for text in ("", "71.2", "null", "[1]", "{", b"\xff\xfe", "a=b c", "[" * 99_999)
        ),
        *((f'{{"cell": {v}}}', "malformed") for v in ('"71"', "true", "[1]", "{}", '[{"a":1}]')),
        *((f'{{"cell": {v}}}', "non_finite") for v in ("NaN", "-Infinity", "1e999", "9" * 400)),
        ('{"cell": null}', "empty"),
        ("{}", "empty"),
        ('{"cel": 1}', "unknown_field"),
        ('{"cell": 1, "pad": "' + "x" * 2**18 + '"}', "oversized"),
        ('{"cell": 1, "a":' + '{"a":' * 20 + "1" + "}" * 21, "oversized"),
        ([{"cell": 1}] * 10_001, "oversized"),
        *(
            ({"cell": 1, "time": time}, "bad_time")
            for time in ("soon", True, [1], "01/02/2026", "2026-13-01")
        ),
        *(
            ({"cell": 1, "time": time}, "implausible_time")
            for time in (0, -5, 86400, "1970-01-01T00:00:09", 1e30)
        ),
        ({"cell": 1, "time": ARRIVED + 61}, "future"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_reading_is_refused_whole(payload, reason):
    assert results(decoder_with(), READINGS, payload) == [reason]


@pytest.mark.parametrize(
    "time", [NOON, NOON * 10**3, NOON * 10**6, NOON * 10**9, f"{NOON}000", "1 Mar 2026 12:00"]
)
def test_units_of_time(time):
    assert results(decoder_with(), READINGS, {"cell": 1, "time": time}) == [("h1", {"cell": 1}, 0)]


def test_a_clock_can_be_ignored():
    decoder = decoder_with(time={"clock": "arrival"})
    assert decoder.decode(READINGS, b'{"cell": 1, "time": 0}', 5.0) == [
        Item("h1", "reading", {"cell": 1}, 5, False)
    ]


def test_local_time_without_a_zone_gets_its_remedy():
    [refusal] = decoder_with().decode(READINGS, b'{"cell": 1, "time": "2026-03-01T13:00:00"}', ARRIVED)
    assert refusal.reason == "future" and "zone" in refusal.detail


@pytest.mark.parametrize("arrived", [1761438600, 1761442200])  # 00:30 and 01:30 UTC
def test_arrival_settles_the_hour_that_occurs_twice(arrived):
    decoder = decoder_with(time={"zone": "Europe/Berlin"})
    assert (
        decoder.decode(READINGS, b'{"cell": 1, "time": "2025-10-26 02:30"}', arrived + 1)[0].time == arrived
    )


def test_other_fields_are_ignored_and_a_near_miss_is_reported_once():
    decoder, message, reading = decoder_with(), {"cell": 1, "sped": 2, "rssi": -60}, ("h1", {"cell": 1}, None)
    assert results(decoder, READINGS, message) == [reading, "unknown_field"]
    assert results(decoder, READINGS, message) == [reading]


def test_unknown_assets():
    decoder = decoder_with(**on("z/{asset}", "load"))
    assert decoder.decode("twin/x/readings", b"{}", 0)[0][:2] == ("x", "unknown_asset")
    assert decoder.decode("twin/a b/events", b"{}", 0)[0][:2] == (None, "unknown_asset")
    assert decoder.decode("z/a b", b'{"load": 1}', 0)[0][:2] == (None, "unknown_asset")
    assert decoder.decode("z/a b", b'{"load": "x"}', 0)[0][:2] == (None, "unknown_asset")
    assert decoder.decode("z/lamp", b'{"brightness": 1}', 0) == []
    assert decoder.decode("z/lamp", b"{broken", 0) == []


def test_on_a_device_topic_each_field_stands_alone():
    decoder = decoder_with(**on("d", "load", "v"), tilt={"topic": "bare"})
    assert results(decoder, "d", {"load": "ERR", "v": "1,5"}) == [("h1", {"speed": 1.5}, None), "malformed"]
    assert [results(decoder, "bare", text) for text in ("nan", "None", "", "inf")] == [
        [],
        [],
        [],
        ["non_finite"],
    ]


def test_a_device_s_scale_stays_on_its_topic():
    decoder = decoder_with(cell={"topic": "raw", "scale": 10}, tilt={"scale": 10})
    assert results(decoder, READINGS, {"cell": 1, "tilt": 1}) == [("h1", {"cell": 1, "tilt": 10}, None)]


def test_events():
    decoder, topic = decoder_with(), "twin/h1/events"
    event = {"event": "repair", "component": "rope"}
    assert decoder.decode(topic, encoded({**event, "time": NOON}), ARRIVED) == [
        Item("h1", "event", event, NOON, True)
    ]
    assert results(decoder, topic, '{"event": "inspection", "size": NaN}') == ["non_finite"]
    assert results(decoder, topic, {"event": "repair", "note": "x" * 20_000}) == ["oversized"]
    for payload in ("repair", {"cell": 1}, {"event": 3}, '{"event": "\\ud800"}'):
        assert results(decoder, topic, payload) == ["malformed"]


def test_the_twin_does_not_read_its_own_output():
    decoder = decoder_with(cell={"topic": "twin/{asset}/+"})
    assert results(decoder, "twin/h1/risk", {"cell": 1}) == []
    assert results(decoder, "twin/h1/raw", {"cell": 1}) == [("h1", {"cell": 1}, None)]
    assert results(decoder, READINGS, {"speed": 1}) == [("h1", {"speed": 1}, None)]


def test_sparkplug_aliases_survive_a_restart():
    first, second, data = decoder_with(**SPARKPLUG), decoder_with(**SPARKPLUG), "spBv1.0/Plant/DDATA/Edge/h7"
    assert results(first, data, DATA) == ["unknown_alias"]
    results(first, data.replace("DDATA", "DBIRTH"), BIRTH)
    second.restore(orjson.loads(orjson.dumps(first.state())))
    assert results(second, data, DATA) == [("h7", {"cell": 80.5, "tilt": -300}, 1), "bad_quality"]
    assert results(second, data, QUALITY) == [("h7", {"speed": 2}, 2), "bad_quality"]
    assert results(second, data.replace("DDATA", "DCMD"), DATA) == []
    assert results(second, data.replace("h7", "h8"), DATA) == ["unknown_alias"]
    assert results(second, data.replace("DDATA", "DBIRTH"), BIRTH[:-9]) == ["malformed"]
    assert results(second, data, DATA) == ["unknown_alias"]


LEVELS = st.lists(st.sampled_from(["a", "b", "+"]), min_size=1, max_size=3)
TOPICS = ["/".join(levels) for size in range(1, 5) for levels in product("abc", repeat=size)]


@given(
    st.lists(
        st.builds(lambda levels, end: "/".join(levels) + end, LEVELS, st.sampled_from(["", "/#"])), max_size=5
    )
)
def test_routing_agrees_with_paho_and_each_message_comes_once(patterns):
    router, filters = topics.Router(), topics.subscriptions(patterns)
    for pattern in patterns:
        router.add(pattern, pattern)
    for topic in TOPICS:
        wanted = sorted(each for each in patterns if topic_matches_sub(each, topic))
        assert sorted(pattern for pattern, _ in router.match(topic)) == wanted
        assert bool(wanted) <= sum(topic_matches_sub(each, topic) for each in filters) <= 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cell": {"topic": "a/#/b"}}, "one whole level"),
        ({"cell": {"topic": "a/{id}"}}, "one placeholder"),
        ({"cell": {"topic": "a/b"}, "assets": ["h1", "h2"]}, "cell.topic: nothing says which asset"),
        ({"cell": {"range": [2, 1]}}, "lowest, highest"),
        ({"cell": {"scale": 0}}, "erase"),
        ({"time": {"zone": "Europe"}}, "no time zone"),
    ],
)
def test_config_faults(keys, message):
    with pytest.raises(InputError, match=message):
        config_with(**keys)


def test_explaining_a_message():
    config = config_with(**on("z/{asset}", "weight", "motor.speed"))
    payload = encoded({"ts": NOON, "weight": 7, "motor": {"Speed": 2}, "\x1b[2J": 1})
    assert Explainer(config).explain("z/h2", payload) == [
        f"ts = {NOON}  → the time",
        "weight = 7  → cell",
        "motor.Speed = 2  → not used. Did you mean 'motor.speed'?",
        "'\\x1b[2J' = 1  → not used",
        "reading for h2 at 2026-03-01T12:00:00.000Z: cell = 7.0",
    ]
    assert Explainer(config).explain("other", b"7")[0] == "the whole payload = '7'"
    assert Explainer(config).explain("other", b"rope,host=a kN=7")[:2] == [
        "with name = 'rope', host = 'a', tags.host = 'a':",
        "rope.kN = 7.0",
    ]
    explainer = Explainer(config)
    explainer.explain("spBv1.0/Plant/DBIRTH/Edge/h7", BIRTH)
    assert "Tilt = -300" in explainer.explain("spBv1.0/Plant/DDATA/Edge/h7", DATA)
