"""Which of an asset's sensors have gone silent.

`stale_after` says how long a silence may last. Without it, the limit follows from how often the sensor has
been reporting. An asset that no live sensor feeds is watched as a whole, by its inputs. An input on its own
is watched only once it has shown itself to be a stream.
"""

from math import inf

from twin.channels.streams import Streams
from twin.config.model import Model
from twin.parts import Values
from twin.stored import StoredState

MISSED = 10  # usual intervals
SHORTEST = 30.0  # seconds
AFTER_ONE = 3600.0  # for a sensor whose interval is not known yet
_ASSET = ""
_MOST_LAYOUTS = 16  # sets of names that are remembered, or two for each channel


def live_sensors(model: Model) -> frozenset[str]:
    """Those that report all the time, unlike inspections and one-off measurements."""
    return frozenset(name for name, each in model.sensors.items() if not (each.component or each.once))


class Freshness:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._live = live_sensors(model)
        sources = {**model.inputs, **model.sensors}
        self._promised = {name: each.stale_after for name, each in sources.items() if each.stale_after}
        self._floor = min([model.stale_after or SHORTEST, *self._promised.values()])
        self._heard: dict[str, list[float]] = {}  # the last time, and the usual interval or 0
        # Channels that have always come together share one entry, so that forty cost as much as one.
        self._entries: dict[tuple[str, ...], list[list[float]]] = {}  # by the names in a reading
        self._streams = Streams(model)
        self._first: float | None = None
        self._fed = False  # by a live sensor
        self._calm_until = inf  # nothing can be stale before this
        self.silent: list[str] = []  # the channels behind the last silence that was reported

    @property
    def heard(self) -> dict[str, float]:
        """The newest time at which a reading gave each sensor and input."""
        return {name: entry[0] for name, entry in self._heard.items() if name != _ASSET}

    def saw(self, values: Values, time: float | None) -> None:
        if time is None:
            return
        self._streams.saw(values, time)
        names = tuple(values if self._fed else self._channels(values, time))
        for entry in self._entries.get(names) or self._share(names, time):
            if (gap := time - entry[0]) > 0:
                usual, entry[0] = entry[1], time
                # The longest recent gap. It fades with time, not with readings, so that bursts do not hide
                # the pauses between them; and it grows by steps, so that one outage is not taken as usual.
                if gap > usual:
                    entry[1] = min(gap, 3 * max(usual, SHORTEST / MISSED)) if usual else gap
                elif (faded := usual - gap / MISSED) > gap:
                    entry[1] = faded
        if time + self._floor < self._calm_until:
            self._calm_until = time + self._floor

    def silence(self, now: float | None) -> str | None:
        """Why the asset is stale at `now`, or None."""
        if now is None or now <= self._calm_until or self._first is None:
            return None
        if not self._promised and self._heard:  # as a rule every channel has just been heard
            self._calm_until = min(self._heard.values())[0] + self._floor
            if now <= self._calm_until:
                return None
        silent, self._calm_until = [], inf
        for name in dict.fromkeys([*self._promised, *self._heard]):
            last, usual = self._heard.get(name, (self._first, 0.0))
            limit = self._limit(name, usual)
            self._calm_until = min(self._calm_until, last + limit)
            if now > last + limit:
                silent.append((limit, name or "the asset"))
        if not silent:
            return None
        self.silent = [name for _, name in silent if name in self._heard or name in self._promised]
        # Inputs that fell silent together with the sensors, or with the whole asset, add nothing to the
        # reason.
        silent = [
            each for each in silent if each[1] not in self._streams or each[1] in self._promised
        ] or silent
        names = ", ".join(name for _, name in silent[:5]) + (", …" if len(silent) > 5 else "")
        return f"no reading from {names} for more than {round(min(silent)[0], 1):g} s"

    def state(self) -> StoredState:
        heard = {name: list(entry) for name, entry in self._heard.items()}
        return {"first": self._first, "heard": heard, "streams": self._streams.state()}

    def restore(self, state: StoredState) -> None:
        alike: dict[tuple[float, ...], list[float]] = {}
        self._heard = {
            name: alike.setdefault(tuple(each), list(each)) for name, each in state["heard"].items()
        }
        self._first, self._entries = state["first"], {}
        self._streams.restore(state.get("streams", {}))
        self._fed, self._calm_until = not self._live.isdisjoint(self._heard), -inf

    def _share(self, names: tuple[str, ...], time: float) -> list[list[float]]:
        """The entries of these channels, parted from those of the channels that did not come with them."""
        given = set(names)
        shared = {id(entry) for name, entry in self._heard.items() if name not in given}
        new, entries = [time, 0.0], dict[int, list[float]]()
        for name in names:
            entry = self._heard.get(name, new)
            if id(entry) not in entries:
                entries[id(entry)] = list(entry) if id(entry) in shared else entry
            self._heard[name] = entries[id(entry)]
        if len(self._entries) >= max(_MOST_LAYOUTS, 2 * len(self._heard)) or not shared.isdisjoint(entries):
            self._entries.clear()
        self._entries[names] = list(entries.values())
        return self._entries[names]

    def _channels(self, values: Values, time: float) -> list[str]:
        if self._first is None:
            self._first = time
        self._fed = not self._live.isdisjoint(values)
        inputs = not self._model.inputs.keys().isdisjoint(values)
        return [*values, _ASSET] if inputs or self._model.stale_after or _ASSET in self._heard else [*values]

    def _limit(self, name: str, usual: float) -> float:
        if name in self._promised:
            return self._promised[name]
        if name in self._streams:
            return max(self._model.stale_after or SHORTEST, MISSED * usual)
        if not (name in self._live or (name == _ASSET and not self._fed)):
            return inf
        if self._model.stale_after:
            return self._model.stale_after
        return max(SHORTEST, MISSED * usual) if usual else inf if name == _ASSET else AFTER_ONE
