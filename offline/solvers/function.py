"""Runs a user's function at many points: here while that is cheap, else on all cores or a Dask cluster."""

import sys
import time
import weakref
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, redirect_stdout, suppress
from functools import lru_cache
from importlib.util import decode_source
from json import dumps, loads

import numpy as np

from offline.job import Job
from offline.solvers import workers
from offline.solvers.cache import Cache
from offline.solvers.call import Call, Recipe, Results
from twin.errors import InputError, TwinError
from twin.numeric import Array, Floats

CHEAP_SECONDS = 5.0  # a vectorised function that needs longer moves to the workers
BATCH_SECONDS = 0.5  # about what an interruption loses, on each core
MAX_BATCH = 2**15
HOPELESS = 24  # failures before the first success ever, after which the fault is in the solver


def run_function(job: Job, name: str, points: Floats) -> Results:
    solver = job.model.solvers[name]
    code = solver.function
    assert code
    try:
        source = code.file.read_bytes().hex() if code.module else decode_source(code.file.read_bytes())
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{code.file}: Python cannot read this file. Save it as UTF-8.") from None
    recipe = Recipe(
        str(code.file),
        source,
        code.module,
        code.name,
        solver.arguments,
        solver.outputs,
        {key: job.model.constants[key] for key in solver.constants},
        {key: str(file) for key, file in solver.data.items()},
        solver.vectorized,
    )
    values = np.full((len(points), len(solver.outputs)), np.nan)
    done = _here(recipe, points, values) if solver.vectorized and not solver.timeout else 0
    if done == len(points):
        return Results(values)
    with closing(Cache(job.state, recipe)) as cache:
        values[done:] = cache.get(points[done:])
        missing = done + np.flatnonzero(np.isnan(values[done:, 0]))
        # In random order, so that the first runs tell the cost and the health of them all.
        missing = np.random.default_rng(0).permutation(missing)
        proven = bool(np.isfinite(values).any()) or not cache.is_empty()
        why, failures = "", 0
        with closing(_in_parallel(job, name, recipe, points, missing)) as batches:
            for rows, results in batches:
                values[rows] = results.values
                cache.put(points[rows], results.values)
                why = why or results.why
                proven = proven or bool(np.isfinite(results.values).any())
                failures += len(rows)
                if not proven and failures >= min(HOPELESS, len(points)) and results.why:
                    raise InputError(f"solvers.{name}: the first {failures} runs all failed: {results.why}.")
    return Results(values, why)


@lru_cache(maxsize=8)
def _loaded(recipe: str) -> Call:
    return Call(Recipe(*loads(recipe)))


def _here(recipe: Recipe, points: Floats, values: Floats) -> int:
    """Fills `values` in growing batches until one raises or time is up, and gives how many are done."""
    done, size, spent = 0, 16, 0.0
    with redirect_stdout(sys.stderr):
        call = _loaded(dumps(recipe))
        with suppress(Exception, SystemExit):  # the workers find which runs raise, and report why
            while done < len(points) and spent < CHEAP_SECONDS:
                start = time.monotonic()
                values[done : done + size] = call.together(points[done : done + size])
                took = time.monotonic() - start
                done, spent = min(done + size, len(points)), spent + took
                size = int(np.clip(size * CHEAP_SECONDS / (took + 1e-6), 1, MAX_BATCH))
    return done


def _in_parallel(
    job: Job, name: str, recipe: Recipe, points: Floats, rows: Array
) -> Generator[tuple[Array, Results], None, None]:
    if not len(rows):
        return
    timeout, size = job.model.solvers[name].timeout, 1
    running: dict[Future[tuple[Results, float]], Array] = {}
    with (
        _executor(job) as (executor, slots),
        job.progress(f"{len(rows):,} runs of {name}", len(rows)) as advance,
    ):
        while len(rows) or running:
            while len(rows) and len(running) < slots():
                batch, rows = np.split(rows, [min(size, -(-len(rows) // slots()))])
                running[executor.submit(workers.run_batch, recipe, points[batch], timeout)] = batch
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch, (results, seconds) = running.pop(future), future.result()
                size = int(
                    np.clip(len(batch) * BATCH_SECONDS / (seconds + 1e-6), 1, min(4 * size, MAX_BATCH))
                )
                advance(len(batch))
                yield batch, results


@contextmanager
def _executor(job: Job) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """An executor, and how many batches to keep in it."""
    if not job.scheduler:
        weakref.finalize(job, workers.stop_idle)
        with ThreadPoolExecutor(workers.CORES) as threads:
            try:
                yield threads, lambda: workers.CORES
            finally:
                workers.stop_busy()
        return
    try:
        from distributed import Client
    except ImportError:
        raise TwinError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(job.scheduler, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler: {error}. Give an address such as tcp://127.0.0.1:8786.") from None
    except OSError:
        raise TwinError(
            f"No Dask scheduler answers at {job.scheduler}. Start one with 'dask scheduler'."
        ) from None
    with client:
        if not client.nthreads():
            print(f"{job.name}: waiting for a worker to join {job.scheduler}", file=sys.stderr)
        yield client.get_executor(pure=False), lambda: max(1, 2 * sum(client.nthreads().values()))
