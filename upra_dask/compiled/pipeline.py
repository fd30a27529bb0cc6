"""numba's compiler, less the work that it repeats, to shorten a first run.

This overrides private methods of numba. If they go, compiling is merely slower, and a test says so.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Compiling makes millions of objects, and at Python's own rate collecting them takes a tenth of it.
_OBJECTS_PER_COLLECTION = 50_000


class _CalleeLibrary(JITCodeLibrary):
    """numba would optimise a callee and emit its code, and do both again in each of its callers."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),  # Which is never emitted.
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class LoopCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        state, thresholds = self.state, gc.get_threshold()
        if state.flags.no_cpython_wrapper:
            state.library = _CalleeLibrary(state.targetctx.codegen(), function.__qualname__)
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*thresholds)
