"""β, damage and remaining life, against closed forms and plain Monte Carlo."""

import numpy as np
import pytest
import rainflow as peer
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

from tests.fatigue.spots import (
    LIFE_MEAN,
    LIFE_STD,
    PLAIN,
    START,
    VARIABLES,
    WELD,
    exact_beta,
    log_moments,
    model,
    send,
    zigzag,
)
from twin.config.checks.warnings import warnings_of
from twin.config.loader import config_from
from twin.errors import InputError

HOURLY = 3599 / 2  # the cycles of one `zigzag`


@pytest.mark.parametrize("size", [5, 12, 25, 60])
@pytest.mark.parametrize("age", [0, 1e3, 1e5])
def test_lognormal_variables_have_a_closed_form(asset_of, size, age):
    report = send(
        asset_of(model(WELD | {"initial_age": "before"}, inputs={"strain": {}, "before": age})), zigzag(size)
    )
    hourly = HOURLY * size**3
    borne = hourly * (age + 1)
    assert report["beta"] == pytest.approx(min(exact_beta(borne, hourly * 8760), 10), abs=0.01)
    assert report["beta_high"] - report["beta_low"] < 0.01
    alive = ndtr((LIFE_MEAN - np.log(borne)) / LIFE_STD)
    for key, share in (("p05", 0.05), ("p50", 0.5), ("p95", 0.95)):
        life = np.exp(LIFE_MEAN - LIFE_STD * ndtri(alive * (1 - share)))
        assert report["remaining_life"][key] == pytest.approx((life - borne) / hourly, rel=0.02)
        spread = np.sqrt(LIFE_STD**2 - log_moments("delta")[1])
        damage = borne * np.exp(log_moments("delta")[0] - LIFE_MEAN + spread * ndtri(share))
        assert report["damage"][key] == pytest.approx(damage, rel=0.002)


def cycles_to_failure(stress, log_a, m, knee=0.0, m2=5, cutoff=0.0):
    cycles = np.where(
        stress >= knee, 10**log_a / stress**m, 10**log_a * np.maximum(knee, 1e-9) ** (m2 - m) / stress**m2
    )
    return np.where(stress >= cutoff, cycles, np.inf)


LEVELS = {90.0: 4, 55.0: 20, 36.0: 100, 24.0: 600, 11.0: 1076}  # an hour's cycles, by range
MORE = VARIABLES | {
    "slope": {"distribution": "normal", "mean": 3, "std": 0.1},
    "limit": {"distribution": "weibull", "mean": 30, "std": 6},
    "sum": {"distribution": "normal", "mean": 1, "std": 0.3},
    "past": {"distribution": "uniform", "low": 0.1, "high": 0.4},
}
CASES = {
    "two slopes and a cut-off": {"curve": {"log_a": "log_a", "m": 3, "knee": 50, "m2": 5, "cutoff": 28}},
    "in cycles": {"curve": {"log_a": "log_a", "m": 3, "knee_cycles": 1e7, "m2": 5, "cutoff_cycles": 1e8}},
    "uncertain slope and limit": {"curve": {"log_a": "log_a", "m": "slope", "cutoff": "limit"}},
    "normal capacity": {"capacity": "sum"},
    "initial damage": {"initial_damage": "past"},
}


