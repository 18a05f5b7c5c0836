"""How much memory a run's open nodes may take."""

import contextlib
import math
from pathlib import Path

_DEFAULT_SHARE = 0.5  # of the machine's memory
_RESERVED_SHARE, _RESERVED = 0.08, 48 * 2**20  # of the limit, and bytes, for what comes and goes
_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """In a container, its own."""
    import psutil  # a small solve never asks

    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return int(min(sizes))


def in_use() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)


def memory_allowance(limit: float | None, held: int) -> float:
    """The bytes for open nodes that keep the process within the limit. They hold `held` already."""
    limit = _DEFAULT_SHARE * machine_memory() if limit is None else limit
    if limit == math.inf:
        return limit
    return max((1.0 - _RESERVED_SHARE) * limit - _RESERVED - in_use() + held, 0.0)
