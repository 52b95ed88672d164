"""A cache of compiled functions that follows their source.

numba judges a cached function by its own file alone, yet it compiles in the helpers and constants of other
files. Here each cache file is named after a fingerprint of all that the function draws on:

- the source of each of the project's modules that defines a function or class which it reaches;
- the value of each constant that it reaches, wherever that was defined.

Only contents count. Editing an unrelated file, or installing the same source again, compiles nothing.

Processes that need the same function take turns, so that one compiles it and the others load it. This also
guards numba's index, in which two processes that save at once could give two signatures the same file.
"""

import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock

_DECORATORS = "twin.numeric"  # its options shape every compiled function
_NUMBERS = (int, float, complex, np.generic)
_NAME_DIGITS = 20  # 80 bits keep versions apart, and file names short
_PATIENCE = 120.0  # seconds: longer than any compilation, yet a suspended process holds up nobody for good
_RETRY = 0.05  # seconds between tries for the lock


def keep_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Cache what `dispatcher` compiles. With no writable folder, each process compiles anew."""
    packages = {_package(_DECORATORS), _package(function.__module__)}
    # Read the sources as they are imported. By the first call, an upgrade may have replaced the files.
    for name in list(sys.modules):
        if name.startswith(tuple(packages)) and _package(name) in packages:
            _source_digest(name)
    with suppress(RuntimeError):  # numba's word for finding no folder that it can write to
        dispatcher._cache = _SourceCache(function, packages)
        dispatcher.compile = _in_turn(dispatcher.compile, dispatcher._cache.lock_file)


def _in_turn(load_or_compile: Callable[[Any], Any], lock_file: Path) -> Callable[[Any], Any]:
    """Locks are taken from caller to callee, and after numba's own, so no two waits can form a circle."""

    def locked(signature: Any) -> Any:
        with global_compiler_lock, _lock_if_possible(lock_file):
            return load_or_compile(signature)

    return locked


@contextmanager
def _lock_if_possible(path: Path) -> Iterator[None]:
    """Where the platform or the folder has no locks, or patience runs out, the work goes on without one.

    A POSIX record lock ends with its process, and lets a recursive function take it again.
    """
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            file = held.enter_context(path.open("ab"))
            deadline = time.monotonic() + _PATIENCE
            while time.monotonic() < deadline:
                try:
                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                except (BlockingIOError, PermissionError):  # POSIX allows either for "taken"
                    time.sleep(_RETRY)
        yield


class _SourceCache(FunctionCache):  # type: ignore[misc]
    """numba still chooses the folder, and tells signatures and processors apart."""

    def __init__(self, function: Callable[..., Any], packages: set[str]) -> None:
        super().__init__(function)
        self._function, self._packages = function, packages
        self.lock_file = Path(self.cache_path, f"{self._impl.filename_base}.lock")
        del self._cache_file  # numba's own gives way to the property

    @cached_property
    def _cache_file(self) -> Any:
        """Made at the first call, because a function may use names that are defined below it."""
        fingerprint = _Fingerprint(self._function, self._packages).hexdigest()
        name = f"{self._impl.filename_base}.{fingerprint[:_NAME_DIGITS]}"
        return IndexDataCacheFile(self.cache_path, name, fingerprint)


class _Fingerprint:
    """Walks from a function through all that it refers to, within `packages`."""

    def __init__(self, function: Callable[..., Any], packages: set[str]) -> None:
        self._packages = packages
        self._digest = hashlib.sha256(_source_digest(_DECORATORS))
        self._seen: set[object] = set()
        self._add(function, [])

    def hexdigest(self) -> str:
        return self._digest.hexdigest()

    def _add(self, value: Any, names: list[str]) -> None:
        """`names` are those in the code that refers to `value`, so they cover a module's used attributes."""
        # A compiled function and an intrinsic each wrap the Python function that defines them.
        value = getattr(value, "__wrapped__", value) if callable(value) else value
        if value is None or isinstance(value, (str, bytes, *_NUMBERS)):
            self._digest.update(f"{value!r},".encode())
        elif isinstance(value, np.ndarray):
            self._digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, tuple | list):
            self._add_module(type(value).__module__)  # a named tuple's fields
            for item in value:
                self._add(item, names)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, ModuleType):
            self._add_attributes(value, names)
        else:
            self._add_module((value if isinstance(value, type) else type(value)).__module__)

    def _add_function(self, function: FunctionType) -> None:
        if not self._is_new(function.__module__, function):
            return
        self._add_module(function.__module__)
        names = list(_names_in(function.__code__))
        self._add([function.__globals__[name] for name in names if name in function.__globals__], names)
        self._add([cell.cell_contents for cell in function.__closure__ or ()], names)
        self._add(function.__defaults__, names)
        # The order of a named tuple's fields is compiled in, and only the annotation names its class.
        self._add(list(function.__annotations__.values()), names)

    def _add_attributes(self, module: ModuleType, names: list[str]) -> None:
        if self._is_new(module.__name__, (module, *names)):
            self._add([vars(module)[name] for name in names if name in vars(module)], names)

    def _add_module(self, name: str) -> None:
        if not self._is_new(name, name):
            return
        self._digest.update(_source_digest(name))
        # No name leads to the overload of an operator, so take every number that one could have imported.
        self._add([value for value in vars(sys.modules[name]).values() if isinstance(value, _NUMBERS)], [])

    def _is_new(self, module: str | None, key: object) -> bool:
        """Whether `key` is of the project's own modules, and is met for the first time."""
        if _package(module or "") not in self._packages or key in self._seen:
            return False
        self._seen.add(key)
        return True


def _package(module: str) -> str:
    return module.partition(".")[0]


def _names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that `code` names, with those of the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _source_digest(module: str) -> bytes:
    file = getattr(sys.modules.get(module), "__file__", None)
    return hashlib.sha256(Path(file).read_bytes() if file else b"").digest()