@pytest.mark.parametrize("case", CASES)
def test_other_curves_and_variables_against_monte_carlo(asset_of, case):
    fatigue, horizon, age = WELD | CASES[case], 12_000, 6000
    config = model(fatigue | {"initial_age": age}, variables=MORE, horizon=horizon)
    config["correlations"] = [["log_a", "slope", 0.7]]
    hour = np.concatenate([np.tile([0, size], count) for size, count in LEVELS.items()]).reshape(-1, 2)
    asset = asset_of(config)
    report = send(asset, np.tile(np.random.default_rng(0).permutation(hour).ravel(), 16))

    scores = ndtri(stats.qmc.Sobol(7, seed=1).random(2**17))
    scores[:, 3] = 0.7 * scores[:, 0] + np.sqrt(0.51) * scores[:, 3]
    x = {
        name: each.from_normal(z)[:, None]
        for (name, each), z in zip(asset.model.variables.items(), scores.T, strict=True)
    }
    curve = {key: x.get(value, value) for key, value in fatigue["curve"].items()}
    if "knee_cycles" in curve:
        curve["knee"] = (10 ** curve["log_a"] / curve.pop("knee_cycles")) ** (1 / 3)
        curve["cutoff"] = curve["knee"] * (1e7 / curve.pop("cutoff_cycles")) ** (1 / 5)
    hourly = ([*LEVELS.values()] / cycles_to_failure(x["scf"] * [*LEVELS], **curve)).sum(axis=1)
    damage = x["past"][:, 0] + 16 * hourly if case == "initial damage" else (age + 16) * hourly
    capacity = x[fatigue["capacity"]][:, 0]
    pf = np.mean((damage + horizon * hourly >= capacity)[damage < capacity])
    assert pf > 1e-3
    assert report["beta"] == pytest.approx(-ndtri(pf), abs=0.04)
    assert report["damage"]["mean"] == pytest.approx(damage.mean(), rel=0.01)
    assert report["damage"]["p95"] == pytest.approx(np.quantile(damage, 0.95), rel=0.04)


@pytest.mark.parametrize(
    ("name", "size", "cycles"),
    [
        ("en1993-71", 71, 2e6),
        ("EN 1993-1-9 160", 0.7369 * 160, 5e6),
        ("en1993-36", 0.4048 * 36, 1e8),
        ("en1993-90", 0.4040 * 90, np.inf),
        ("en1993-shear-100", 100, 2e6),
        ("en1993-shear-80", 0.4574 * 80, 1e8),
    ],
)
def test_detail_categories(asset_of, name, size, cycles):
    """The standard's curve is the one that 95% survive."""
    damage = send(asset_of(model({"stress": "strain", "curve": name})), zigzag(size))["damage"]
    printed = send(asset_of(model({"stress": "strain", "curve": {"name": name, "scatter": 0}})), zigzag(size))
    assert damage["p95"] == pytest.approx(HOURLY / cycles, rel=0.003)
    assert printed["damage"]["p50"] == pytest.approx(HOURLY / cycles, rel=0.003)


def test_goodmans_rule_errs_a_little_on_the_safe_side(asset_of):
    signal = np.random.default_rng(0).normal(0, 10, 5000) + np.repeat([-100, 0, 50, 120, 200], 1000)
    report = send(asset_of(model(PLAIN | {"mean_stress": 500})), signal)
    exact = sum(
        n * (size / (1 - max(mean, 0) / 500)) ** 3 for size, mean, n, *_ in peer.extract_cycles(signal)
    )
    assert 1 <= report["damage"]["p50"] / (exact / 1e12) < 1.08


def test_a_gap_is_filled_in_at_the_usual_rate(asset_of):
    asset = asset_of(model())
    send(asset, zigzag(12))
    report = send(asset, zigzag(12), 999 * 3600)
    assert (report["monitored"], report["unmonitored"], report["age"]) == pytest.approx((2, 998, 1000))
    assert report["cycles"] == 7199 / 2
    assert report["beta"] == pytest.approx(exact_beta(1000 * 1800 * 12**3, 8760 * 1800 * 12**3), abs=0.01)


@pytest.mark.parametrize("initial", [{}, {"initial_damage": 0}])
def test_with_an_age_input(asset_of, initial):
    """Ten kilometres an hour, from 5,000 on the meter. The gauge misses every other hour."""
    asset = asset_of(model(PLAIN | initial, age="km", inputs={"strain": {}, "km": {}}))
    for hour in range(0, 21, 2):
        report = send(asset, zigzag(10), 3600 * hour, km=5000 + 10 * hour)
    assert report["monitored"] == pytest.approx(110)
    assert report["damage"]["p50"] == pytest.approx(180 * (210 if initial else 5210) * 1e3 / 1e12, rel=0.005)


