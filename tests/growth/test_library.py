"""Materials and detection curves by name, mixed spectra, scaled loads, and repairs that change the part."""

import json

import numpy as np
import pytest
from scipy.integrate import quad

from tests.growth import reference
from tests.growth.reference import crack
from tests.growth.test_laws import SPECTRUM, value
from tests.growth.test_prior import K, model
from tests.support import shared
from twin.components.growth.forecast import missed
from twin.config import library
from twin.config.expressions import Program
from twin.config.growth import Growth
from twin.config.loader import config_from
from twin.config.parser import parse
from twin.errors import InputError

LEAST = {"initial": 1, "rate": 1, "critical": 2, "until": 1}


def of_material(text, name, units, **values):
    return Program([Growth(**LEAST, material=name, units=units).written_out(parse(text))])(values)[0]


def test_nasgro_between_its_threshold_and_its_toughness():
    def rate(delta_k, ratio, p=0, q=0):
        return value(f"nasgro({delta_k}, 1e-8, 3, {ratio}, {p}, {q}, 2, 40, 2, 0.3)")

    opens = (
        0.345 * np.cos(0.15 * np.pi) ** 0.5
    )  # the share of the peak at which the crack opens, at a ratio of 0
    assert rate(10, 0) == pytest.approx(1e-8 * (10 * (1 - opens)) ** 3)
    assert rate(10, -1) == pytest.approx(1e-8 * (5 * (1 - opens + 0.0819)) ** 3)
    assert rate(1, 0.999) == pytest.approx(1e-8, rel=0.01)  # it hardly closes at all
    assert rate(10, 0.5, 0.5, 1) / rate(10, 0.5) == pytest.approx(0.8**0.5 / 0.5)
    assert rate(1.9, 0, 0.5, 1) == 0 and rate(41, 0, 0.5, 1) > 1
    assert value("nasgro_threshold(1.22, 0, 1.21, 0.1, 2, 0.3)") == pytest.approx(1.22 / (1 - opens) ** 2.21)


def test_a_material_is_the_same_in_any_units():
    inches = of_material("material.rate(12, 0.1)", "2024-T3", "in-ksi", size=0.1)
    for units, length in (("mm-MPa", 25.4), ("m-MPa", 0.0254)):
        intensity = 6.894757 * length**0.5
        rate = of_material(f"material.rate({12 * intensity}, 0.1)", "2024-T3", units, size=0.1 * length)
        assert rate == pytest.approx(inches * length)
        assert of_material("material.toughness", "2024-T3", units) == pytest.approx(30 * intensity)
    assert of_material("material.yield", "Ti-6Al-4V", "in-ksi") == pytest.approx(121, abs=0.1)


def test_the_materials_follow_their_sources():
    for key, given in json.loads(shared("materials/crack_growth.json").read_text()).items():
        if key.startswith("_"):
            continue
        name = next(name for name in library.MATERIALS if key.startswith(name.lower()))
        material = library.MATERIALS[name]
        assert (material.toughness, material.yield_stress) == (
            given["toughness"]["kic"],
            given["strength"]["ys"],
        )
        rate = of_material("material.rate(8, 0)", name, material.units, size=1e6)
        if fit := given.get("nasgro"):
            threshold = fit["dk1"] / 0.67434 ** (1 + fit["cth_plus"])
            ends = (1 - threshold / 8) ** fit["p"] / (1 - 8 / material.toughness) ** fit["q"]
            assert rate == pytest.approx(fit["c"] * (0.67434 * 8) ** fit["n"] * ends, rel=1e-3)
        else:
            assert rate == pytest.approx(given["paris"]["c"] * 8 ** given["paris"]["m"], abs=0, rel=1e-9)
        if walker := given.get("walker"):  # another fit to the same tests
            assert 0.4 < rate / (walker["c"] * 8 ** walker["n"]) < 2.5


def test_the_detection_curves_follow_their_source():
    given = [
        each
        for key, each in json.loads(shared("materials/detection_curves.json").read_text()).items()
        if key[0] != "_"
    ]
    methods = Growth(
        **LEAST, units="mm-MPa", inspections={name: {"detects": name} for name in library.DETECTION_CURVES}
    )
    for curve in given:
        sizes = np.array(curve["size"], float)
        lengths = 0.0254 * (sizes if curve["axis"] == "length_mils" else np.sqrt(4 * sizes / np.pi))
        kept = [0.02 <= chance <= 0.98 for chance in curve["pod"]]
        gaps = [
            np.abs(1 - missed(each, lengths) - curve["pod"])[kept].max()
            for each in methods.inspections.values()
        ]
        assert min(gaps) < 1e-9


def test_a_crack_in_a_named_material_with_named_inspections(asset_of):
    law = "material.rate(100 * sqrt(pi * size), 0.1)"
    probes = {
        "probe": {"detects": "eddy-current"},
        "eye": {"detects": {"distribution": "loglogistic", "shape": 3, "scale": 9}},
    }
    keys = {"material": "7075-T651", "units": "mm-MPa", "inspections": probes, "variables": {}}
    asset = asset_of(model(law, 1, "(material.toughness / 120)**2 / pi", 1e5, **keys))
    critical = (28 * 6.894757 * 25.4**0.5 / 120) ** 2 / np.pi
    life = quad(lambda size: 1 / of_material(law, "7075-T651", "mm-MPa", size=size), 1, critical)[0]
    assert asset.reports["wall"]["remaining_life"]["p50"] == pytest.approx(life, rel=3e-3)
    eye = asset.model.components["wall"].growth.inspections["eye"]
    assert missed(eye, np.array([9.0, 18.0])) == pytest.approx([1 / 2, 1 / 9])


