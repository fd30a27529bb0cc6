"""Named tuples passed by reference.

numba passes a tuple of arrays word by word, often over a hundred, and compiles that at every call.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from upra_dask.compiled.jit import intrinsic

Record = TypeVar("Record")


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target}")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.target).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)

    def from_argument(self, builder: Any, value: Any) -> Any:
        value.add_attribute("noalias")  # Or a loop would fetch each field again after every store.
        return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, field: str) -> Any:  # type: ignore[override]
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(field)


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, field: str) -> Any:
    index = reference.target.fields.index(field)
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))


@intrinsic
def _by_reference(_: Any, record: Any) -> Any:
    """Good until the caller returns, or comes here again. Only for loops that allocate nothing."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(record)(record), emit


by_reference = cast(Callable[[Record], Record], _by_reference)
