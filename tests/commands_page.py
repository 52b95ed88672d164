"""Writes docs/reference/commands.md from the command line's own parser: python -m tests.commands_page"""

from argparse import ArgumentParser

from tests.support import ROOT
from twin.cli import _commands

PAGE = ROOT / "docs/reference/commands.md"
HEAD = """# Commands

<!-- Written by `python -m tests.commands_page`. Change a command's help, and run that again. -->

`twin COMMAND --help` prints the same, and `twin --version` the release. The exit code is 2 for bad input,
and 1 if the job cannot be done. These arguments mean the same wherever they appear:

"""
COMMON = {"CONFIG": "build", "--state DIR": "build"}  # and a command from which to take the meaning


def arguments(command):
    """Each argument, as it is typed, with its meaning."""
    parser = ArgumentParser(add_help=False)
    command.add_arguments(parser)
    formatter = parser._get_formatter()
    for action in parser._actions:
        typed = formatter._format_args(action, action.dest.upper())
        if action.option_strings:
            typed = action.option_strings[-1] + (f" {typed}" if action.nargs != 0 else "")
        needed = " (required)" if action.option_strings and action.required else ""
        yield typed, formatter._expand_help(action).replace("*", r"\*") + needed


def table(rows):
    return "| argument | meaning |\n|---|---|\n" + "".join(
        f"| `{typed}` | {text} |\n" for typed, text in rows
    )


def page():
    commands = _commands("")
    common = [(typed, dict(arguments(commands[name][0]))[typed]) for typed, name in COMMON.items()]
    text = HEAD + table(common)
    described = {}  # the first command that has each argument
    for name, (command, summary) in sorted(commands.items()):
        rows = list(arguments(command))
        usage = [typed for typed, _ in rows if not typed.startswith("-")]
        usage += [f"[{typed}]" for typed, _ in rows if typed.startswith("-") and typed in COMMON]
        text += f"\n## twin {name}\n\n`{' '.join(['twin', name, *usage])}`\n\n"
        text += f"{summary[0].upper()}{summary[1:]}.\n"
        own = [row for row in rows if row not in common]
        if fresh := [row for row in own if row not in described]:
            text += "\n" + table(fresh)
        for other in dict.fromkeys(described[row] for row in own if row in described):
            names = ", ".join(f"`{row[0].split()[0]}`" for row in own if described.get(row) == other)
            text += f"\nIt also takes {names}, as [`twin {other}`](#twin-{other}) does.\n"
        described |= {row: name for row in fresh if row[0] != "--json"}
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
