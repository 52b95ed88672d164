"""What tests of every part share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
TWIN = [sys.executable, "-m", "twin"]


def absent(reason):
    """Skip; but CI has everything, so there a skip would hide a broken set-up."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared(name):
    if not (SHARED / name).exists():
        absent(f"the reference data ../shared/data/{name} is absent")
    return SHARED / name


def program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", "/usr/local/sbin"]))
    return found or absent(f"{name} is not installed")


def run_twin(*args, timeout=300, **options):
    """The command in a process of its own. The `cli` fixture is quicker where that does not matter."""
    return subprocess.run(
        [*TWIN, *map(str, args)], capture_output=True, text=True, timeout=timeout, **options
    )
