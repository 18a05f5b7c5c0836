"""Compiling kernels, or loading them from disk, while a run's clock stands still."""

import sys
from collections.abc import Callable
from contextlib import nullcontext

from qbb.compiled.jit import on_compile
from qbb.model.result import Status
from qbb.runtime.limits import Limits

_NOTICE = "qbb is compiling its kernels. This takes about a minute, on the first run only."


def loaded(limits: Limits, verbose: bool, *loaders: Callable[[], None]) -> bool:
    """False if Ctrl-C came first."""
    notice = on_compile(lambda: print(_NOTICE, file=sys.stderr, flush=True))
    try:
        with limits.timing("compile"), notice if verbose else nullcontext():
            for load in loaders:
                load()
    except KeyboardInterrupt:
        limits.stop(Status.INTERRUPTED)
        return False
    return True
