"""The spellings of a time, to epoch seconds. Which times are believed is for `timing`."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from twin.ingest.cells import Ambiguous

UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DAY = UNITS["d"]

_EPOCH = datetime(1970, 1, 1)
_EXCEL_EPOCH = 25_569  # 1970-01-01, in a spreadsheet's days
_MONTHS = {name: i for i, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_MONTHS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_CLOCK = r"(\d{1,5}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
_CLOCK_ALONE = re.compile(_CLOCK)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    r"(\d{1,4}|[^\W\d]{3,9})(?:st|nd|rd|th)?([-/.年 ]) ?"
    r"(\d{1,2}|[^\W\d]{3,9})(?:st|nd|rd|th)?[-/.月, ] ?(\d{1,4})日?"
    rf"(?:(?:,? |t|_| at | - ){_CLOCK})? ?(z|utc|gmt)? ?(?:([-+])(\d\d?):?(\d\d)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[ t_-]?([0-2]\d)([0-5]\d)([0-5]\d)?)?")
_REMEDY = "is not a time. Write it as 2026-03-01T12:00:00Z, or as epoch seconds."


def _tidy(text: str) -> str:
    return " ".join(text[:100].lower().split())


def is_time(text: str) -> bool:
    """Whether it is spelled as a date or a time of day."""
    return bool(_DATE.fullmatch(text := _tidy(text)) or _CLOCK_ALONE.fullmatch(text))


def is_compact(text: str) -> bool:
    """As in 20260301120000, which is also a number."""
    return bool(_COMPACT.fullmatch(_tidy(text)))


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """What the first date with a part over 12 proves."""
    for text in texts:
        if (
            (match := _DATE.fullmatch(_tidy(text)))
            and (match[1] + match[3]).isdecimal()
            and len(match[1]) < 3
        ):
            first, second = int(match[1]), int(match[3])
            if (first > 12) != (second > 12):
                return first > 12
    return None


def from_number(value: float, unit: str | None) -> float:
    """Without a unit the size decides: the ranges of s, ms, µs and ns do not overlap from 1973 to 5138."""
    if unit == "excel":
        return round((value - _EXCEL_EPOCH) * DAY, 3)
    if unit:
        return value * UNITS[unit] if UNITS[unit] >= 1 else value / round(1 / UNITS[unit])
    if value < 1e11:
        return float(value)
    return value / (10**3 if value < 1e14 else 10**6 if value < 1e17 else 10**9)


def from_text(
    text: str, zone: tzinfo = UTC, day_first: bool | None = None, near: float | None = None
) -> float:
    """A date with or without a time, or a time of day alone. Raises ValueError.

    `zone` is for a text that names none. In the hour that occurs twice in autumn, `near` picks the closer.
    """
    try:
        if text[4:5] != "-" and text[8:9] != "T":  # it would take some epoch numbers for dates
            raise ValueError
        moment = datetime.fromisoformat(text)
    except ValueError:
        text = _tidy(text)
        if clock := _CLOCK_ALONE.fullmatch(text):
            return _seconds(*clock.groups())
        moment = _spelled(text, day_first)
    if moment.tzinfo:
        return moment.timestamp()
    return (moment - _EPOCH).total_seconds() if zone is UTC else _local(moment, zone, near)


def from_wall_clock(seconds: float, zone: tzinfo, near: float | None) -> float:
    """A local time that was counted as if it were UTC."""
    return seconds if zone is UTC else _local(_EPOCH + timedelta(seconds=seconds), zone, near)


def _local(moment: datetime, zone: tzinfo, near: float | None) -> float:
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return second if near is not None and second > first and near > (first + second) / 2 else first


def _seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    hour, second = int(hours), float((seconds or "0").replace(",", "."))
    if int(minutes) > 59 or second >= 61 or (half and hour > 12):
        raise ValueError(_REMEDY)
    if half:
        hour = hour % 12 + 12 * (half == "p")
    return hour * 3600 + int(minutes) * 60 + second


def _spelled(text: str, day_first: bool | None) -> datetime:
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    if not (match := _DATE.fullmatch(text)):
        raise ValueError(_REMEDY)
    first, mark, second, third, hours, minutes, seconds, half, utc, sign, off_hours, off_minutes = (
        match.groups()
    )
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    elif not second.isdecimal() or (first.isdecimal() and _is_day_first(first, mark, second, day_first)):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        clock = _seconds(hours, minutes, seconds, half) if hours else 0
        if clock > DAY or len(year) not in (2, 4):
            raise ValueError
        offset = timedelta(hours=int(off_hours or 0), minutes=int(off_minutes or 0))
        return datetime(
            int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900),
            int(month) if month.isdecimal() else _MONTHS[month[:3]],
            int(day),
            tzinfo=timezone(-offset if sign == "-" else offset) if utc or sign else None,
        ) + timedelta(seconds=clock)
    except (ValueError, KeyError, OverflowError):
        raise ValueError(_REMEDY) from None


def _is_day_first(first: str, mark: str, second: str, stated: bool | None) -> bool:
    if stated is not None:
        return stated
    # No country writes the month first with dots.
    if mark == "." or int(first) > 12 or int(second) > 12 or int(first) == int(second):
        return int(second) <= 12
    raise Ambiguous("may have the day or the month first. Write dates as 2026-03-01.")
