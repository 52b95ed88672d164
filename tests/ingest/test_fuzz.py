"""Seeded mutations of good input must give a result or a clear refusal. FUZZ=100 runs 100 times as many."""

import contextlib
import json
import math
import os
import random

import orjson
import pytest

from tests.ingest.messages import ARRIVED, BIRTH, DATA, QUALITY, SHAPES, SPARKPLUG, config_with, encoded
from tests.ingest.test_table import FORMS
from twin.config.expressions import names
from twin.config.parser import parse
from twin.config.schema import ASSET_ID
from twin.errors import InputError
from twin.fleet import Fleet
from twin.ingest.payloads.decoder import REASONS, Decoder, Item
from twin.ingest.payloads.explain import Explainer
from twin.ingest.tables.file_items import FileItems
from twin.ingest.tables.table import open_table

ROUNDS = int(os.environ.get("FUZZ", 1))
PIECES = [
    *(bytes([each]) for each in b'{}[]",:;=\\ \t\n\r\0\xff\x80-.#/9'),
    *(each.encode() for each in ("NaN", "1e999", "9" * 400, "null", "\\ud800", "٣", "²", "\u2028", "24:60")),
]
VALUES = [None, True, "", "x", "\ud800", "0001-01-01", "9999-12-31T23:59:59-23:00", "²", -1, 1e308, 10**400]
VALUES += [math.nan, [], {}, [{}], [[1]], {"Value": []}, {"fields": {}}, {"Payload": {"Load": {}}}]


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice([rng.choice(PIECES), rng.randbytes(1), data[other : other + 20], b""])
        data[at : at + rng.choice([0, 1, 1, 8])] = new
    return bytes(data)


def reshaped(rng, value):
    if rng.random() < 0.12:
        return rng.choice(VALUES)
    if isinstance(value, dict):
        return {key: reshaped(rng, child) for key, child in value.items()}
    return [reshaped(rng, child) for child in value] if isinstance(value, list) else value


def variation(rng, payload):
    if isinstance(payload, dict | list) and rng.random() < 0.6:
        return json.dumps(reshaped(rng, payload)).encode()
    return mutated(rng, encoded(payload))


CASES = {
    **{name: case[:3] for name, case in SHAPES.items()},
    "sparkplug data": (SPARKPLUG, "spBv1.0/Plant/DDATA/Edge/h7", DATA + QUALITY),
    "event": ({}, "twin/h1/events", {"event": "inspection", "time": "2026-03-01 12:00", "size": {"mm": [1]}}),
    "two-part time": (
        {"time": {"source": ["d", "t"], "zone": "Asia/Tokyo"}},
        "twin/h1/readings",
        {"d": "01.03.2026", "t": "12:00", "cell": 1},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_decoders(case):
    keys, topic, payload = CASES[case]
    rng, config = random.Random(case), config_with(**keys)
    decoder, explainer = Decoder(Fleet(config, {})), Explainer(config)
    decoder.decode("spBv1.0/Plant/DBIRTH/Edge/h7", BIRTH, ARRIVED)
    for turn in range(500 * ROUNDS):
        data = variation(rng, payload)
        where = mutated(rng, topic.encode()).decode(errors="ignore") if turn % 10 == 0 else topic
        found = decoder.decode(where, data, ARRIVED)
        orjson.dumps([found, decoder.state()], default=list)
        for each in found:
            assert each.asset is None or ASSET_ID.fullmatch(each.asset)
            if isinstance(each, Item):
                assert config.entry_of(each.asset) and 9e8 < each.time <= ARRIVED + 60
                assert each.kind == "event" or all(
                    type(v) is float and math.isfinite(v) for v in each.body.values()
                )
            else:
                assert each.reason in REASONS and len(each.detail) < 600
        if turn % 10 < 2:
            assert all(line.isprintable() for line in explainer.explain(where, data))


@pytest.mark.parametrize("form", FORMS)
def test_tables(form, tmp_path):
    rng, path, read = random.Random(form), tmp_path / "table", 0
    config = config_with(cell={"source": "load °"}, time={"zone": "Asia/Tokyo"})
    for _ in range(40 * ROUNDS):
        path.write_bytes(mutated(rng, encoded(FORMS[form])))
        with contextlib.suppress(InputError), open_table(path) as table:
            for line, cells in table:
                assert len(cells) == len(table.header)
                for index in range(len(cells)):
                    for kind in (table.number, table.time, table.flag):
                        with contextlib.suppress(InputError):
                            assert math.isfinite(kind(line, cells, index) or 0)
                            read += 1
        with contextlib.suppress(InputError), open_table(path) as table:
            for _, item in FileItems(table, config, None, lambda *_: None, lambda _: None):
                assert all(map(math.isfinite, item.body.values()))
    assert read or form in ("gzip", "xlsx")  # their checksums catch nearly every change


def test_the_expression_parser():
    rng, parsed = random.Random(0), 0
    words = ["a", "b.size", "0", "1", "2.5", "1e308", "pi", "**", "==", "and", "or", "not", *"+-*/(),<²"]
    words += [name + "(" for name in ("min", "where", "log", "sqrt", "exp", "mod", "f")]
    for turn in range(6000 * ROUNDS):
        if turn % 2:
            text = " ".join(rng.choices(words, k=rng.randrange(8)))
        else:
            text = mutated(rng, b"where(a < 1, -2**b, max(1e3, sqrt(c)) / 0.5) - 9**9**2").decode(
                errors="ignore"
            )
        try:
            node = parse(text)
        except ValueError as error:
            assert str(error).endswith(".") and len(str(error)) < 300
        else:
            parsed += 1
            assert all(name in text for name in names(node))
    assert parsed > 300


@pytest.mark.parametrize(
    "text", ["(" * 40_000, "-" * 40_000 + "1", "2**" * 15_000 + "2", "not " * 10_000, "1" * 60_000], ids=len
)
def test_deep_expressions_are_refused(text):
    with pytest.raises(ValueError, match="Split it up"):
        parse(text)
