import json

import numpy as np
import pytest
from scipy import stats

from tests.growth.reference import crack, quadrature, survivors


def model(rate, initial=0, critical=10, until=100, variables=None, **growth):
    return {
        "age": "years",
        "horizon": 1,
        "inputs": {"years": {"default": 0}},
        "variables": {"k": {"distribution": "lognormal", "mean": 0.2, "std": 0.04}}
        if variables is None
        else variables,
        "components": {
            "wall": {
                "growth": {
                    "initial": initial,
                    "rate": rate,
                    "critical": critical,
                    "until": until,
                    "runs": 4096,
                    **growth,
                }
            }
        },
    }


K = stats.lognorm(np.sqrt(np.log(1.04)), scale=0.2 / np.sqrt(1.04))


@pytest.mark.parametrize("loaded", [False, True])
def test_sfpof_and_pf_match_quadrature(asset_of, loaded):
    asset, lincolns = asset_of(crack(loaded)), []
    for age in (5900, 7333, 9000, 12345, 16000):
        asset.update({"flights": age})
        report, exact = asset.reports["hole"], quadrature(age, loaded)
        assert [*report["sfpof"].values(), report["pf"]] == pytest.approx(exact, rel=0.05)
        assert report["beta_low"] < stats.norm.isf(exact[2]) < report["beta_high"] < report["beta_low"] + 0.1
        assert report["hazard"] == pytest.approx(exact[1], rel=0.05)
        assert asset.status == "ok"
        lincolns.append(exact[0])
    assert lincolns[0] < 1e-10 and lincolns[-1] > 1e-3


@pytest.mark.parametrize(("loaded", "unit", "severity"), [(True, 1, 1), (True, 1, 3), (False, 1000, 1)])
def test_pf_hazard_and_sfpof_agree_with_one_monte_carlo(asset_of, loaded, unit, severity):
    """A unit of age is `unit` flights, each as hard as `severity` nominal ones. The horizon is 24."""
    rate = f"{unit} * 10**log_c * (12 * sqrt(pi * size))**3"
    law = crack(loaded, rate=rate, until=25000 / unit, severity=str(severity), runs=4096)
    asset, flights, step = asset_of(law | {"horizon": 24 / unit}), 20000, unit * severity
    asset.update({"flights": flights / step})
    last = max(step, 100)  # enough flights to count failures in
    alive, lincoln = survivors([flights - last, flights - 100, flights, flights + 100], loaded, severity)
    hazard, report = np.log(alive[1] / alive[3]) / 200, asset.reports["hole"]
    assert report["hazard"] == pytest.approx(hazard * step, rel=0.08)
    assert report["pf"] == pytest.approx(hazard * 24 * severity, rel=0.08)
    assert report["sfpof"]["freudenthal"] == pytest.approx((1 - alive[2] / alive[0]) * step / last, rel=0.1)
    assert report["sfpof"]["lincoln"] == pytest.approx(lincoln[2], rel=0.05)
    assert report["sfpof"]["lincoln"] > 10 * report["pf"]


def test_an_edge_raises_the_sfpof_with_the_hazard_and_brings_the_inspection_forward(asset_of):
    system = {
        "gates": {"top": {"and": ["hole", "strut"]}},
        "events": {"strut": {"rate": 1e-12}},
        "edges": [{"from": "strut", "to": "hole", "factor": 20}],
    }
    asset = asset_of(crack(runs=4096) | {"system": system})
    asset.update({"flights": 6000})
    before = asset.reports["hole"]
    asset.handle({"event": "fault", "component": "strut"})
    after = asset.reports["hole"]
    assert after["hazard"] == pytest.approx(20 * before["hazard"])
    assert after["sfpof"] == pytest.approx(
        {key: 20 * each for key, each in before["sfpof"].items()}, rel=1e-4
    )
    [due] = [advice["due_usage"] for advice in asset.advice if advice["action"] == "inspect"]
    assert 1e-8 < 20 * quadrature(due)[0] < 1e-7


@pytest.mark.parametrize(("rate", "life"), [("k", lambda k: 10 / k), ("10 * k / size", lambda k: 5 / k)])
def test_wear_and_corrosion_from_no_size_at_all(asset_of, rate, life):
    asset = asset_of(model(rate))
    asset.update({"years": 20})
    alive = K.cdf(life(20))  # each life is inversely proportional to k
    report = asset.reports["wall"]
    assert report["pf"] == pytest.approx(1 - K.cdf(life(21)) / alive, rel=0.03)
    assert report["hazard"] == pytest.approx(K.pdf(life(20)) * life(20) / 20 / alive, rel=0.05)
    for key, share in (("p05", 0.95), ("p50", 0.5), ("p95", 0.05)):
        assert report["remaining_life"][key] == pytest.approx(life(K.ppf(share * alive)) - 20, rel=0.03)
    mean = K.expect(life, ub=life(20), conditional=True) - 20
    assert report["remaining_life"]["mean"] == pytest.approx(mean, rel=0.01)
    usage = np.array([0, 1, 5, 20])
    expected = 1 - K.cdf(life(20 + usage)) / alive
    assert asset.chain.components["wall"].pf_within(usage) == pytest.approx(expected, rel=0.03, abs=1e-12)


