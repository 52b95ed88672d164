import gc
import os
import sys
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.support import ROOT
from twin.built import build_all
from twin.cli import main
from twin.config.loader import config_from, load_config
from twin.fleet import Fleet

# Each process that a test starts would otherwise compile the project's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# With every library loaded, and while numba compiles, Python's default of 700 spends much time on collecting.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# The first file compiles the limit states' kernels, which takes some 40 s in a new clone. The second worker
# would only wait for them, so the next files are long ones that need none.
COMPILING = ["limit_states/test_accuracy.py"]
MEANWHILE = [
    "survival/test_commands.py",
    "growth/test_plans.py",
    "growth/test_evidence.py",
    "survival/test_cox.py",
]
# Then the other long files, longest first, so that both workers end on short ones.
LONG = [
    "test_manual.py",
    "limit_states/test_sampled_solvers.py",
    "release/test_state_folders.py",
    "limit_states/test_rare_events.py",
    "control/test_turbine.py",
    "service/test_crashes.py",
    "service/test_daemon.py",
    "service/test_delivery.py",
    "limit_states/test_drift.py",
    "growth/test_shared.py",
    "test_installation.py",
    "views/test_deployment.py",
    # Together, since they share a browser and a daemon.
    *(f"views/page/{file.name}" for file in sorted(ROOT.glob("tests/views/page/test_*.py"))),
    "reports/test_replay.py",
]


def pytest_collection_modifyitems(items):
    places = {ROOT / "tests" / file: place for place, file in enumerate(COMPILING + MEANWHILE + LONG)}
    items.sort(key=lambda item: places.get(item.path, len(places)))


@pytest.fixture(scope="session")
def state(tmp_path_factory):
    """One state folder for all tests and workers, so each model is built once. A daemon needs its own."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "state"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture(scope="session")
def fleet_of(state):
    """fleet_of(config): a new Fleet, from a file, an example's name or a dict."""

    def make(source):
        config = config_from(source) if isinstance(source, dict) else load_config(source)
        return Fleet(config, build_all(config, state))

    return make


@pytest.fixture(scope="session")
def asset_of(fleet_of):
    """asset_of(model): a new Asset of a model given as a dict."""
    return lambda model: fleet_of({"models": {"m": model}}).asset("m")


@pytest.fixture
def cli(state, monkeypatch, capsys):
    """cli("check", path): the command line, in this process. Gives `code`, `out` and `err`."""
    monkeypatch.setenv("TWIN_STATE", str(state))

    def run(*args):
        capsys.readouterr()
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run
