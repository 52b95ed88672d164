import shutil
import subprocess

import pytest

from tests.brokers import Daemon, Listener, Mosquitto, free_port, wait_for
from tests.service.mock_broker import MockBroker
from tests.service.plants import BRAKE, START, plant
from tests.service.relay import Relay
from tests.support import program
from twin.config.loader import config_from
from twin.config.service import parse_address, parse_broker
from twin.errors import InputError

PASSWORD = "correct-horse"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A Mosquitto that is open on its first port, and wants a password or a certificate on the others."""
    folder = tmp_path_factory.mktemp("secured")
    for name in ("broker", "client"):
        words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        words += f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        subprocess.run([program("openssl"), *words.split()], cwd=folder, check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", folder / "users", "twin", PASSWORD], check=True)
    (folder / "secret").write_text(PASSWORD + "\n")
    tls = f"certfile {folder}/broker.pem\nkeyfile {folder}/broker.key\ncafile {folder}/client.pem\n"
    users = f"password_file {folder}/users\n"
    listeners = {
        "mqtt": users,
        "mqtts": f"{tls}require_certificate true\nuse_identity_as_username true\n",
        "ws": f"protocol websockets\nsocket_domain ipv4\n{users}",
        "wss": f"protocol websockets\nsocket_domain ipv4\n{tls}{users}",
    }
    ports = {scheme: free_port() for scheme in listeners}
    more = "".join(f"listener {ports[scheme]} 127.0.0.1\n{text}" for scheme, text in listeners.items())
    with Mosquitto(folder, f"allow_anonymous true\n{more}", per_listener=True) as broker:
        broker.urls = {scheme: f"{scheme}://127.0.0.1:{port}" for scheme, port in ports.items()}
        broker.files = {path.name: str(path) for path in folder.iterdir()}
        yield broker


@pytest.mark.parametrize("scheme", ["mqtts", "ws", "wss"])
def test_each_transport_carries_a_burst(secured, scheme, tmp_path, state, monkeypatch):
    files = secured.files
    mqtt = {
        "mqtts": {
            "tls": {"ca": files["broker.pem"], "cert": files["client.pem"], "key": files["client.key"]}
        },
        "ws": {"username": "twin", "password": {"env": "TEST_PASSWORD"}, "version": "3.1.1"},
        "wss": {
            "username": "twin",
            "password": {"file": files["secret"]},
            "tls": {"ca": files["broker.pem"]},
        },
    }[scheme] | {"prefix": f"site/{scheme}"}
    monkeypatch.setenv("TEST_PASSWORD", PASSWORD)
    with (
        Daemon(plant(BRAKE, mqtt=mqtt), tmp_path, secured.urls[scheme], built=state) as daemon,
        Listener(secured.url, "site/#") as bus,
    ):
        for n in range(300):
            bus.client.publish(
                f"site/{scheme}/a/readings", f'{{"time": {START + n}, "heat": 1}}' + " " * n, 1
            )
        bus.wait(f"site/{scheme}/a/risk", lambda record: record["readings"] == 300)
        assert PASSWORD not in daemon.log()


def test_secrets_that_kubernetes_rotates_serve_a_reload_and_the_next_connection(secured, tmp_path, state):
    """It writes a new folder, moves the link `..data` to it, and deletes the old one."""
    mount = tmp_path / "mount"

    def rotate(version, password):
        (mount / version).mkdir(parents=True)
        shutil.copy(secured.files["broker.pem"], mount / version / "ca.pem")
        (mount / version / "password").write_text(password)
        (mount / "..new").symlink_to(version)
        (mount / "..new").replace(mount / "..data")

    rotate("..1", PASSWORD)
    for name in ("ca.pem", "password"):
        (mount / name).symlink_to(f"..data/{name}")
    mqtt = {"username": "twin", "password": {"file": f"{mount}/password"}, "tls": {"ca": f"{mount}/ca.pem"}}
    config = plant(BRAKE, mqtt=mqtt | {"prefix": "rotated"})
    with (
        Relay(parse_broker(secured.urls["wss"]).address.port) as relay,
        Daemon(config, tmp_path / "state", relay.url.replace("mqtt", "wss"), built=state) as daemon,
    ):
        rotate("..2", "wrong-horse")
        shutil.rmtree(mount / "..1")
        daemon.reload()
        wait_for(lambda: "reloaded" in daemon.log() or "refused" in daemon.log())
        assert daemon.metric("twin_config_ok") == 1
        relay.cut()
        wait_for(lambda: "refused the connection" in daemon.get("/readyz")[1], daemon.log)
        rotate("..3", PASSWORD)
        daemon.wait_ready()


def test_refusals_name_the_cause_and_no_secret(secured, tmp_path, cli):
    def listen(url, **mqtt):
        daemon = Daemon(plant(BRAKE, mqtt=mqtt), tmp_path)
        result = cli("check", daemon.config, "--listen", 0.1, "--broker", url)
        return result.code, result.err

    code, text = listen(secured.urls["mqtt"].replace("//", "//twin:wrong-horse@"))
    assert code == 1 and "refused the connection" in text and "mqtt.password" in text and "horse" not in text
    assert listen(secured.urls["mqtt"].replace("//", f"//twin:{PASSWORD}@")) == (0, "")
    assert "is not trusted" in listen(secured.urls["mqtts"])[1]
    assert "cert" in listen(secured.urls["mqtts"], tls={"ca": secured.files["broker.pem"]})[1]
    assert "TLS" in listen(secured.urls["mqtts"].replace("mqtts", "mqtt"))[1]
    assert "Cannot reach" in listen(f"mqtt://127.0.0.1:{free_port()}")[1]
    assert listen(secured.url, username="twin", password={"env": "TEST_UNSET"})[0] == 2
    assert (
        "not a readable file of PEM" in listen(secured.urls["mqtts"], tls={"ca": secured.files["users"]})[1]
    )


def test_a_refused_subscription_ends_the_daemon_with_its_topic(tmp_path, state):
    """Mosquitto grants every subscription, so a mock plays a stricter broker."""
    with MockBroker(granted=0x87) as broker:
        daemon = Daemon(plant(BRAKE), tmp_path, broker.url, built=state)
        daemon.launch()
        assert daemon.process.wait(120) == 1
    assert "refused the subscription to 'twin/+/" in daemon.log() and "Traceback" not in daemon.log()


def test_the_daemon_waits_for_its_broker_and_erases_orphaned_records(tmp_path, state):
    broker = Mosquitto(tmp_path)
    with broker, Listener(broker.url) as bus:
        for asset in ("a-old", "not-ours"):
            bus.publish(f"twin/{asset}/risk", {"level": "safe"}, retain=True)
        broker.stop()  # which saves them
    daemon = Daemon(plant(BRAKE), tmp_path / "state", broker.url, built=state)
    daemon.launch()
    try:
        wait_for(lambda: "Cannot reach" in daemon.get("/readyz")[1], daemon.log)
        with broker:
            daemon.wait_ready()
            wait_for(lambda: daemon.metric('twin_published_total{topic="risk"}') == 2)
            daemon.stop()
            with Listener(broker.url) as bus:
                bus.publish("twin/end", "")
                bus.wait("twin/end")
                assert bus.on("twin/not-ours/risk") and not bus.on("twin/a-old/risk")
    finally:
        daemon.stop()


def test_addresses_and_urls():
    assert [str(parse_address(text)) for text in ("80", ":80", "[::1]:80")] == ["127.0.0.1:80"] * 2 + [
        "[::1]:80"
    ]
    url = parse_broker("wss://me:p%40ss@host")
    assert (f"{url}", url.password) == ("wss://host:443/mqtt", "p@ss")


@pytest.mark.parametrize(
    "mqtt",
    [{"password": "hunter2"}, {"broker": "http://me:hunter2@host"}, {"prefix": "a/#"}, {"embedded": "host"}],
)
def test_bad_settings_are_refused_without_showing_a_secret(mqtt):
    with pytest.raises(InputError, match=r"^mqtt") as refusal:
        config_from(plant(BRAKE, mqtt=mqtt))
    assert "hunter2" not in str(refusal.value)
