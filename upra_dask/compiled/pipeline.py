"""numba's compiler, less the work that loops without allocation do not need.

The shortcuts lean on private parts of numba, so only releases that they were tested with get them.
Any other compiles the same loops in its own way, more slowly.
"""

import gc
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.targetconfig import ConfigStack
from numba.core.types import BaseFunction

from upra_dask.compiled.libraries import CalleeLibrary, LoopLibrary

TESTED_RELEASES = [(0, minor) for minor in range(62, 69)]

# These serve array expressions, reference counts and annotated listings.
_NEEDLESS_PASSES = {"nopython_rewrites", "inline_overloads", "ir_legalization", "annotate_types"}

_resolve = BaseFunction.get_call_type
_resolved: dict[Any, tuple[Any, Any]] = {}


def _resolve_once(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    """numba would try all its rules for an operator at each use, in every round of inference."""
    if keywords:
        return _resolve(function, context, args, keywords)
    key = function, bool(ConfigStack.top_or_none().fastmath), *args
    if key not in _resolved:
        signature = _resolve(function, context, args, keywords)
        _resolved[key] = signature, function.get_impl_key(signature)
    signature, implementation = _resolved[key]
    function._impl_keys[signature.args] = implementation  # Other code may have chosen another.
    return signature


@contextmanager
def _hurrying() -> Iterator[None]:
    """No other thread is compiling meanwhile: numba has a lock."""
    collecting, resolve = gc.isenabled(), BaseFunction.get_call_type
    # Compiling a function makes very many objects, which all die together. So they are collected
    # between functions, rather than searched in vain meanwhile.
    gc.collect(0)
    gc.disable()
    BaseFunction.get_call_type = _resolve_once  # type: ignore[method-assign,assignment]
    try:
        yield
    finally:
        BaseFunction.get_call_type = resolve  # type: ignore[method-assign]
        if collecting:
            gc.enable()


class _QuickCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,), needless = super().define_pipelines(), _NEEDLESS_PASSES
        if not any(map(inspect.iscode, self.state.func_id.code.co_consts)):
            needless = needless | {"inline_closure_likes"}
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in needless]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = CalleeLibrary if state.flags.no_cpython_wrapper else LoopLibrary
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        with _hurrying():
            return super().compile_extra(function)


LoopCompiler = _QuickCompiler if numba.version_info.short in TESTED_RELEASES else Compiler
