"""A compiled function is compiled again when, and only when, something that it draws on has changed."""

import fcntl
import json
import os
import subprocess
import sys

import pytest

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nBY_NAME = 1\nBY_MODULE = 10\nTABLE = np.array([100])\nDEEP = 1000\n",
    "relay": "from plant.constants import BY_NAME\n",
    "unrelated": "OTHER = 1\n",
    "shapes": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    used: int\n    spare: int\n",
    "lanes": """
from numba import types
from numba.extending import intrinsic

@intrinsic
def emitted(_):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, 100000)
""",
    "helpers": """
from plant.constants import DEEP
from twin.numeric import compiled, inlined

@inlined
def merged():
    return DEEP

@compiled
def called():
    return 10000
""",
    "kernel": """
from plant import constants
from plant.constants import TABLE
from plant.helpers import called, merged
from plant.lanes import emitted
from plant.relay import BY_NAME
from plant.shapes import Pair
from plant.unrelated import OTHER
from twin.numeric import compiled, inlined

@compiled
def total(pair: Pair):
    return BY_NAME + constants.BY_MODULE + TABLE[0] + below() + called() + emitted() + pair.used

@inlined
def below():
    return merged()
""",
}
TOTAL = 1_111_111
RUN = """
from plant.kernel import Pair, total
{after_import}
result = [total(Pair(used=1000000, spare=0)), len(total.stats.cache_misses)]
with open("results", "a") as file:
    print(result, file=file)
"""
# Starting numba takes far longer than compiling these kernels, so each run is a fork of one started process.
FORKER = """
import json, os, sys
import numba
numba.njit(lambda: 0)()
for folder, script, copies in map(json.loads, sys.stdin):
    for _ in range(copies):
        if os.fork() == 0:
            os.chdir(folder)
            os.environ["XDG_CACHE_HOME"] = os.path.join(folder, "user-cache")
            sys.path.insert(0, folder)
            exec(script, {})
            os._exit(0)
    print([os.wait()[1] for _ in range(copies)], flush=True)
"""


@pytest.fixture(scope="module")
def forker():
    command = [
        sys.executable,
        "-B",
        "-c",
        FORKER,
    ]  # Python's cache goes by the second; these edits are faster
    environment, pipe = os.environ | {"NUMBA_CACHE_DIR": ""}, subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True) as process:
        yield process


class Plant:
    """A package with one kernel, which each run calls in a new process."""

    def __init__(self, folder, forker):
        self.folder, self.package, self._forker = folder, folder / "plant", forker
        self.package.mkdir()
        for name, source in SOURCES.items():
            (self.package / f"{name}.py").write_text(source)

    def edit(self, module, old, new):
        file = self.package / f"{module}.py"
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))

    def run(self, after_import=""):
        """The kernel's result, and whether it was compiled."""
        return self.run_together(1, after_import)[0]

    def run_together(self, copies, after_import=""):
        results = self.folder / "results"
        results.unlink(missing_ok=True)
        request = [str(self.folder), RUN.format(after_import=after_import), copies]
        print(json.dumps(request), file=self._forker.stdin, flush=True)
        assert json.loads(self._forker.stdout.readline()) == [0] * copies
        lines = results.read_text().splitlines()
        return [(result, bool(compilations)) for result, compilations in map(json.loads, lines)]


@pytest.fixture
def plant(tmp_path, forker):
    return Plant(tmp_path, forker)


def test_each_change_that_a_kernel_draws_on_reaches_its_result(plant):
    assert plant.run() == (TOTAL, True)
    for module, old, new, expected in [
        ("constants", "BY_NAME = 1", "BY_NAME = 2", 1_111_112),
        ("constants", "BY_MODULE = 1", "BY_MODULE = 2", 1_111_122),
        ("constants", "[100]", "[200]", 1_111_222),
        ("constants", "DEEP = 1", "DEEP = 2", 1_112_222),
        ("helpers", "10000", "20000", 1_122_222),
        ("lanes", "100000", "200000", 1_222_222),
        ("shapes", "used: int\n    spare: int", "spare: int\n    used: int", 1_222_222),
    ]:
        plant.edit(module, old, new)
        assert plant.run() == (expected, True), new


def test_an_unrelated_edit_and_new_file_times_compile_nothing(plant):
    plant.run()
    plant.edit("unrelated", "OTHER = 1", "OTHER = 1\nMORE = 2")
    for file in plant.package.glob("*.py"):
        os.utime(file, (1e9, 1e9))
    assert plant.run() == (TOTAL, False)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_under_the_new_name(plant):
    upgraded = SOURCES["helpers"].replace("10000", "20000")
    assert plant.run(f"open('plant/helpers.py', 'w').write({upgraded!r})") == (TOTAL, True)
    assert plant.run() == (TOTAL + 10_000, True)


def test_a_read_only_package_is_cached_in_the_users_folder(plant):
    (plant.package / "__pycache__").touch()  # a file in the way stops even root, which permissions do not
    assert plant.run() == (TOTAL, True)
    assert plant.run() == (TOTAL, False)
    plant.edit("constants", "DEEP = 1", "DEEP = 2")
    assert plant.run() == (TOTAL + 1000, True)


def test_with_no_writable_folder_a_kernel_still_runs(plant):
    (plant.package / "__pycache__").touch()
    (plant.folder / "user-cache").touch()
    assert plant.run() == (TOTAL, True)


def test_of_processes_that_start_together_only_one_compiles(plant):
    assert sorted(plant.run_together(3)) == [(TOTAL, False), (TOTAL, False), (TOTAL, True)]


def test_a_process_that_keeps_the_lock_delays_another_but_does_not_stop_it(plant):
    plant.run()
    (lock,) = plant.package.glob("__pycache__/kernel.total*.lock")
    with lock.open("ab") as held:
        fcntl.lockf(held, fcntl.LOCK_EX)
        assert plant.run("from twin import kernel_cache; kernel_cache._PATIENCE = 0.1") == (TOTAL, False)
