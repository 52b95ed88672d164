"""Child processes that never outlive their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

# -P keeps a user's own `twin` or `configs` folder from hiding the installed packages.
PYTHON = [sys.executable, "-P", "-m"]
_PR_SET_PDEATHSIG = 1


def _tether() -> Callable[[], None] | None:
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def tie() -> None:
        prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != parent:
            os._exit(1)

    return tie


def tethered() -> dict[str, Any]:
    """Options for a child that Ctrl-C does not reach, so that its parent can stop it in good order.

    On Linux it gets SIGTERM when the thread that started it dies, even by `kill -9`.
    """
    return {"start_new_session": True, "preexec_fn": _tether()}


def spawn(command: Sequence[object], **options: Any) -> subprocess.Popen[bytes]:
    return subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, **tethered(), **options)


def end(child: subprocess.Popen[bytes], patience: float = 15) -> None:
    child.terminate()
    with suppress(subprocess.TimeoutExpired):
        child.wait(patience)
    child.kill()
    child.wait()
