import numpy as np
import pytest
from scipy import stats

from tests.growth.hot_spots import Wing, at_least, inspection, lognormal
from tests.growth.reference import assert_restores_exactly
from twin.config.checks.warnings import warnings_of

SMALL = {"runs": 4096}
PAIR = Wing([12, 12], findings=((6000, 0, 0.15),))
LOADED, STRENGTH, STRENGTH_STD = Wing([12], c_std=0.08, load_std=0.15), 2.0, 0.08


def pair(**keys):
    return {**PAIR.model(**SMALL), "system": {"gates": {"top": {"and": ["hole0", "hole1"]}}}, **keys}


def beta(asset, name="hole1"):
    return asset.reports[name]["beta"]


def assert_near(report, pf):
    exact = stats.norm.isf(pf)
    assert report["beta"] == pytest.approx(exact, abs=0.1)
    assert report["beta_low"] - 0.02 < exact < report["beta_high"] + 0.02


def test_a_crack_in_one_hole_warns_of_the_other_even_after_its_repair(asset_of):
    asset = PAIR.tell(asset_of(pair()))
    weights, pf = PAIR.joint(1024)
    assert_near(asset.reports["hole1"], weights @ pf[:, 1])
    assert asset.status == "ok" and beta(asset) < 2
    before = beta(asset)
    asset.handle({"event": "repair", "component": "hole0"})
    assert beta(asset) == pytest.approx(before, abs=0.02)
    assert asset.reports["hole0"]["remaining_life"]["p50"] < 9000  # of the same material; 35,000 by the prior


@pytest.mark.parametrize(
    ("wing", "needed"),
    [
        (Wing([12, 12], age=12000), 2),  # survival alone
        (Wing([12, 12], age=12000, findings=((9000, 0, False),)), 1),
        (Wing([12, 13, 11], 0.1, 0.3, 0.1, 0.3, findings=((5000, 1, True), (7000, 0, 0.08)), age=8000), 2),
    ],
)
def test_holes_and_their_tree_match_a_joint_monte_carlo(asset_of, wing, needed):
    model = wing.model(wander=0, **SMALL)
    model["system"] = {"gates": {"top": {"at_least": needed, "of": list(model["components"])}}}
    record = wing.tell(asset_of(model)).record()
    weights, pf = wing.joint(2048)
    assert record["status"] == "ok"
    for report, exact in zip(record["components"].values(), weights @ pf, strict=True):
        if exact > 1e-6:
            assert_near(report, exact)
    assert_near(record["system"], weights @ at_least(needed, pf))


def gauged(**components):
    wing = Wing([12], c_std=0.1, load_std=0.15, gauge=1.5, age=6000)
    model = wing.model(**SMALL)
    model["components"] |= components
    return wing, model


def test_a_crack_grows_at_the_stress_that_a_gauge_has_measured(asset_of):
    wing, model = gauged(section={"limit_state": "3 - load"})
    asset = wing.tell(asset_of(model))
    weights, pf = wing.joint(1024)
    assert asset.status == "ok"
    assert_near(asset.reports["hole0"], weights @ pf[:, 0])


def loaded(runs=4096, **keys):
    """A hole and a section that share the load. `sensors` may measure it."""
    model = LOADED.model(wander=0, runs=runs) | keys
    model["variables"]["strength"] = lognormal(np.log(STRENGTH), STRENGTH_STD)
    model["components"]["section"] = {"limit_state": "strength - load"}
    return model


def by_load(wing, likelihood=lambda load: 1):
    """On a grid of the two variables: the loads, the posterior's weights, and the hole's pf."""
    scores = np.array(np.meshgrid(np.linspace(-6, 6, 31), np.linspace(-4, 7, 221), 0)).reshape(3, -1).T
    loads = np.exp(wing.load_std * scores[:, 1])
    weights, pf = wing.given(scores, np.log(likelihood(loads) + 1e-300) - (scores**2).sum(axis=1) / 2)
    return loads, weights, pf[:, 0]


@pytest.mark.parametrize(
    ("age", "result"), [(20000, None), (14000, False), (14000, True), (6000, 0.05)], ids=str
)
def test_what_a_hole_has_shown_updates_a_limit_state(asset_of, age, result):
    wing = LOADED._replace(age=age, findings=() if result is None else ((age, 0, result),))
    asset = wing.tell(asset_of(loaded(32768)))
    loads, weights, _ = by_load(wing)
    exact = weights @ stats.norm.cdf(np.log(loads / STRENGTH) / STRENGTH_STD)
    assert asset.status == "ok"
    assert_near(asset.reports["section"], exact)
    assert abs(stats.norm.isf(exact) - beta(asset_of(loaded(32768)), "section")) > 0.2


