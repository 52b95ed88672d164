"""A replay, told to a person: when each level changed, and how each component ended and was at its worst."""

from collections.abc import Iterator

from twin.asset import Asset
from twin.record import LEVELS, Estimate, estimates_in
from twin.times import iso

MAX_CHANGES = 40
SETTLED = 0.5  # seconds that a better level must last, or noise at a threshold would fill the screen

State = tuple[str, str]  # level and status


class Summary:
    def __init__(self) -> None:
        self._assets: dict[str, Asset] = {}
        self._shown: dict[str, State] = {}
        self._waiting: dict[str, tuple[State, float | None, str]] = {}  # since when, and its line
        self._lowest: dict[str, dict[str, tuple[float, float | None, int]]] = {}  # β, time and reading
        self._changes = 0

    def see(self, asset: Asset) -> list[str]:
        """A line for each change of the asset's level or status that is now known to count."""
        if asset.name not in self._assets:
            self._assets[asset.name], self._lowest[asset.name] = asset, {}
        lowest, reports = self._lowest[asset.name], _reports(asset)
        for name, report in reports.items():
            if report["beta"] is not None and (name not in lowest or report["beta"] < lowest[name][0]):
                lowest[name] = report["beta"], asset.time, asset.readings
        lines = self._show_if_settled(asset)  # it has held until this reading, even if this one ends it
        state, shown = (asset.level, asset.status), self._shown.get(asset.name)
        if state == shown:
            self._waiting.pop(asset.name, None)
            return lines
        if self._waiting.get(asset.name, (None,))[0] != state:
            self._waiting[asset.name] = state, asset.time, _change(asset, reports)
        better = shown and LEVELS.index(asset.level) < LEVELS.index(shown[0])
        if not better or asset.time is None:
            lines += self._show(asset.name)
        return lines

    def _show_if_settled(self, asset: Asset) -> list[str]:
        if asset.name not in self._waiting:
            return []
        _, since, _ = self._waiting[asset.name]
        brief = since is not None and asset.time is not None and asset.time - since < SETTLED
        return [] if brief else self._show(asset.name)

    def _show(self, name: str) -> list[str]:
        self._shown[name], _, line = self._waiting.pop(name)
        self._changes += 1
        return [line] if self._changes <= MAX_CHANGES else []

    def lines(self, changes_shown: bool) -> Iterator[str]:
        if changes_shown and self._changes > MAX_CHANGES:
            yield f"… and {self._changes - MAX_CHANGES:,} more changes of level. --json prints every record."
        elif changes_shown:
            yield from (line for _, _, line in self._waiting.values())
        for position, asset in enumerate(self._assets.values()):
            if changes_shown or position:
                yield ""
            yield from self._ending(asset)

    def _ending(self, asset: Asset) -> Iterator[str]:
        until = f" until {iso(asset.time)}" if asset.time is not None else ""
        count = f"{asset.readings:,} reading{'s' * (asset.readings != 1)}"
        yield f"{asset.name}: level {asset.level}, status {asset.status}, after {count}{until}"
        yield from (f"  {reason}" for reason in asset.reasons)
        yield from (f"  note: {note}" for note in asset.notes)
        rows: list[tuple[str, ...]] = [("component", "β", "pf", "level", "lowest β", "at")]
        for name, report in _reports(asset).items():
            worst = self._lowest[asset.name].get(name)
            lowest = (_number(worst[0]), _when(*worst[1:])) if worst else ("-", "")
            rows.append((name, _beta(report), _number(report["pf"], ".1e"), report["level"], *lowest))
        yield from _aligned(rows, "<>><><")
        yield from _outlook(asset)
        variables = asset.record()["variables"]
        rows = [(name, _number(v["mean"], ".5g"), _number(v["std"], ".2g")) for name, v in variables.items()]
        yield from _aligned([("variable", "mean", "std"), *rows], "<>>")
        for advice in asset.advice:
            settings = ", ".join(f"{name} to {value:g}" for name, value in advice.get("set", {}).items())
            yield (
                f"  advice: {advice['action']} {settings or advice.get('component', '')}".rstrip()
                + f". {advice['reason']}"
            )


def _outlook(asset: Asset) -> Iterator[str]:
    """The damage and the remaining life of the components that age, which a decision to repair rests on."""
    rows = [("outlook", "5%", "median", "95%")]
    for name, report in asset.reports.items():
        for what, spread in {
            "damage": report.get("damage"),
            "remaining life": report.get("remaining_life"),
        }.items():
            if spread and spread["p05"] is not None:
                low, median, high = map(_rounded, (spread["p05"], spread["p50"], spread["p95"]))
                rows.append((f"{name}: {what}", low, median, high))
    yield from _aligned([*rows], "<>>>")


def _change(asset: Asset, reports: dict[str, Estimate]) -> str:
    if asset.reasons:
        why = f"{asset.status}: {asset.reasons[0]}"
    else:
        worst = min(reports, key=lambda name: reports[name]["beta_low"], default=None)
        why = f"{worst} β {_beta(reports[worst])}" if worst else ""
    return f"{_when(asset.time, asset.readings)}  {asset.name}  {asset.level:7}  {why}".rstrip()


def _reports(asset: Asset) -> dict[str, Estimate]:
    found = estimates_in(asset.reports, asset.assessment, "system")
    if asset.model.reference_period:
        found |= {
            f"{name}, period": each["period"] for name, each in asset.reports.items() if "period" in each
        }
    return found


def _beta(report: Estimate) -> str:
    """With its lower bound where that is far enough below to explain the level."""
    wide = report["beta"] is not None and report["beta"] - report["beta_low"] > 0.1
    return _number(report["beta"]) + (f" (≥ {report['beta_low']:.2f})" if wide else "")


def _number(value: float | None, form: str = ".2f") -> str:
    return "-" if value is None else format(value, form)


def _rounded(value: float | None) -> str:
    """Three significant digits, without an exponent for a life of many hours."""
    return "-" if value is None else format(float(f"{value:.3g}"), ",.10g")


def _when(time: float | None, reading: int) -> str:
    return iso(time) or f"reading {reading:,}"


def _aligned(rows: list[tuple[str, ...]], sides: str) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows if len(rows) > 1 else ():
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True))
        yield ("  " + "  ".join(cells)).rstrip()
