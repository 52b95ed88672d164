"""Runs a solver in child processes, so that a crash or a hang fails one run and not the build."""

import json
import os
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress
from threading import Lock
from typing import Any

import numpy as np

from offline.solvers.call import Recipe, Results, joined
from twin.errors import InputError
from twin.installation import require_posix
from twin.numeric import Floats

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_idle: list["_Worker"] = []  # kept between batches: a solver's imports can cost more than its runs
_busy: set["_Worker"] = set()
_lock = Lock()


class _Died(Exception):
    pass


class _Worker:
    def __init__(self, recipe: Recipe) -> None:
        require_posix("A solver's worker process")
        self.recipe, self.loaded, self.stopped = recipe, False, False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "offline.solvers.call"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OMP_NUM_THREADS": "1", **os.environ},
            start_new_session=True,  # so that `kill` also ends the programs that the solver started
        )

    def ask(self, request: Any, timeout: float | None = None) -> dict[str, Any]:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        with suppress(BrokenPipeError):
            requests.write(json.dumps(request).encode() + b"\n")
            requests.flush()
        if not select.select([replies], [], [], timeout)[0]:
            raise _Died(f"it took over {timeout:g} s")
        if not (line := replies.readline()).endswith(b"\n"):
            code = self._process.wait()
            raise _Died(f"its process ended with {signal.strsignal(-code) if code < 0 else f'code {code}'}")
        reply: dict[str, Any] = json.loads(line)
        if "error" in reply:
            raise InputError(reply["error"])
        return reply

    def kill(self) -> None:
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> None:
        self.kill()
        with suppress(BrokenPipeError), self._process:
            pass


def _attempt(recipe: Recipe, points: Floats, timeout: float | None) -> tuple[Results, float]:
    with _lock:
        worker = next((each for each in _idle if each.recipe == recipe), None)
        if worker:
            _idle.remove(worker)
        _busy.add(worker := worker or _Worker(recipe))
    try:
        if not worker.loaded:
            worker.ask(recipe)
            worker.loaded = True
        start = time.monotonic()
        reply = worker.ask(points.tolist(), timeout)
    except BaseException as error:
        with _lock:
            _busy.discard(worker)
        worker.close()
        if worker.stopped:
            raise InterruptedError from None
        if isinstance(error, _Died) and not worker.loaded:
            raise InputError(f"{recipe.file}: it cannot be loaded: {error}.") from None
        raise
    with _lock:
        _busy.discard(worker)
        _idle.append(worker)
        if len(_idle) > 2 * CORES:
            _idle.pop(0).close()
    return Results(np.array(reply["values"]), reply["why"]), time.monotonic() - start


def run_batch(recipe: Recipe, points: Floats, timeout: float | None) -> tuple[Results, float]:
    """The results and the seconds that they took. A batch that dies is halved, to find the run at fault."""
    start = time.monotonic()
    try:
        return _attempt(recipe, points, timeout)
    except _Died as error:
        results = Results(np.full((1, len(recipe.outputs)), np.nan), str(error))
    if len(points) > 1:
        results = joined([run_batch(recipe, half, timeout)[0] for half in np.array_split(points, 2)])
    return results, time.monotonic() - start


def stop_busy() -> None:
    with _lock:
        for worker in _busy:
            worker.stopped = True
            worker.kill()


def stop_idle() -> None:
    """The garbage collector calls this, perhaps in the very thread that holds the lock, so it never waits.

    Whoever holds the lock is running a solver, and stops the idle workers in their turn.
    """
    if _lock.acquire(blocking=False):
        try:
            while _idle:
                _idle.pop().close()
        finally:
            _lock.release()