def test_a_short_or_unsteady_record_counts_for_less(asset_of):
    short = asset_of(model(WELD | {"representative": None}))
    assert send(short, zigzag(5))["beta"] > 9
    assert (short.level, short.status) == ("unknown", "unresolved")
    assert send(short, zigzag(5, 23 * 3600), 3600)["level"] == "safe"

    steady, gusty = asset_of(model()), asset_of(model())
    send(steady, zigzag(12))
    send(gusty, np.concatenate([zigzag(24, 450), zigzag(0.01, 3150)])[::-1])
    assert gusty.reports["weld"]["damage"]["p50"] == pytest.approx(
        steady.reports["weld"]["damage"]["p50"], rel=0.01
    )
    assert gusty.reports["weld"]["beta"] < steady.reports["weld"]["beta"] - 1


def test_a_load_that_has_risen_is_forecast_to_stay(asset_of):
    asset = asset_of(model(horizon=8))
    for hour in range(48):
        report = send(asset, zigzag(60 if hour < 40 else 120), 3600 * hour)
    borne = 1800 * (40 * 60**3 + 8 * 120**3)
    assert report["beta"] < exact_beta(borne, 8 * 1800 * 120**3) + 0.02


@pytest.mark.parametrize("samples", [np.zeros(3600), np.full(3600, np.nan)], ids=["stuck", "missing"])
def test_a_dead_gauge_is_not_rest(asset_of, samples):
    asset = asset_of(model())
    hour = send(asset, zigzag(5))
    assert asset.level == "safe"
    report = send(asset, samples, 3600)
    assert (asset.level, report["unmonitored"]) == ("unknown", pytest.approx(1))
    assert report["damage"]["p50"] == pytest.approx(2 * hour["damage"]["p50"], rel=0.001)
    assert send(asset, zigzag(5), 7200)["level"] == "safe"


def test_a_gauge_that_falls_silent_or_clips_is_in_doubt(asset_of):
    asset = asset_of(model(inputs={"strain": {"range": [-4, 4]}, "air": {}}))
    for hour in range(3):
        send(asset, zigzag(5), 3600 * hour)
    for hour in range(3, 15):
        asset.update({"air": hour}, START + 3600 * hour)
    assert asset.status == "stale"
    assert send(asset, zigzag(5), 3600 * 15)["level"] == "safe"
    assert send(asset, np.append(zigzag(5, 3599), 4.0), 3600 * 16)["status"] == "unexplained"


def test_two_gauges_must_come_together(asset_of):
    asset = asset_of(model(PLAIN | {"stress": "1.5 * strain - 0.5 * far"}, inputs={"strain": {}, "far": {}}))
    report = send(asset, zigzag(10), far={"rate": 1, "samples": zigzag(4)})
    assert report["damage"]["p50"] == pytest.approx(HOURLY * 13**3 / 1e12)
    later = send(asset, zigzag(10), 3600)
    assert (later["cycles"], later["status"]) == (HOURLY, "unresolved")


def test_a_repair_clears_the_damage_and_keeps_the_load(asset_of):
    asset = asset_of(model(WELD | {"initial_damage": 0.2}))
    send(asset, zigzag(14))
    expected = exact_beta(1e-9, 8760 * HOURLY * 14**3)
    assert asset.chain.ageing["weld"].as_new().report()["beta"] == pytest.approx(expected, abs=0.01)
    assert asset.reports["weld"]["damage"]["p50"] > 0.2
    asset.handle({"event": "repair"}, START + 3600)
    report = asset.reports["weld"]
    assert (report["cycles"], report["damage"]["mean"], report["age"]) == (0, 0, 0)
    assert report["beta"] == pytest.approx(expected, abs=0.01)


