"""How far a panel agrees on where each sub-criterion belongs."""

from collections import Counter, defaultdict
from itertools import islice
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.ingest.cells import fold, is_missing
from twin.ingest.tables.table import open_table

LEAST_KAPPA = 0.5
LAST_ROUND = 3  # after it, the majority decides
MAX_ROWS = 100_000
_ITEM = ("sub_criterion", "sub-criterion", "criterion", "item")  # or else the first column


def fleiss_kappa(items: list[Counter[str]]) -> float:
    """Each item's votes by category. An item may lack a few votes, but needs two."""
    pairs = [
        sum(n * (n - 1) for n in votes.values()) / (votes.total() * (votes.total() - 1)) for votes in items
    ]
    shares: dict[str, float] = defaultdict(float)
    for votes in items:
        for category, n in votes.items():
            shares[category] += n / votes.total() / len(items)
    if len(shares) == 1:
        return 1.0  # every vote is the same
    chance = sum(share**2 for share in shares.values())
    return (sum(pairs) / len(items) - chance) / (1 - chance)


def _read(path: Path) -> tuple[list[str], dict[float, dict[str, Counter[str]]]]:
    """A row an item and round, and a column an expert."""
    rounds: dict[float, dict[str, Counter[str]]] = defaultdict(dict)
    spelling: dict[str, str] = {}
    with open_table(path) as table:
        rows, turn = list(islice(table, MAX_ROWS + 1)), table.find("round")
        if len(rows) > MAX_ROWS:
            raise InputError(
                f"{table.name}: it has over {MAX_ROWS:,} rows. Give a row a criterion and round."
            )
        others = [index for index in range(len(table.header)) if index != turn] or [0]
        item = next((index for index in map(table.find, _ITEM) if index is not None), others[0])
        # A column that shares no vote with any other holds remarks, not an expert.
        cast = {
            i: {fold(cells[i]) for _, cells in rows if not is_missing(cells[i])} for i in others if i != item
        }
        columns = Counter(vote for votes in cast.values() for vote in votes)
        experts = [i for i, votes in cast.items() if any(columns[vote] > 1 for vote in votes)] or list(cast)
        for line, cells in rows:
            where, name = f"{table.name}:{line}", table.text(line, cells, item)
            number = 1.0 if turn is None else table.number(line, cells, turn)
            chosen = [table.text(line, cells, index) for index in experts if not is_missing(cells[index])]
            if number is None or not name or len(chosen) < 2:
                raise InputError(
                    f"{where}: a row needs a criterion, its round if any, and at least two experts' votes."
                )
            name = spelling.setdefault(fold(name), name)
            if name in rounds[number]:
                raise InputError(
                    f"{where}: {name!r} is in this round twice. Give it one row, and a column an expert."
                )
            rounds[number][name] = Counter(spelling.setdefault(fold(text), text) for text in chosen)
        if not rounds:
            raise InputError(
                f"{table.name}: it has no votes. Give a row a criterion, and a column an expert."
            )
    return [table.header[index] for index in experts], rounds


def agreement(path: Path) -> dict[str, Any]:
    """An item that a later round leaves out keeps its earlier votes."""
    votes: dict[str, Counter[str]] = {}
    rounds = []
    experts, by_round = _read(path)
    for number, cast in sorted(by_round.items()):
        votes |= cast
        rounds.append({"round": number, "kappa": fleiss_kappa(list(votes.values()))})
    criteria = {}
    for name, counts in votes.items():
        (first, most), *others = counts.most_common()
        tied = bool(others) and others[0][1] == most
        criteria[name] = {
            "choice": None if tied else first,
            "share": most / counts.total(),
            "votes": dict(counts),
        }
    agreed = rounds[-1]["kappa"] >= LEAST_KAPPA
    split = [name for name in votes if len(votes[name]) > 1]
    return {
        "experts": experts,
        "rounds": rounds,
        "agreed": agreed,
        "accepted": agreed or len(rounds) >= LAST_ROUND,
        "criteria": criteria,
        "disputed": sorted(split, key=lambda name: max(votes[name].values()) / votes[name].total()),
    }


def moved(panel: dict[str, Any], parents: dict[str, str]) -> list[str]:
    """The criteria that the AHP hierarchy does not put where the panel did."""
    under = {fold(name): fold(parent) for name, parent in parents.items()}
    placed = {name: fold(each["choice"]) for name, each in panel["criteria"].items() if each["choice"]}
    return [
        name for name, choice in placed.items() if choice in under and under.get(fold(name), choice) != choice
    ]
