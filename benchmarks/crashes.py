"""`kill -9` of the daemon and of its broker, at random moments in a stream, shared among the three brokers.

A reading that is lost or counted twice fails it.

    python benchmarks/crashes.py [KILLS]      200 by default
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.service.crashes import survive

SHARES = {"mosquitto": 0.5, "embedded": 0.25, "aedes": 0.25}


def trial(kind, kills):
    with tempfile.TemporaryDirectory() as folder:
        outcome = survive(Path(folder), Path(folder), kills, kind)
    print(
        f"{kind}: {kills} kills, {outcome.broker_kills} of the broker; {outcome.readings:,} readings, "
        f"none lost or counted twice, at least {outcome.repeated:,} repeated by the broker; "
        "the final record equals a replay's",
        flush=True,
    )


if __name__ == "__main__":
    total = int(sys.argv[1]) if sys.argv[1:] else 200
    with ThreadPoolExecutor() as pool:
        list(pool.map(trial, SHARES, [round(total * share) for share in SHARES.values()]))
