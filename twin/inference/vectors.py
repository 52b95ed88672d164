"""Vector operations as numba functions, for `kernels.lanes` in float64 and `bank.simd` in float32."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic


def operation(plain: Callable[..., Any], result: Any, count: int, emit: Callable[..., Any]) -> Any:
    """A numba function of `count` arguments. `emit` writes its code, from arguments that `plain` unpacks."""

    def typed(*kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            args = [plain(context, builder, kind, value) for kind, value in zip(kinds, values, strict=True)]
            made = emit(builder, *args)
            return context.get_dummy_value() if result is types.none else made

        return result(*kinds), generate

    forms = (
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    )
    return intrinsic(forms[count - 1])
