"""Claims on what only one daemon can have: a folder or a port."""

import fcntl
import socket
import time
from pathlib import Path
from typing import IO

from twin.config.service import Address


def lock(path: Path, patience: float) -> IO[bytes] | None:
    """A file that holds the lock until it is closed or its process dies. None if another process has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    file, deadline = path.open("ab"), time.monotonic() + patience
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return file
        except BlockingIOError:
            if time.monotonic() > deadline:
                file.close()
                return None
            time.sleep(0.05)


def bind(address: Address) -> socket.socket:
    try:
        return socket.create_server(
            address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET
        )
    except OSError as error:  # its text repeats the address, as Python spells it
        raise OSError(error.errno, str(error.strerror).partition(" (while")[0]) from None


def vacant(address: Address) -> Address:
    """`address`, with a free port in place of 0. Raises `OSError` if nothing can listen there."""
    with bind(address) as probe:
        return Address(address.host, probe.getsockname()[1])
