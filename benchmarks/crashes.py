"""20 `kill -9` at random moments in a stream, with each broker. A reading lost or counted twice fails it."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.service.crashes import survive

KILLS = 20


def trial(embedded):
    with tempfile.TemporaryDirectory() as folder:
        readings, repeated = survive(Path(folder), Path(folder), KILLS, embedded)
    print(
        f"{'embedded' if embedded else 'Mosquitto'}: {KILLS} kills, {readings:,} readings, none lost or "
        f"counted twice, at least {repeated:,} repeated by the broker; the final record equals a replay's",
        flush=True,
    )


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        list(pool.map(trial, (False, True)))
