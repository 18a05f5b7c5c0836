from dataclasses import replace

import pytest

import qbb
from qbb.model.errors import NumericalError


@pytest.fixture
def numerical_trouble(monkeypatch):
    """Every solve ends with its point, and with a gap that rounding has kept open."""
    solve = qbb.solve

    def troubled(problem, **options):
        result = solve(problem, **options)
        raise NumericalError("rounding", replace(result, status="numerical_error", gap=0.5))

    monkeypatch.setattr(qbb, "solve", troubled)


@pytest.fixture
def calls(monkeypatch):
    """The options of each call of `qbb.solve`."""
    solve, seen = qbb.solve, []

    def watched(problem, **options):
        seen.append(options)
        return solve(problem, **options)

    monkeypatch.setattr(qbb, "solve", watched)
    return seen
