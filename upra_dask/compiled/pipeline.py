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
    """numba would optimise a callee and emit its code, and do both again in each of its callers.

    It would also keep a copy of all that the callee calls, so those are linked only on demand.
    """

    def finalize(self) -> None:
        direct, self._linking_libraries = self._linking_libraries, list[Any]()
        self._callees: dict[Any, None] = dict.fromkeys(
            each for library in direct for each in (library, *getattr(library, "_callees", ()))
        )
        super().finalize()

    def _optimize_final_module(self) -> None:
        _set_linkage(self._final_module, "available_externally")  # Which is never emitted.

    def _verify_declare_only_symbols(self) -> None:
        pass

    def _get_module_for_linking(self) -> Any:
        module = self._own_module()
        for library in self._callees:
            if isinstance(library, _CalleeLibrary):
                module.link_in(library._own_module())
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)
        return module

    def _own_module(self) -> Any:
        return _set_linkage(self._final_module.clone(), "linkonce_odr")


def _set_linkage(module: Any, linkage: str) -> Any:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage
    return module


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
