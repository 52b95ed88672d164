"""Waveforms in messages, in JSON files and from Python: {"time": …, "rate": 100, "strain": [1.2, 3.4]}."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from twin.channels.waveforms import waveform_of
from twin.config.model import Model
from twin.config.sources import Source
from twin.ingest import json_lines, shapes
from twin.ingest.items import Frame
from twin.waveform import Waveform

RATE = "rate"


def packed(message: Any, keys: Collection[str]) -> Any:
    """The message, with the lists under these keys as tuples: a list's entries would each become a field."""
    if not isinstance(message, dict):
        return message
    message = dict(message)
    for key in message.keys() & keys:
        value = message[key]
        if isinstance(value, list):
            message[key] = tuple(value)
        elif isinstance(value, dict) and isinstance(value.get("samples"), list):
            message[key] = {**value, "samples": tuple(value["samples"])}
    return message


def frames(payload: bytes, keys: Collection[str]) -> list[Frame]:
    """As `shapes.of_payload`, but quick for long waveforms under these keys."""
    try:
        message = json_lines.loads(payload)
    except ValueError:
        message = None
    return shapes.of_json(packed(message, keys)) if isinstance(message, dict) else shapes.of_payload(payload)


def in_frame(frame: Frame, key: str, name: str, source: Source) -> Waveform:
    """The rate stands beside the samples, or at the top of the message. Raises `Rejected`."""
    beside = frame.fields.get(f"{key.rpartition('.')[0]}.{RATE}")
    waveform = waveform_of(name, frame.fields[key], frame.get(RATE) if beside is None else beside)
    if source.scale != 1 or source.offset:
        with np.errstate(over="ignore"):
            waveform["samples"] = waveform["samples"] * source.scale + source.offset
    return waveform


def in_reading(model: Model, reading: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Waveform]]:
    """A Python caller's other values, and its waveforms: lists, arrays or pandas Series."""
    waveforms = {}
    for name in model.waveform_inputs & reading.keys():
        value = reading[name]
        if isinstance(value, list | tuple | dict):
            waveforms[name] = waveform_of(name, value, reading.get(RATE))
        elif np.ndim(value):
            waveforms[name] = waveform_of(name, np.asarray(value), reading.get(RATE))
    sampled = not model.waveform_inputs.isdisjoint(reading)
    taken = {*waveforms, RATE} if sampled and RATE not in {*model.inputs, *model.sensors} else waveforms
    return {key: value for key, value in reading.items() if key not in taken}, waveforms
