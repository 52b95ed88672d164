"""State folders that the daemon of release 0.1.0 wrote open whole, and their assets carry on."""

import io
import json
import shutil
from contextlib import redirect_stdout
from types import SimpleNamespace

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy import stats

import twin
from tests.brokers import Daemon, Listener
from tests.release.frozen_release import assert_same_record, fields, frozen, open_state
from twin.built import build_all
from twin.cli import main
from twin.config.loader import load_config

FOLDERS = {name: frozen(name) for name in ("kinds", "evidence")}
ASSETS = [(name, asset) for name, folder in FOLDERS.items() for asset in folder["assets"]]


def exported(state, *what):
    with redirect_stdout(io.StringIO()) as output:
        assert main(["export", *what, "--json", "--state", str(state)]) == 0
    return [json.loads(line) for line in output.getvalue().splitlines()]


def carry_on(bus, asset, story):
    """The record that is published for the story's further reading, once any refresh is done."""
    bus.publish(f"twin/{asset}/readings", story["reading"])
    wanted = (story["after"]["readings"], "ok")
    return bus.wait(f"twin/{asset}/risk", lambda record: (record["readings"], record["status"]) == wanted)


def opened(name, folder, prebuilt=False):
    config, state = open_state(name, folder)
    history = exported(state)
    if prebuilt:  # here the fitting libraries are loaded already. The other folder's daemon builds for itself
        build_all(load_config(config), state)
    with Daemon(config, state) as daemon, Listener(daemon.broker) as bus:
        before = {
            asset: daemon.wait(asset, lambda record: record["status"] != "unresolved")
            for asset in FOLDERS[name]["assets"]
        }
        yield SimpleNamespace(daemon=daemon, bus=bus, history=history, before=before)


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    yield from opened("kinds", tmp_path_factory.mktemp("kinds"), prebuilt=True)


@pytest.fixture(scope="module")
def evidence(tmp_path_factory):
    yield from opened("evidence", tmp_path_factory.mktemp("evidence"))


def without_set_points(record):
    """Control advice expires by the wall clock, so it has lapsed by the time that a test opens the folder."""
    return {**record, "advice": [advice for advice in record["advice"] if advice["action"] != "set"]}


@pytest.mark.parametrize(("folder", "asset"), ASSETS)
def test_an_asset_opens_with_all_that_it_had_learned(folder, asset, request):
    record = request.getfixturevalue(folder).before[asset]
    released = FOLDERS[folder]["assets"][asset]["before"]
    assert_same_record(without_set_points(record), without_set_points(released))


def test_a_further_reading_of_one_sensor_leaves_the_others_in_force(evidence):
    """The release forgot the sag of 7.5 here, so the answer is by quadrature on the stiffness that it had."""
    story = FOLDERS["evidence"]["assets"]["mixed"]
    known = story["before"]["variables"]["stiffness"]
    load, stiffness = np.meshgrid(np.linspace(30, 90, 301), np.linspace(7, 10, 301))
    weights = stats.norm.pdf(stiffness, known["mean"], known["std"]) * stats.norm.pdf(load, 50, 10)
    weights *= stats.norm.pdf(58, load, 4) * stats.norm.pdf(7.5, load / stiffness, 0.5)
    sigma = np.sqrt(np.log1p(1 / 11**2))
    pf = np.average(
        stats.lognorm.cdf(load / stiffness, sigma, scale=11 * np.exp(-(sigma**2) / 2)), weights=weights
    )
    record = carry_on(evidence.bus, "mixed", story)
    assert record["components"]["rope"]["beta"] == pytest.approx(-stats.norm.ppf(pf), abs=0.05)
    assert record["variables"]["stiffness"]["std"] == pytest.approx(known["std"], rel=0.1)


@pytest.mark.parametrize(("folder", "asset"), [each for each in ASSETS if each[1] != "mixed"])
def test_a_further_reading_builds_on_the_old_evidence(folder, asset, request):
    live, story = request.getfixturevalue(folder), FOLDERS[folder]["assets"][asset]
    assert_same_record(carry_on(live.bus, asset, story), story["after"])


@pytest.mark.parametrize("folder", FOLDERS)
def test_the_history_is_exported_as_the_release_exported_it(folder, request):
    history, released = request.getfixturevalue(folder).history, FOLDERS[folder]["history"]
    for entry, released_entry in zip(history, released, strict=True):
        assert entry.items() >= released_entry.items()


def test_the_daemon_keeps_the_history_that_it_opened(kinds):
    released = [entry for entry in FOLDERS["kinds"]["history"] if entry["kind"] in ("reading", "event")]
    assert exported(kinds.daemon.state, "readings", "events")[: len(released)] == released


def test_only_snapshots_hold_the_evidence_of_the_pruned_folder(evidence):
    logged = [entry["asset"] for entry in evidence.history if entry["kind"] == "reading"]
    assert sorted(logged) == sorted(FOLDERS["evidence"]["assets"])  # each first reading is kept for good


def test_the_solver_cache_spares_every_run_of_a_new_build(tmp_path):
    config, state = open_state("solver", tmp_path)
    story, mark = frozen("solver")["assets"]["frame"], config.with_name("solver-was-run")
    shutil.rmtree(state / "models")
    frame = twin.build(config, state)
    assert not mark.exists()

    for entry in frozen("solver")["history"]:
        if entry["kind"] == "reading":
            frame.update({"time": entry["time"], "cell": entry["cell"]})
    assert_same_record(frame.update(story["reading"]), story["after"])


def test_the_topics_carry_status_advice_commands_and_refusals(kinds):
    bus, story = kinds.bus, FOLDERS["kinds"]["assets"]["hoist"]
    assert bus.wait("twin/status", lambda status: status == "online")

    (standing,) = carry_on(bus, "hoist", story)["advice"]
    advice = bus.wait("twin/hoist/advice", lambda advice: advice["id"] == standing["id"])
    assert fields(advice) >= fields(story["after"]["advice"][0])

    bus.publish("twin/hoist/events", {"event": "approve", "id": advice["id"]})
    command = bus.wait("twin/hoist/command")
    assert command.keys() >= {"id", "time", "set", "reason", "expires"}
    assert command["set"] == advice["set"]

    bus.publish("twin/stranger/readings", {"cell": 1})
    refusal = bus.wait("twin/stranger/rejected")
    assert refusal.keys() >= {"asset", "time", "reason", "detail", "topic"}
    assert refusal["reason"] == "unknown_asset"


def test_the_routes_answer(kinds):
    daemon = kinds.daemon
    assert daemon.get("/healthz") == (200, "ok\n")
    assert daemon.get("/readyz") == (200, "ready\n")
    assert "<html" in daemon.get("/")[1]
    assert daemon.get("/api/assets/stranger")[0] == 404
    assert daemon.get("/api/assets/hoist/approve")[0] == 405  # it takes only a POST
    for route in ("/api/assets", "/api/assets/"):
        listed = [record["asset"] for record in json.loads(daemon.get(route)[1])]
        assert listed == sorted(FOLDERS["kinds"]["assets"])


def test_every_metric_keeps_its_name_and_labels(kinds):
    daemon, bus = kinds.daemon, kinds.bus
    carry_on(bus, "pump", FOLDERS["kinds"]["assets"]["pump"])
    bus.publish("twin/nobody/readings", {"cell": 1})
    bus.wait("twin/nobody/rejected")

    families = text_string_to_metric_families(daemon.get("/metrics")[1])
    series = {sample.name: sorted(sample.labels) for family in families for sample in family.samples}
    released = frozen("surfaces")["metrics"]
    assert {name: series.get(name) for name in released} == released