def test_size_quantiles(asset_of):
    asset = asset_of(model("k"))
    asset.update({"years": 10})
    expected = {"mean": 2, "p05": 10 * K.ppf(0.05), "p50": 10 * K.median(), "p95": 10 * K.ppf(0.95)}
    assert asset.reports["wall"]["size"] == pytest.approx(expected, rel=0.005)


def test_a_model_with_no_variables_fails_on_time(asset_of):
    asset = asset_of(model(0.25, variables={}))
    assert asset.reports["wall"]["remaining_life"]["p50"] == pytest.approx(40, rel=1e-3)
    asset.update({"years": 38.9})
    assert asset.level == "safe"
    asset.update({"years": 39.1})
    assert asset.reports["wall"]["pf"] > 0.999
    asset.update({"years": 50})
    assert asset.level == "high" and asset.status == "unresolved"
    assert asset.reports["wall"]["remaining_life"]["p95"] == 0


def test_a_flaw_that_arrests_never_fails(asset_of):
    report = asset_of(model("k * (5 - size)")).reports["wall"]
    assert report["pf"] == 0 and report["remaining_life"]["p50"] is None


def test_a_pole_in_the_rate_is_failure_and_not_arrest(asset_of):
    report = asset_of(model("k / (1 - size / 5)")).reports["wall"]
    assert report["remaining_life"]["p50"] == pytest.approx(2.5 / K.median(), rel=0.01)


def test_an_undefined_rate_counts_as_failure(asset_of):
    asset = asset_of(model("k * (1 + 0 * sqrt(0.3 - k))"))
    assert asset.reports["wall"]["pf"] == pytest.approx(K.sf(0.3), rel=0.05)
    assert "undefined" in asset.built.arrays["notes"][0]


def test_correlated_variables(asset_of):
    pair = {name: {"distribution": "normal", "mean": 0, "std": 0.1} for name in "xy"}
    asset = asset_of({**model("0.2 * exp(x + y)", variables=pair), "correlations": [["x", "y", 0.8]]})
    p05 = 50 * np.exp(-stats.norm.ppf(0.95) * 0.1 * 3.6**0.5)
    assert asset.reports["wall"]["remaining_life"]["p05"] == pytest.approx(p05, rel=0.01)


def test_twelve_variables_reach_the_far_tail(asset_of):
    many = {f"x{i}": {"distribution": "normal", "mean": 0, "std": 0.2 / 12**0.5} for i in range(12)}
    asset = asset_of(model(f"0.2 * exp({' + '.join(many)})", variables=many, runs=16384))
    asset.update({"years": 14})
    beta = stats.norm.isf(stats.norm.cdf(np.log(15 / 50) / 0.2) - stats.norm.cdf(np.log(14 / 50) / 0.2))
    assert asset.reports["wall"]["beta"] == pytest.approx(beta, abs=0.05)


def test_past_until_nothing_is_safe_and_a_wild_age_does_not_stick(asset_of):
    asset = asset_of(model("k", until=10))
    for wild, status in ((1e15, "unresolved"), (1e300, "stale")):
        asset.update({"years": 8})
        asset.update({"years": wild})
        assert asset.status == status and asset.level != "safe"
        json.dumps(asset.record(), allow_nan=False)
    asset.update({"years": 9})
    assert (asset.status, asset.level) == ("ok", "safe")
    asset = asset_of(model("k", until=10))
    for age in (11, 1e300, 9):  # usage does not fall without a repair
        asset.update({"years": age})
        assert asset.status != "ok" and asset.level != "safe" and asset.inputs["years"] == 11


def test_beside_other_kinds_the_build_prints_the_prior(cli, tmp_path):
    mixed = model("k")
    mixed["inputs"]["years"]["default"] = 20
    mixed["variables"]["load"] = {"distribution": "normal", "mean": 0, "std": 1}
    mixed["sensors"] = {
        "depth": {"predict": "wall.size", "noise": 0.1},
        "cell": {"predict": "load", "noise": 1},
    }
    mixed["components"] |= {"bolt": {"limit_state": "5 - load"}, "seal": {"hazard": "1e-6"}}
    (path := tmp_path / "mixed.yaml").write_text(json.dumps({"models": {"m": mixed}}))
    components = json.loads(cli("build", path, "--json").out)["models"]["m"]["components"]
    assert components["wall"]["pf"] == pytest.approx(K.sf(10 / 21) - K.sf(10 / 20), rel=0.03)
    (readings := tmp_path / "readings.csv").write_text("years,depth,cell\n21,5,0.1\n")
    record = json.loads(cli("replay", path, readings, "--json", "--last").out)
    assert record["status"] == "ok" and set(record["variables"]) == {"k", "load"}
    assert record["components"]["wall"]["size"]["p50"] == pytest.approx(5, abs=0.05)


def test_a_life_that_scatters_by_its_loads_alone(asset_of):
    load = {"distribution": "gumbel", "mean": 12, "std": 1}
    asset = asset_of(crack(initial=0.1, rate=0.001, critical=2, until=1500, peak_load=load))
    ages, scale = np.arange(0.5, 1900), 6**0.5 / np.pi
    strength = 35 / np.sqrt(np.pi * (0.1 + 0.001 * ages))
    alive = np.exp(-np.cumsum(np.exp((12 - strength) / scale - np.euler_gamma)))
    exact = [alive.sum(), *np.interp([0.05, 0.5, 0.95], 1 - alive, ages)]
    assert list(asset.reports["hole"]["remaining_life"].values()) == pytest.approx(exact, rel=0.01)
