"""What the page costs. Name the parts to run: `month`, `trace` or `viewers`; by default all run.

month:   how long a month of one plate's history takes to open in Chromium, and its size on disk. It has a
         reading a minute and, for the last hour, one a second, and is stored after every 30 of them.
trace:   the CPU time that the history adds to a reading of the plate, and to its snapshot.
viewers: 1,000 assets at full rate, alone and then with Chromium and Prometheus.

The viewers run on this machine and take their share of its cores. Prometheus has the shipped config and
rules. Rounds alternate, and each figure is the median over rounds, against the rate alone in the same round.
"""

import os
import signal
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.service import cpu, plates
from simulators.plate import Plate
from tests.brokers import Daemon, Listener, wait_for
from tests.views.viewers import Prometheus, chromium
from twin.built import build_all
from twin.config.loader import load_config
from twin.fleet import Fleet
from twin.service.monitored import MonitoredAsset
from twin.service.store.database import Store

ROUNDS = 5
SECONDS = 5  # one scrape
VIEWS = {"the fleet": "/#/", "one asset": "/#/plate-7"}

MONTH = 31 * 86400


def plate_states(folder, count):
    """A monitored plate, and what `Trace.see` takes at each of so many readings of its story."""
    config, plant = load_config("plate"), Plate()
    asset, states = Fleet(config, build_all(config, folder)).asset("plate-1"), []
    for step in range(count):
        asset.update(plant.step()[0].payload, 1e9 + step)
        states.append(((asset.level, asset.status), asset.reports, asset.sensors().copy))
    return MonitoredAsset(asset), states


def month(folder):
    monitored, states = plate_states(folder, 1000)
    now, trace, largest = time.time(), monitored.trace, 0
    times = np.append(np.arange(now - MONTH, now - 3600, 60), np.arange(now - 3600, now)).tolist()
    with closing(Store(folder)) as store:
        for step, at in enumerate(times):
            trace.see(at, None, *states[step % len(states)])
            if step % 30 == 29:
                store.keep_history("plate-1", trace.intervals(), np.inf)
                store.commit()
                trace.clear()
                largest = max(largest, store.size())
    with Daemon("plate", folder) as daemon, Listener(daemon.broker) as bus, chromium() as browser:
        bus.publish("twin/plate-1/readings", Plate().step()[0].payload)
        daemon.wait("plate-1", lambda record: record["readings"])
        page, opened, answered = browser.new_page(), [], []
        for _ in range(ROUNDS):
            page.goto("about:blank")
            started = time.perf_counter()
            page.goto(f"{daemon.url}/#/plate-1")
            line = page.wait_for_selector(".timeline .line", state="attached")
            opened.append(time.perf_counter() - started)
            assert line.get_attribute("d").count("H") > 200
            started = time.perf_counter()
            daemon.get(f"/page/past/plate-1?span={MONTH}")
            answered.append(time.perf_counter() - started)
    print(f"a month of {len(times):,} readings: the store is at most {largest / 1e6:.2f} MB")
    print(f"from a blank tab to its chart: {np.median(opened):.2f} s, and at worst {max(opened):.2f} s")
    print(f"of which the daemon's answer: {np.median(answered) * 1000:.0f} ms")


def trace(folder):
    monitored, states = plate_states(folder, 3000)
    asset = monitored.asset

    def microseconds(work, count):
        spent = []
        for _ in range(ROUNDS):
            started = time.process_time()
            work()
            spent.append(time.process_time() - started)
        return min(spent) / count * 1e6

    def read(rate, count):
        monitored.trace.clear()
        for step, (judged, asset._findings.reports, _) in enumerate(states[:count]):
            asset.operation.time = 1e9 + step / rate
            monitored.keep_in_history(judged, ticked=False)

    for rate in (1, 10, 100):
        cost = microseconds(lambda rate=rate: read(rate, len(states)), len(states))
        print(f"at {rate} readings a second of the asset's own time: {cost:.1f} µs a reading")
    with closing(Store(folder)) as store:
        read(1, 30)

        def save():
            for _ in range(50):
                store.keep_history("plate-1", monitored.trace.intervals(), np.inf)

        print(f"with each snapshot, every 30 s: {microseconds(save, 50):.0f} µs, before the commit")


def viewers(folder):
    with (
        plates(folder, 1000) as (_, daemon, load),
        Prometheus(folder, daemon) as prometheus,
        chromium() as browser,
    ):

        def measure():
            before, spent = load.done, cpu(daemon.process)
            return load.flood(SECONDS), (cpu(daemon.process) - spent) / (load.done - before) * 1e6

        def with_viewers(path):
            page.goto(daemon.url + path)
            page.wait_for_selector('[data-link="Live"] main > *')
            figures = measure()
            assert page.locator('[data-link="Live"]').count()
            return figures

        def alone():
            page.goto("about:blank")
            os.kill(prometheus.process.pid, signal.SIGSTOP)
            try:
                return measure()
            finally:
                os.kill(prometheus.process.pid, signal.SIGCONT)

        page = browser.new_page()
        wait_for(lambda: prometheus.query("twin_beta"), "the first scrape")
        rounds = np.array([[alone(), *map(with_viewers, VIEWS.values())] for _ in range(ROUNDS)])
        [(_, scrapes)] = prometheus.query("sum_over_time(up[1h])")
    print(f"{scrapes:.0f} scrapes succeeded in {ROUNDS * len(VIEWS) * SECONDS} s with viewers")
    rate, cost = np.median(rounds[:, 0], axis=0)
    print(f"alone: {rate:,.0f} readings/s, {cost:.0f} µs of the daemon's CPU each")
    for view, ratios in zip(VIEWS, np.moveaxis(rounds[:, 1:] / rounds[:, :1], 1, 0), strict=True):
        (rate, cost), losses = np.median(ratios, axis=0), 1 - ratios[:, 0]
        print(
            f"scraped, with {view} open: {1 - rate:.1%} of the rate lost ({losses.min():.0%} to "
            f"{losses.max():.0%}), {cost - 1:+.1%} CPU a reading"
        )


if __name__ == "__main__":
    parts = {"month": month, "trace": trace, "viewers": viewers}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
