import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

from simulators.airframe import intensity
from tests.growth.reference import crack
from tests.growth.test_prior import K, model
from twin.components.growth.curves import CLOCK
from twin.components.growth.integrator import grow
from twin.components.growth.law import GrowthLaw, equivalent_stress
from twin.config.expressions import Program
from twin.config.fracture import inline
from twin.config.growth import Exceedance
from twin.config.loader import config_from
from twin.config.parser import parse
from twin.errors import InputError


def value(text, **values):
    return Program([inline(parse(text))])(values)[0]


@pytest.mark.parametrize(
    ("text", "size", "factor"),
    [  # handbook values of K / (stress · √(π size)): Isida's, then Brown and Srawley's, then Bowie's
        ("centre_crack(size, 2)", 0.5, 1.187),
        ("edge_crack(size, 1)", 1e-4, 1.122),
        ("edge_crack(size, 1)", 0.3, 1.66),
        ("edge_crack(size, 1)", 0.5, 2.83),
        ("corner_crack(size, 1, 2, 0.01, 1e4)", 1.0, 1.37),
    ],
)
def test_stress_intensity_factors(text, size, factor):
    assert value(text, size=size) / np.sqrt(np.pi * size) == pytest.approx(factor, rel=0.025)


def test_the_corner_crack_agrees_with_the_plant_and_is_continuous_in_its_shape():
    sizes = np.geomspace(1e-3, 0.38, 50)
    text = "corner_crack(size, aspect, 0.1562, 0.25, 0.5)"
    assert value(text, size=sizes, aspect=1.5) == pytest.approx(intensity(sizes, 1.5, 0.5))
    assert value(text, size=sizes, aspect=0.9999) == pytest.approx(
        value(text, size=sizes, aspect=1.0001), rel=0.01
    )


def test_walker_and_net_section():
    assert value("walker(10, 1e-9, 3, 0, 0.5)") == pytest.approx(value("paris(10, 1e-9, 3)")) == 1e-6
    assert value("walker(10, 1e-9, 3, 0.75, 0.5)") == pytest.approx(8e-6)
    assert value("net_section(60, 0.5, 2)") == 45


@settings(max_examples=15)
@given(st.floats(1.5, 4.5), st.floats(1e-3, 0.2), st.floats(0, 0.8))
def test_a_growth_run_agrees_with_solve_ivp(exponent, initial, ripple):
    text = f"paris(edge_crack(size, 1), 0.1, {exponent}) * (1 + {ripple} * sin(20 * size))"
    law = GrowthLaw(config_from({"models": {"m": model(text, initial, 0.7, 1e4)}}).models["m"], "wall", {})
    rate = Program([inline(parse(text))])
    exact = solve_ivp(lambda size, _: 1 / rate({"size": size})[0], (initial, 0.7), [0], rtol=1e-8, atol=1e-12)
    assert grow(law, np.zeros((1, 0))).knots[-1, CLOCK] == pytest.approx(exact.y[0, -1], rel=1e-3)


SPECTRUM = {"stress": [2, 6, 10], "count": [1e4 * np.exp(-level / 1.5) for level in (2, 6, 10)], "per": 100}


def test_an_exceedance_curve_gives_the_equivalent_stress_and_the_peak(asset_of):
    damage = quad(lambda level: level**3.2 * 100 * np.exp(-level / 1.5) / 1.5, 2, np.inf)[0]
    assert equivalent_stress([(1, Exceedance(**SPECTRUM))], 3.2) == pytest.approx(
        damage ** (1 / 3.2), rel=1e-6
    )
    asset = asset_of(
        model("1e-5 * equivalent_stress(3.2)**3.2", variables={}, strength="30 - size", exceedance=SPECTRUM)
    )
    asset.update({"years": 30})
    size = 30 * 1e-5 * damage
    assert asset.reports["wall"]["size"]["p50"] == pytest.approx(size, rel=1e-3)
    assert asset.reports["wall"]["sfpof"]["lincoln"] == pytest.approx(
        100 * np.exp((size - 30) / 1.5), rel=0.02
    )


def test_a_users_curve_may_be_scaled_by_a_variable(asset_of, tmp_path):
    ages = np.linspace(0, 12, 25)
    (path := tmp_path / "curve.csv").write_text(
        "Age;Size\n" + "".join(f"{t};{np.exp(t / 5)}\n" for t in ages)
    )
    life = asset_of(model("k * curve(size)", initial=1, curves=str(path))).reports["wall"]["remaining_life"]
    assert life["p05"] == pytest.approx(5 * np.log(10) / K.ppf(0.95), rel=0.01)


def test_several_curves_are_equally_likely(asset_of, tmp_path):
    rows = [
        f"{name},{life * share},{10 * share}\n"
        for name, life in zip("abcd", (40, 10, 30, 20), strict=True)
        for share in (0, 0.5, 1)
    ]
    (path := tmp_path / "curves.csv").write_text("curve,age,size\n" + "".join(rows))
    asset = asset_of(model(None, initial=1, curves=str(path)))
    asset.update({"years": 17.5})  # lives from size 1 are 9, 18, 27 and 36
    assert asset.reports["wall"]["pf"] == pytest.approx(1 / 3, rel=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,size\n0,1\n5,3\n9,2\n", "curve.csv:4: the size must rise"),
        ("age,size\n0,1\n", "only row"),
        ("age,size\n0,1\n5,\n", "curve.csv:3: each row needs"),
        ("age,length\n0,1\n5,2\n", "size"),
        ("age,size\n0,1\n5,2\n", "curves that end too soon"),
    ],
)
def test_a_bad_file_of_curves(asset_of, tmp_path, text, message):
    (path := tmp_path / "curve.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        asset_of(model(None, initial=1, curves=str(path)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": "flights * size"}, "put the input's effect in 'severity'"),
        ({"rate": None}, "give 'rate'"),
        ({"initial": "size"}, "unknown name 'size'"),
        ({"rate": "paris(size, 1)"}, "takes 3 arguments"),
        ({"rate": "curve(size)"}, "unknown function 'curve'"),
        ({"severity": "a0"}, "cannot be used here"),
        ({"peak_load": None}, "needs a load"),
        ({"strength": None}, "needs 'strength'"),
        ({"schedule": [100]}, "needs a method"),
    ],
)
def test_config_faults(change, message):
    with pytest.raises(InputError, match=message):
        config_from({"models": {"m": crack(**change)}})
