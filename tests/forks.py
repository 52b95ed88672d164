"""Starts `twin` commands as forks of one process that has imported everything.

Imports are nine tenths of a daemon's start. A fork is still a process of its own, to be signalled and killed.
Run as a module, this is the process that forks: it takes one request a line, and answers each with a line.
"""

import functools
import gc
import importlib
import json
import os
import pkgutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from pathlib import Path

from twin.service.children import tethered

_ASKING = threading.Lock()


@functools.cache
def _server():
    """It ends when this process does, since its input then closes."""
    command, pipe = [sys.executable, "-m", "tests.forks"], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=Path(__file__).parent.parent, text=True)


def _ask(**request):
    with _ASKING:
        print(json.dumps(request), file=_server().stdin, flush=True)
        return json.loads(_server().stdout.readline())


class Fork:
    """`twin ARGS`, with as much of `subprocess.Popen` as the tests use.

    `constants` are set first, by their dotted names, so that a test need not sit out a real timeout.
    Its standard error is added to the file `log`, and its standard output to the file `output`.
    """

    def __init__(self, args, log, constants, output=os.devnull):
        self.args, self.returncode = list(map(str, args)), None
        place = {"cwd": str(Path.cwd()), "env": dict(os.environ)}
        self.pid = _ask(args=self.args, log=str(log), output=str(output), constants=constants, **place)

    def poll(self):
        if self.returncode is None:
            self.returncode = _ask(poll=self.pid)
        return self.returncode

    def wait(self, timeout=float("inf")):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(0.005)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class _Child(Fork):
    """The daemon of a demo that is itself a fork. It stands in for `spawn`."""

    def __init__(self, command, stdout, stderr):
        self.args, self.returncode = list(map(str, command[command.index("twin") + 1 :])), None
        tether = tethered()["preexec_fn"]
        self.pid = os.fork()
        if self.pid == 0:
            _run(tether, self.args, stderr.name, os.devnull, {}, Path.cwd(), dict(os.environ))

    def poll(self):
        if self.returncode is None:
            self.returncode = _exit_code(self.pid)
        return self.returncode


def _exit_code(pid):
    ended, status = os.waitpid(pid, os.WNOHANG)
    return os.waitstatus_to_exitcode(status) if ended else None


def _import_everything():
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    import simulators.show
    import twin
    from tests.service.plants import STEERED, plant

    for module in pkgutil.walk_packages(twin.__path__, "twin."):
        if module.name != "twin.__main__":
            importlib.import_module(module.name)
    with tempfile.TemporaryDirectory() as state:  # numba loads each kernel at its first call
        hoist = twin.build(plant(STEERED), state)
        for load in (60, 61):
            hoist.update({"cell": load, "speed": 1})
    simulators.show.spawn = _Child
    gc.freeze()


def _run(tether, args, log, output, constants, cwd, env):
    from twin.cli import main

    code = 1
    try:
        os.setsid()
        if tether:
            tether()
        os.chdir(cwd)
        os.environ.clear()
        os.environ.update(env)
        for descriptor, file in enumerate((os.devnull, output, log)):
            os.dup2(os.open(file, os.O_RDWR | os.O_APPEND | os.O_CREAT, 0o644), descriptor)
        for name, value in constants.items():
            module, _, constant = name.rpartition(".")
            getattr(sys.modules[module], constant)  # it must exist
            setattr(sys.modules[module], constant, value)
        code = main(args)
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        os._exit(code)


def _serve():
    _import_everything()
    tether = tethered()["preexec_fn"]
    for request in map(json.loads, sys.stdin):
        if "poll" in request:
            answer = _exit_code(request["poll"])
        elif (answer := os.fork()) == 0:
            _run(tether, **request)
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _serve()
