"""Compiling a kernel no further than its callers need.

Numba optimises each function together with everything that it calls, and emits machine code for the
lot. Down a deep chain of calls that is the same work many times over, and Python never calls a
kernel. So a kernel is left as LLVM IR, and only the entry points are optimised and emitted.

That takes private hooks of Numba's. Without one of them, or with QBB_PLAIN_NUMBA=1, the kernels are
the same, and slower to compile.
"""

import os
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NoReturn

from numba import njit, types
from numba.core import codegen
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

_Library: Any = getattr(codegen, "JITCodeLibrary", object)
_LIBRARY_HOOKS = (
    "_ensure_finalized",
    "_finalize_final_module",
    "_finalized",
    "_optimize_final_module",
    "codegen",
    "get_pointer_to_function",
)


def _has_hooks() -> bool:
    return (
        all(hasattr(_Library, hook) for hook in _LIBRARY_HOOKS)
        and hasattr(Compiler, "compile_extra")
        and hasattr(getattr(codegen, "JITCPUCodegen", None), "set_env")
    )


PLAIN = os.environ.get("QBB_PLAIN_NUMBA", "") not in ("", "0") or not _has_hooks()
IDENTITY = (PLAIN, Path(__file__).read_bytes())  # for the cache: how the kernels were compiled


class _Unfinished(_Library):  # type: ignore[misc]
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
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else super().codegen


class _KernelCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    def __call__(self, *_args: Any, **_kwargs: Any) -> NoReturn:
        """There is no wrapper for Python to call, and Numba would jump to a null pointer."""
        raise TypeError(
            f"{self.__name__} is a @kernel, which only compiled code can call; "
            "call it from an @entry function"
        )

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the kernel again for each constant that it is called with."""
        return super().get_call_template([*map(types.unliteral, args)], kws)


def compile_kernel(function: Callable[..., Any], **options: Any) -> Any:
    compiler = Compiler if PLAIN else _KernelCompiler
    dispatcher = njit(no_cpython_wrapper=True, pipeline_class=compiler, **options)(function)
    dispatcher.__class__ = _Kernel
    return dispatcher
