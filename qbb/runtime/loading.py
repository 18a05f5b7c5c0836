"""Compiling kernels, or loading them from disk, while a run's clock stands still."""

import sys
from collections.abc import Callable
from contextlib import nullcontext

from qbb.compiled.jit import on_compile
from qbb.model.result import Status
from qbb.reports.progress import announce_compiling
from qbb.runtime.limits import Limits


def loaded(limits: Limits, verbose: bool, *loaders: Callable[[], None]) -> bool:
    """False if Ctrl-C came first."""
    notice = on_compile(lambda: announce_compiling(sys.stderr)) if verbose else nullcontext()
    try:
        with limits.timing("compile"), notice:
            for load in loaders:
                load()
    except KeyboardInterrupt:
        limits.stop(Status.INTERRUPTED)
        return False
    return True
