"""From a frame's fields to a model's sensors and inputs: source, quality, scale and offset."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from twin.config.model import Model
from twin.config.sources import Source
from twin.errors import Rejected
from twin.ingest import timing, waveforms
from twin.ingest.cells import FLAGS, MISSING, is_number, to_number
from twin.ingest.items import BARE, Flagged, Frame, shown
from twin.ingest.shapes import TIME_KEYS
from twin.waveform import Waveform

MAX_TEXT = 200
_SEARCHED = 2**19  # bytes of a broken payload

_AS_IS = Source()
_NO_CATEGORY = ("", "nan", "null", "na", "n/a", "#n/a")  # but "none" may well be one
_UNAVAILABLE = ("nan", "-nan", "unavailable", "unknown")  # how devices say that they cannot measure
_KEY = re.compile(
    rb"""[{,]\s*["']?([^"':{},\s][^"':{},]{0,200})["']?\s*:"""
)  # also in single quotes, or none


class Target(NamedTuple):
    name: str
    source: Source
    text: bool  # it may hold a category's name

    @property
    def is_plain(self) -> bool:
        """A number under its source is its value as it stands."""
        return not (self.text or self.source.quality or self.source.offset) and self.source.scale == 1

    def convert(self, raw: Any, strict: bool) -> float | str | None:
        """None when it was not read. Unless `strict`, text, switches and NaN pass as devices mean them."""
        if isinstance(raw, Flagged):
            raise Rejected("bad_quality", f"{self.name} is marked as bad ({shown(raw.flag)}).")
        if isinstance(raw, str) and self.text and is_number(raw):
            strict = False  # a number in quotes; as a category, "2" and 2 are the same
        elif isinstance(raw, str) and self.text:
            if len(raw) > MAX_TEXT or not raw.isprintable():
                raise Rejected("malformed", f"{self.name} must be one line of up to {MAX_TEXT} characters.")
            return None if raw.strip().lower() in _NO_CATEGORY else raw.strip()
        number = raw if strict else _loosely(raw)
        if number is None:
            return None
        if type(number) not in (int, float):
            raise Rejected("malformed", f"{self.name} must be a number, not {shown(raw)}.")
        value: float = (
            number if abs(number) < 1.7e308 else math.inf
        ) * self.source.scale + self.source.offset
        if not math.isfinite(value):
            raise Rejected(
                "non_finite", f"{self.name} is not finite. Send null for a value that was not read."
            )
        return float(value)

    def vouched(self, flag: Any) -> bool:
        return not self.source.quality or label(flag).lower() in (
            label(each).lower() for each in self.source.quality.good
        )


def _loosely(raw: Any) -> Any:
    if isinstance(raw, str):
        word = raw.strip().lower()
        if word in MISSING:
            return None
        try:
            return float(FLAGS[word]) if word in FLAGS else to_number(word, None)
        except ValueError:
            return raw
    return float(raw) if isinstance(raw, bool) else None if raw != raw else raw


def label(value: Any) -> str:
    """An id or a flag as text: 7, 7.0 and "7" are the same."""
    if value is None or isinstance(value, dict | list):
        return ""
    text = str(value)[:MAX_TEXT].strip()
    whole, point, zeros = text.partition(".")
    return whole if point and whole.isdecimal() and not zeros.strip("0") else text


class FieldMap:
    """How one model reads the twin's own topic and files or, given `topic`, the messages on that."""

    def __init__(self, name: str, model: Model, topic: str | None = None) -> None:
        self.name, self.model = name, model
        sources: dict[str, Source] = {**model.sensors, **model.read_inputs}
        self.targets: dict[str, list[Target]] = {}
        for key, each in sources.items():
            if topic == each.topic or (topic is None and each.source):
                self.targets.setdefault(each.source or key, []).append(
                    Target(key, each, key in model.text_inputs)
                )
        if topic is None:  # under its own name, a value is already in the model's terms
            for key in sources:
                self.targets.setdefault(key, [Target(key, _AS_IS, key in model.text_inputs)])
        elif len(self.targets) == 1:
            [only] = self.targets.values()
            self.targets[BARE] = only
            if not only[0].source.source:
                self.targets["value"] = only
        sampled = model.waveform_inputs
        self.waveform_keys = {key for key, to in self.targets.items() if any(t.name in sampled for t in to)}

    @property
    def channels(self) -> tuple[str, ...]:
        """The sensors and inputs that it reads."""
        return tuple(dict.fromkeys(target.name for targets in self.targets.values() for target in targets))

    def matches(self, frame: Frame) -> Iterator[tuple[str, Target]]:
        for prefix in ("", *frame.prefixes):
            for key in frame.fields:
                for target in self.targets.get(prefix + key, ()):
                    yield key, target

    def read(self, frame: Frame, key: str, target: Target, strict: bool) -> float | str | Waveform | None:
        raw, quality = frame.fields[key], target.source.quality
        if quality and raw is not None and not target.vouched(flag := frame.get(quality.source)):
            raw = Flagged(flag)
        if isinstance(raw, list | tuple | dict) and target.name in self.model.waveform_inputs:
            return waveforms.in_frame(frame, key, target.name, target.source)
        return target.convert(raw, strict)

    def require_available(self, frame: Frame, key: str, target: Target) -> None:
        """For a field without a value. A sensor is then silent, but an input would hold its last one."""
        raw = frame.fields[key]
        if target.name in self.model.inputs and str(raw).strip().lower() in _UNAVAILABLE:
            raise Rejected("bad_quality", f"the device has no value for {target.name}: it sent {shown(raw)}.")

    def named_in(self, payload: bytes) -> tuple[str, ...]:
        """The sensors and inputs that are keys in a payload which cannot be parsed."""
        keys = {key.decode(errors="replace").strip() for key in _KEY.findall(payload[:_SEARCHED])}
        return tuple(sorted({target.name for key in keys for target in self.targets.get(key, ())}))

    def asset_in(self, frame: Frame) -> str | None:
        named = label(frame.get(self.model.asset.source or "asset"))
        return self.model.asset.prefix + named if named else None

    def time_in(self, frame: Frame, near: float | None) -> float | None:
        parts = [frame.get(name) for name in self.model.time.source or ()]
        if not parts or parts[0] is None:
            # A sensor may be called `ts`.
            own = any(frame.fields.get(key) is frame.time for key in self.targets.keys() & TIME_KEYS)
            parts = [None if own else frame.time]
        return None if parts[0] is None else timing.seconds(parts, self.model.time, near)
