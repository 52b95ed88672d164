"""One config that listens to every kind of sender, and a message from each."""

import json

from twin.config.loader import config_from
from twin.fleet import Fleet
from twin.ingest.payloads.decoder import Decoder

NOON = 1772366400  # 2026-03-01T12:00:00Z
ARRIVED = NOON + 30.0


def config_with(cell=(), speed=(), tilt=(), assets=None, **model):
    sensors = {"cell": dict(cell), "tilt": dict(tilt)}
    model = {
        "variables": {"load": {"distribution": "uniform", "low": 0, "high": 150}},
        "inputs": {"speed": {"default": 1, **dict(speed)}},
        "sensors": {name: {"predict": "load", "noise": 1, **keys} for name, keys in sensors.items()},
        **model,
    }
    assets = {name: {"model": "hoist"} for name in assets or ("h1", "h*")}
    return config_from({"models": {"hoist": model}, "assets": assets})


def decoder_with(**keys):
    return Decoder(Fleet(config_with(**keys), {}))


def encoded(payload):
    return (
        payload
        if isinstance(payload, bytes)
        else (payload if isinstance(payload, str) else json.dumps(payload)).encode()
    )


# Encoded by pysparkplug 0.6.1 and its copy of the Eclipse Tahu schema.
# Rope/Load (alias 1, float) 71.25; Tilt (2, int16) -12; Speed (3, double) 1.5; Serial (4, string).
BIRTH = bytes.fromhex(
    "08809494caca33121b0a09526f70652f4c6f6164100118809494caca3320096500808e4212150a0454696c74100218809494caca"
    "33200250f4ff03121b0a055370656564100318809494caca33200a69000000000000f83f12170a0653657269616c100418809494"
    "caca33200c7a0241371801"
)
# A second later, by alias and without types: -300, 80.5 and null.
DATA = bytes.fromhex(
    "08e89b94caca33120d100218e89b94caca3350d4fd03120e100118e89b94caca33650000a142120b100318e89b94caca3338011802"
)
# Alias 1 is 99 with quality 500 (stale); alias 3 is 2 with quality 192 (good).
QUALITY = bytes.fromhex(
    "08d0a394caca33121910014a100a075175616c6974791205080318f403650000c642121d10034a100a075175616c697479120508"
    "0318c001690000000000000040"
)
# The template instance Rope, whose member Load is the int64 -5.
TEMPLATE = bytes.fromhex("08e89b94caca3312200a04526f7065201392011512130a044c6f6164200458fbffffffffffffffff01")
SPARKPLUG = {
    name: {"topic": "spBv1.0/Plant/DDATA/Edge/{asset}", "source": source}
    for name, source in (("cell", "Rope/Load"), ("tilt", "Tilt"), ("speed", "Speed"))
}


def on(topic, cell, speed=None, **model):
    return {"cell": {"topic": topic, "source": cell}, "speed": {"topic": topic, "source": speed}, **model}


def metric(host, time, **fields):
    return {"fields": fields, "name": "hoist", "tags": {"host": host}, "timestamp": time}


BY_HOST = on("telegraf/#", "hoist.load", "v", asset={"source": "tags.host"})

