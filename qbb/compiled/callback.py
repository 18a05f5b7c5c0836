"""Calls from a kernel back into Python, by address so that the kernel can be cached."""

import ctypes
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qbb.compiled.jit import Record


class Callback:
    """`function`, callable at `address`. If it raises, the meter stops and `check` raises it."""

    def __init__(self, function: Callable[[], None], meter: Record) -> None:
        self._errors: list[BaseException] = []
        # A generator resumes inside its `try`, so it also catches what a signal handler raises on
        # the way in. ctypes would print and drop that.
        calls = _guarded(function, meter, self._errors)
        next(calls)
        self._pointer = ctypes.CFUNCTYPE(None)(calls.__next__)
        # A cast would tie the pointer, and all that the function holds, into a cycle.
        self.address = int(ctypes.c_void_p.from_buffer_copy(self._pointer).value or 0)

    def check(self) -> None:
        if self._errors:
            raise self._errors.pop()


def _guarded(
    function: Callable[[], None], meter: Record, errors: list[BaseException]
) -> Iterator[None]:
    while True:
        try:
            yield
            function()
        except GeneratorExit:
            return
        except BaseException as error:
            errors.append(error)
            meter.stopped = True


def _call(_typing_context: Any, _address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer = ir.FunctionType(ir.VoidType(), []).as_pointer()
        builder.call(builder.inttoptr(arguments[0], pointer), [])

    return types.void(types.int64), generate


call: Callable[[int], None] = intrinsic(_call)
