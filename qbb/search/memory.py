"""How much memory a run may take."""

import os


def memory_allowance() -> int:
    """The bytes that the open nodes may take: a third of the memory, since growing may copy."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 3
    except (AttributeError, ValueError, OSError):
        return 2**31
