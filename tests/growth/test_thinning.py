import pytest

from tests.growth.reference import assert_restores_exactly
from tests.growth.thinning import corrosion, followed, misses, random_case
from twin.asset import Asset

SMALL = {"runs": 4096}
STEADY = corrosion(0.1, 0.3, 46, readings=10, **SMALL)


def assert_honest(report, exact):
    assert report["beta_low"] - 0.03 <= min(exact, 10) <= report["beta_high"] + 0.03


@pytest.mark.parametrize(
    "case", [STEADY, misses([4e6], 1.8, **SMALL), *(random_case(seed, **SMALL) for seed in (100, 101))]
)
def test_a_bank_that_evidence_has_thinned_still_gives_the_right_beta(asset_of, case):
    for report, exact in followed(asset_of(case.model), case):
        assert "status" not in report
        assert_honest(report, exact)
        if exact < 5.5:
            assert report["beta"] == pytest.approx(exact, abs=0.07)


def test_hundreds_of_readings_are_pooled_without_loss(asset_of):
    case = corrosion(0.1, 0.3, 46, readings=120, **SMALL)
    flaw = (asset := asset_of(case.model)).chain.components["flaw"]
    for reading, _ in case.steps[:-1]:  # without the reports, which are what takes time
        asset.inputs["n"] = reading["n"]
        flaw.read(reading)
    asset.update(case.steps[-1][0])
    assert asset.reports["flaw"]["beta"] == pytest.approx(case.steps[-1][1], abs=0.05)
    assert len(flaw.state()["log"]) <= 48


def test_a_snapshot_without_a_log_cannot_be_redrawn_and_is_in_doubt(asset_of):
    asset = asset_of(STEADY.model)
    for reading, _ in STEADY.steps[:-1]:
        asset.update(reading)
    state, old = asset.state(), Asset(asset.name, asset.built)
    for key in ("log", "tried", "redrawn"):  # as release 0.1.0 wrote it
        state["parts"]["component:flaw"].pop(key, None)
    old.restore(state)
    old.update(STEADY.steps[-1][0])
    assert_honest(old.reports["flaw"], STEADY.steps[-1][1])
    assert old.status == "unresolved" and old.level != "safe"


def test_redrawn_curves_are_restored_exactly(asset_of):
    asset = asset_of(STEADY.model)
    assert_restores_exactly(asset, [reading for reading, _ in STEADY.steps[-4:]])
    assert "redrawn" in asset.chain.components["flaw"].state()
