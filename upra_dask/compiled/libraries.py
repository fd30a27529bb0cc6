"""What LLVM does to a loop, less the work that numba would have it repeat.

numba optimises each function three times, emits its code, and does all that again in every caller.
Here each is only tidied, and then optimised once, within the loop that Python calls.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary

_WRAPPER = "_ZN7cpython"  # How the name of the function that unpacks Python's arguments starts.


class LoopLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        builder = self._codegen._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class CalleeLibrary(LoopLibrary):
    """It has no machine code, and holds no copy of what it calls: that is linked on demand."""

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
            if isinstance(library, CalleeLibrary):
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
