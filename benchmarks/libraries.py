"""The public instances beyond the GQAP: QAPLIB, quadratic knapsacks, QUBO and Max-Cut."""

from pathlib import Path

import qbb

LIBRARIES = {"qaplib": ".dat", "qkp": ".txt", "qubo": ".sparse", "maxcut": ""}  # and their suffixes


def members(data: Path, library: str) -> list[str]:
    suffix = LIBRARIES[library]
    return sorted(path.name.removesuffix(suffix) for path in data.glob(f"{library}/*{suffix}"))


def member(data: Path, library: str, name: str) -> qbb.Problem:
    return qbb.read(data / library / f"{name}{LIBRARIES[library]}", library)
