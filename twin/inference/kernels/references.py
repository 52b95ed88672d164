"""Named tuples of arrays, passed to kernels as one pointer.

numba passes a tuple by value, word by word, and unpacks it anew at each call from Python. For the dozen
arrays of a workspace that costs more than the arithmetic, and most of the time that it takes to compile.
"""

from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from twin.numeric import Array, in_place

_Fields = TypeVar("_Fields", bound=tuple[Any, ...])

_WORDS_A_FIELD = 16  # an array of up to five dimensions


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: Any, field: str) -> Any:
        return kind.target[kind.target.fields.index(field)]


def _pointer(context: Any, builder: Any, target: Any, address: Any) -> Any:
    return builder.bitcast(address, context.get_value_type(target).as_pointer())


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: Any, value: Any, field: str) -> Any:
    pointer = _pointer(context, builder, kind.target, value)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.target.fields.index(field)))


@unbox(_Reference)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, python_object: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(python_object, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@intrinsic  # type: ignore[untyped-decorator]
def by_reference(_: Any, fields: Any) -> Any:
    """Within a kernel: a reference that holds until the present function returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)

    return _Reference(fields)(fields), generate


@intrinsic  # type: ignore[untyped-decorator]
def _copy_into(_: Any, room: Any, fields: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(room)(context, builder, values[0]).data
        builder.store(values[1], _pointer(context, builder, fields, data))
        return context.get_dummy_value()

    return types.none(room, fields), generate


@in_place
def _write(room: Array, fields: Any) -> None:
    _copy_into(room, fields)


class _Pinned:
    def __init__(self, fields: Any) -> None:
        vars(self).update(fields._asdict())  # which also keeps the arrays alive
        self._room = np.zeros(_WORDS_A_FIELD * len(fields), np.int64)
        self._address, self._numba_type_ = self._room.ctypes.data, _Reference(numba.typeof(fields))
        _write(self._room, fields)


def pinned(fields: _Fields) -> _Fields:
    """The same fields, for Python and for kernels.

    An array's contents may change, but not which array it is.
    """
    return cast(_Fields, _Pinned(fields))
