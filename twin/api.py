"""The daemon's engine, for notebooks and scripts."""

import math
from collections.abc import Mapping
from datetime import datetime
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from twin.asset import Asset
from twin.built import build_all
from twin.channels.refusals import ChannelFault
from twin.config.loader import config_from, load_config
from twin.config.schema import Config
from twin.errors import InputError, Rejected, suggest
from twin.fleet import Fleet, refresh_in_line
from twin.folders import default_state
from twin.ingest import dates, timing, waveforms
from twin.ingest.items import Item
from twin.record import Record

_FLOAT = frozenset({float})


def load(source: str | Path | dict[str, Any]) -> Config:
    """Read and check a config: a YAML file, the name of a shipped example, or the same keys in a dict."""
    return config_from(source) if isinstance(source, dict) else load_config(source)


def build(config: Config | str | Path | dict[str, Any], state: str | Path | None = None) -> "Twin":
    """Run the offline phase, unless the `state` folder holds its result. Assets start from the prior."""
    checked = config if isinstance(config, Config) else load(config)
    return Twin(Fleet(checked, build_all(checked, Path(state) if state else default_state())))


class Twin:
    """The assets of one config. `asset` may be left out where the config names just one."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet

    def update(self, reading: Mapping[str, Any], asset: str | None = None) -> Record:
        """Apply sensors and inputs by name, or an event, with an optional `time`. Returns the new record.

        Raises `InputError`, and then nothing has changed.
        """
        target = self._asset(asset)
        body = dict(reading)
        stamp = body.pop("time", None)
        time = None if stamp is None else _seconds(stamp, target)
        if not (all_floats := _FLOAT.issuperset(map(type, body.values()))):
            body = {key: value for key, value in body.items() if value is not None}
        if "event" in body:
            target.handle(body, time)
        else:
            if not all_floats:
                body, sampled = waveforms.in_reading(target.model, body)
                body = {key: _plain(key, value) for key, value in body.items()} | sampled
            if time is not None and target.time is not None and time < target.time:
                timing.admit(target, Item(target.name, "reading", body, time, True))
            target.update(body, time)
        refresh_in_line(target)
        record = target.own_record()
        if target.outbox:
            # An answer to a what-if is sent once and does not stand in the record, so hand it over here.
            sent = [each[1] for each in target.outbox if each[0] == "advice"]
            record["advice"] += [advice for advice in sent if advice["action"] == "what_if"]
            target.outbox.clear()
        return record

    def mark_bad(self, name: str, why: str, asset: str | None = None) -> Record:
        """Say that a sensor or an input has failed. The asset is not `ok` until `update` gives it a value."""
        target = self._asset(asset)
        if name not in (known := [*target.model.sensors, *target.model.read_inputs]):
            raise InputError(f"{name!r:.80} is no sensor or input of this model. {suggest(str(name), known)}")
        target.refuse([ChannelFault(name, "bad_quality", str(why))])
        target.outbox.clear()
        return self.record(target.name)

    def record(self, asset: str | None = None) -> Record:
        """The asset's record as it stands; the caller's own copy."""
        return self._asset(asset).own_record()

    def _asset(self, name: str | None) -> Asset:
        named = self._fleet.config.named_assets
        if name is None and len(named) != 1:
            raise InputError(f"say which asset is meant, as in asset={next(iter(named), 'its-id')!r}.")
        return self._fleet.asset(name or named[0])


def _seconds(stamp: Any, asset: Asset) -> float:
    if type(stamp) is float and math.isfinite(stamp):
        return timing.plausible(dates.from_number(stamp, asset.model.time.unit))
    stamp = str(stamp) if isinstance(stamp, np.datetime64) else stamp
    stamp = stamp.isoformat() if isinstance(stamp, datetime) else _plain("time", stamp)
    return timing.plausible(timing.seconds((stamp,), asset.model.time, asset.time))


def _plain(key: str, value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise Rejected("malformed", f"{key} must be a number, not {value!r:.80}.")
    try:
        return float(value)
    except OverflowError:
        raise Rejected("non_finite", f"{key} is too large to be a number.") from None
