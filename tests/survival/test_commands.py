"""`plan`, `validate` and the two examples."""

import io
import json

import numpy as np
import pytest
from lifelines.utils import concordance_index

from offline.survival import scores
from simulators import brake, pumps
from tests.support import ROOT
from tests.survival import fleets
from twin.ingest.tables.table import write_table


def play(fleet, plant, steps, only=None):
    """For each repair, the asset's advice just before it. `only` names the assets to follow."""
    before = []
    for step in range(steps):
        for name, topic, payload in plant.step():
            if only and name not in only:
                continue
            asset = fleet.asset(name)
            if topic == "events":
                before.append((name, asset.advice))
            (asset.handle if topic == "events" else asset.update)(payload, 1e9 + step * plant.period)
    return before


def test_the_brake_plan_shows_the_papers_findings(cli):
    found = json.loads(cli("plan", "brake", "--json").out)["models"]["brake"]["maintenance"]["components"][
        "brake"
    ]
    assert found["inspection"]["time"] == pytest.approx(65, abs=2)
    scenarios = list(found["scenarios"].values())
    for falling in (
        [each["time"] for each in scenarios],
        [-each["cvar"] for each in scenarios],
        *(
            [each["risk"]["resilience"][key] for each in scenarios]
            for key in ("index", "degradation_tolerance", "recovery_speed", "stability")
        ),
        [-each["risk"]["resilience"]["max_performance_loss"] for each in scenarios],
    ):
        assert (np.diff(falling) < 0).all()
    cost = {key: each["cost"] for key, each in found["layers"]["fleet"]["strategies"].items()}
    assert cost["predictive"] <= cost["threshold"] < cost["interval"] < cost["run_to_failure"]
    assert "order a spare when the hazard reaches" in cli("plan", "brake").out


def test_every_brake_is_advised_before_it_wears_out(fleet_of):
    before = play(fleet_of("brake"), brake.PLANT(), 130)
    assert {name for name, advice in before if advice} == set(brake.STRESS)


def test_the_shipped_history_is_the_simulators():
    write_table(file := io.StringIO(), ["header"], pumps.history())
    assert (
        file.getvalue().splitlines()[1:] == (ROOT / "configs/pumps_history.csv").read_text().splitlines()[1:]
    )


def test_monitoring_pumps_pays_and_its_warnings_come_true(cli, fleet_of):
    found = json.loads(cli("plan", "pumps", "--json").out)["models"]["pumps"]["maintenance"]
    layers = found["components"]["bearing"]["layers"]
    assert layers["condition"]["policy"]["cost"] < 0.7 * layers["fleet"]["policy"]["cost"]
    assert layers["fleet"]["policy"]["feasible"] > layers["fleet"]["strategies"]["run_to_failure"]["feasible"]
    changes = {each["change"]: each["cost"] for each in layers["fleet"]["sensitivity"]}
    for change in ("baseline {}1 SE", "failure_cost {}20%"):
        assert changes[change.format("-")] < layers["fleet"]["policy"]["cost"] < changes[change.format("+")]
    assert "vibration level +1 SE" in {each["change"] for each in layers["condition"]["sensitivity"]}
    monitored = {f"pump-{number + 1:02d}" for number in range(pumps.MONITORED)}
    warned = [bool(advice) for _, advice in play(fleet_of("pumps"), pumps.PLANT(), 120, monitored)]
    assert len(warned) > 15
    assert np.mean(warned) > 0.85


def test_validation_by_unit_scores_near_the_truth(cli, tmp_path, linear_fleet):
    frame, model = linear_fleet
    (path := tmp_path / "c.yaml").write_text(json.dumps({"models": {"m": model}}))
    found = json.loads(cli("validate", path, "--folds", 2, "--json").out)["models"]["m"]["components"]["part"]
    score = found["scores"]["all"]["corrected"]
    best = concordance_index(frame.t, -fleets.linear(frame[["a", "b", "c"]].to_numpy()), frame.failed)
    assert score["c_index"] == pytest.approx(best, abs=0.02)
    assert score["calibration_error"] < 0.03
    assert score["coverage"] == pytest.approx(0.9, abs=0.05)
    assert 0 < max(each["kl"] for each in found["synthetic"]) < 0.1
    assert "needs dates" in cli("validate", path, "--split", "time").err


def test_validation_by_time(cli):
    done = cli("validate", "pumps", "--split", "time")
    assert "Held out from 2023-12-31 on" in done.out
    [line] = [line for line in done.out.splitlines() if line.startswith("monitored, corrected")]
    assert float(line.split()[4]) > 0.8


def test_scores_allow_for_censoring():
    random = np.random.default_rng(0)
    rate = random.uniform(0.2, 2, 20_000)
    life, watched = random.exponential(1 / rate), random.exponential(2, 20_000)
    outcomes = scores.Outcomes(np.zeros(20_000), np.minimum(life, watched), life <= watched)
    pf = -np.expm1(-rate)
    found = scores.probability_scores(pf, *scores.known_by(outcomes, 1.0))
    assert found["brier"] == pytest.approx(np.mean(pf * (1 - pf)), rel=0.02)
    assert found["calibration_error"] < 0.015
    assert scores.probability_scores(pf / 2, *scores.known_by(outcomes, 1.0))[
        "calibration_error"
    ] == pytest.approx(pf.mean() / 2, rel=0.03)
    assert scores.coverage(outcomes._replace(failed=outcomes.left < 0.1), 0.0513 / rate, 2.996 / rate) is None
    assert scores.coverage(outcomes, 0.0513 / rate, 2.996 / rate) == pytest.approx(0.9, abs=0.015)


def test_concordance_over_landmarks_is_harrells():
    frame = fleets.lives(200)
    parts = [(k, frame[frame.t > 100 * k]) for k in range(30)]
    landmark, left, failed, risk = np.hstack(
        [[np.full(len(f), k), f.t - 100 * k, f.failed, f.a] for k, f in parts]
    )
    found = scores.concordance(scores.Outcomes(landmark, left, failed == 1), risk, 100)
    assert found == pytest.approx(concordance_index(frame.t, -frame.a, frame.failed))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plan hoist", "nothing to plan"),
        ("validate brake", "no 'survival'"),
        ("plan brake --model brak", "Did you mean"),
    ],
)
def test_bad_requests_exit_with_2(cli, words, message):
    done = cli(*words.split())
    assert (done.code, message in done.err) == (2, True)
