"""What the benchmarks share in their output."""

import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

SHIFT = 0.1  # seconds


def shifted_mean(values: Iterable[float], shift: float = SHIFT) -> float:
    return float(np.exp(np.mean(np.log(np.array(list(values)) + shift))) - shift)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str, text_columns: int = 1) -> None:
    print()
    print_row(*titles)
    print("|" + "---|" * text_columns + "--:|" * (len(titles) - text_columns))


def counted(seconds: float, proved: bool, cap: float) -> float:
    """A run that hit its cap counts at the cap."""
    return min(seconds, cap) if proved else cap


def print_machine(packages: Sequence[str] = ()) -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", *packages))
    processor = models[0] if models else platform.machine()
    kernels = {pool.get("architecture") for pool in threadpool_info()} - {None}
    print(f"{processor}, BLAS kernel {', '.join(sorted(kernels)) or 'unknown'}")
    print(f"Python {platform.python_version()}, {versions}")