def test_profiles_mix_their_damage_and_their_peaks(asset_of):
    hard = {"stress": [2, 10], "count": [100 * np.exp(-1), 100 * np.exp(-5)], "share": 1}
    profiles = {"ferry": {**SPECTRUM, "share": 3}, "aerobatics": hard}
    asset = asset_of(
        model("1e-5 * equivalent_stress(3)**3", variables={}, strength="30 - size", profiles=profiles)
    )
    asset.update({"years": 30})
    mix = ((0.75, 1.5), (0.25, 2.0))  # shares, and the scales of exponential spectra of 100 cycles
    size = sum(
        30e-5 * share * quad(lambda x, s=s: x**3 * 100 * np.exp(-x / s) / s, 2, np.inf)[0] for share, s in mix
    )
    peaks = sum(share * 100 * np.exp((size - 30) / s) for share, s in mix)
    assert asset.reports["wall"]["size"]["p50"] == pytest.approx(size, rel=1e-3)
    assert asset.reports["wall"]["sfpof"]["lincoln"] == pytest.approx(peaks, rel=0.03)


def scaled(factor):
    """The reference crack, with every stress that much higher."""
    return crack(
        rate=f"10**log_c * (12 * {factor} * sqrt(pi * size))**3",
        strength=f"35 / {factor} / sqrt(pi * size)",
        runs=4096,
    )


def loaded():
    given = crack(load_factor="load", load_exponent=3, runs=4096)
    return {**given, "inputs": {**given["inputs"], "load": {"default": 1}}}


def test_a_load_factor_does_what_scaling_the_stresses_does(asset_of):
    asset, same = asset_of(loaded()), asset_of(scaled(1.33))
    asset.update({"flights": 4500, "load": 1.33})
    same.update({"flights": 4500})
    report, wanted = asset.reports["hole"], same.reports["hole"]
    assert report["sfpof"]["lincoln"] == pytest.approx(wanted["sfpof"]["lincoln"], rel=0.2)
    assert report["beta"] == pytest.approx(wanted["beta"], abs=0.05) and asset.status == "ok"


def test_a_part_gets_no_credit_for_surviving_peaks_that_it_has_not_met(asset_of):
    given = model(0, 1, strength="200 * k", peak_load={"distribution": "gumbel", "mean": 17, "std": 2})
    given["components"]["wall"]["growth"] |= {"load_factor": "load", "load_exponent": 3}
    given["inputs"]["load"] = {"default": 1}
    asset = asset_of(given)
    asset.update({"years": 10})
    asset.update({"load": 1.5})

    def hazard(k, factor):
        return reference.load_hazard((35 * factor / (200 * k)) ** 2 / np.pi)

    k = K.ppf((np.arange(20000) + 0.5) / 20000)
    exact = np.average(-np.expm1(-hazard(k, 1.5)), weights=np.exp(-10 * hazard(k, 1)))
    assert asset.reports["wall"]["pf"] == pytest.approx(exact, rel=0.05)


def test_a_repair_may_change_the_stress_and_the_geometry(asset_of):
    given = model("speed", critical="depth", after_repair={"stress": "stress / 2", "depth": 8})
    asset = asset_of(
        {**given, "constants": {"stress": 2, "depth": 10}, "derived": {"speed": "k * stress**2 / 4"}}
    )
    lives = [asset.reports["wall"]["remaining_life"]["p50"]]
    asset.handle({"event": "repair"})
    lives.append(asset.reports["wall"]["remaining_life"]["p50"])
    assert lives == pytest.approx([10 / K.median(), 32 / K.median()], rel=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"material": "2024-T3"}, "needs 'units'"),
        ({"material": "2024T3", "units": "in-ksi"}, "Did you mean '2024-T3'"),
        ({"rate": "material.rate(size, 0)"}, "unknown function"),
        ({"inspections": {"a": {"detects": "eddy-current"}}}, "needs 'units'"),
        (
            {"inspections": {"a": {"detects": "eddy-curent"}}, "units": "in-ksi"},
            "Did you mean 'eddy-current'",
        ),
        ({"load_factor": "flights"}, "goes with 'load_exponent'"),
        ({"load_factor": "flights", "load_exponent": "a0"}, "a number or a constant"),
        ({"load_factor": "flights", "load_exponent": 3, "severity": "flights"}, "Remove one"),
        ({"after_repair": {"logc": 1}}, "Did you mean 'log_c'"),
        ({"after_repair": {"log_c": "flights"}}, "cannot use the input"),
        ({"exceedance": SPECTRUM, "profiles": {"a": {**SPECTRUM, "share": 1}}}, "not both"),
    ],
)
def test_config_faults(change, message):
    with pytest.raises(InputError, match=message):
        config_from({"models": {"m": crack(**change)}})
