"""Components of a tree that share variables."""

import numpy as np
import pytest
from scipy import integrate, stats

from tests.systems.live import ask, pf_of, system, tell


@pytest.mark.parametrize("kind", ["and", "or"])
def test_two_limit_states_under_one_load_match_quadrature(asset_of, kind):
    def normal(mean, std):
        return {"distribution": "normal", "mean": mean, "std": std}

    asset = asset_of(
        {
            "variables": {"load": normal(60, 15), "r1": normal(100, 4), "r2": normal(102, 5)},
            "sensors": {"cell": {"predict": "load", "noise": 10}},
            "components": {"a": {"limit_state": "r1 - load"}, "b": {"limit_state": "r2 - load"}},
            "system": {"gates": {"top": {kind: ["a", "b"]}}},
        }
    )

    def joined(a, b):
        return a * b if kind == "and" else a + b - a * b

    def exact(mean, std):
        load = np.linspace(0, 200, 4001)
        given = joined(stats.norm.cdf(load, 100, 4), stats.norm.cdf(load, 102, 5))
        return integrate.trapezoid(given * stats.norm.pdf(load, mean, std), load)

    assert pf_of(asset) == pytest.approx(exact(60, 15), rel=0.01)
    asset.update({"cell": 80})
    wanted, report = (
        exact((60 / 225 + 0.8) / (1 / 225 + 0.01), (1 / 225 + 0.01) ** -0.5),
        asset.record()["system"],
    )
    assert report["pf"] == pytest.approx(wanted, rel=0.01)
    assert report["beta_low"] - 1e-3 <= stats.norm.isf(wanted) <= report["beta_high"] + 1e-3
    assert abs(joined(asset.reports["a"]["pf"], asset.reports["b"]["pf"]) / wanted - 1) > 0.1
    assert tell(asset, "fault", "a")["pf"] == pytest.approx(joined(1, asset.reports["b"]["pf"]))


def test_flaws_that_share_a_variable_get_no_credit_for_independence(asset_of):
    flaw = {"growth": {"initial": "1", "rate": "speed", "critical": 2, "until": 2000}}
    speed = {"distribution": "lognormal", "mean": 1e-3, "std": 3e-4}
    model = {**system({"top": {"and": ["a", "b"]}}, {}), "variables": {"speed": speed}}
    asset = asset_of({**model, "components": {"a": flaw, "b": flaw}})
    asset.update({"hours": 400})
    # They are the same flaw twice, so the pair is as likely to fail as either.
    lasts = stats.lognorm(np.log(1.09) ** 0.5, scale=1e3 * 1.09**0.5).sf
    beta = stats.norm.ppf(lasts(400 + asset.model.horizon) / lasts(400))
    assert [asset.reports[name]["beta"] for name in "ab"] == pytest.approx([beta, beta], abs=0.02)
    pair = asset.record()["system"]
    assert pair["beta_low"] < beta == pytest.approx(pair["beta"], abs=0.1)
    assert ask(asset, renewed=["a"])["system"]["beta_low"] > 5