def test_in_a_fault_tree_and_beside_a_limit_state(asset_of):
    config = model(system={"top": "down", "gates": {"down": {"or": ["weld", "section"]}}})
    config["variables"] = VARIABLES | {"yields": {"distribution": "normal", "mean": 40, "std": 10}}
    config["components"]["section"] = {"limit_state": "yields - abs(strain)"}
    asset = asset_of(config)
    weld = send(asset, np.append(zigzag(20), 0.0))
    section = asset.reports["section"]
    assert section["beta"] == pytest.approx(3, abs=0.03)  # at the block's peak, not at its last sample
    assert asset.assessment["system"]["pf"] == pytest.approx(1 - (1 - weld["pf"]) * (1 - section["pf"]))


def test_replacement_is_advised_at_the_cheapest_age(asset_of):
    life = stats.lognorm(LIFE_STD, scale=np.exp(LIFE_MEAN) / (1800 * 100**3))
    ages = np.linspace(0, 1000, 5001)

    def cost(age):
        return (1 + 19 * life.cdf(age)) / np.interp(age, ages, life.sf(ages).cumsum() * ages[1])

    best = optimize.minimize_scalar(cost, bounds=(10, 900)).x
    upkeep = {"components": {"weld": {"preventive_cost": 1, "failure_cost": 20}}}
    asset, hour = asset_of(model(horizon=10, maintenance=upkeep)), 0
    while not asset.advice and hour < 500:
        send(asset, zigzag(100, 7200), 3600 * hour)
        hour += 2
    assert asset.advice[0]["action"] == "replace"
    assert asset.advice[0]["due_age"] == pytest.approx(best, rel=0.04)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"curve": "en1993-70"}, "not in the library"),
        ({"curve": {"name": "en1993-71", "m": 4}}, "has its own 'm'"),
        ({"curve": {"log_a": 2e12, "m": 3}}, "it is a logarithm"),
        ({"curve": {"log_a": 12, "m": -3}}, "above 0"),
        ({"curve": {"log_a": 12, "m": 3, "cutoff": 1e8}}, "write 'cutoff_cycles'"),
        ({"curve": {"log_a": 12, "m": 3, "knee_cycles": 52, "m2": 5}}, "write 'knee'"),
        ({"curve": {"log_a": 12, "m": 3, "knee": 52}}, "both 'knee' and 'm2'"),
        ({"stress": "scf * strain"}, "the variable 'scf' cannot be used here"),
        ({"stress": "0.21 * strian"}, "Did you mean 'strain'"),
        ({"factor": "strain"}, "the input 'strain' cannot be used here"),
    ],
)
def test_mistakes_in_the_config(keys, message):
    with pytest.raises(InputError, match=message):
        config_from({"models": {"m": model(WELD | keys)}})


@pytest.mark.parametrize("change", [{"fresh": True}, {"correlation_time": 60}], ids=str)
def test_a_variable_that_changes_is_refused(change):
    variables = VARIABLES | {"scf": VARIABLES["scf"] | change}
    with pytest.raises(InputError, match=f"Take '{next(iter(change))}' off 'scf'"):
        config_from({"models": {"m": model(variables=variables)}})


def test_a_peak_that_is_ignored_gets_a_warning():
    variables = VARIABLES | {"scf": VARIABLES["scf"] | {"peak": VARIABLES["scf"] | {"per": 3600}}}
    config = config_from({"models": {"m": model(variables=variables)}})
    assert any("ignores its 'peak'" in each for each in warnings_of(config.models["m"]))


def test_a_cell_of_a_field_is_a_variable_like_any_other(asset_of):
    variables = VARIABLES | {"scf": VARIABLES["scf"] | {"cells": {"count": 3, "length": 2}}}
    report = send(asset_of(model(WELD | {"factor": "scf_2"}, variables=variables)), zigzag(12))
    assert report["beta"] == pytest.approx(exact_beta(HOURLY * 12**3, 8760 * HOURLY * 12**3), abs=0.01)
