import csv
import io
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from offline.job import Job
from offline.solvers import samples, tables, workers
from tests.support import ROOT
from twin.config.loader import config_from
from twin.config.schema import fingerprint
from twin.errors import InputError
from twin.solver_tables import SolverTable, load_tables

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
X = np.linspace(-2, 2, 41)


def job_of(folder, code="", scheduler=None, **solver):
    (folder / "mine.py").write_text(code)
    solver = {"outputs": ["y"], **({} if "runs" in solver else {"function": "mine.py:f"}), **solver}
    if "grid" not in solver:
        solver.setdefault("variables", ["x"])
    model = {"constants": {"k": 3}, "variables": {"x": NORMAL, "z": NORMAL}, "solvers": {"s": solver}}
    return Job("m", config_from({"models": {"m": model}}, folder).models["m"], folder / "state", scheduler)


@given(st.integers(1, 4), st.integers(0, 1000))
def test_interpolation_agrees_with_scipy_and_is_unknown_outside(dimensions, seed):
    random = np.random.default_rng(seed)
    axes = [np.cumsum(random.uniform(0.01, 1, random.integers(2, 8))) for _ in range(dimensions)]
    values = random.normal(size=[len(axis) for axis in axes])
    points = np.array([random.uniform(axis[0] - 0.05, axis[-1] + 0.05, 50) for axis in axes]).T
    points[:2] = [[axis[end] for axis in axes] for end in (0, -1)]
    expected = RegularGridInterpolator(axes, values, bounds_error=False)(points)
    np.testing.assert_allclose(SolverTable(axes, values)(*points.T), expected, atol=1e-12)


def test_a_table_broadcasts_and_is_unknown_next_to_a_failed_run(tmp_path):
    code = (
        "import numpy as np\ndef f(a, b, k): return {'y': np.where((a == 2) & (b == 1), np.nan, k * a + b)}"
    )
    grid = {"a": {"low": 0, "high": 4, "points": 5}, "b": [0, 0.25, 1]}
    job = job_of(tmp_path, code, grid=grid, constants=["k"], vectorized=True)
    y = load_tables(tables.build(job))["s.y"]
    expected = [[1.6, np.nan], [4.6, np.nan], [10.6, np.nan]]
    np.testing.assert_allclose(y(np.array([[0.5], [1.5], [3.5]]), np.array([0.1, 1.1])), expected)
    assert np.isnan(y(1.5, 0.5)) and np.isnan(y(np.nan, 0)) and y(0.5, 0.5) == 2
    assert "runs of s failed" in job.notes[0] and "a = 2, b = 1" in job.notes[0]
    assert not job.state.exists()  # a cheap function pays for no cache


def test_a_coarse_table_is_refused_naming_the_axis(tmp_path):
    code = "import numpy as np\ndef f(a, b): return a + np.exp(-((b - 0.52) * 40) ** 2)"
    axis = {"low": 0, "high": 1, "points": 30}
    with pytest.raises(InputError, match=r"off by .* Give 'b' more points"):
        tables.build(job_of(tmp_path, code, grid={"a": axis, "b": axis}, vectorized=True))
    fine = job_of(tmp_path, code, grid={"a": axis, "b": {**axis, "points": 400}}, vectorized=True)
    assert 0 < tables.build(fine)["s"]["errors"]["y"] < 0.01


def test_runs_that_raise_crash_or_hang_fail_alone(tmp_path, capfd):
    code = """
import os, time
def f(x):
    print("chatter")
    if x == 0: raise RuntimeError("diverged")
    if x == 1: os.kill(os.getpid(), 9)
    if x == 2: time.sleep(600)
    return x * x, -x
"""
    job = job_of(tmp_path, code, outputs=["y", "w"], timeout=1)
    x = np.array([-2, 0, 1, 2, 3, 3, 4.0])
    columns = samples.run(job, {"x": x})
    np.testing.assert_array_equal(columns["s.y"], [4, np.nan, np.nan, np.nan, 9, 9, 16])
    assert columns["s.w"][0] == 2
    assert "3 of 6 runs of s failed" in job.notes[0]
    assert capfd.readouterr().out == ""


def test_a_vectorised_function_that_raises_loses_only_those_points(tmp_path):
    code = "def f(x):\n    if (x > 1.85).any(): raise ValueError('too far')\n    return 2 * x"
    job = job_of(tmp_path, code, vectorized=True)
    np.testing.assert_array_equal(samples.run(job, {"x": X})["s.y"], np.where(X > 1.85, np.nan, 2 * X))
    assert "ValueError: too far (mine.py:2)" in job.notes[0]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def g(x): return x", "does not exist"),
        ("def f(load): return load", "must take x by name"),
        ("import absent_module", "cannot be loaded: ModuleNotFoundError"),
        ("def f(x): return {'why': x}", "gave no 'y'"),
        ("def f(x): return x, x", "must return y"),
        ("def f(x): return 1 / 0", r"runs all failed: ZeroDivisionError.*mine.py:1"),
    ],
)
def test_a_broken_solver_is_named(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        samples.run(job_of(tmp_path, code), {"x": X})


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ({"function": "mine.py"}, "file.py:function"),
        ({"function": "other.py:f"}, "there is no file"),
        ({"function": "no.such.module:f"}, "there is no module"),
        ({"variables": ["xx"]}, "Did you mean 'x'"),
        ({"grid": {"a": [1, 0]}}, "must rise"),
        ({"grid": {"a": {"low": 0, "high": 1}}}, "low, high and points"),
        ({"grid": {key: {"low": 0, "high": 1, "points": 1000} for key in "abc"}}, "Keep it under"),
        ({"runs": "runs.csv", "function": "mine.py:f"}, "either 'function'"),
    ],
)
def test_config_faults(tmp_path, solver, message):
    with pytest.raises(InputError, match=message):
        job_of(tmp_path, **solver)


