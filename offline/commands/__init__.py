"""The subcommands of the offline half; see `twin.commands`."""

from offline.commands import build, calibrate, extract, plan, points, rank, report, tree, validate

COMMANDS = {
    "build": (build, "run the offline phase: banks, tables, fits and trees"),
    "calibrate": (calibrate, "fit a model's figures to past readings"),
    "extract": (extract, "derive a fault tree and its rates from a log or a truth table"),
    "plan": (plan, "plan inspections and maintenance"),
    "points": (points, "write the sample points for an outside solver to run"),
    "rank": (rank, "rank assets by criticality, from experts' spreadsheets"),
    "report": (report, "write an HTML report of a build, a replay, a plan or a ranking"),
    "tree": (tree, "analyse a fault tree"),
    "validate": (validate, "score a survival or growth model on held-out history"),
}
