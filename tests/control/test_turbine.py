import itertools
import json
import queue
import shutil
import time

import numpy as np
import pytest
from scipy.special import ndtr

from configs import turbine_rotor as rotor
from simulators import turbine_trial
from simulators.turbine import AIR, CALM, GALE, SHORT, Truth, Turbine, outcome
from tests.brokers import PATIENCE, Daemon, Listener, Mosquitto
from tests.support import shared
from twin.config.document import Document
from twin.config.expressions import Program
from twin.config.loader import load_config, locate
from twin.errors import InputError
from twin.fleet import Fleet

FLOOR = ndtr(-3.7)


@pytest.fixture(params=["analytic", "file"])
def polar(request):
    return (
        rotor.read_polar(shared("wind/NACA64_A17.dat")) if request.param == "file" else rotor.analytic_polar()
    )


def test_the_solver_respects_the_betz_limit(polar):
    wind, pitch = 1.8 * rotor.TIP / np.linspace(0.5, 20, 40)[:, None], np.linspace(-5, 40, 19)
    power = rotor.loads(wind, 1.8, pitch, polar)["torque"] * 1.8 / (0.5 * np.pi * rotor.TIP**2 * wind**3)
    assert 0.4 < power.max() < 16 / 27


@pytest.mark.parametrize(("wind", "pitch"), [(4, 0), (7, 2), (12, 15), (21, 5)])
def test_the_solver_agrees_with_the_textbook_iteration(wind, pitch):
    (lifts, drags), r, tip = rotor.analytic_polar(), rotor.RADII, rotor.TIP
    solidity, a, swirl = 3 * rotor.CHORDS / (2 * np.pi * r), np.zeros(len(r)), np.zeros(len(r))
    for _ in range(1000):
        phi = np.arctan2(wind * (1 - a), 1.8 * r * (1 + swirl))
        lift, drag = (
            np.interp(np.degrees(phi) - rotor.TWIST - pitch, rotor.ANGLES, c) for c in (lifts, drags)
        )
        f = 2 / np.pi * np.arccos(np.exp(-1.5 * (tip - r) / (r * np.sin(phi))))
        thrust = solidity * (1 - a) ** 2 * lift * np.cos(phi) / np.sin(phi) ** 2
        buhl = 8 / 9 + (4 * f - 40 / 9) * a + (50 / 9 - 4 * f) * a**2
        a += 0.03 * (thrust - np.where(a <= 0.4, 4 * f * a * (1 - a), buhl))
        swirl = 1 / (4 * f * np.cos(phi) / (solidity * lift) - 1)
    force = 0.5 * rotor.CHORDS * ((wind * (1 - a)) ** 2 + (1.8 * r * (1 + swirl)) ** 2)
    fine = np.linspace(r[0], tip, 5000)
    normal, driving = (
        np.interp(fine, [*r, tip], [*(force * c), 0])
        for c in (lift * np.cos(phi) + drag * np.sin(phi), lift * np.sin(phi) - drag * np.cos(phi))
    )
    expected = [np.trapezoid(each, fine) for each in (3 * normal, 3 * driving * fine, normal * fine)]
    assert list(rotor.loads(wind, 1.8, pitch, (lifts, drags)).values()) == pytest.approx(expected, rel=1e-3)


def test_a_polar_from_a_spreadsheet_is_extended_past_stall(tmp_path):
    (tmp_path / "polar.csv").write_text("Alpha;Cl;Cd\n-10;-0,8;0,02\n0;0,3;0,01\n12;1,4;0,03\n")
    lift, drag = rotor.read_polar(tmp_path / "polar.csv")
    assert np.interp([6, 90], rotor.ANGLES, lift) == pytest.approx([0.85, 0], abs=0.03)
    assert np.interp(90, rotor.ANGLES, drag) == pytest.approx(2, abs=0.03)
    (tmp_path / "polar.csv").write_text("alpha,cl,cd\n-0.2,-0.8,0.02\n0,0.3,0.01\n0.2,1.4,0.03\n")
    with pytest.raises(InputError, match="in degrees"):
        rotor.read_polar(tmp_path / "polar.csv")


def test_the_tables_are_within_one_percent_of_rated_load(fleet_of):
    built = fleet_of("turbine").models["turbine"]
    wind, speed, pitch = np.random.default_rng(0).uniform([0, 0, 0], [30, 1.8, 90], (4000, 3)).T
    program = Program([built.model.expand(built.model.derived[k]) for k in ("flap", "torque")], built.tables)
    found = program({"wind": wind, "direction": 0, "yaw": 0, "pitch": pitch, "rotor_speed": speed})
    exact, rated = (rotor.loads(*at, rotor.analytic_polar()) for at in ((wind, speed, pitch), (14, 1.8, 10)))
    for key, values in zip(("flap", "torque"), found, strict=True):
        assert np.abs(values * 1000 / AIR - exact[key]).max() < 0.01 * rated[key]


