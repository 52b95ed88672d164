"""The subcommands that run simulated plants; see `twin.commands`."""

COMMANDS = {
    "demo": ("simulators.demo", "watch a simulated plant live, with its own broker and daemon"),
    "simulate": ("simulators.simulate", "publish a simulated plant's readings, and obey its commands"),
}