# name: config, topic, payload, and the readings (asset, values, seconds after noon) or refusals that result.
SHAPES = {
    "esphome": (
        {"cell": {"topic": "{asset}/sensor/load/state", "scale": 2, "offset": -1}},
        "h2/sensor/load/state",
        "35.5",
        [("h2", {"cell": 70}, None)],
    ),
    "esphome switch": ({"speed": {"topic": "hall/motor"}}, "hall/motor", "ON", [("h1", {"speed": 1}, None)]),
    "tasmota": (
        on("tele/hoist_{asset}/SENSOR", "HX711-1.Weight", "ADS1115.48.A0", time={"zone": "Europe/Berlin"}),
        "tele/hoist_h2/SENSOR",
        {"Time": "2026-03-01T13:00:00", "HX711-1": {"Weight": 71}, "ADS1115.48": {"A0": None}},
        [("h2", {"cell": 71}, 0)],
    ),
    "zigbee2mqtt": (
        on("zigbee2mqtt/{asset}", "weight", "motor.speed"),
        "zigbee2mqtt/h3",
        {"battery": 90, "last_seen": "2026-03-01T13:00:01+01:00", "motor": {"speed": 0.5}},
        [("h3", {"speed": 0.5}, 1)],
    ),
    "shelly": (
        on("+/events/rpc", "params.voltmeter:100.xvoltage", asset={"source": "src"}),
        "h4/events/rpc",
        {"src": "h4", "params": {"ts": NOON + 0.25, "voltmeter:100": {"id": 100, "xvoltage": 7.5}}},
        [("h4", {"cell": 7.5}, 0.25)],
    ),
    "telegraf": (
        BY_HOST,
        "telegraf/a/b",
        metric("h1", NOON, load=71, v=1),
        [("h1", {"cell": 71, "speed": 1}, 0)],
    ),
    "telegraf batch": (
        BY_HOST,
        "telegraf",
        {
            "metrics": [
                metric("h1", NOON + 1, load=2),
                metric("h2", NOON, load=1),
                metric("h1", NOON + 1, v=3),
            ]
        },
        [("h2", {"cell": 1}, 0), ("h1", {"cell": 2, "speed": 3}, 1)],
    ),
    "influx": (
        BY_HOST,
        "telegraf/x",
        f'# two\nhoist,host=h1,hall=a\\ b load=7.1e1,note="a, b=\\"c\\"",v=2i {NOON}000000000\r\n'
        "hoist,host=h2 v=t\nother,host=h1 load=5\n",
        [("h1", {"cell": 71, "speed": 2}, 0), ("h2", {"speed": 1}, None)],
    ),
    "kepware": (
        on("iotgateway", "Load", "Line1.h2.Speed", asset={"source": "device"}),
        "iotgateway",
        {
            "timestamp": NOON * 1000 + 900,
            "values": [
                {"id": "Line1.h2.Load", "v": 71, "q": True, "t": NOON * 1000},
                {"id": "Line1.h2.Speed", "v": 1.5, "q": True, "t": NOON * 1000},
                {"id": "Line1.h2.Load", "v": 0, "q": False, "t": NOON * 1000 + 500},
            ],
        },
        [("h2", {"cell": 71, "speed": 1.5}, 0), "bad_quality"],
    ),
    "opc ua": (
        on("opcua/json/data/+", "Load", "Speed", asset={"source": "PublisherId"}),
        "opcua/json/data/plc",
        {
            "MessageType": "ua-data",
            "PublisherId": "h5",
            "Messages": [
                {"Payload": {"Load": {"Value": 71.5, "SourceTimestamp": "2026-03-01T12:00:00.5000000Z"}}},
                {"Payload": {"Speed": {"StatusCode": {"Code": 2147483648, "Symbol": "Bad"}}}},
                {"Payload": {"Load": {"Value": 0, "Status": 0x40000000}}},
                {
                    "Timestamp": "2026-03-01T12:00:02Z",
                    "Payload": {"Speed": {"Type": 11, "Body": 2}, "Load": 3},
                },
            ],
        },
        [("h5", {"cell": 71.5}, 0.5), ("h5", {"cell": 3, "speed": 2}, 2), "bad_quality"],
    ),
    "the things stack": (
        on("v3/app@ttn/devices/{asset}/up", "load", "uplink_message.decoded_payload.v"),
        "v3/app@ttn/devices/h6/up",
        {
            "end_device_ids": {"device_id": "h6"},
            "received_at": "2026-03-01T12:00:00.250000000Z",
            "uplink_message": {"decoded_payload": {"load": 71, "v": 2}, "rx_metadata": [{"rssi": -35}]},
        },
        [("h6", {"cell": 71, "speed": 2}, 0.25)],
    ),
    "the things stack, undecoded": (
        on("v3/+/devices/{asset}/up", "load"),
        "v3/app/devices/h6/up",
        {"received_at": "2026-03-01T12:00:00Z", "uplink_message": {"frm_payload": "AQ=="}},
        [],
    ),
    "sparkplug": (
        SPARKPLUG,
        "spBv1.0/Plant/DBIRTH/Edge/h7",
        BIRTH,
        [("h7", {"cell": 71.25, "tilt": -12, "speed": 1.5}, 0)],
    ),
    "sparkplug template": (SPARKPLUG, "spBv1.0/Plant/DBIRTH/Edge/h7", TEMPLATE, [("h7", {"cell": -5}, 1)]),
    "a list of samples": (
        on("logger", "samples.kN", "speed", asset={"source": "unit", "prefix": "h"}),
        "logger",
        {
            "unit": 8,
            "ts": NOON,
            "speed": 2,
            "samples": [{"ts": NOON + 1, "kN": "5"}, {"ts": NOON + 2, "kN": 6}],
        },
        [("h8", {"speed": 2}, 0), ("h8", {"cell": 5}, 1), ("h8", {"cell": 6}, 2)],
    ),
    "own quality flag": (
        {"cell": {"topic": "plc", "source": "ch.0", "quality": {"source": "q", "good": [192]}}},
        "plc",
        [{"ch": [5, 9], "q": 192}, {"ch": [6, 9], "q": 0}, {"ch": [7, 9]}],
        [("h1", {"cell": 5}, None), "bad_quality"],
    ),
    "own topic": (
        {},
        "twin/h1/readings",
        {"time": "2026-03-01T12:00:00.1Z", "cell": 71.2, "speed": 1},
        [("h1", {"cell": 71.2, "speed": 1}, 0.1)],
    ),
    "own topic, batch": (
        {"cell": {"source": "raw", "scale": 0.5}},
        "twin/h1/readings",
        [{"time": NOON + 1, "raw": 10, "tilt": None}, {"timestamp": NOON, "cell": 10}],
        [("h1", {"cell": 10}, 0), ("h1", {"cell": 5}, 1)],
    ),
}
