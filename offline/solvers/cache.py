"""The runs that succeeded, on disk as they finish, so that an interrupted or changed build repeats none."""

import hashlib
import json
import sqlite3
from pathlib import Path

import numpy as np

from offline.solvers.call import Recipe
from twin.numeric import Floats

FORMAT_VERSION = 1
MAX_RUNS = 2**23  # refreshes add runs for months; the oldest go first


class Cache:
    def __init__(self, state: Path, recipe: Recipe) -> None:
        # Contents count and places do not, so a project can move.
        digest = hashlib.sha256(
            json.dumps(recipe._replace(file="", data=dict.fromkeys(recipe.data, ""))).encode()
        )
        for file in recipe.data.values():
            with Path(file).open("rb") as data:
                digest.update(hashlib.file_digest(data, "sha256").digest())
        path = state / "solvers" / f"{digest.hexdigest()[:20]}-{FORMAT_VERSION}.sqlite"
        path.parent.mkdir(parents=True, exist_ok=True)
        self._outputs = len(recipe.outputs)
        try:
            self._open(path)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError:  # damaged, and only a cache
            self.close()
            path.unlink()
            self._open(path)

    def _open(self, path: Path) -> None:
        self._db = sqlite3.connect(path, timeout=60)
        self._db.executescript(
            f"""PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
            CREATE TABLE IF NOT EXISTS runs (point BLOB UNIQUE, outputs BLOB);
            DELETE FROM runs WHERE rowid <= (SELECT max(rowid) FROM runs) - {MAX_RUNS};"""
        )

    def is_empty(self) -> bool:
        return self._db.execute("SELECT 1 FROM runs LIMIT 1").fetchone() is None

    def get(self, points: Floats) -> Floats:
        """NaN for the points that have not been run."""
        values = np.full((len(points), self._outputs), np.nan)
        for i, point in enumerate(points):
            if found := self._db.execute(
                "SELECT outputs FROM runs WHERE point = ?", [point.tobytes()]
            ).fetchone():
                values[i] = np.frombuffer(found[0])
        return values

    def put(self, points: Floats, values: Floats) -> None:
        """Failed runs are left out: the cause may have passed by the next build."""
        good = np.flatnonzero(np.isfinite(values).all(axis=1))
        with self._db:
            rows = ((points[i].tobytes(), values[i].tobytes()) for i in good)
            self._db.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?)", rows)

    def close(self) -> None:
        self._db.close()
