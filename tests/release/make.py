"""Makes `frozen/` by running release 0.1.0, commit 28fbab6. No later code may make it again.

git worktree add ../released 28fbab6 && make -C ../released .venv/installed-dev
PYTHONPATH=../released ../released/.venv/bin/python tests/release/make.py
"""

import io
import json
import lzma
import os
import random
import re
import shutil
import sqlite3
import subprocess
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

from tests.brokers import Daemon, Listener, wait_for
from tests.support import ROOT, run_twin

RELEASE = "28fbab6"
CONFIGS = Path(__file__).resolve().parent / "configs"
FROZEN = CONFIGS.with_name("frozen")
PART_BYTES = 380_000  # the repository holds no file over 400 KB
START = 1_700_000_000
EXAMPLE_READINGS = {
    "hoist": [{"cell": 70}, {"cell": 71}, {"cell": 105, "speed": 1.2}],
    "solar": [{"hours": 100}, {"event": "fault", "component": "breaker_1"}, {"hours": 130}],
}


def kinds():
    """Each asset's messages. The last is the further reading, which is sent after the folder is packed."""
    return {
        "hoist": [{"cell": cell, "speed": 1.0} for cell in (70, 85, 96, 97, 96, 97)],
        "wing": [
            {"flights": 1000, "gauge": 0.008},
            {"event": "inspection", "component": "hole", "found": False, "flights": 2000},
            {"flights": 4000, "gauge": 0.02},
            {"flights": 6000, "gauge": 0.045},
            {"event": "inspection", "component": "hole", "found": True, "size": 0.063, "flights": 7000},
            {"flights": 8000, "gauge": 0.088},
            {"flights": 8070},
        ],
        "pump": [{"days": days, "load": 70} for days in (0, 100, 200, 230)],
        "brake": [
            {"stops": 0, "heat": 50},
            {"stops": 3000, "heat": 60},
            {"event": "repair", "component": "pad", "stops": 3000},
            {"stops": 4000, "heat": 70},
            {"event": "fault", "component": "main_line"},
            {"stops": 4500, "heat": 80},
            {"stops": 4600, "heat": 80},
        ],
    }


def evidence():
    """The store keeps each first reading for good. It is far too low, so lost evidence shows in β."""
    draw = random.Random(0).gauss

    def steady(count, noise):
        return [{"cell": 70}, *({"cell": round(draw(100, noise), 3)} for _ in range(count))]

    def geared(count, noise):
        gears = [(0.5, 1.0, 1.5)[n % 3] for n in range(count)]
        return [{"cell": 70}, *({"cell": round(draw(102 * gear, noise), 3), "gear": gear} for gear in gears)]

    loads = [draw(50, 8) for _ in range(30)]
    sags = [{"cell": round(draw(load, 4), 3), "sag": round(draw(load / 8, 0.5), 3)} for load in loads]
    return {
        "pooled": steady(40, 8),
        "geared": geared(40, 8),
        "condensed": geared(1100, 40),
        "outliers": [*steady(20, 8), {"cell": 135}, *steady(20, 8)[1:]],
        "mixed": [{"cell": 50, "sag": 4.5}, *sags, {"cell": 60, "sag": 7.5}, {"cell": 58}],
        "fading": [*steady(10, 4), {"cell": 112}, {"cell": 108}, {"cell": 96}],
        "refreshed": [{"cell": round(draw(102, 0.05), 3)} for _ in range(30)],
        "windowed": [{"cell": cell} for cell in (*[90, 94] * 5, 106, 104, 108, 106, 100)],
    }


def write_lives():
    """A fleet's history: Weibull lives that shorten with the load, censored at 600 days."""
    draw, rows = random.Random(0), ["days,failed,load"]
    for _ in range(200):
        load = draw.uniform(40, 100)
        life = draw.weibullvariate(500 * (70 / load), 2.5)
        rows.append(f"{min(life, 600):.1f},{int(life < 600)},{load:.1f}")
    (CONFIGS / "lives.csv").write_text("\n".join(rows) + "\n")


def timed(messages):
    return [{"time": START + second, **message} for second, message in enumerate(messages)]


