"""A photovoltaic site that raises and clears alarms. Its interconnects are from a bad batch."""

from simulators.plant import Message, Plant

ASSET = "solar-1"
# Failures an hour, and hours to repair. The interconnects fail 15 times as often as the handbook says.
FAULTS = {
    "interconnect": (1.3e-3, 24),
    "grounding": (4.9e-5, 24),
    "cell": (1.115e-4, 48),
    "solder": (1.487e-4, 48),
    "hot_spot": (1.01e-5, 24),
    "rack": (7.29e-5, 48),
    "encapsulant": (5.7e-5, 48),
}
# Faults that come at set steps of each cycle, and the hours that they last.
STORY = {
    40: {"breaker_1": 80},
    160: {"soiling": 40, "rack": 70},
    420: {"breaker_2": 140},
    450: {"breaker_1": 40},
}
CYCLE = 600  # steps
# Hours a step. Time slows while something is broken, so that it can be watched.
QUIET, BROKEN = 12, 2


class Solar(Plant):
    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._steps = self._hours = 0
        self._until: dict[str, int] = {}  # when each fault will have been mended

    @property
    def _down(self) -> bool:
        return len(self._until) > 1 or any(not name.startswith("breaker") for name in self._until)

    def step(self) -> list[Message]:
        hours, was_down = BROKEN if self._until else QUIET, self._down
        self._steps, self._hours = self._steps + 1, self._hours + hours
        struck = {
            name: lasts for name, (rate, lasts) in FAULTS.items() if self.random.random() < rate * hours
        }
        struck |= STORY.get(self._steps % CYCLE, {})
        events = [("fault", name) for name in struck if name not in self._until]
        self._until = {name: self._hours + lasts for name, lasts in struck.items()} | self._until
        events += [("cleared", name) for name, until in self._until.items() if until <= self._hours]
        self._until = {name: until for name, until in self._until.items() if until > self._hours}
        if self._down != was_down:
            events.insert(len(events) * self._down, ("fault" if self._down else "cleared", "system"))
        reading = Message(ASSET, "readings", {"hours": self._hours})
        return [
            reading,
            *(Message(ASSET, "events", {"event": kind, "component": name}) for kind, name in events),
        ]

    def caption(self) -> str:
        faults = f"faulty: {', '.join(self._until)}" if self._until else "no fault"
        return f"day {self._hours // 24}, {'no supply' if self._down else 'supplying'}, {faults}"


PLANT = Solar
