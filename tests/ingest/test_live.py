from contextlib import ExitStack

import pytest

from tests.brokers import Daemon, Listener, Mosquitto
from tests.ingest.messages import BIRTH, DATA, NOON, SPARKPLUG


@pytest.mark.parametrize("broker", ["embedded", "mosquitto"])
def test_device_topics_through_a_broker_and_a_restart(broker, tmp_path, state):
    inputs = {
        **SPARKPLUG,
        "bare": {"topic": "site/{asset}/v1.2/state"},
        "nested": {"topic": "site/+/+/state", "source": "a.b"},  # overlaps the one above
    }
    model = {"inputs": inputs, "components": {"brake": {"hazard": "1e-6"}}, "horizon": 1}
    config = {"models": {"m": model}, "assets": {"h7": {"model": "m"}}}
    with ExitStack() as stack:
        url = stack.enter_context(Mosquitto(tmp_path)).url if broker == "mosquitto" else None
        daemon = stack.enter_context(Daemon(config, tmp_path / "state", url, built=state))
        with Listener(daemon.broker) as bus:
            bus.publish("spBv1.0/Plant/DBIRTH/Edge/h7", BIRTH)
            daemon.wait("h7", lambda record: record["readings"] == 1)
        daemon.stop()
        daemon.start()
        with Listener(daemon.broker) as bus:
            bus.publish("spBv1.0/Plant/DDATA/Edge/h7", DATA)
            bus.publish("site/x/y/state", {"ts": NOON + 2, "a": {"b": 4}})
            bus.publish("site/h7/v1.2/state", {"value": 3})
            record = daemon.wait("h7", lambda record: "bare" in record["inputs"])
    assert record["inputs"] == {"cell": 80.5, "tilt": -300, "speed": 1.5, "nested": 4, "bare": 3}
    assert record["readings"] == 4
