"""twin tree: a fault tree's probability, importance measures, cut sets and availability."""

import json
import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from offline.text import columns, interval, listed
from twin.commands import add_state
from twin.errors import InputError

SHOWN = 30  # events in the text; --json has all
MAX_SETS = 100_000
_METHODS = {
    "exact": "exact",
    "rare_event": "the rare-event approximation",
    "upper_bound": "an upper bound, as its edges cannot be followed exactly",
}


def _hours(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number of hours, such as 8760, not {text!r}")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", metavar="FILE", nargs="+", help="the files of an Open-PSA model; or a config, or an example")
    add("--mission-time", metavar="H", type=_hours, help="in hours (default: 8760, or a config's horizon)")
    add("--cut-sets", action="store_true", help="count the minimal cut sets, and list the most probable")
    add("--limit", metavar="N", type=int, default=100, help="how many cut sets to list (default: 100)")
    add("--rare-event", action="store_true", help="sum the cut sets' probabilities, with λt for each rate")
    add("--top", metavar="GATE", help="the gate to analyse (default: the one that no other uses)")
    add("--model", metavar="NAME", help="which model of a config")
    add("--simulate", metavar="RUNS", type=int, help="simulate so many missions with repairs, such as 10000")
    add("--sensitivity", action="store_true", help="with --simulate: double each event's rate in turn")
    add("--output", metavar="XML", type=Path, help="also write the tree as an Open-PSA file")
    add("--json", action="store_true", help="print the result as JSON")
    add_state(parser)


def run(args: Namespace) -> None:
    from offline.systems import analysis
    from twin.config.loader import examples

    first = Path(args.files[0])
    if args.sensitivity and args.simulate is None:
        raise InputError("--sensitivity comes from a simulation. Add --simulate 10000.")
    if not 0 <= args.limit <= MAX_SETS:
        raise InputError(f"--limit must be from 0 to {MAX_SETS:,}.")
    if args.output and any(args.output.resolve() == Path(each).resolve() for each in args.files):
        raise InputError(f"{args.output}: this would overwrite the input. Give --output another name.")
    if first.suffix.lower() in (".yaml", ".yml", ".json") or (
        not first.is_file() and str(first) in examples()
    ):
        if len(args.files) > 1:
            raise InputError("give one config, or the files of one Open-PSA model.")
        subject = analysis.from_config(args.files[0], args.state, args.model, args.mission_time, args.top)
    else:
        subject = analysis.from_files([Path(each) for each in args.files], args.mission_time, args.top)
    try:
        result = analysis.analyse(subject, args.limit if args.cut_sets else None, args.rare_event)
        if args.simulate is not None:
            from offline.systems.availability import simulate

            result["simulation"] = simulate(subject, args.simulate, args.sensitivity)
    except InputError as error:
        raise InputError(f"{first}: {error}") from None
    if args.output:
        from offline.systems.open_psa_writer import write_mef

        for note in write_mef(subject, args.output):
            print(note, file=sys.stderr)
    # The standard encoder, because a count of cut sets can pass 64 bits.
    print(json.dumps(result, allow_nan=False) if args.json else "\n".join(_lines(result)))


def _lines(result: dict[str, Any]) -> Iterator[str]:
    from twin.reliability import beta_of

    method = _METHODS[result["method"]]
    pf, ranking = result["pf"], result["importance"]
    when = f"at mission time {result['mission_time']:g}"
    yield f"{result['top']}: pf {pf:.6g}, β {beta_of(pf):.2f}, {when} ({method})"
    yield f"Single points of failure: {listed(result['single_points'])}\n"
    header = ["event", "probability", "structural", "Birnbaum", "criticality", "Fussell-Vesely", "RAW", "RRW"]
    rows = [[name, result["probabilities"][name], *each.values()] for name, each in ranking.items()]
    yield from columns(header, rows[:SHOWN])
    if len(rows) > SHOWN:
        yield f"… and {len(rows) - SHOWN:,} more events; --json has them all."
    if result["learned"]:
        yield (
            f"Averaged over an uncertain rate, as 'learn' is on: {listed(result['learned'])}. "
            "That gives a lower probability than the same rate would if it were known."
        )
    if result["fussell_vesely_from"] == "criticality":
        why = "is too large for its cut-set form" if result["coherent"] else "has negations"
        yield f"Fussell-Vesely is (pf − pf without the event) / pf here, as the tree {why}."
    if "cut_set_count" in result:
        yield f"\nMinimal cut sets: {result['cut_set_count']:,}"
        for each in result["cut_sets"]:
            yield f"{each['probability']:10.4g}  {', '.join(each['events']) or '(failed with no event)'}"
    if simulation := result.get("simulation"):
        yield from _simulation_lines(simulation)


def _simulation_lines(result: dict[str, Any]) -> Iterator[str]:
    yield f"\nWith repairs, over {result['runs']:,} simulated missions (95% intervals):"
    titles = {
        "unavailability": "Unavailability",
        "outages": "Outages a mission",
        "mttf": "MTTF",
        "mttr": "MTTR",
    }
    yield from (f"  {title:18} {interval(result[key])}" for key, title in titles.items())
    if censored := result["mttf"]["censored"]:
        yield f"  {censored:,} runs ended with no failure, so MTTF assumes a constant rate."
    yield ""
    points = [
        [f"{at['time']:g}", interval(at["unavailability"]), interval(at["cumulative"])]
        for at in result["over_time"]
    ]
    yield from columns(["time", "unavailability", "mean so far"], points[4::5])
    yield ""
    events = sorted(result["events"].items(), key=lambda item: -item[1]["unavailability"]["mean"])[:SHOWN]
    doubled = any("if_doubled" in each for _, each in events)
    header = [
        "event",
        "unavailability",
        "faults",
        "MTTF",
        "MTTR",
        *["system's change if its rate doubles"] * doubled,
    ]
    rows = [
        [name, interval(each["unavailability"]), each["faults"], each["mttf"], each["mttr"]]
        + [interval(each.get("if_doubled"))] * doubled
        for name, each in events
    ]
    yield from columns(header, rows)
