"""What viewers cost: 1,000 assets at full rate, alone and then with Chromium and Prometheus.

Both run on this machine and take their share of its cores. Prometheus has the shipped config and rules.
Rounds alternate, and each figure is the median over rounds, against the rate alone in the same round.
"""

import os
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.service import cpu, plates
from tests.brokers import wait_for
from tests.views.viewers import Prometheus, chromium

ROUNDS = 5
SECONDS = 5  # one scrape
VIEWS = {"the fleet": "/#/", "one asset": "/#/plate-7"}


def main(folder):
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
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
