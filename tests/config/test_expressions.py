import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.config.expressions import Program, flatten, unflatten
from twin.config.parser import parse


def value(text, **names):
    return Program([parse(text)])(names)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -9),
        ("2**-x", 0.125),
        ("2**x**2", 512),
        ("12 / x / 2 - 1 - 1", 0),
        ("1e-3 * .5E+1", 0.005),
        ("(x > 2) + (x >= 3) - (x == 4)", 2),
        ("1 < x < 2", 0),
        ("not x > 5 and (x < 0 or x != 2)", 1),
        ("min(5, x, 4) + max(1, 2)", 5),
        ("where(x > 2, log10(100), sqrt(-1))", 2),
        ("cos(pi) * abs(-x)\n + exp(log(x))", 0),
        ("yield / lambda + σ", 3),
    ],
)
def test_the_language(text, expected):
    assert value(text, **{"x": 3.0, "yield": 4.0, "lambda": 2.0, "σ": 1.0}) == pytest.approx(expected)


def test_an_undefined_value_never_passes_for_a_number():
    for text in ("sqrt(x) > 1", "where(log(x) < 0, 1, 2)", "max(sqrt(x), 1)", "x ** 0.5"):
        assert math.isnan(value(text, x=-1.0))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("x^2", r"\*\*"),
        ("2 x", "operator"),
        ("1,5 * x", "point"),
        ("a if b else c", "where"),
        ("(x + 1", "ends too early"),
        ("", "ends too early"),
        ("sqrt(1, 2)", "takes 1 argument,"),
        ("x − 1", "plain signs"),
        ("1e999", "too large"),
        ("__import__('os')", "unexpected"),
        ("x.real.imag", "unexpected"),
        ("x[0]", "unexpected"),
        pytest.param("(" * 5000 + "1" + ")" * 5000, "nests", id="deep"),
        pytest.param("x+" * 30_000 + "x", "characters", id="long"),
    ],
)
def test_what_is_refused_comes_with_a_remedy(text, remedy):
    with pytest.raises(ValueError, match=remedy):
        parse(text)


def test_a_long_sum_and_a_huge_power_are_harmless():
    assert value(" + ".join(["x"] * 10_000), x=1.0) == 10_000
    assert value("9**9**9**9") == math.inf


terms = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", " - ", " * ", " * -"]), inner).map("".join)
        | inner.map("({})".format)
        | inner.map("abs({}) ** 2".format)
        | inner.map("{} / y".format)
    ),
    max_leaves=12,
)


@given(terms)
def test_arithmetic_agrees_with_python_and_survives_storing(text):
    names = {"x": np.array([1.5, -2.0]), "y": np.array([3.0, 0.25])}
    assert value(text, **names) == pytest.approx(eval(text, dict(names)))  # the text is this test's own
    assert unflatten(flatten(parse(text)))[0].op == parse(text).op
    assert Program(unflatten(flatten(parse(text))))(names)[0] == pytest.approx(value(text, **names))
