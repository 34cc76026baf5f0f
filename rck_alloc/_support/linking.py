"""Compiles an inner function only as far as its callers need.

Left alone, Numba optimises each function together with all that it calls, and makes machine code
of the lot, again at every level of a chain of calls. Here that is done once, in the entry.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_PRIVATE = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class _Part(JITCodeLibrary):
    """LLVM code that can be linked into a caller, and cannot run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # makes and keeps the copy that callers get
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # LLVM makes no machine code for these
        super()._finalize_final_module()


class PartCompiler(Compiler):
    """Under a Numba whose private methods differ, the usual compiler: slower, and as right."""

    def compile_extra(self, func: Any) -> Any:
        if all(hasattr(JITCodeLibrary, name) for name in _PRIVATE):
            self.state.library = _Part(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
