"""twin extract: a fault tree and its rates from a log or a truth table."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from offline.text import columns, interval, listed, number
from twin.errors import InputError, suggest
from twin.record import to_json

SHOWN = 50  # events and cut sets in the text; --json has all


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="an Active/Cleared log, an on/off alarm log, or a truth table")
    add(
        "--top",
        metavar="NAME",
        help="what shows the system down: a column, an event, or COLUMN=VALUE,… for the faults that stop it",
    )
    add(
        "--column",
        metavar="ROLE=NAME",
        action="append",
        default=[],
        help="name a column that is not recognised; the roles are time, status, on, off, component and asset",
    )
    add(
        "--only",
        metavar="COLUMN=VALUE,…",
        action="append",
        default=[],
        help="use only such rows; * is allowed",
    )
    add("--skip", metavar="COLUMN=VALUE,…", action="append", default=[], help="leave out such rows")
    add(
        "--top-describes",
        choices=("system", "fault"),
        help="what a fault log's top column is about (default: what fits the log)",
    )
    add("--output", metavar="XML", type=Path, help="write the tree and its rates as an Open-PSA file")
    add("--json", action="store_true", help="print the result as JSON")


def run(args: Namespace) -> None:
    from offline.systems.extraction import extract, tree_of
    from offline.systems.logs import ROLES, read_history

    named = {role.strip().lower(): name for role, _, name in (each.partition("=") for each in args.column)}
    for role in named.keys() - ROLES.keys():
        raise InputError(f"--column takes ROLE=NAME, and {role!r} is no role. {suggest(role, ROLES)}")
    if args.output and args.output.resolve() == Path(args.file).resolve():
        raise InputError(f"{args.output}: this would overwrite the input. Give --output another name.")
    result = extract(read_history(args.file, args.top, named, args.only, args.skip, args.top_describes))
    print(to_json(result).decode() if args.json else "\n".join(_lines(result)))
    if args.output:
        from offline.systems.analysis import subject_of
        from offline.systems.open_psa_writer import write_mef
        from twin.fault_trees.tree import YEAR

        if not result["cut_sets"]:
            raise InputError(f"{args.output} was not written: {args.file} shows no cut set. See --top.")
        write_mef(subject_of(tree_of(result), YEAR), args.output)
        print(f"Wrote {args.output}. Analyse it with 'twin tree {args.output}'.", file=sys.stderr)


def _lines(result: dict[str, Any]) -> Iterator[str]:
    events = sorted(
        result["events"].items(), key=lambda item: (-item[1].get("faults", 0), -item[1]["share_active"])
    )
    span = "" if result["hours"] is None else f" over {number(result['hours'])} hours"
    span += f" of {result['assets']:,} assets" * (result["assets"] > 1)
    yield f"{result['kind'].capitalize()}: {result['rows']:,} rows, {len(events):,} events{span}."
    yield from result["notes"]
    yield ""
    if result["hours"] is None:
        yield from columns(
            ["event", "share of rows"], [[name, each["share_active"]] for name, each in events[:SHOWN]]
        )
    else:
        rows = [
            [name, e["faults"], interval(e["rate"]), interval(e["repair_time"])] for name, e in events[:SHOWN]
        ]
        yield from columns(["event", "faults", "rate per hour (95%)", "hours to repair (95%)"], rows)
    if len(events) > SHOWN:
        yield f"… and {len(events) - SHOWN:,} more; --json has them all."
    if result["cut_sets"] is None:
        yield "\nNo tree: nothing says when the system was down. Name a column or an event that does"
        yield "with --top NAME, or the faults that stop the system with --top COLUMN=VALUE,…"
        return
    yield from _tree_lines(result)
    yield from _undecided_lines(result["undecided"])


def _tree_lines(result: dict[str, Any]) -> Iterator[str]:
    yield f"\nMinimal cut sets of {result['top']}: {len(result['cut_sets']):,}"
    for each in result["cut_sets"][:SHOWN]:
        doubt = (
            f"  (a guess: at line {each['line']} with {listed(each['seen_with'], 5)})"
            if each["seen_with"]
            else ""
        )
        yield f"  {listed(each['events'])}{doubt}"
    if len(result["cut_sets"]) > SHOWN:
        yield "  … and more; --json has them all."
    check = result["validation"]
    wrong = check["failures_missed"] + check["false_failures"]
    yield (
        f"\nThe tree agrees with {check['observations'] - wrong:,} of {check['observations']:,} states. "
        f"Missed failures: {check['failures_missed']:,}. False ones: {check['false_failures']:,}."
    )
    for each in result["contradictions"][:10]:
        yield f"  line {each['line']} (×{each['rows']:,}): {each['why']}. Active: {listed(each['active'], 8)}"


def _undecided_lines(undecided: dict[str, Any]) -> Iterator[str]:
    if undecided["combinations"] == 0:
        yield "The data decides every combination of events."
        return
    yield "\nWhat the data cannot decide:"
    if undecided["never_active"]:
        yield f"  Never active for any time, so left out: {listed(undecided['never_active'])}"
    if undecided["never_alone"]:
        yield f"  Never active alone, so left out: {listed(undecided['never_alone'])}"
    if undecided["pairs"]:
        examples = "; ".join(listed(pair) for pair in undecided["pairs"][:3])
        yield f"  {undecided['pair_count']:,} pairs never seen together, such as {examples}"
    count = undecided["combinations"]
    yield f"  {count:,} combinations in all" if count else "  Any larger combination that was not seen"