def test_checking_imports_nothing_and_the_source_counts_towards_the_hash(tmp_path, monkeypatch):
    first = fingerprint(job_of(tmp_path, "raise SystemExit").model)
    assert fingerprint(job_of(tmp_path, "raise SystemExit(1)").model) != first
    (tmp_path / "site" / "theirs").mkdir(parents=True)
    for file in ("__init__.py", "frame.py"):
        (tmp_path / "site" / "theirs" / file).write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert job_of(tmp_path, function="theirs.frame:f").model.solvers["s"].function.file.name == "frame.py"


def test_a_killed_build_resumes(tmp_path):
    log, gate = tmp_path / "log", tmp_path / "gate"
    code = f"""
import os, time
def f(x):
    with open({str(log)!r}, "a") as log: print(x, file=log)
    while not os.path.exists({str(gate)!r}) and len(open({str(log)!r}).readlines()) > 30: time.sleep(0.01)
    return 2 * x
"""
    x = np.arange(200.0)
    job = job_of(tmp_path, code)
    script = (
        "import sys, numpy, pathlib; from tests.control.test_solvers import job_of, samples;"
        "samples.run(job_of(pathlib.Path(sys.argv[1]), sys.argv[2]), {'x': numpy.arange(200.0)})"
    )
    with subprocess.Popen([sys.executable, "-c", script, tmp_path, code], cwd=ROOT) as build:
        while not log.exists() or len(log.read_text().split()) <= 30:
            assert build.poll() is None
            time.sleep(0.02)
        build.send_signal(signal.SIGKILL)
    gate.touch()
    before = len(log.read_text().split())
    np.testing.assert_array_equal(samples.run(job, {"x": x})["s.y"], 2 * x)
    runs = log.read_text().split()
    assert any(runs.count(each) == 1 for each in runs[:before])


def test_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    code = "import os\ndef f(x):\n    if x == 2: os._exit(3)\n    return 3 * x"
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        job = job_of(tmp_path, code, cluster.scheduler_address)
        np.testing.assert_array_equal(samples.run(job, {"x": X})["s.y"], np.where(X == 2, np.nan, 3 * X))
        assert cluster.scheduler.n_tasks > 2
    assert "ended with code 3" in job.notes[0]


def save_runs(folder, rows):
    (folder / "runs.csv").write_text("Y,x,z\n" + "".join(f"{y},{x:.4g},{z:.4g}\n" for x, z, y in rows))


def test_finished_runs_match_when_rounded_reordered_missing_or_repeated(tmp_path):
    x, z = np.random.default_rng(1).normal(size=(2, 500))
    rows = list(zip(x, z, x + z, strict=True))
    save_runs(
        tmp_path, [(x[3], z[3], ""), *rows[:2:-1], (x[2], z[2], "diverged"), (x[1], z[1], ""), (9, 9, 0)]
    )
    job = job_of(tmp_path, runs="runs.csv", variables=["x", "z"])
    np.testing.assert_allclose(samples.run(job, {"x": x, "z": z})["s.y"], [*[np.nan] * 3, *(x + z)[3:]])
    assert "are not used" in job.notes[0] and "3 of 500 runs" in job.notes[1]
    with pytest.raises(InputError, match="the model has changed"):
        samples.run(job, {"x": 1.01 * x, "z": z})


def test_points_of_a_grid_go_out_and_come_back_as_a_table(tmp_path, cli):
    config = tmp_path / "frame.yaml"
    config.write_text(
        "models: {m: {solvers: {s: {runs: runs.csv, outputs: [y], "
        "grid: {a: {low: 0, high: 1, points: 12}}}}}}"
    )
    solver = {"runs": "runs.csv", "grid": {"a": {"low": 0, "high": 1, "points": 12}}}
    with pytest.raises(InputError, match="twin points"):
        tables.build(job_of(tmp_path, **solver))
    points = [float(row["a"]) for row in csv.DictReader(io.StringIO(cli("points", config).out))]
    (tmp_path / "runs.csv").write_text("a,y\n" + "".join(f"{a:.5f},{a * a}\n" for a in points))
    built = tables.build(job_of(tmp_path, **solver))
    assert built["s"]["errors"]["y"] == pytest.approx(1 / 11**2 / 4)
    assert load_tables(built)["s.y"](0.3) == pytest.approx(0.09, abs=0.003)
    assert cli("points", config, "--solver", "t").code == 2


def test_collecting_an_old_build_does_not_deadlock_a_running_one():
    collector = threading.Thread(target=workers.stop_idle, daemon=True)
    with workers._lock:
        collector.start()
        collector.join(30)
        assert not collector.is_alive()