def test_a_limit_state_that_is_only_correlated_with_a_finding_is_in_doubt(asset_of):
    model = loaded(correlations=[["load", "other", 0.8]])
    model["variables"]["other"] = lognormal(0, 0.15)
    model["components"]["section"] = {"limit_state": "strength - other"}
    asset = LOADED._replace(age=9000, findings=((9000, 0, 0.05),)).tell(asset_of(model))
    assert asset.reports["section"]["status"] == "unresolved"


def test_a_finding_and_a_gauge_join_in_a_limit_state_and_outlast_a_snapshot(asset_of):
    asset = asset_of(loaded(sensors={"gauge": {"predict": "load", "noise": 0.2}}))
    assert_restores_exactly(asset, [{"flights": 9000, "gauge": 1.1}, inspection(0, 0.05), {"gauge": 1.1}])
    wing = LOADED._replace(age=9000, findings=((9000, 0, 0.05),))
    loads, weights, _ = by_load(wing, lambda load: stats.norm.pdf(load, 1.1, 0.2) ** 2)
    assert asset.status == "ok"
    assert_near(asset.reports["section"], weights @ stats.norm.cdf(np.log(loads / STRENGTH) / STRENGTH_STD))


@pytest.mark.parametrize(
    ("keys", "likelihood"),
    [
        ({"student_t": 3}, lambda load: stats.t.pdf((load - 1) / 0.04, 3)),
        ({"range": [0, 1]}, lambda load: stats.norm.cdf((load - 1) / 0.04)),
    ],
    ids=["student", "saturated"],
)
def test_a_gauges_long_tail_reaches_the_crack(asset_of, keys, likelihood):
    asset = asset_of(loaded(sensors={"gauge": {"predict": "load", "noise": 0.04, **keys}}))
    asset.update({"flights": 12000, "gauge": 1})
    _, weights, pf = by_load(LOADED._replace(age=12000), likelihood)
    assert_near(asset.reports["hole0"], weights @ pf)


def test_a_gauge_on_its_plateau_cannot_vouch_for_a_crack(asset_of):
    asset = asset_of(loaded(sensors={"gauge": {"predict": "min(load, 0.8)", "noise": 0.01}}))
    asset.update({"flights": 12000, "gauge": 0.79})
    assert asset.status == "unresolved" and "too far from a Gaussian" in asset.reports["hole0"]["reason"]


def test_a_gauge_that_forgets_cannot_vouch_for_a_cracks_past(asset_of):
    asset = asset_of(loaded(sensors={"gauge": {"predict": "load", "noise": 0.04}}, memory=0.5))
    asset.update({"flights": 12000, "gauge": 0.7})
    assert asset.reports["hole0"]["level"] == "unknown"
    assert any("lasting: true" in each for each in warnings_of(asset.model))


def test_correlated_variables_inform_as_shared_ones_do(asset_of):
    def hole(name):
        return {"growth": {"initial": 0, "rate": f"exp({name}) / 100", "critical": 1, "until": 200, **SMALL}}

    normal = {"distribution": "normal", "mean": 0, "std": 0.3}
    asset = asset_of(
        {
            "age": "days",
            "horizon": 10,
            "inputs": {"days": {"default": 0}},
            "variables": {"x": normal, "y": normal},
            "correlations": [["x", "y", 0.8]],
            "sensors": {"depth": {"predict": "a.size", "noise": 0.01}},
            "components": {"a": hole("x"), "b": hole("y")},
        }
    )
    asset.update({"days": 30, "depth": 0.6})
    x = np.linspace(0.4, 1, 601)
    weights = stats.norm.pdf(x, 0, 0.3) * stats.norm.pdf(0.6, 0.3 * np.exp(x), 0.01)
    now, then = (weights @ stats.norm.cdf(np.log(100 / age), 0.8 * x, 0.18) for age in (30, 40))
    assert_near(asset.reports["b"], 1 - then / now)


def test_a_failure_tells_against_the_neighbour_until_it_is_cleared(asset_of):
    asset = asset_of(pair())
    asset.update({"flights": 6000})
    before = beta(asset)
    asset.handle({"event": "fault", "component": "hole0"})
    assert beta(asset) < 1 < 3.5 < before
    asset.handle({"event": "cleared", "component": "hole0"})
    assert beta(asset) == before


def test_a_finding_that_cannot_be_used_leaves_the_neighbour_in_doubt_until_it_is_inspected(asset_of):
    asset = asset_of(pair())
    asset.update({"flights": 100})
    asset.handle(inspection(0, 1.0))
    asset.handle({"event": "repair", "component": "hole0"})
    assert asset.level == "unknown" and "hole0" in asset.reports["hole1"]["reason"]
    asset.handle(inspection(1, False))
    assert asset.level == "safe"


def test_a_restored_asset_carries_on_exactly(asset_of):
    asset = asset_of(pair())
    steps = [
        {"flights": 5000},
        inspection(0, 0.08),
        {"event": "fault", "component": "hole0"},
        {"event": "repair", "component": "hole0"},
        {"flights": 5200},
    ]
    assert_restores_exactly(asset, steps)
