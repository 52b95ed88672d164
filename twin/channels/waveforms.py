"""Takes the waveforms out of a reading, so that the rest of the twin sees one number for each input."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from twin.config.model import Model
from twin.errors import Rejected
from twin.numeric import Floats
from twin.waveform import LARGEST, MAX_RATE, MAX_SAMPLES, MAX_SECONDS, SENTINELS, Block, Waveform

_NUMBERS = {int, float, type(None)}


def waveform_of(name: str, raw: Any, rate: Any = None) -> Waveform:
    """From samples and their rate, or from a mapping that holds both. Raises `Rejected`."""
    if isinstance(raw, dict):
        raw, rate = raw.get("samples"), raw.get("rate", rate)
    samples = _samples(name, raw)
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 < rate <= MAX_RATE:  # type: ignore[operator]
        raise Rejected(
            "malformed",
            f"{name} is a waveform, so it needs 'rate': samples a second, above 0 and up to {MAX_RATE:g}.",
        )
    if len(samples) > MAX_SECONDS * float(rate):
        raise Rejected("oversized", f"{name} would last for more than a year. 'rate' is in samples a second.")
    return {"rate": float(rate), "samples": samples}


def _samples(name: str, raw: Any) -> Floats:
    malformed = Rejected("malformed", f"{name} must be a flat list of numbers, with null for a missing one.")
    if isinstance(raw, list | tuple):
        kinds = set(map(type, raw)) - _NUMBERS
        if any(kind is bool or not issubclass(kind, Real) for kind in kinds):
            raise malformed
    elif not (isinstance(raw, np.ndarray) and raw.ndim == 1 and raw.dtype.kind in "iuf"):
        raise malformed
    if not len(raw):
        raise Rejected("empty", f"the waveform of {name} has no samples.")
    if len(raw) > MAX_SAMPLES:
        raise Rejected("oversized", f"{name} has over {MAX_SAMPLES:,} samples. Send shorter blocks.")
    try:
        return np.array(raw, dtype=np.float64)
    except OverflowError:
        raise Rejected("non_finite", f"a sample of {name} is too large to be a number.") from None


def separated(
    model: Model, values: Mapping[str, Any], time: float | None, heard: Mapping[str, float]
) -> tuple[Mapping[str, Any], Block | None]:
    """The reading with each waveform's extreme in its place, and the waveforms. Raises `Rejected`.

    A late block is still counted, but its values do not replace those that were `heard` since.
    """
    waveforms = {
        name: waveform_of(name, value)
        for name, value in values.items()
        if type(value) is dict and name in model.waveform_inputs
    }
    if not waveforms:
        return values, None
    for name, waveform in waveforms.items():
        if no_values := model.inputs[name].no_values:
            waveform["samples"][np.isin(waveform["samples"], [*no_values])] = math.nan
    numbers = {}
    for name, value in values.items():
        if time is None or time >= heard.get(name, -math.inf):
            number = (
                _extreme(waveforms[name]["samples"], model.inputs[name].range) if name in waveforms else value
            )
            if number is not None:
                numbers[name] = number
    return numbers, Block(time, waveforms)


def _extreme(samples: Floats, span: tuple[float, float] | None) -> float | None:
    """The sample furthest from 0: a limit state that uses the input must not miss the peak."""
    low, high = span or (-LARGEST, LARGEST)
    samples = samples[(samples >= low) & (samples <= high)]
    while len(samples):
        extreme = float(samples[np.abs(samples).argmax()])
        if extreme not in SENTINELS:
            return extreme
        samples = samples[samples != extreme]
    return None
