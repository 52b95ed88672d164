"""What release 0.1.0 left in `frozen/`, and how close to it a later release must come.

A later release may build its models again and sample differently, so figures are compared within tolerances.
"""

import io
import json
import shutil
import tarfile
from pathlib import Path

import pytest

CONFIGS = Path(__file__).parent / "configs"
FROZEN = CONFIGS.with_name("frozen")

# Allowed beyond the release's own error band. An asset that loses its evidence misses by several times this.
BETA_TOLERANCE = 0.05
# In posterior standard deviations. The release's small banks leave a sampling error of a few hundredths.
MEAN_TOLERANCE = 0.2
# A share of the standard deviation. Losing a quarter of the readings would widen it by 15%.
STD_TOLERANCE = 0.1
# A share of a remaining life or a flaw's size. The release grew only 2,048 sample flaws.
AGEING_TOLERANCE = 0.1


def frozen(name):
    return json.loads((FROZEN / f"{name}.json").read_text(encoding="utf-8"))


def unpack(name, folder):
    packed = b"".join(part.read_bytes() for part in sorted(FROZEN.glob(f"{name}.tar.xz.*")))
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def open_state(name, folder):
    """The config and the state folder, as copies that a test may change."""
    configs = shutil.copytree(CONFIGS, folder / "configs")
    return configs / f"{name}.yaml", unpack(name, folder / "state")


def fields(value, path=""):
    """Every path through nested dicts and lists, as in `.components.rope.beta`."""
    if isinstance(value, list):
        return {field for item in value for field in fields(item, f"{path}[]")}
    if isinstance(value, dict):
        return {path}.union(*(fields(item, f"{path}.{key}") for key, item in value.items()))
    return {path}


def assert_same_report(report, released):
    assert report["level"] == released["level"]
    assert released["beta_low"] - BETA_TOLERANCE <= report["beta"] <= released["beta_high"] + BETA_TOLERANCE
    assert report.get("age") == released.get("age")
    for key in ("size", "remaining_life"):
        if key in released:
            assert report[key] == pytest.approx(released[key], rel=AGEING_TOLERANCE), key


def gist(advice):
    """What a piece of advice asks for, without its id, wording and forecasts."""
    return advice["action"], advice.get("component"), advice.get("set")


def assert_same_record(record, released):
    """A record may gain fields, but it loses none."""
    assert "evidence_since" not in record
    assert fields(released) - fields(record) == set()
    for key in ("asset", "time", "readings", "status", "level", "inputs"):
        assert record.get(key) == released.get(key), key
    for name, report in released["components"].items():
        assert_same_report(record["components"][name], report)
    if "system" in released:
        assert_same_report(record["system"], released["system"])
    for name, moments in released["variables"].items():
        variable = record["variables"][name]
        assert variable["mean"] == pytest.approx(moments["mean"], abs=MEAN_TOLERANCE * moments["std"]), name
        assert variable["std"] == pytest.approx(moments["std"], rel=STD_TOLERANCE), name
    assert list(map(gist, record["advice"])) == list(map(gist, released["advice"]))
