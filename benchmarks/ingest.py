"""What reading a row and decoding a message cost, beside the standard library doing the least that could."""

import csv
import json
import tempfile
import time
from collections import deque
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from twin.built import build_all
from twin.config.loader import config_from, load_config
from twin.fleet import Fleet
from twin.ingest.payloads.decoder import Decoder
from twin.ingest.replay import replay
from twin.ingest.tables.file_items import FileItems
from twin.ingest.tables.table import open_table

ROWS = 72_000
REAL = Path(__file__).parent.parent.parent / "shared/data/bridge/load_test_all_100Hz.csv"
NOON = 1772366400


def best(work, count, repeats=3):
    """µs of CPU for each of `count` things."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times) / count * 1e6


def simulated(path):
    noise = np.random.default_rng(0).normal(size=(ROWS, 2))
    with path.open("w") as file:
        file.write("Time (-),ACC01_z [g],DMS_AS [um/m],FRC-01 [kN],INC01 [deg]\n")
        for i, (a, b) in enumerate(noise):
            moment = datetime(2022, 4, 11) + timedelta(milliseconds=10 * i)
            file.write(
                f"{moment:%Y-%m-%d %H:%M:%S.%f},{a * 1e-4},{a * 0.3 - 478.5},{b * 0.05 + 234.3},{b * 0.01}\n"
            )
    return path


def files(folder):
    path = REAL if REAL.exists() else simulated(folder / "bridge.csv")
    config = load_config("bridge")
    models = build_all(config, folder)

    def items():
        with open_table(path) as table:
            yield from FileItems(table, config, None, print, print)

    def standard():
        with path.open() as file:
            for row in csv.DictReader(file):
                datetime.fromisoformat(row["Time (-)"]).replace(tzinfo=UTC).timestamp()
                float(row["FRC-01 [kN]"]), float(row["DMS_AS [um/m]"])

    def updates():
        asset = Fleet(config, models).asset("bridge")
        for _, item in parsed:
            asset.update(item.body, item.time)

    parsed = list(items())
    ours, peer = best(lambda: deque(items(), 0), ROWS), best(standard, ROWS)
    alone, whole = (
        best(updates, ROWS, 2),
        best(lambda: deque(replay(Fleet(config, models), path), 0), ROWS, 2),
    )
    print(f"{ROWS:,} {'real' if path == REAL else 'simulated'} bridge rows")
    print(
        f"  row to reading        {ours:6.1f} µs   {ours / peer:.2f}× csv.DictReader, float and fromisoformat"
    )
    print(f"  whole replayed row    {whole:6.1f} µs   {whole / alone:.2f}× Asset.update alone")
    print(f"  whole file            {whole * ROWS / 1e6:6.1f} s")


def decoding(assets, topic, payload, source):
    sensor = {"predict": "0", "noise": 1}
    model = {
        "sensors": {"cell": {**sensor, "topic": "tele/{asset}/SENSOR", **source}},
        "inputs": {"speed": {}},
    }
    config = config_from({"models": {"m": model}, "assets": {f"h{i}": {"model": "m"} for i in range(assets)}})
    decoder = Decoder(Fleet(config, {}))
    topics = [topic.format(f"h{i % assets}") for i in range(20_000)]
    assert decoder.decode(topics[0], payload, NOON + 1)[0].body["cell"] == 71.2
    return best(lambda: [decoder.decode(each, payload, NOON + 1) and None for each in topics], len(topics))


def messages():
    plain = b'{"time": "2026-03-01T12:00:00.100Z", "cell": 71.2, "speed": 1.0}'
    tasmota = b'{"Time": "2026-03-01T12:00:00", "HX711": {"Weight": 71.2, "Raw": 812}, "TempUnit": "C"}'
    cases = [
        ("plain, 1 asset", 1, "twin/{}/readings", plain, {}),
        ("plain, 10,000 assets", 10_000, "twin/{}/readings", plain, {}),
        ("bare number", 1000, "tele/{}/SENSOR", b"71.2", {}),
        ("nested JSON", 1000, "tele/{}/SENSOR", tasmota, {"source": "HX711.Weight"}),
        ("Influx line", 1000, "tele/{}/SENSOR", b"hoist,site=a cell=71.2,n=1i 1772366400000000000", {}),
    ]
    peer = best(lambda: [json.loads(plain) and None for _ in range(20_000)], 20_000)
    print("message to reading, against json.loads of the plain one")
    for name, *case in cases:
        ours = decoding(*case)
        print(f"  {name:21} {ours:6.1f} µs   {ours / peer:.1f}×")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        files(Path(folder))
    messages()
