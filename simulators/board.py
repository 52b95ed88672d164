"""What the demo shows: a live table on a terminal, and plain lines elsewhere."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from simulators.plant import Plant
from twin.config.schema import Config
from twin.record import LEVELS, Report

Record = dict[str, Any]

_COLOURS = {
    "safe": "green",
    "unknown": "bright_black",
    "low": "yellow",
    "medium": "dark_orange",
    "high": "red",
}
_BAR, _BAR_BETA = 16, 8  # characters, and the β that fills them
_NEWS = 4
_PLAIN_ASSETS, _PLAIN_COMPONENTS = 5, 8


def _number(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def _amount(value: float | None) -> str:
    return _number(value, ",.0f" if value and 100 <= abs(value) < 1e9 else ".3g")


def _bar(report: Report) -> str:
    eighths = round(8 * _BAR * min(max(report["beta"] or 0, 0) / _BAR_BETA, 1))
    return ("█" * (eighths // 8) + " ▏▎▍▌▋▊▉"[eighths % 8]).ljust(_BAR)[:_BAR]


# Shown when some component has the field.
_AGEING: dict[str, tuple[str, Callable[[Any], str]]] = {
    "hazard": ("hazard", lambda value: _number(value, ".1e")),
    "remaining_life": ("life left", lambda life: _amount(life.get("p50"))),
}


def _reports(record: Record) -> dict[str, Report]:
    return {**({"system": record["system"]} if "system" in record else {}), **record["components"]}


def _danger(record: Record) -> tuple[int, float]:
    return -LEVELS.index(record["level"]), min(
        (each["beta_low"] for each in _reports(record).values()), default=0
    )


def _worst(reports: dict[str, Report], count: int) -> dict[str, Report]:
    """In their own order, so that rows do not jump about."""
    chosen = set(sorted(reports, key=lambda name: (name != "system", reports[name]["beta_low"]))[:count])
    return {name: report for name, report in reports.items() if name in chosen}


class Board:
    def __init__(self, name: str, config: Config, plant: Plant, hints: list[str], console: Console) -> None:
        self._plant, self._hints, self._console = plant, hints, console
        models = config.models.values()
        self._title = f"Risk Twin · {name} (simulated)"
        self._description = next((model.description for model in models if model.description), "")
        self._units = {key: each.unit for model in models for key, each in model.variables.items()}
        self._records: dict[str, Record] = {}
        self._news: dict[tuple[Any, ...], str] = {}
        self._started = time.monotonic()

    def hear(self, asset: str, leaf: str, payload: Record) -> None:
        if leaf == "risk":
            self._records[asset] = payload
            return
        settings = ", ".join(f"{key} = {_amount(value)}" for key, value in payload.get("set", {}).items())
        what = " ".join(filter(None, [payload.get("action"), payload.get("component"), settings]))
        why = payload.get("detail") or payload.get("reason", "")
        # Only the latest on each subject, since a controller speaks at every reading.
        subject = (asset, "set" if settings else payload.get("action"), payload.get("component"))
        self._news.pop(subject, None)
        self._news[subject] = f"{self._clock()}  {asset}  {leaf}: {what}{': ' if what else ''}{why}"
        if len(self._news) > _NEWS:
            del self._news[next(iter(self._news))]

    async def run(self) -> None:
        if self._console.is_terminal and not self._console.is_dumb_terminal:
            with Live(self.screen(), console=self._console, auto_refresh=False) as live:
                while True:
                    await asyncio.sleep(0.2)
                    live.update(self.screen(), refresh=True)
        print(self._title, *filter(None, [self._description]), *self._hints, sep="\n", flush=True)
        while True:
            await asyncio.sleep(0.5)
            print(*self._lines(), sep="\n", flush=True)

    def _clock(self) -> str:
        return f"{time.monotonic() - self._started:5.1f} s"

    def _shown(self, count: int) -> list[Record]:
        worst = sorted(self._records.values(), key=_danger)[:count]
        return sorted(worst, key=lambda record: (len(record["asset"]), record["asset"]))

    def _census(self, shown: int) -> str:
        levels = Counter(record["level"] for record in self._records.values())
        counts = ", ".join(f"{levels[level]} {level}" for level in reversed(LEVELS) if levels[level])
        return f"The {shown} most at risk of {len(self._records)} assets: {counts}"

    def _lines(self) -> list[str]:
        lines = [f"{self._clock()}  {self._plant.caption()}"]
        for record in (shown := self._shown(_PLAIN_ASSETS)):
            reports = _worst(_reports(record), _PLAIN_COMPONENTS)
            betas = "  ".join(f"{name} β {_number(each['beta'], '.2f')}" for name, each in reports.items())
            status = "" if record["status"] == "ok" else f" ({record['status']})"
            lines.append(f"{self._clock()}  {record['asset']}  {record['level']}{status}  {betas}")
        if len(shown) < len(self._records):
            lines.append(f"{self._clock()}  {self._census(len(shown))}")
        lines += self._news.values()
        self._news.clear()
        return lines

    def screen(self) -> Group:
        def line(text: str, style: str = "") -> Text:
            return Text(text, style, no_wrap=True, overflow="ellipsis")

        rows = max(self._console.height - _NEWS - 14, 3)
        shown = self._shown(rows)
        notes = [line(self._census(len(shown)), "dim")] if len(shown) < len(self._records) else []
        if len(shown) == 1 and (variables := shown[0]["variables"]):
            estimates = (
                f"{key} {_amount(each['mean'])} ± {_number(each['std'], '.2g')} {self._units.get(key, '')}"
                for key, each in variables.items()
            )
            notes.append(line("Twin:  " + ", ".join(map(str.strip, estimates))))
        doubts = [
            f"{each['asset']} is {each['status']}: {each['reasons'][0]}"
            for each in shown
            if "reasons" in each
        ]
        return Group(
            line(f"{self._title}  {self._clock()}", "bold"),
            line(self._description, "dim"),
            self._table(shown, rows),
            line(f"Truth: {self._plant.caption()}"),
            *notes,
            line(doubts[0] if doubts else "", "yellow"),
            *(line(each, "cyan") for each in self._news.values()),
            line(""),
            *(Text(each, "dim") for each in (*self._hints, "Ctrl-C stops.")),
        )

    def _table(self, records: list[Record], rows: int) -> Table:
        every = [report for record in records for report in record["components"].values()]
        extra = {key: each for key, each in _AGEING.items() if any(report.get(key) for report in every)}
        bars = self._console.width >= 80 + 12 * len(extra)
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for title in (
            "asset",
            "component",
            "β",
            *[""] * bars,
            "level",
            "pf",
            *(t for t, _ in extra.values()),
        ):
            left = title in ("asset", "component", "", "level")
            width = {"β": 5, "asset": None, "component": None, "": None}.get(title, max(7, len(title)))
            table.add_column(title, justify="left" if left else "right", no_wrap=True, min_width=width)
        for record in records:
            reports = _worst(_reports(record), rows // len(records))
            for place, (name, report) in enumerate(reports.items()):
                judged = (_number(report["beta"], ".2f"), *[_bar(report)] * bars, report["level"])
                table.add_row(
                    "" if place else record["asset"],
                    Text(name, "bold" if name == "system" else ""),
                    *(Text(cell, _COLOURS[report["level"]]) for cell in judged),
                    _number(report["pf"], ".1e"),
                    *(form(value) if (value := report.get(key)) else "" for key, (_, form) in extra.items()),
                )
        return table
