"""Hot spots that share variables, against a joint Monte Carlo of them all."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from tests.fatigue.spots import START, VARIABLES, WELD, model, zigzag
from twin import stored

AGE, HORIZON = 4000, 2000
SCORES = ndtri(stats.qmc.Sobol(8, seed=2).random(2**18))


def spots(sizes, scatter, **keys):
    """One gauge, of which each hot spot feels its own multiple."""
    curve = {"log_a": "log_a", "m": 3, "scatter": scatter}
    fatigue = WELD | {"curve": curve, "initial_age": AGE - 1, "representative": 0.5}
    components = {
        f"s{i}": {"fatigue": fatigue | {"stress": f"{size} * strain"}} for i, size in enumerate(sizes)
    }
    return model(components=components, horizon=HORIZON, **keys)


def an_hour(asset, **others):
    asset.update({"strain": {"rate": 1, "samples": zigzag(1)}, **others}, START)


def lives(asset, sizes, scatter, scores=SCORES):
    log_a, scf, delta = (
        asset.model.variables[name].from_normal(scores[:, i]) for i, name in enumerate(VARIABLES)
    )
    return np.array(
        [
            delta * 10 ** (log_a + scatter * scores[:, 3 + i]) / (1799.5 * (scf * s) ** 3)
            for i, s in enumerate(sizes)
        ]
    )


def beta(failed, given):
    return -ndtri(np.average(failed, weights=given))


@pytest.mark.parametrize(
    ("sizes", "scatter"),
    [([52, 42], 0.1), ([50, 46, 44, 42, 38], 0.05), ([48, 44], 0), ([44, 44], 0)],
    ids=str,
)
def test_survival_of_one_informs_the_others(asset_of, sizes, scatter):
    asset = asset_of(spots(sizes, scatter))
    an_hour(asset)
    life = lives(asset, sizes, scatter)
    for i, own in enumerate(life):
        assert asset.reports[f"s{i}"]["beta"] == pytest.approx(
            beta(own < AGE + HORIZON, life.min(axis=0) > AGE), abs=0.06 if scatter else 0.1
        )
    assert asset.status == "ok"
    again = asset_of(spots(sizes, scatter))
    again.restore(stored.loads(stored.dumps(asset.state())))
    assert again.record() == asset.record()


def test_a_failure_warns_the_neighbour_even_after_its_repair(asset_of):
    sizes, tree = [36, 30], {"top": "both", "gates": {"both": {"and": ["s0", "s1"]}}}
    asset = asset_of(spots(sizes, 0.1, system=tree))
    an_hour(asset)
    life = lives(asset, sizes, 0.1)
    together = beta(life.max(axis=0) < AGE + HORIZON, life.min(axis=0) > AGE)
    assert asset.assessment["system"]["beta"] == pytest.approx(together, abs=0.1)
    before = asset.reports["s1"]["beta"]
    expected = beta(life[1] < AGE + HORIZON, (life[0] < AGE) & (life[1] > AGE))
    for event in ("fault", "repair"):
        asset.handle({"event": event, "component": "s0"}, START + 3600)
        assert asset.reports["s1"]["beta"] == pytest.approx(expected, abs=0.1)
    assert expected < before - 1


def test_a_variable_that_a_gauge_has_measured_is_used(asset_of):
    asset = asset_of(spots([32], 0.1, sensors={"test": {"predict": "scf", "noise": 0.02}}, memory=1))
    an_hour(asset)
    before = asset.reports["s0"]["beta"]
    asset.update({"test": 1.55}, START + 1)
    scf = asset.model.variables["scf"]
    scores = SCORES * [1, 0.3, 1, 1, 1, 1, 1, 1] + [0, 2.6, 0, 0, 0, 0, 0, 0]
    weights = stats.norm.pdf(scores[:, 1]) / stats.norm.pdf(SCORES[:, 1])
    weights *= stats.norm.pdf(1.55, scf.from_normal(scores[:, 1]), 0.02)
    [life] = lives(asset, [32], 0.1, scores)
    assert asset.reports["s0"]["beta"] == pytest.approx(
        beta(life < AGE + HORIZON, weights * (life > AGE)), abs=0.03
    )
    assert asset.reports["s0"]["beta"] < before - 0.8


def test_a_guessed_load_reassures_no_other(asset_of):
    config = spots([70, 42], 0.1)
    config["components"]["s0"]["fatigue"]["representative"] = 24
    asset, alone = asset_of(config), asset_of(spots([42], 0.1))
    an_hour(asset)
    an_hour(alone)
    assert asset.reports["s1"]["beta"] == pytest.approx(alone.reports["s0"]["beta"], abs=0.01)
