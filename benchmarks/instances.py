"""Instances, and the ways to make them from the public files."""

import csv
import itertools
import runpy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qbb
from benchmarks import large
from benchmarks.portfolios import portfolio, read_market
from benchmarks.solvers import Model, Traffic
from qbb.model.arrays import Ints, Sparse
from qbb.plant.gqap import Gqap, family_member


@dataclass(frozen=True)
class Instance:
    """A problem that is read when it is needed. A `control` is one that qbb was not tuned on.

    `load` returns the problem, or else the arguments of `qbb.gqap`.
    """

    name: str
    load: Callable[[], qbb.Problem | Mapping[str, Any]]
    control: bool = False
    known: float | None = None
    known_optimal: bool = False

    def model(self) -> Model:
        """Return what every solver gets. A control's variables are renumbered, but no plant's."""
        loaded = self.load()
        if isinstance(loaded, Mapping):
            problem = qbb.gqap(**loaded)
            assert isinstance(problem, Gqap)
            traffic = Traffic(problem.plant.flow, problem.plant.distance)
            return _model(problem, traffic, np.arange(problem.c.size))._replace(plant=loaded)
        order = np.arange(loaded.c.size)
        if self.control:
            np.random.RandomState(0).shuffle(order)
        return _model(loaded, loaded.Q[order][:, order], order)


def _model(problem: qbb.Problem, Q: Sparse | Traffic, order: Ints) -> Model:
    return Model(
        Q=Q,
        c=problem.c[order],
        offset=problem.offset,
        A=problem.A[:, order],
        lower=problem.lower,
        upper=problem.upper,
        lb=problem.lb[order],
        ub=problem.ub[order],
        integrality=problem.integrality[order],
        maximize=problem.maximize,
    )


def files(
    folder: Path, pattern: str, format: str | None = None, control: bool = False
) -> list[Instance]:
    """Return the files in the order of their names, with the values of the folder's values.csv."""
    with open(folder / "values.csv", newline="", encoding="utf-8") as table:
        values = {row["file"]: row for row in csv.DictReader(table) if row["value"]}
    found = []
    for path in sorted(folder.glob(pattern)):
        one = Instance(path.name, partial(qbb.read, path, format), control)
        if row := values.get(path.relative_to(folder).as_posix()):
            one = replace(one, known=float(row["value"]), known_optimal=row["status"] == "proved")
        found.append(one)
    return found


def halved(instances: list[Instance]) -> list[Instance]:
    """Make every second instance a control."""
    return [replace(one, control=place % 2 == 1) for place, one in enumerate(instances)]


def with_objective(gqap: Instance, family: str) -> Instance:
    """Return the GQAP with one of the convex objectives, for which no value is published."""
    return Instance(gqap.name, lambda: _member(gqap.load(), family), gqap.control)


def instance(data: Path, name: str, family: str, span: tuple[int, int] = (15, 20)) -> qbb.Problem:
    """Read a GQAP by its name. The random family's factor is uniform from -span[0] to span[1]."""
    return _member(qbb.read(next(data.glob(f"gqap/*/{name}.txt"))), family, span)


def portfolios(data: Path) -> list[Instance]:
    """Return each market with several limits on the assets and several required returns."""
    tuning = list(itertools.product((5, 10), (0.1, 0.4)))
    controls = [(7, 0.25), (12, 0.25)]
    return [
        Instance(
            f"{path.stem}-{assets}-{ambition}",
            partial(_portfolio, path, assets, ambition),
            control=(assets, ambition) in controls,
        )
        for path in sorted(data.glob("portfolio/*.txt"))
        for assets, ambition in tuning + controls
    ]


def seeded(name: str, make: Callable[[int], qbb.Problem | Mapping[str, Any]]) -> list[Instance]:
    """Return a generated model from the seeds 1 to 10, of which the last five are controls."""
    return [Instance(f"{name}-{seed}", partial(make, seed), seed > 5) for seed in range(1, 11)]


def everyday(name: str, shared: Path) -> list[Instance]:
    """Return one of the models that the folder's everyday.py lists in its `MODELS`."""
    return seeded(name, runpy.run_path(str(shared / "everyday.py"))["MODELS"][name])


def as_plant(qap: Instance) -> Instance:
    """Return a QAP as its flows and distances, so that its Q is not formed."""

    def load() -> dict[str, Any]:
        problem = qap.load()
        assert isinstance(problem, Gqap)
        return {"flow": problem.plant.flow, "distance": problem.plant.distance}

    return replace(qap, load=load)


def large_problems() -> list[Instance]:
    """Return generated problems that are too large for the SDP."""
    return [
        Instance("covering-5000", partial(large.covering, 5000)),
        Instance("on-off-2500", partial(large.on_off, 2500)),
        Instance("qubo-5000", partial(large.random_qubo, 5000, 10)),
        Instance("torus-60x60", partial(large.spin_glass, 60, 2)),
    ]


def _member(gqap: object, family: str, span: tuple[int, int] = (15, 20)) -> qbb.Problem:
    assert isinstance(gqap, Gqap)
    return family_member(gqap, family, span=span)


def _portfolio(path: Path, assets: int, ambition: float) -> qbb.Problem:
    return portfolio(*read_market(path), assets, ambition)