def test_the_twin_agrees_with_quadrature_over_the_plant(fleet_of):
    asset = fleet_of("turbine").asset("turbine")
    asset.update({"anemometer": 24, "vane": 175, "yaw": -160, "pitch": 7, "rotor_speed": 1.8}, 0)
    score, weight = np.polynomial.hermite_e.hermegauss(15)
    wind, direction = np.meshgrid(24 + 0.5 * score, 175 + 3 * score)
    found = outcome(Truth(wind.ravel(), direction.ravel(), -160, 7, 1.8))
    for name, report in asset.reports.items():
        pf = np.average(found[name], weights=np.outer(weight, weight).ravel())
        assert ndtr(-report["beta"] - 0.12) < pf < ndtr(-report["beta_low"])


def test_in_advisory_mode_advice_outlasts_a_human(fleet_of):
    fleet, plant = fleet_of("turbine"), Turbine(story=((0, CALM, 25), *SHORT[2:]))
    config = load_config("turbine")
    model = config.models["turbine"]
    advisory = model.model_copy(update={"control": model.control.model_copy(update={"mode": "advisory"})})
    built = fleet.models["turbine"]
    asset = Fleet(config, {"turbine": type(built)("turbine", advisory, built.arrays, built.state)}).asset(
        "turbine"
    )
    standing = []
    for step in range(640):
        asset.update(plant.step()[0].payload, step / 10)
        standing.append(asset.advice and asset.advice[0]["id"])
    lasted = [now == later for now, later in zip(standing, standing[30:], strict=False)]
    assert all(standing) and all(lasted[:80])  # the calm
    assert np.mean(lasted) > 0.5  # in the gale, gusts do make some of it unsafe within three seconds
    assert all(topic == "advice" for topic, _ in asset.outbox)


def test_a_whole_run_through_a_real_broker_rides_out_the_gale(state, tmp_path):
    for path in locate("turbine").parent.glob("turbine*"):
        shutil.copy(path, tmp_path)
    config = Document(locate("turbine")).data
    config["models"]["turbine"]["time"]["max_late"] = 3600  # the story is told faster than it happens
    story = (
        (0, CALM, 10),
        (30, CALM, 20),
        (60, GALE, 0),
        (80, GALE, 10),
    )  # the benchmark's, with less waiting
    start, heard, sent, verdicts = time.time() - 400, queue.Queue(), itertools.count(1), [None]
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(config, tmp_path, broker.url, built=state),
        Listener(broker.url, "twin/turbine/#") as bus,
    ):
        for topic in ("risk", "advice", "command"):
            bus.client.message_callback_add(
                f"twin/turbine/{topic}", lambda _, __, message: heard.put(json.loads(message.payload))
            )

        def commands_until(is_last):
            while True:
                payload = heard.get(timeout=PATIENCE)
                if "readings" in payload:
                    verdicts.append((payload["level"], payload["status"]))
                elif "action" not in payload:
                    yield payload
                if is_last(payload):
                    return

        def twin(reading, second):
            """The plant waits for the reading's record, which follows any command for it."""
            number, before, stamp = next(sent), verdicts[-1], {"time": start + second}
            bus.client.publish("twin/turbine/readings", json.dumps(reading | stamp))
            commands = [*commands_until(lambda payload: payload.get("readings") == number)]
            if verdicts[-1] != before:  # such a record goes first, so wait for the answer to a what-if too
                question = {"event": "what_if", "inputs": {}} | stamp
                bus.client.publish("twin/turbine/events", json.dumps(question))
                commands += commands_until(lambda payload: payload.get("action") == "what_if")
            return commands

        controlled = turbine_trial.run(twin, 0, story)
        assert bus.on("twin/turbine/rejected") == []
    fixed = turbine_trial.run(None, 0, story)
    assert controlled.gale_pf <= FLOOR and fixed.gale_pf >= 10 * FLOOR
    assert controlled.calm_energy > fixed.calm_energy


def test_real_wind_replays_with_its_empty_and_junk_rows_counted(cli, tmp_path):
    header, *rows = shared("wind/sdwpf_two_days.csv").read_text().splitlines()
    (tmp_path / "wind.csv").write_text("\n".join([header, *(row for row in rows if row.startswith("81,"))]))
    result = cli("replay", "turbine", tmp_path / "wind.csv", "--json")
    records = [json.loads(line) for line in result.out.splitlines()]
    junk = [record for record in records if record["status"] == "unexplained"]
    assert result.code == 0 and {record["asset"] for record in records} == {"turbine-81"}
    assert len(junk) == 106 and all(record["level"] != "safe" and not record["advice"] for record in junk)
    assert f"{288 - len(records)} skipped as empty" in result.err
