"""An arch dam, a day at each step. In each run of the story, a pendulum's anchor slips and is then reset."""

import math
import time
from collections import deque
from datetime import UTC, datetime

from simulators.plant import Message, Plant
from twin.config.durations import DAY
from twin.config.expressions import Program
from twin.config.loader import load_config
from twin.times import iso

START = datetime(2008, 1, 1, tzinfo=UTC).timestamp()
ORIGIN = datetime(2004, 1, 1, tzinfo=UTC).timestamp()  # of the example's `elapsed`
HISTORY = 60  # days of the air's temperature that the first step sends, to fill the longer average
STORY, SLIPS, RESET = 365, 150, 240  # days
STEP = 9.0  # mm by which the slipped pendulum reads too high
CALM = 0.5  # of the example's biases. Its limits were set for weekly readings, and these are daily
AIR_STD, AIR_DAYS = 3.0, 4.0  # K, and its correlation time


class Dam(Plant):
    period = 0.2

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        model = load_config("dam").models["dam"]
        self._sensors = model.sensors
        self._predict = Program(model.expand(each.predict) for each in model.sensors.values())
        self._day = 0
        self._air = deque([0.0], maxlen=HISTORY)
        self._biases = dict.fromkeys(model.sensors, 0.0)
        self._error = 0.0  # what the slipped anchors have added to cb2

    def step(self) -> list[Message]:
        if START + self._day * DAY > time.time():  # the twin takes no reading from the future
            return []
        messages = [self._read() for _ in range(1 if self._day else HISTORY + 1)]
        if self._day % STORY == SLIPS:
            self._error += STEP
        if self._day % STORY == RESET:
            event = {
                "time": messages[-1].payload["time"],
                "event": "rezero",
                "sensor": "cb2",
                "offset": self._error,
            }
            messages.append(Message("dam", "events", event))
        return messages

    def caption(self) -> str:
        slipped = f"; the anchor of cb2 has slipped by {STEP:g} mm" * (SLIPS <= self._day % STORY < RESET)
        return f"{datetime.fromtimestamp(START + self._day * DAY, UTC):%d %B %Y}{slipped}"

    def _drifted(self, value: float, std: float, days: float) -> float:
        kept = math.exp(-1 / days)
        return kept * value + std * math.sqrt(1 - kept**2) * self.random.normal()

    def _read(self) -> Message:
        now, air = START + self._day * DAY, list(self._air)
        day = datetime.fromtimestamp(now, UTC).timetuple().tm_yday
        level = 212 + 22 * math.sin(2 * math.pi * (day - 190) / 365.25)
        inputs = {"day": day, "elapsed": (now - ORIGIN) / DAY, "slip": 0.0}
        averages = {"air_week": sum(air[-7:]) / 7, "air_months": sum(air) / HISTORY}
        self._air.append(self._drifted(air[-1], AIR_STD, AIR_DAYS))
        reading = {"level": level, "temp_anomaly": self._air[-1]}
        for (name, sensor), clean in zip(
            self._sensors.items(), self._predict(inputs | averages | reading), strict=True
        ):
            assert sensor.bias and sensor.bias.correlation_time
            self._biases[name] = self._drifted(
                self._biases[name], CALM * sensor.bias.std, sensor.bias.correlation_time / DAY
            )
            error = self._biases[name] + self.random.normal(0, sensor.noise) + self._error * (name == "cb2")
            reading[name] = float(clean) + error
        self._day += 1
        return Message(
            "dam", "readings", {"time": iso(now), **{key: round(x, 3) for key, x in reading.items()}}
        )


PLANT = Dam
