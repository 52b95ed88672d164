from functools import partial

import numpy as np
import pytest
from scipy import stats

from tests.growth import reference
from tests.growth.reference import INITIAL, INSPECTED, LOG_C, LOG_C_STD, quadrature, size_at
from tests.support import shared
from twin import stored
from twin.asset import Asset
from twin.errors import Rejected

MISS, HIT = ({"event": "inspection", "found": found} for found in (False, True))
# A quarter of the default runs, and for most tests one of two builds. `test_prior` has the default.
crack = partial(reference.crack, runs=8192)


def hole(asset):
    return asset.reports["hole"]


def exact_moments(likelihood):
    """The posterior mean and std of a0 and of log_c, on a grid."""
    scores = np.linspace(-7, 7, 701)
    a0, log_c = np.meshgrid(INITIAL.median() * np.exp(INITIAL.args[0] * scores), LOG_C + LOG_C_STD * scores)
    weights = np.outer(*[stats.norm.pdf(scores)] * 2) * likelihood(partial(size_at, a0, log_c))
    means = [np.average(each, weights=weights) for each in (a0, log_c)]
    return [
        (m, np.average((x - m) ** 2, weights=weights) ** 0.5) for x, m in zip((a0, log_c), means, strict=True)
    ]


@pytest.mark.parametrize(
    ("sensor", "reading", "likelihood"),
    [
        ({}, 0.02, lambda size: stats.norm.pdf(0.02, size, 0.002)),
        ({"student_t": 3}, 0.03, lambda size: stats.t.pdf(0.03, 3, size, 0.002)),
        (
            {"predict": "10 * sqrt(hole.size)", "noise": 0.1},
            1.4,
            lambda size: stats.norm.pdf(1.4, 10 * size**0.5, 0.1),
        ),
        ({"range": [0, 0.015]}, 0.015, lambda size: stats.norm.sf(0.015, size, 0.002)),
    ],
)
def test_without_wander_a_reading_is_bayes_rule(asset_of, sensor, reading, likelihood):
    asset = asset_of(crack(False, sensor, wander=0))
    asset.update({"flights": 8000, "gauge": reading})
    variables = asset.record()["variables"]
    for name, (mean, std) in zip(
        ("a0", "log_c"), exact_moments(lambda at: likelihood(at(8000))), strict=True
    ):
        assert variables[name]["mean"] == pytest.approx(mean, abs=0.15 * std)
        assert variables[name]["std"] == pytest.approx(std, rel=0.12)


def test_after_a_sharp_reading_the_tail_is_the_rates_and_the_wanders(asset_of):
    asset = asset_of(crack(False, {"noise": 1e-4}))
    asset.update({"flights": 14000, "gauge": 0.3})
    # On a grid: the reading's time is Gaussian about the law's, and the life left is lognormal.
    scores, wander = np.linspace(-8, 8, 801), 0.15
    a0, log_c = np.meshgrid(INITIAL.median() * np.exp(INITIAL.args[0] * scores), LOG_C + LOG_C_STD * scores)
    pace = reference.pace(log_c)
    life, left = (a0**-0.5 - 1.5**-0.5) / pace, (0.3**-0.5 - 1.5**-0.5) / pace
    spread = wander * np.sqrt(life**2 - np.maximum(life - 14000, 0) ** 2)
    weights = np.outer(*[stats.norm.pdf(scores)] * 2) * stats.norm.pdf(14000, life - left, spread) / pace
    beta = stats.norm.isf(np.average(stats.norm.cdf(np.log(500 / left) / wander), weights=weights))
    report = hole(asset)
    assert beta > 5.5 and report["beta_low"] < beta and report["beta"] == pytest.approx(beta, abs=0.2)
    assert report["size"]["p50"] == pytest.approx(0.3, abs=2e-5)
    assert report["size"]["p95"] - report["size"]["p05"] == pytest.approx(3.29e-4, rel=0.1)


def test_misses_match_quadrature(asset_of):
    asset = asset_of(crack(**INSPECTED))
    for age in (8000, 12000):
        asset.handle({**MISS, "flights": age})
    asset.update({"flights": 19000})
    exact = quadrature(19000, misses=(8000, 12000))
    assert [*hole(asset)["sfpof"].values(), hole(asset)["pf"]] == pytest.approx(exact, rel=0.08)


