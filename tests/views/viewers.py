"""The two that watch a daemon from outside: a real browser and a real Prometheus."""

import json
import subprocess
import urllib.parse
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.brokers import PATIENCE, Running, free_port
from tests.support import ROOT, program
from twin.config.document import Document
from twin.service.children import end, spawn

DOCKER = ROOT / "docker"
WEB = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


class Prometheus(Running):
    """With the shipped config and rules, but for the target and, if given, the interval."""

    def __init__(self, folder, daemon, interval=None):
        self._folder, self.process = Path(folder, "prometheus"), None
        self._address = f"127.0.0.1:{free_port()}"
        config = Document(DOCKER / "prometheus.yml").data
        config["rule_files"] = [str(DOCKER / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [daemon.url.removeprefix("http://")]
        if interval:
            config["global"] = dict.fromkeys(config["global"], interval)
        self._folder.mkdir(exist_ok=True)
        (self._folder / "prometheus.yml").write_text(json.dumps(config))

    def start(self):
        flags = [
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address={self._address}",
        ]
        self.process = spawn([program("prometheus"), *flags], cwd=self._folder, stderr=subprocess.DEVNULL)

    def stop(self):
        if self.process:
            end(self.process)

    def query(self, expression):
        """The series that have a number, as (labels, value). None if it does not answer, or refuses."""
        url = f"http://{self._address}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            with WEB.open(url, timeout=PATIENCE) as response:
                found = json.load(response)["data"]["result"]
        except OSError:
            return None
        return [(each["metric"], float(each["value"][1])) for each in found if each["value"][1] != "NaN"]
