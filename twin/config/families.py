"""Each distribution's cdf, sf, ppf and isf. Those of scipy.stats cost 50 µs a call, too much online."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

Map = Callable[[Any], Any]


@dataclass(frozen=True)
class Family:
    cdf: Map
    sf: Map
    ppf: Map
    isf: Map


class Gaussian:
    """A law that is a standard normal seen through a rising map."""

    def __init__(self, from_normal: Map, to_normal: Map) -> None:
        self.from_normal, self.to_normal = from_normal, to_normal
        self.cdf: Map = lambda x: special.ndtr(to_normal(x))
        self.sf: Map = lambda x: special.ndtr(-to_normal(x))
        self.ppf: Map = lambda p: from_normal(special.ndtri(p))
        self.isf: Map = lambda p: from_normal(-special.ndtri(p))


def make(kind: str, given: dict[str, Any]) -> Family | Gaussian:
    """Raises ValueError when the parameters describe no distribution."""
    try:
        return _MAKERS[kind](given)
    except ArithmeticError:
        raise ValueError("these parameters are too extreme to compute with. Change the unit.") from None


def _normal(given: dict[str, Any]) -> Gaussian:
    mean, std = given["mean"], given["std"]
    return Gaussian(lambda u: mean + std * u, lambda x: (x - mean) / std)


def _lognormal(given: dict[str, Any]) -> Gaussian:
    sigma = math.sqrt(math.log1p((given["std"] / given["mean"]) ** 2))
    mu = math.log(given["mean"]) - sigma**2 / 2
    return Gaussian(lambda u: np.exp(mu + sigma * u), lambda x: (np.log(np.maximum(x, 0)) - mu) / sigma)


def _loglogistic(given: dict[str, Any]) -> Family:
    shape, scale = given["shape"], given["scale"]
    return Family(
        lambda x: special.expit(shape * np.log(np.maximum(x, 0) / scale)),
        lambda x: special.expit(-shape * np.log(np.maximum(x, 0) / scale)),
        lambda p: scale * np.exp(special.logit(p) / shape),
        lambda p: scale * np.exp(-special.logit(p) / shape),
    )


def _piecewise(values: Any, cdf: Any) -> Family:
    values, cdf = np.asarray(values, dtype=float), np.asarray(cdf, dtype=float)
    return Family(
        lambda x: np.interp(x, values, cdf),
        lambda x: np.interp(x, values, 1 - cdf),
        lambda p: np.interp(p, cdf, values),
        lambda p: np.interp(p, 1 - cdf[::-1], values[::-1]),
    )


def _uniform(given: dict[str, Any]) -> Family:
    if "mean" in given:
        return _piecewise(given["mean"] + math.sqrt(3) * given["std"] * np.array([-1, 1]), [0, 1])
    return _piecewise([given["low"], given["high"]], [0, 1])


def _table(given: dict[str, Any]) -> Family:
    values, cdf = given["values"], given["cdf"]
    if len(values) != len(cdf):
        raise ValueError(f"values has {len(values)} entries and cdf has {len(cdf)}. Give one for each.")
    if np.any(np.diff(values) <= 0) or np.any(np.diff(cdf) < 0) or (cdf[0], cdf[-1]) != (0, 1):
        raise ValueError("values must rise, and cdf must rise from 0 to 1.")
    return _piecewise(values, cdf)


def _gumbel(given: dict[str, Any]) -> Family:
    scale = given["std"] * math.sqrt(6) / math.pi
    mode = given["mean"] - np.euler_gamma * scale
    return Family(
        lambda x: np.exp(-np.exp((mode - x) / scale)),
        lambda x: -np.expm1(-np.exp((mode - x) / scale)),
        lambda p: mode - scale * np.log(-np.log(p)),
        lambda p: mode - scale * np.log(-np.log1p(-p)),
    )


def _weibull(given: dict[str, Any]) -> Family:
    if "shape" in given:
        shape, scale = given["shape"], given["scale"]
    else:
        wanted, low, high = math.log1p((given["std"] / given["mean"]) ** 2), 0.02, 1e7
        for _ in range(80):  # the coefficient of variation falls as the shape rises
            shape = math.sqrt(low * high)
            too_wide = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) > wanted
            low, high = (shape, high) if too_wide else (low, shape)
        scale = given["mean"] / math.gamma(1 + 1 / shape)
    return Family(
        lambda x: -np.expm1(-((np.maximum(x, 0) / scale) ** shape)),
        lambda x: np.exp(-((np.maximum(x, 0) / scale) ** shape)),
        lambda p: scale * (-np.log1p(-p)) ** (1 / shape),
        lambda p: scale * (-np.log(p)) ** (1 / shape),
    )


def _gamma(given: dict[str, Any]) -> Family:
    shape = given.get("shape") or (given["mean"] / given["std"]) ** 2
    scale = given.get("scale") or given["mean"] / shape
    return Family(
        lambda x: special.gammainc(shape, np.maximum(x, 0) / scale),
        lambda x: special.gammaincc(shape, np.maximum(x, 0) / scale),
        lambda p: scale * special.gammaincinv(shape, p),
        lambda p: scale * special.gammainccinv(shape, p),
    )


def _beta(given: dict[str, Any]) -> Family:
    low, high = given["low"], given["high"]
    span = high - low
    mean = (given["mean"] - low) / span
    total = mean * (1 - mean) / (given["std"] / span) ** 2 - 1
    if total <= 0:
        raise ValueError("no beta distribution between low and high has this mean and std. Lower the std.")
    a, b = mean * total, (1 - mean) * total
    return Family(
        lambda x: special.betainc(a, b, np.clip((x - low) / span, 0, 1)),
        lambda x: special.betainc(b, a, np.clip((high - x) / span, 0, 1)),
        lambda p: low + span * np.nan_to_num(special.betaincinv(a, b, p)),
        lambda p: high - span * np.nan_to_num(special.betaincinv(b, a, p)),
    )


def _triangular(given: dict[str, Any]) -> Family:
    low, mode, high = given["low"], given["mode"], given["high"]
    if not low <= mode <= high:
        raise ValueError("mode must lie between low and high.")
    span = high - low

    def share(depth: Any, rise: float) -> Any:
        """The probability within `depth` of the end that is `rise` from the mode."""
        depth = np.clip(depth, 0, span)
        falling = 1 - (span - depth) ** 2 / (span * (span - rise) or 1)
        return np.where(depth < rise, depth**2 / (span * rise or 1), falling)

    def depth(p: Any, rise: float) -> Any:
        return np.where(
            p < rise / span, np.sqrt(p * span * rise), span - np.sqrt((1 - p) * span * (span - rise))
        )

    return Family(
        lambda x: share(x - low, mode - low),
        lambda x: share(high - x, high - mode),
        lambda p: low + depth(p, mode - low),
        lambda p: high - depth(p, high - mode),
    )


_MAKERS: dict[str, Callable[[dict[str, Any]], Family | Gaussian]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "loglogistic": _loglogistic,
    "uniform": _uniform,
    "gumbel": _gumbel,
    "weibull": _weibull,
    "exponential": lambda given: _weibull({"shape": 1.0, "scale": given["mean"]}),
    "gamma": _gamma,
    "beta": _beta,
    "triangular": _triangular,
    "table": _table,
}
