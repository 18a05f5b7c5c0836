"""The wait for the compiler: commands that start with an empty kernel cache, and then again."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.tables import print_header, print_machine, print_row

_MIXED = """Minimize
 cost: - 7 x - 5 y + [ 2 x^2 + 2 x * y + 4 y^2 ] / 2
Subject To
 room: 2 x + 3 y <= 7.5
General
 x
End
"""
_RUNS = {
    "solve": ("A 0-1 problem", ["solve", "example.gqap"], {}),
    "serial": (
        "The same in one process",
        ["solve", "example.gqap"],
        {"QBB_COMPILE_PROCESSES": "1"},
    ),
    "mixed": ("A problem with continuous variables", ["solve", "mixed.lp"], {}),
    "compile": ("`qbb compile`", ["compile"], {}),
}


def _timed(command: list[str], folder: str, settings: dict[str, str]) -> tuple[float, float]:
    """Seconds on the clock, and of CPU in all processes."""
    environment = os.environ | settings | {"PYTHONPATH": str(Path(__file__).parents[1])}
    started, used = time.perf_counter(), sum(os.times()[2:4])
    call = [sys.executable, "-m", "qbb", *command]
    subprocess.run(call, cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - started, sum(os.times()[2:4]) - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", nargs="+", choices=list(_RUNS), default=list(_RUNS))
    chosen = parser.parse_args().runs
    print_machine()
    print_header("command", "first run, s", "its CPU, s", "second run, s", "cache, MB")
    for name in chosen:
        title, command, settings = _RUNS[name]
        with tempfile.TemporaryDirectory() as folder:
            cache = Path(folder, "cache")
            settings = settings | {"NUMBA_CACHE_DIR": str(cache)}
            Path(folder, "mixed.lp").write_text(_MIXED)
            _timed(["generate", "-o", "example.gqap"], folder, settings)
            (first, cpu), (second, _) = (_timed(command, folder, settings) for _ in range(2))
            size = sum(path.stat().st_size for path in cache.rglob("*.kernel")) / 1e6
        print_row(title, f"{first:.0f}", f"{cpu:.0f}", f"{second:.1f}", f"{size:.0f}")


if __name__ == "__main__":
    main()
