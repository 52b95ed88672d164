"""Compiles a kernel's helpers only once, as a part of the kernel that calls them.

numba optimises each function together with all that it calls, and makes machine code of the lot. In a deep
chain of calls the innermost function is thus compiled many times over, which would take minutes. A helper
that Python never calls needs no machine code of its own, so here it stays as LLVM's plain code until a kernel
links it in.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    @property
    def codegen(self) -> Any:
        """numba would store a pointer in the machine code, of which there is none."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _HelperCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _Unfinished(target.codegen(), "helper"), *rest)


def helper(function: Callable[..., Any]) -> Any:
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "no_rewrites": True}
    dispatcher = numba.njit(error_model="numpy", pipeline_class=_HelperCompiler, **options)(function)
    typed = dispatcher.get_call_template
    # numba would compile it again for each constant that it is called with.
    dispatcher.get_call_template = lambda args, keywords: typed([*map(numba.types.unliteral, args)], keywords)
    return dispatcher
