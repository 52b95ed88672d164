"""The subcommands that run simulated plants; see `twin.commands`."""

from simulators import demo, simulate

COMMANDS = {
    "demo": (demo, "watch a simulated plant live, with its own broker and daemon"),
    "simulate": (simulate, "publish a simulated plant's readings, and obey its commands"),
}
