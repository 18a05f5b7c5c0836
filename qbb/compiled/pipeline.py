"""Compiling a kernel no further than its callers need.

Numba optimises each function together with everything that it calls, and emits machine code for the
lot. Down a deep chain of calls that is the same work many times over, and Python never calls a
kernel. So a kernel is left as LLVM IR, and only the entry points are optimised and emitted.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_HOOKS = ("_optimize_final_module", "_finalize_final_module", "_raise_if_finalized", "codegen")


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    _finalized = False

    def _optimize_final_module(self) -> None:
        """The entry point that links this library does it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """With no machine code, there is no place for the function's environment."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


# The hooks are Numba's internals. Without them the kernels are the same, and slower to compile.
KERNEL_PIPELINE = _KernelCompiler if all(hasattr(JITCodeLibrary, h) for h in _HOOKS) else Compiler
