"""twin rank: assets by criticality, from a panel's spreadsheets."""

import sys
from argparse import ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from offline.text import columns, listed
from twin.errors import InputError
from twin.installation import EXAMPLES
from twin.record import to_json

SHOWN = 50  # assets in the text; --json has all


def add_arguments(parser: ArgumentParser) -> None:
    add_sheets(parser)
    parser.add_argument("--config", metavar="CONFIG", help="a config whose assets are the ranked ones")
    parser.add_argument(
        "--out", metavar="NEW.yaml", type=Path, help="write that config with each asset's criticality"
    )
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_sheets(parser: _ActionsContainer) -> None:
    add = parser.add_argument
    add("--delphi", metavar="FILE", type=Path, help="votes: a row a sub-criterion, and a column an expert")
    add("--ahp", metavar="FILE", type=Path, help="pairwise judgements: a row a pair, or a matrix")
    add("--assets", metavar="FILE", type=Path, help="a row an asset, with its criteria and time_to_failure")
    add(
        "--lower-is-worse",
        metavar="COLUMN",
        action="append",
        default=[],
        help="for a criterion such as spares",
    )
    add("--example", action="store_true", help="use the shipped, simulated sheets for those not given")


def example_sheets() -> list[Path]:
    return [EXAMPLES / "ranking" / f"{name}.csv" for name in ("delphi", "ahp", "assets")]


def sheets_of(args: Namespace) -> list[Path | None]:
    sheets = [args.delphi, args.ahp, args.assets]
    if args.example:
        sheets = [given or shipped for given, shipped in zip(sheets, example_sheets(), strict=True)]
    return sheets


def run(args: Namespace) -> None:
    from offline.ranking import rank

    sheets = sheets_of(args)
    if (args.config or args.out) and not (args.config and args.out and sheets[2]):
        raise InputError("to write criticalities into a config, give --config, --out and --assets together.")
    result = rank(sheets[0], sheets[1], sheets[2], args.lower_is_worse)
    if args.json:
        print(to_json(result).decode())
    else:
        parts = {"delphi": _delphi_lines, "ahp": _ahp_lines, "ranking": _ranking_lines}
        print("\n\n".join("\n".join(lines(result)) for key, lines in parts.items() if key in result))
        if args.example:
            print(f"\nThe example's sheets are simulated. Copy them from {example_sheets()[0].parent}")
    if result["objections"]:
        raise InputError("\n".join(result["objections"]))
    if args.out:
        _write_criticality(args.config, args.out, result["ranking"])


def _write_criticality(source: str, out: Path, ranking: list[dict[str, Any]]) -> None:
    from offline.calibration import writing
    from twin.config.loader import load_config, locate

    writing.require_new(out)
    config, path = load_config(source), locate(source)
    found = {each["asset"]: round(each["rpi"], 2) for each in ranking if config.entry_of(each["asset"])}
    if not found:
        known = listed(list(config.assets), 5)
        raise InputError(
            f"{source}: none of the ranked assets is among its own ({known}). Use their ids in the sheet."
        )
    edits: dict[tuple[str | int, ...], Any] = {
        ("criticality", asset): index for asset, index in found.items()
    }
    text = writing.edited(path, edits | writing.moved_files(config, path, out))
    writing.checked(text, out)
    writing.write_new(out, text.encode())
    if others := [each["asset"] for each in ranking if each["asset"] not in found]:
        print(f"Left out, as the config has no such asset: {listed(others)}.", file=sys.stderr)
    print(f"Wrote {out}, with the criticality of {len(found):,} of the assets.", file=sys.stderr)


def _delphi_lines(result: dict[str, Any]) -> Iterator[str]:
    panel = result["delphi"]
    kappas = ", ".join(f"{each['kappa']:.3f} in round {each['round']:g}" for each in panel["rounds"])
    verdict = "agreed" if panel["agreed"] else "settled by majority" if panel["accepted"] else "not agreed"
    yield f"Delphi: {verdict}, by {len(panel['experts'])} experts. Fleiss's kappa is {kappas}."
    rows = [
        [name, each["choice"] or "(tied)", f"{each['share']:.0%}"] for name, each in panel["criteria"].items()
    ]
    yield from columns(["criterion", "belongs to", "votes"], rows[:SHOWN])
    if panel.get("moved"):
        yield f"The AHP hierarchy puts these under another parent: {listed(panel['moved'])}."


def _ahp_lines(result: dict[str, Any]) -> Iterator[str]:
    from offline.ranking.ahp import objection

    yield "AHP weights:"
    for parent, matrix in result["ahp"]["matrices"].items():
        weights = [f"{name} {weight:.3f}" for name, weight in matrix["weights"].items()]
        yield f"  {parent} (CR {matrix['cr']:.3f}): {listed(weights)}"
        for expert, own in matrix["experts"].items():
            if not own["consistent"]:
                yield f"    {expert} alone, line {own['at_odds']['line']}: {objection(parent, own)}"


def _ranking_lines(result: dict[str, Any]) -> Iterator[str]:
    for each in result["pruned"]:
        yield f"Pruned {each['criterion']}: its correlation with {each['kept']} is {each['correlation']:.2f}."
    yield "Risk Priority Index, with each criterion's severity from 1 to 5:"
    rows = [
        [
            each["asset"],
            f"{each['rpi']:.2f}",
            each["occurrence"],
            each["detection"],
            *each["severity"].values(),
        ]
        for each in result["ranking"][:SHOWN]
    ]
    weights = ["(weight)", "", "", "", *(f"{weight:.3f}" for weight in result["weights"].values())]
    yield from columns(["asset", "RPI", "occurrence", "detection", *result["weights"]], [weights, *rows])
    if len(result["ranking"]) > SHOWN:
        yield f"… and {len(result['ranking']) - SHOWN:,} more; --json has them all."
