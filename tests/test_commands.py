import json
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pytest

import twin
from twin.config.loader import examples, load_config
from twin.config.schema import fingerprint


def test_help_loads_nothing_heavy():
    script = """
import contextlib, sys
from offline.commands import COMMANDS as offline
from simulators.commands import COMMANDS as simulators
from twin.cli import COMMANDS, main
for words in [[], *([name] for name in COMMANDS | offline | simulators)]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
    assert not {"numpy", "numba", "scipy", "pydantic"} & sys.modules.keys(), words
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("example", examples())
def test_init_writes_a_config_that_stands_alone(cli, tmp_path, monkeypatch, example):
    monkeypatch.chdir(tmp_path)
    assert cli("init", example).code == cli("check", f"{example}.yaml").code == 0
    mine, shipped = (load_config(source).models.values() for source in (f"{example}.yaml", example))
    assert list(map(fingerprint, mine)) == list(map(fingerprint, shipped))


def test_init_overwrites_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hoist.yaml").write_text("mine")
    assert cli("init").code == cli("init", "nonesuch").code == 2
    assert (tmp_path / "hoist.yaml").read_text() == "mine"


def test_a_build_is_seeded_cached_and_never_stale(cli, tmp_path):
    config = tmp_path / "hoist.yaml"
    config.write_text(examples()["hoist"].read_text())

    def build(folder):
        result = cli("build", config, "--json", "--state", tmp_path / folder)
        return json.loads(result.out)["models"]["hoist"]["components"]["rope"], "building" in result.err

    rope, worked = build("a")
    assert worked and rope["pf"] == pytest.approx(1 - 355 * 420 / 1200 / 150, rel=0.01)
    assert build("a") == (rope, False)
    assert build("b") == (rope, True)
    (first,), (second,) = ((tmp_path / folder / "models").iterdir() for folder in "ab")
    assert first.read_bytes() == second.read_bytes()
    first.write_bytes(first.read_bytes()[:-100])
    assert build("a") == (rope, True)
    config.write_text(config.read_text().replace("mean: 355", "mean: 400"))
    assert build("a")[0]["pf"] < rope["pf"] / 2


def test_the_python_api(state):
    hoist = twin.build(twin.load("hoist"), state)
    assert hoist.record()["level"] == "high"
    record = hoist.update({"cell": np.float32(90), "speed": None, "time": datetime(2026, 3, 1, tzinfo=UTC)})
    assert (record["asset"], record["time"], record["level"]) == (
        "hoist-1",
        "2026-03-01T00:00:00.000Z",
        "safe",
    )
    for bad in (
        {"cell": True},
        {"cel": 1},
        {"cell": np.nan},
        {"cell": 10**400},
        {"cell": 1, "time": "2020-01-01"},
        {"event": "x"},
    ):
        with pytest.raises(twin.InputError):
            hoist.update(bad)
    assert hoist.record() == record
    assert hoist.update({"cell": 120}, asset="hoist-2")["level"] == "high"
    asked = {"event": "what_if", "inputs": {"speed": np.int64(3)}, "time": np.datetime64("2026-03-02T00:00")}
    assert hoist.update(asked)["advice"][0]["expires"] == "2026-03-02T00:00:00.000Z"


def test_check_warns_of_a_horizon_that_has_no_effect(cli, tmp_path):
    path = tmp_path / "m.yaml"
    path.write_text("models: {m: {horizon: 100, components: {c: {limit_state: '1'}}}}")
    assert "warning: 'horizon' has no effect" in cli("check", path).out
