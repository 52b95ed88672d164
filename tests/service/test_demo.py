import io
import re
import socket
from contextlib import suppress

from rich.console import Console

from simulators.board import Board
from simulators.plant import Plant
from tests.brokers import PATIENCE, Listener, Mosquitto, listening
from tests.forks import Fork
from twin.config.loader import load_config
from twin.reliability import report, unknown
from twin.service.children import end


def test_the_demo_shows_changing_indices_with_its_port_taken_and_leaves_nothing_behind(state, tmp_path):
    errors, output = tmp_path / "errors", tmp_path / "output"
    with socket.socket() as squatter:
        with suppress(OSError):
            squatter.bind(("127.0.0.1", 9464))
            squatter.listen()
        code = Fork(["demo", "plate", "--seconds", 3, "--state", state], errors, {}, output).wait(PATIENCE)
    assert code == 0, errors.read_text()
    shown = output.read_text()
    assert len(set(re.findall(r"plate-1 .* support_a β (\S+)", shown))) > 1
    assert "mosquitto_sub -h 127.0.0.1" in shown and "4 kg at" in shown
    port = int(re.search(r"http://127.0.0.1:(\d+)", shown)[1])
    assert port != 9464 and not listening(port) and not (state / "twin.db").exists()


def test_an_unknown_plant_gets_a_suggestion(cli):
    result = cli("demo", "turbin")
    assert result.code == 2 and "Did you mean 'turbine'?" in result.err


def test_a_simulated_plant_obeys_commands(tmp_path):
    with Mosquitto(tmp_path) as broker, Listener(broker.url) as bus:
        plant = Fork(["simulate", "turbine", "--broker", broker.url, "--seconds", 120], tmp_path / "log", {})
        try:
            bus.wait("twin/turbine/readings")
            bus.publish("twin/turbine/command", "[")
            bus.publish("twin/turbine/command", {"set": {"pitch": 8}})
            bus.wait("twin/turbine/readings", lambda reading: reading["pitch"] == 8)
        finally:
            end(plant)
    assert plant.returncode == 0


def test_the_table_fits_the_screen_and_shows_the_assets_most_at_risk():
    console = Console(file=io.StringIO(), width=110, height=24)
    board = Board("fleet", load_config("hoist"), Plant(), ["a hint"], console)
    for n in range(50):
        level, pf = ("high", 0.1) if n == 33 else ("safe", 1e-6)
        components = {
            "bearing": {**report(pf), "level": level, "hazard": 1e-4, "remaining_life": {"p50": 1234.0}},
            "brake": {**report(1e-9), "level": "safe", "remaining_life": {"p50": None}},
        }
        if n == 7:
            components["brake"], level = {**unknown("stale", "no heat yet"), "level": "unknown"}, "unknown"
        record = {"asset": f"unit-{n}", "level": level, "status": "ok", "variables": {}}
        board.hear(f"unit-{n}", "risk", {**record, "components": components})
    board.hear("unit-33", "advice", {"action": "replace", "reason": "[bold] is only text"})
    console.print(board.screen())
    text = console.file.getvalue()
    assert len(text.splitlines()) <= 24 and re.search(r"unit-33 +bearing +1\.28 .* high .* 1,234", text)
    assert "unit-7" in text and "1 high, 1 unknown, 48 safe" in text and "[bold] is only text" in text