def test_a_late_report_counts_at_its_own_age(asset_of):
    prompt, late = asset_of(crack(**INSPECTED)), asset_of(crack(**INSPECTED))
    prompt.handle({**MISS, "flights": 8000})
    for asset in (prompt, late):
        asset.update({"flights": 12000})
    late.handle({**MISS, "flights": 8000})
    assert hole(late) == hole(prompt)


def test_a_hit_raises_the_risk_and_a_repair_starts_again(asset_of):
    asset = asset_of(crack(**INSPECTED))
    asset.update({"flights": 9000})
    before = hole(asset)["pf"]
    asset.handle(HIT)
    mean, std = exact_moments(lambda at: reference.DETECTS.cdf(at(9000)))[0]
    assert asset.record()["variables"]["a0"]["mean"] == pytest.approx(mean, abs=0.03 * std)
    assert hole(asset)["pf"] > 5 * before and asset.advice[0]["action"] == "repair"
    asset.handle({"event": "repair"})
    assert hole(asset)["age"] == 0 and hole(asset)["size"]["mean"] == pytest.approx(0.01, rel=0.02)
    asset.handle({**HIT, "size": 0.03, "flights": 13000})
    assert hole(asset)["age"] == 4000 and hole(asset)["size"]["p50"] == pytest.approx(0.03, abs=0.003)


def test_measuring_a_dormant_flaw_leaves_the_risk_from_loads(asset_of):
    asset = asset_of(crack(rate=0, strength=40))
    asset.update({"flights": 1000, "gauge": 0.005})
    assert hole(asset)["pf"] == pytest.approx(500 * reference.load_hazard((35 / 40) ** 2 / np.pi), rel=0.03)


def test_a_perfect_repair(asset_of):
    asset = asset_of(crack(repaired=0))
    asset.handle({"event": "repair", "flights": 15000})
    asset.update({"flights": 30000})
    assert hole(asset)["pf"] < 1e-20 and asset.level == "safe" and not asset.advice


def test_a_find_of_unknown_size_by_an_unknown_method_is_not_safe(asset_of):
    asset = asset_of(crack())
    asset.update({"flights": 0})
    asset.handle(HIT)
    assert (asset.status, asset.level) == ("unresolved", "unknown")
    asset.handle({**HIT, "size": 0.006})
    assert asset.status == "ok"


@pytest.mark.parametrize("reading", [-1, 0.9, 40, 1e300])
def test_an_impossible_reading_is_unexplained_and_changes_nothing(asset_of, reading):
    asset = asset_of(crack())
    asset.update({"flights": 1000, "gauge": 0.006})
    before = hole(asset)
    asset.update({"gauge": reading})
    asset.update({"flights": 1000})
    assert (asset.status, asset.level, hole(asset)["pf"]) == ("unexplained", "unknown", before["pf"])
    assert asset.advice[0]["due_usage"] == 1000
    asset.update({"gauge": 0.006})
    assert asset.status == "ok"


def test_student_noise_shrugs_off_an_outlier(asset_of):
    asset = asset_of(crack(False, {"student_t": 3}))
    for reading in (0.012, 0.012, 0.012, 0.1):
        asset.update({"flights": 8000, "gauge": reading})
    assert asset.status == "ok" and hole(asset)["size"]["p95"] < 0.015


def test_a_flaw_that_outruns_its_law_is_not_trusted(asset_of):
    model = crack(False, {"noise": 1e-3})
    model["constants"] = {"log_c": model["variables"].pop("log_c")["mean"]}
    asset = asset_of(model)
    for age in range(0, 8000, 250):
        asset.update({"flights": age, "gauge": float(size_at(0.005, LOG_C + 0.6, age))})
    assert asset.status == "unresolved" and "faster" in asset.reasons[0]


def test_severity_weighs_usage(asset_of):
    model = crack(severity="load**3")
    model["inputs"]["load"] = {"default": 1}
    hard, plain = asset_of(model), asset_of(model)
    for reading in ({"flights": 4000}, {"flights": 5000, "load": 2}):
        hard.update(reading)
    plain.update({"flights": 12000})
    assert hole(hard)["size"] == hole(plain)["size"] and hole(hard)["age"] == 5000
    assert hole(hard)["remaining_life"]["p50"] == pytest.approx(hole(plain)["remaining_life"]["p50"] / 8)
    assert hole(hard)["pf"] == pytest.approx(plain.chain.components["hole"].pf_within(4000), rel=0.1)
    with pytest.raises(Rejected, match="severity"):
        hard.update({"load": -1})


