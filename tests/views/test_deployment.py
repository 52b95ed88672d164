"""What is in docker/, as far as it can run without a container engine or Grafana."""

import json
import re
import shlex
import subprocess
import sys
import time

import pytest
from ruamel.yaml import YAML

from tests.brokers import Daemon, Listener, Mosquitto, wait_for
from tests.fatigue import spots
from tests.support import TWIN, program
from tests.views.viewers import DOCKER, Prometheus
from twin.config.document import Document
from twin.config.loader import locate

DASHBOARDS = [json.loads(path.read_bytes()) for path in sorted(DOCKER.glob("grafana/dashboards/*.json"))]
CHOSEN = {"$__rate_interval": "1m", "$asset": "rig", "$model": ".*", "$instance": ".*"}


def run(name, *arguments, **options):
    done = subprocess.run([program(name), *arguments], cwd=DOCKER, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def instruction(word):
    return json.loads(re.findall(rf"^{word} (\[.*\])$", (DOCKER / "Dockerfile").read_text(), re.MULTILINE)[0])


@pytest.fixture(scope="module")
def compose():
    return YAML(typ="safe").load(run("docker-compose", "-f", "compose.yaml", "config"))["services"]


def queries():
    for dashboard in DASHBOARDS:
        for variable in dashboard["templating"]["list"]:
            if variable["type"] == "query":
                series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
                yield f"count by ({label}) ({series}) unless on ({label}) vector(0)"
        for target in (target for panel in dashboard["panels"] for target in panel["targets"]):
            yield re.sub(r"\$\w+", lambda found: CHOSEN[found[0]], target["expr"])


@pytest.fixture(scope="module")
def watched(state, tmp_path_factory):
    """Prometheus takes 5 s to find its target, so the first test starts it and the last one asks it."""
    folder = tmp_path_factory.mktemp("watched")
    model = Document(locate("hoist")).data["models"]["hoist"]
    model["components"]["brake"] = {"hazard": "1e-4"}
    model["components"]["weld"] = {"fatigue": spots.PLAIN | {"representative": 1e-4}}
    model["inputs"] = model.get("inputs", {}) | {"strain": {}}
    model["sensors"]["wild"] = {"predict": "load", "noise": 9, "range": [0, 200]}
    model |= {
        "horizon": 10,
        "reference_period": 36_000,
        "system": {"gates": {"top": {"or": ["rope", "brake"]}}},
    }
    with (
        Daemon({"models": {"rig": model}}, folder, built=state) as daemon,
        Prometheus(folder, daemon, "500ms") as prometheus,
        Listener(daemon.broker, "twin/status") as bus,
    ):
        yield daemon, prometheus, bus


@pytest.mark.usefixtures("watched")
def test_the_alert_rules_pass_their_tests():
    run("promtool", "check", "config", "prometheus.yml")
    run("promtool", "test", "rules", "alerts_test.yml")
    tested = (DOCKER / "alerts_test.yml").read_text()
    assert all(
        f'"{name}"' in tested for name in re.findall(r"alert: (\w+)", (DOCKER / "alerts.yml").read_text())
    )


def test_the_compose_file_mounts_what_exists_and_listens_on_loopback(compose):
    for service in compose.values():
        mounted = [each.split(":")[0] for each in service.get("volumes", ())]
        assert all((DOCKER / each).exists() for each in mounted if "/" in each)
        assert all("127.0.0.1" in str(port) for port in service.get("ports", ()))
    assert set(compose) == {"mosquitto", "twin", "plant", "prometheus", "grafana"}


def test_the_stacks_commands_run_and_the_health_check_follows_the_broker(compose, state, tmp_path):
    settings = (DOCKER / "mosquitto.conf").read_text()
    broker = Mosquitto(tmp_path, re.sub(r"(?m)^(listener|persistence_location) .*", "", settings))
    daemon = Daemon("plate", tmp_path / "state", broker.url, built=state)

    def here(words):
        address = daemon.url.removeprefix("http://")
        local = {"mqtt://mosquitto:1883": broker.url, "turbine": "plate", "0.0.0.0:9464": address}
        return [local.get(word, word).replace("127.0.0.1:9464", address) for word in words]

    def healthy():
        check = here(instruction("  CMD"))
        return subprocess.run([sys.executable, *check[1:]], capture_output=True).returncode == 0

    daemon.command = [*TWIN, *here(compose["twin"]["command"]), "--state", daemon.state]
    assert not healthy()
    with broker, daemon:
        assert healthy()
        subprocess.run([*TWIN, *here(compose["plant"]["command"]), "--seconds", "1"], check=True)
        daemon.wait("plate-1", lambda record: record["readings"])
        broker.stop()
        wait_for(lambda: not healthy(), "the health check to fail")


def test_the_image_the_unit_and_the_shards_start_the_daemon_with_flags_that_it_has(cli):
    _, shards = YAML(typ="safe").load_all(DOCKER / "kubernetes.yaml")
    in_a_pod = [
        word.replace("$(SHARD)", "1") for word in shards["spec"]["template"]["spec"]["containers"][0]["args"]
    ]
    assert in_a_pod[-1] == f"1/{shards['spec']['replicas']}"
    in_the_unit = shlex.split(re.search(r"ExecStart=(.*)", (DOCKER / "twin.service").read_text())[1])
    for command, config, *flags in (instruction("CMD"), in_a_pod, in_the_unit[1:]):
        # It gets as far as looking for its config.
        result = cli(command, f"absent{config}", *flags)
        assert result.code == 2 and f"absent{config}" in result.err and "usage" not in result.err


def test_prometheus_scrapes_the_daemon_answers_every_panel_and_raises_an_alert(watched):
    daemon, prometheus, bus = watched
    rules = re.findall(r"\btwin_\w+", (DOCKER / "alerts.yml").read_text())
    empty = [*queries(), *rules, 'ALERTS{alertname="AssetAtHighRisk", asset="rig", alertstate="firing"}']
    assert len(DASHBOARDS) == 3 and len(empty) > 60

    def answered(reading, but):
        bus.publish("twin/rig/readings", reading)
        if prometheus.query("up"):
            empty[:] = [query for query in empty if not prometheus.query(query)]
        return all(but in query for query in empty)

    strain = {"time": time.time() - 2, "rate": 1000, "strain": spots.zigzag(50.0, 2000).tolist()}
    bus.publish("twin/rig/readings", strain)
    wait_for(lambda: answered({"cell": 120, "wild": 500}, but="twin_channel_fault"), lambda: empty)
    # This comes last, since a stale asset has no series of its sensors.
    wait_for(lambda: answered({"cell": "broken"}, but="no such metric"), lambda: empty)
    run("promtool", "check", "metrics", input=daemon.get("/metrics")[1])
