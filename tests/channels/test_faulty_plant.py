"""A plant whose true level turns `high` while a random fault hides it. The record is then never `safe`."""

import asyncio
import json
import random

import pytest

from tests.service.bench import joined
from tests.service.plants import HOIST, START, plant
from twin.ingest.replay import replay
from twin.service.web.scrape import scrape

MODEL = {
    **HOIST,
    "memory": 0,
    "age": "hours",
    "horizon": 100,
    "inputs": {
        "speed": {"default": 1.0, "range": [0, 9], "quality": {"source": "q"}},
        "hours": {"sentinels": -9999},
    },
    "sensors": {"cell": {"predict": "load", "noise": 2, "sentinels": [0.5]}},
    "components": {**HOIST["components"], "race": {"hazard": "1e-3 * (age / 1000)**40"}},
}
SOUND, FAULTY = 30, 20  # messages before the fault, and with it


def story(rng):
    """The messages, and how many of the faulty ones it takes to tell the fault from the data."""
    channel = rng.choice(["cell", "speed", "hours"])
    own = {"cell": ["frozen", "dead"], "speed": ["quality"], "hours": ["reset", "replaced"]}[channel]
    fault = rng.choice(["text", "sentinel", "slow", "stepped back", "undated", *own, *own])
    if fault == "slow" and channel == "cell":
        fault = "stepped back"
    hours = 400 + (300 * (channel == "hours"))
    messages = []
    for n in range(SOUND + FAULTY):
        hours += 50 if n >= SOUND and channel == "hours" else 1
        message = {"time": START + n, "cell": rng.gauss(70, 2), "speed": 1.0, "q": "good", "hours": hours}
        if n >= SOUND:
            message |= {"cell": {"cell": rng.gauss(140, 2)}, "speed": {"speed": 9.0}, "hours": {}}[channel]
            messages += spoiled(message, channel, fault, messages[SOUND - 1])
        else:
            messages.append(message)
    # The hours take 6 messages to make the level high, and a meter that counts on is followed, not doubted.
    return messages, {"frozen": 8, "dead": 9, "stepped back": 2, "slow": 4, "reset": 7, "replaced": 7}.get(
        fault, 1
    )


def spoiled(message, channel, fault, last_sound):
    if fault == "slow":  # its device has a clock of its own
        alone = {"time": message["time"] - 90, channel: message.pop(channel), "q": "good"}
        return [message, alone]
    changes = {
        "text": {channel: "ERR"},
        "sentinel": {channel: {"cell": 0.5, "speed": 65535, "hours": -9999}[channel]},
        "stepped back": {"time": message["time"] - 3600},
        "undated": {"time": "--:--"},
        "quality": {"q": "bad", "speed": 1.0},
        "frozen": {"cell": last_sound["cell"]},
        "dead": {"cell": 0.0},
        "reset": {"hours": message["hours"] - last_sound["hours"] - 50},
        "replaced": {"hours": message["hours"] - last_sound["hours"] - 45},
    }
    return [message | changes[fault]]


@pytest.mark.parametrize("seed", range(24))
def test_the_daemon_and_a_replay_are_never_safe_once_the_fault_shows(bench, fleet_of, tmp_path, seed):
    rng = random.Random(seed)
    messages, delay = story(rng)
    daemon, restart = bench(MODEL), rng.randrange(len(messages))
    for count, message in enumerate(messages, 1):
        daemon.take(message)
        if count == restart:
            daemon.save() if seed % 2 else None
            daemon = bench(MODEL)
        record = daemon.engine.record("a")
        assert (
            record["level"] == "safe"
            if count <= SOUND
            else count < SOUND + delay or record["level"] != "safe"
        )

    (tmp_path / "log").write_text("".join(json.dumps(message) + "\n" for message in messages))
    levels = [step.asset.level for step in replay(fleet_of(plant(MODEL)), tmp_path / "log")]
    assert set(levels[:SOUND]) == {"safe"} and "safe" not in [*levels[SOUND + delay :], levels[-1]]


@pytest.mark.parametrize(("heat", "shown"), [(1, False), (1e6, True)])
def test_a_stale_assets_figures_leave_the_metrics_unless_they_warn(bench, heat, shown):
    daemon = bench()
    daemon.take({"heat": heat})
    assert "twin_beta{" in asyncio.run(joined(scrape(daemon.view()))).decode()
    daemon.take({"stops": 5, "time": "noon"})
    metrics = asyncio.run(joined(scrape(daemon.view()))).decode()
    assert all((f"twin_{name}{{" in metrics) == shown for name in ("beta", "beta_low", "pf", "hazard"))
    assert 'twin_channel_fault{asset="a",model="m",channel="stops",fault="refused"} 1' in metrics
    assert "twin_level{" in metrics
