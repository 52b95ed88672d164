"""The numerical expressions of Open-PSA. A random deviate counts as its mean."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from twin.fault_trees.open_psa_xml import Element


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(what)


def _exponential(rate: float, time: float) -> float:
    _require(min(rate, time) >= 0, "a rate and a time cannot be negative")
    return -math.expm1(-rate * time)


def _repairable(on_demand: float, rate: float, repair: float, time: float) -> float:
    _require(min(rate, repair) >= 0, "a rate cannot be negative")
    settled = _exponential(rate + repair, time)
    return on_demand * (1 - settled) + (rate / (rate + repair) * settled if settled else 0.0)


def _weibull(scale: float, shape: float, start: float, time: float) -> float:
    _require(min(scale, shape) > 0, "scale and shape must be above 0")
    return -math.expm1(-math.pow(max(time - start, 0) / scale, shape))


def _periodic_test(*given: float) -> float:
    if len(given) == 4:  # tests and repairs take no time
        rate, interval, first, time = given
        _require(interval > 0, "the interval must be above 0")
        return _exponential(rate, time if time <= first else (time - first) % interval or interval)
    if len(given) == 5:  # only repairs take time
        rate, repair, interval, first, time = given
        return _tested(rate, rate, repair, interval, first, 0, 0, True, 1, 0, time)
    return _tested(*given)


def _tested(
    rate: float,
    rate_in_test: float,
    repair: float,
    interval: float,
    first: float,
    broken_by_test: float,
    duration: float,
    available_in_test: float,
    detected: float,
    bad_restart: float,
    time: float,
) -> float:
    """A Markov chain over working, failed unnoticed, and under repair."""
    from scipy.linalg import expm

    _require(0 <= duration <= interval > 0, "a test cannot last longer than the interval")
    _require(min(rate, rate_in_test, repair) >= 0, "a rate cannot be negative")
    if time <= first:
        return _exponential(rate, time)
    rates = np.array(
        [[-rate, rate, 0], [0, 0, 0], [repair * (1 - bad_restart), repair * bad_restart, -repair]]
    )

    def test(span: float) -> Any:
        passes = (1 - broken_by_test) * math.exp(-rate_in_test * span)
        found = np.array([0, 1 - detected, detected])
        return np.array([np.array([passes, 0, 0]) + (1 - passes) * found, found, expm(rates * span)[2]])

    cycles, rest = divmod(time - first, interval)
    cycle = test(duration) @ expm(rates * (interval - duration))
    before = expm(rates * first)[0] @ np.linalg.matrix_power(cycle, int(cycles))
    if rest > duration:
        return float((before @ test(duration) @ expm(rates * (rest - duration)))[1:].sum())
    under_test = 0.0 if available_in_test else before[0] * test(rest)[0, 0]
    return min(float((before @ test(rest))[1:].sum() + under_test), 1.0)


def _lognormal(first: float, second: float, level: float | None = None) -> float:
    """Either the mean, an error factor and its level; or μ and σ of the logarithm."""
    return math.exp(first + second**2 / 2) if level is None else first


def _chain(step: Callable[[float, float], float]) -> Callable[..., float]:
    return lambda first, *others: reduce(step, others, first)


_ONE_ARGUMENT = "acos asin atan cos cosh exp log log10 sin sinh tan tanh sqrt ceil floor"
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _ONE_ARGUMENT.split()},
    **{name: _chain(getattr(operator, name)) for name in ("add", "sub", "mul")},
    "div": _chain(operator.truediv),
    "min": _chain(min),
    "max": _chain(max),
    "neg": operator.neg,
    "abs": abs,
    "mod": lambda a, b: math.fmod(int(a), int(b)),
    "pow": math.pow,
    "pi": lambda: math.pi,
    "mean": lambda *each: sum(each) / len(each),
    "not": operator.not_,
    "and": lambda *each: all(each),
    "or": lambda *each: any(each),
    "eq": operator.eq,
    "df": operator.ne,
    "lt": operator.lt,
    "gt": operator.gt,
    "leq": operator.le,
    "geq": operator.ge,
    "exponential": _exponential,
    "GLM": _repairable,
    "Weibull": _weibull,
    "periodic-test": _periodic_test,
    "uniform-deviate": lambda low, high: (low + high) / 2,
    "normal-deviate": lambda mean, std: mean,
    "lognormal-deviate": _lognormal,
    "gamma-deviate": lambda shape, scale: shape * scale,
    "beta-deviate": lambda a, b: a / (a + b),
}


def value_of(element: Element, named: Callable[[Element], float]) -> float:
    """`named` gives the value of a <parameter> or a <system-mission-time>."""
    tag, children = element.tag, element.children
    if tag in ("parameter", "system-mission-time"):
        return named(element)
    if tag == "bool":
        return element.truth()
    if tag in ("float", "int"):
        try:
            return float(element["value"])
        except ValueError:
            text = element.attributes.get("value", "")
            raise element.error(f"{text!r:.40} is not a number. Write it like 1.5e-4.") from None
    if tag not in _FUNCTIONS and tag not in ("ite", "switch", "histogram"):
        raise element.error(f"<{tag}> is not an expression that is supported. Put its value in a <float>.")
    try:
        return _apply(tag, children, lambda child: value_of(child, named))
    except (TypeError, IndexError):
        raise element.error(f"<{tag}> has the wrong number of arguments. See the Open-PSA format.") from None
    except (ValueError, ArithmeticError) as error:
        if type(error) not in (ValueError, ZeroDivisionError, OverflowError):
            raise
        raise element.error(f"<{tag}> has no value: {error}. Check its arguments.") from None


def _apply(tag: str, children: list[Element], value: Callable[[Element], float]) -> float:
    if tag == "ite":
        return value(children[1] if value(children[0]) else children[2])
    if tag == "switch":
        cases = (case.children[1] for case in children[:-1] if value(case.children[0]))
        return value(next(cases, children[-1]))
    if tag == "histogram":
        bounds = [value(children[0]), *(value(each.children[0]) for each in children[1:])]
        weights = [value(each.children[1]) for each in children[1:]]
        return sum(w * (a + b) / 2 for w, (a, b) in zip(weights, pairwise(bounds), strict=True)) / sum(
            weights
        )
    return float(_FUNCTIONS[tag](*map(value, children)))
