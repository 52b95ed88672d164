"""Risk Twin beside a user's own packages, and on a platform that the daemon does not support."""

import subprocess
import sys

import pytest

from tests.support import run_twin

USE_THE_API = """
import {names}, twin
hoist = twin.build(twin.load("hoist"), "state")
print(hoist.update(dict(cell=70))["level"], *(package.OWNER for package in [{names}]))
"""
# Windows, as far as Python code can tell from the modules and signals that the daemon needs.
AS_ON_WINDOWS = """
import signal, sys
sys.modules["fcntl"] = sys.modules["resource"] = None
del signal.SIGHUP, signal.SIGKILL
from twin.cli import main
sys.exit(main())
"""


def python(script, *words, **options):
    command = [sys.executable, "-c", script, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def users_package(folder, name):
    (folder / name).mkdir()
    (folder / name / "__init__.py").write_text("OWNER = 'user'\n")
    return folder / name


def test_the_api_works_beside_a_users_packages_and_leaves_them_alone(tmp_path):
    users_package(tmp_path, "configs")
    users_package(tmp_path, "simulators")
    done = python(USE_THE_API.format(names="configs, simulators"), cwd=tmp_path)
    assert done.stdout == "safe user user\n", done.stderr


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--help", "simulate"),
        ("init", "Wrote hoist.yaml"),
        ("build brake", "brake: built"),
        ("rank --example --json", "{"),
        ("demo turbin", "Did you mean 'turbine'?"),
        (
            "simulate turbine --broker nonsense://",
            "is not a URL",
        ),  # the plant imports its rotor from `configs`
    ],
)
def test_commands_work_beside_a_users_configs_and_simulators(words, expected, tmp_path):
    users_package(tmp_path, "configs")
    (tmp_path / "simulators.py").write_text("raise SystemExit('this is the script of a user')\n")
    done = run_twin(*words.split(), cwd=tmp_path)
    assert expected in done.stdout + done.stderr and "Traceback" not in done.stderr


def test_a_users_offline_package_is_named_as_the_cause(tmp_path):
    message = f"{users_package(tmp_path, 'offline')} hides Risk Twin's own package 'offline'. Rename it"
    build = run_twin("build", "hoist", cwd=tmp_path)
    assert build.returncode == 1 and build.stderr.startswith(message) and build.stderr.count("\n") == 1
    assert message in python(USE_THE_API.format(names="offline"), cwd=tmp_path).stderr.splitlines()[-1]

    usage = run_twin("--help", cwd=tmp_path)
    assert "replay" in usage.stdout and usage.stderr.startswith(message)
    assert run_twin("check", "hoist", cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("words", ["run hoist", "demo", "simulate plate", "check hoist --listen"])
def test_an_unsupported_platform_is_said_in_a_line(words, tmp_path):
    done = python(AS_ON_WINDOWS, *words.split(), cwd=tmp_path)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "is not supported on this platform" in line


@pytest.mark.parametrize(
    ("words", "code"), [("--help", 0), ("check hoist", 0), ("replay brake - --last", 0), ("export", 2)]
)
def test_the_other_commands_work_on_that_platform(words, code, tmp_path):
    done = python(AS_ON_WINDOWS, *words.split(), cwd=tmp_path, input='{"asset": "brake-1", "flights": 1}\n')
    assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
