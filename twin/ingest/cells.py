"""Numbers, flags and names, as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable

from twin.errors import InputError

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "\\n"}
    | {"nan", "-nan", "nat", "none", "null", "nil", "unknown", "unavailable"}
)
FLAGS = dict.fromkeys(("true", "t", "yes", "y", "on", "wahr", "ja", "vrai", "oui", "verdadero", "sí"), True)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "off", "falsch", "nein", "faux", "non", "falso"), False)

_GAPS = " '’\u00a0\u202f\u2009"
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}|"
        rf"(?=[{mark}]\d))(?:[{mark}]\d*)?(?:e[-+]?\d+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
_PLAIN = {
    ".": str.maketrans("", "", "," + _GAPS),
    ",": str.maketrans(",", ".", "." + _GAPS),
}


class Ambiguous(InputError):
    """A spelling with two meanings. It is the whole file's, so skipping the row would not help."""


def fold(name: str) -> str:
    """A name without its case, spacing and Unicode form."""
    return re.sub(r"[\s_\u200b-\u200f\u2060]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def _meanings(cell: str) -> dict[str, float]:
    """The number that `cell` is under each decimal mark that fits it."""
    if len(cell) > 400:
        return {}
    text = cell.strip().lower().replace("−", "-")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    return {mark: float(text.translate(_PLAIN[mark])) for mark in ".," if _SPELLINGS[mark].fullmatch(text)}


def is_number(cell: str) -> bool:
    return bool(_meanings(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove: 1,5 proves the comma, 1,500 nothing."""
    return {mark for cell in cells if len(meanings := _meanings(cell)) == 1 for mark in meanings}


def to_number(cell: str, decimal: str | None) -> float | None:
    """None when the cell is empty or says so. `decimal` settles 1,234 and 1.234. Raises ValueError."""
    meanings = _meanings(cell)
    if not meanings:
        if is_missing(cell):
            return None
        if cell.strip().lower().lstrip("+-") in ("inf", "infinity", "∞"):
            return float("inf")
        raise ValueError("is not a number. Give digits without a unit, or leave it empty.")
    if len(set(meanings.values())) == 1:
        return next(iter(meanings.values()))
    if decimal is None and "," in cell:
        raise Ambiguous(
            f"may be {meanings[',']:g} or {meanings['.']:g}. "
            "Save the file with a decimal point and no thousands separator."
        )
    return meanings[decimal or "."]


def to_flag(cell: str) -> bool | None:
    word = cell.strip().lower()
    if word in FLAGS or word in MISSING:
        return FLAGS.get(word)
    if (value := _meanings(word).get("." if "." in word else ",")) in (0, 1):
        return value == 1
    raise ValueError("is neither true nor false. Use true/false, yes/no or 1/0.")