def output(*args, **options):
    done = run_twin(*args, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def send(daemon, bus, asset, messages, readings_before=0):
    """The record once every message has counted, and any refresh is done."""
    for message in messages:
        bus.publish(f"twin/{asset}/{'events' if 'event' in message else 'readings'}", message)
    readings = readings_before + sum("event" not in message for message in messages)
    return daemon.wait(asset, lambda record: (record["readings"], record["status"]) == (readings, "ok"))


def log_is_pruned(state):
    with closing(sqlite3.connect(state / "twin.db")) as database:
        query = "SELECT count(*) FROM log WHERE kind = 'reading' AND inputs IS NULL"
        return database.execute(query).fetchone() == (0,)


def pack(name, folder, members):
    def anonymous(member):
        return (
            None
            if "__pycache__" in member.name
            else member.replace(uid=0, gid=0, uname="", gname="", deep=False)
        )

    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:xz", preset=9 | lzma.PRESET_EXTREME) as archive:
        for member in members:
            archive.add(folder / member, member, filter=anonymous)
    data = packed.getvalue()
    for part, start in enumerate(range(0, len(data), PART_BYTES)):
        (FROZEN / f"{name}.tar.xz.{part}").write_bytes(data[start : start + PART_BYTES])


def keep(name, value):
    (FROZEN / f"{name}.json").write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def freeze_state(name, stories, work, pruned=False):
    """Returns the metrics' text, from the daemon that opened the folder again."""
    config, state = work / f"{name}.yaml", work / name
    stories = {asset: timed(messages) for asset, messages in stories.items()}
    with Daemon(config, state) as daemon, Listener(daemon.broker) as bus:
        for asset, messages in stories.items():
            send(daemon, bus, asset, messages[:-1])
        if pruned:
            assert daemon.metric('twin_refreshes_total{result="done"}') >= 1
    if pruned:  # The stop took snapshots, and only rows that a snapshot holds are pruned.
        with Daemon(config, state):
            wait_for(lambda: log_is_pruned(state), "pruning")
    pack(name, state, [path.name for path in state.iterdir() if path.name not in ("stderr", "broker")])

    assets, history = {}, json_lines(output("export", "--state", state))
    with Daemon(config, state) as daemon, Listener(daemon.broker) as bus:
        for asset, messages in stories.items():
            before = daemon.record(asset)
            after = send(daemon, bus, asset, messages[-1:], before["readings"])
            assets[asset] = {"before": before, "reading": messages[-1], "after": after}
        bus.publish("twin/stranger/readings", {"cell": 1})
        bus.wait("twin/stranger/rejected")
        metrics = daemon.get("/metrics")[1]
    keep(name, {"assets": assets, "history": history})
    return metrics


def freeze_surfaces(metrics, work):
    commands = re.findall(r"^    (\w+) ", output("--help"), re.MULTILINE)
    flags = {name: sorted(set(re.findall(r"--[a-z][a-z-]*", output(name, "--help")))) for name in commands}
    series = {}
    for name, labels in re.findall(r"^(twin_\w+)(?:\{(.*)\})? ", metrics, re.MULTILINE):
        series[name] = sorted(re.findall(r'(\w+)="', labels))
    replays = {}
    for example, messages in EXAMPLE_READINGS.items():
        lines = "".join(json.dumps(message) + "\n" for message in timed(messages))
        records = output("replay", example, "-", "--json", "--state", work / "examples", input=lines)
        replays[example] = {"messages": timed(messages), "records": json_lines(records)}
    keep("surfaces", {"flags": flags, "metrics": series, "replays": replays})
    (FROZEN / "schema.json").write_text(json.dumps(json.loads(output("schema")), ensure_ascii=False) + "\n")
    pack("examples", ROOT / "configs", sorted(p.name for p in (ROOT / "configs").glob("[a-z]*")))


def main():
    commit = subprocess.check_output(["git", "-C", ROOT, "rev-parse", "HEAD"], text=True)
    assert commit.startswith(RELEASE), f"{ROOT} is not a checkout of {RELEASE}"
    FROZEN.mkdir(exist_ok=True)
    write_lives()
    with tempfile.TemporaryDirectory() as folder:
        work = shutil.copytree(CONFIGS, Path(folder, "work"))
        os.chdir(work)  # `python -m twin` would otherwise run the checkout in the working folder
        metrics = freeze_state("kinds", kinds(), work)
        freeze_state("evidence", evidence(), work, pruned=True)
        freeze_state("solver", {"frame": [{"cell": 100}, {"cell": 104}, {"cell": 103}]}, work)
        freeze_surfaces(metrics, work)


if __name__ == "__main__":
    main()
