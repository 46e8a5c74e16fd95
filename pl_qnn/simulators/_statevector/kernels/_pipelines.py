"""Numba's compiler, without the work that these kernels do not need.

Numba optimises each function twice and makes machine code of it. But a helper is only ever inlined,
so all that can wait for the kernel, and the kernel's loops are vectors already. Numba has no option
for either, so this overrides private methods. If a version lacks them, it only compiles for longer.
"""

import gc
import sys
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    """Instructions that are taken as they come, and not tidied function by function."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperLibrary(_Library):
    """It keeps a helper's own instructions for the kernels, and makes no machine code."""

    callees: tuple[Any, ...] = ()

    def add_linking_library(self, library: Any) -> None:
        self.callees += (library, *getattr(library, "callees", ()))

    def _verify_declare_only_symbols(self) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # takes a copy, which the next lines do not change
        for function in self.get_defined_functions():
            function.linkage = binding.Linkage.available_externally
        super()._finalize_specific()


class _KernelLibrary(_Library):
    """It optimises a kernel once, together with all its helpers."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        # The linker drops what nothing has called yet, so each must come after all its callers.
        called = [
            each for own in self._linking_libraries for each in (own, *getattr(own, "callees", ()))
        ]
        self._linking_libraries = [*dict.fromkeys(reversed(called))][::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        options = {"opt": 2, "loop_vectorize": False, "slp_vectorize": False}
        made = self._codegen._module_pass_manager(**options)
        if isinstance(made, tuple):
            made[0].run(self._final_module, made[1])
        else:  # Numba 0.61 has no builder of passes
            made.run(self._final_module)


class HelperCompiler(Compiler):
    """Compiles a function that only other compiled functions call."""

    library: type[_Library] = _HelperLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class KernelCompiler(HelperCompiler):
    """Compiles a function that is called from outside. Numba holds its own lock meanwhile."""

    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        _announce()
        was_collecting = gc.isenabled()
        gc.disable()  # looking for garbage among its many objects takes a sixth of its time
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


@cache
def _announce() -> None:
    """Explain the wait, once, to a person at a terminal or in a notebook."""
    if sys.stderr is not None and ("ipykernel" in sys.modules or sys.stderr.isatty()):
        message = "pl_qnn is compiling its simulator, which takes a few seconds on first use."
        print(message, file=sys.stderr, flush=True)
