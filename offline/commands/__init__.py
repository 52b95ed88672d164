"""The subcommands of the offline half; see `twin.commands`."""

COMMANDS = {
    "build": ("offline.commands.build", "run the offline phase: banks, tables, fits and trees"),
    "extract": ("offline.commands.extract", "derive a fault tree and its rates from a log or a truth table"),
    "plan": ("offline.commands.plan", "plan inspections and maintenance"),
    "points": ("offline.commands.points", "write the sample points for an outside solver to run"),
    "rank": ("offline.commands.rank", "rank assets by criticality, from experts' spreadsheets"),
    "report": ("offline.commands.report", "write an HTML report of a build, a replay, a plan or a ranking"),
    "tree": ("offline.commands.tree", "analyse a fault tree"),
    "validate": ("offline.commands.validate", "score a survival model on held-out history"),
}