def test_a_counter_that_falls_does_not_make_the_flaw_younger(asset_of):
    asset = asset_of(crack())
    asset.update({"flights": 12000})
    before = hole(asset)["pf"]
    asset.update({"flights": 10})
    assert hole(asset)["pf"] == before and asset.status == "unresolved"
    asset.handle({"event": "repair"})
    assert asset.level == "safe"


@pytest.mark.parametrize(
    "event",
    [
        {"event": "inspection"},
        {**HIT, "found": "no"},
        {**MISS, "size": 0.1},
        {**HIT, "size": True},
        {**HIT, "method": "x-ray"},
        {**HIT, "method": ["probe"]},
        {**HIT, "component": "wing"},
        {**MISS, "flights": "soon"},
        {**MISS, "flights": 500},
    ],
)
def test_a_bad_event_is_refused_whole(asset_of, event):
    asset = asset_of(crack(**INSPECTED))
    asset.update({"flights": 1000, "gauge": 0.006})
    before = stored.dumps(asset.state())
    with pytest.raises(Rejected):
        asset.handle(event)
    assert stored.dumps(asset.state()) == before


def test_a_restored_asset_carries_on_exactly(asset_of):
    asset = asset_of(crack(**INSPECTED))
    steps = [
        {"flights": 3000},
        MISS,
        {"flights": 5000, "gauge": 0.01},
        MISS,
        {"event": "repair"},
        {"gauge": 0.012},
    ]
    reference.assert_restores_exactly(asset, steps)


def test_the_virkler_panels(asset_of):
    """Half of the held-out panels. The benchmark has them all."""
    lengths, panels, model = reference.virkler(shared("cracks/virkler.csv"))
    panels = panels[::2]
    model["components"]["panel"]["growth"]["runs"] = 4096
    scores, doubted = reference.stream(partial(Asset, "a", asset_of(model).built), lengths, panels, every=25)
    assert scores[20][0] < 0.025 and not doubted
    assert all(covered >= 0.8 * len(panels) for _, covered in scores.values())


def wear_readings(asset, rate, until, step):
    random = np.random.default_rng(400)
    for age in np.arange(step, until, step):
        asset.update({"flights": age, "gauge": rate * age + random.normal(0, 0.02)})
        yield


def test_noise_below_zero_does_not_pass_new_wear_for_none(asset_of):
    asset = asset_of(reference.wear())
    for _ in wear_readings(asset, 0.0007, 200, 4):
        assert asset.status == "ok" and hole(asset)["remaining_life"]["p50"] < 1200
    assert hole(asset)["size"]["p50"] == pytest.approx(0.137, abs=0.03)


def test_frequent_readings_do_not_make_smooth_wear_look_slow(asset_of):
    rates = []
    for step in (50, 2):
        asset = asset_of(reference.wear())
        for age in range(step, 501, step):
            asset.update({"flights": age, "gauge": 0.0013 * age})
        rates.append(asset.record()["variables"]["k"]["mean"])
    assert rates[1] == pytest.approx(rates[0], rel=0.02) and rates[1] > 0.001


def maintained(lead_time):
    upkeep = {"preventive_cost": 1, "failure_cost": 10, "lead_time": lead_time}
    variables = {"k": reference.given(0.001, 0.0002)}
    return reference.wear(horizon=5, variables=variables, maintenance={"components": {"hole": upkeep}})


def replacement(asset):
    return next((each["due_age"] for each in asset.advice if each["action"] == "replace"), None)


def test_an_unmeasured_flaw_is_replaced_when_renewal_theory_says(asset_of):
    life, ages = reference.lognormal(1040, 208), np.arange(1.0, 2000)  # the reciprocal of its rate
    cost = (1 + 9 * life.cdf(ages)) / np.cumsum(life.sf(ages - 0.5))
    asset = asset_of(maintained(0))
    for age in range(500, 800, 5):
        asset.update({"flights": age})
        if due := replacement(asset):
            break
    assert cost[int(due)] == pytest.approx(cost.min(), rel=0.02)
    asset.handle({"event": "repair"})
    assert replacement(asset) is None


@pytest.mark.parametrize("lead_time", [0, 30, 50])
def test_a_measured_flaws_spare_arrives_before_it_fails(asset_of, lead_time):
    asset = asset_of(maintained(lead_time))
    for _ in wear_readings(asset, 1 / 550, 550, 10):
        if asset.record()["risk"]["zone"] == "intervene":
            break
    assert 400 < replacement(asset) == asset.operation.usage + lead_time < 550
