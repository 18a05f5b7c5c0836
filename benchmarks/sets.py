"""The named sets of instances. Each is found in the shared folder when it is needed."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks import plants
from benchmarks.instances import (
    Instance,
    as_plant,
    everyday,
    files,
    halved,
    large_problems,
    portfolios,
    seeded,
    with_objective,
)

Finder = Callable[[Path], list[Instance]]

_GRIDS = ("t2g", "t3g")
_EASY = {  # dense 0-1 problems that the defaults prove in about a second or less, by their set
    "cordeau": ("20-15-35.txt", "30-06-95.txt", "30-10-65.txt", "40-07-75.txt"),
    "qaplib": ("nug14.dat", "rou12.dat"),
    "qkp": ("jeu_100_75_4.txt", "jeu_200_50_3.txt"),
    "qubo": ("be100.5.sparse",),
    "maxcut": ("g05_60.0", "pm1d_80.0"),
    "kcluster": ("kcluster120_075_60_1.lp",),
}
_YARDS = ((130, 24), (500, 100))  # facilities and sites
_TUNED_QPLIB = (
    *(2353, 2702, 3060, 3523, 3547, 3694, 3708, 3752),
    *(3757, 4270, 5577, 5721, 5962, 6324, 6757),
)
_TUNED_DOCKS = ("12x6S5", "15x6S30", "15x7S10", "15x7S30", "20x10S5", "20x10S30")
_TUNED_ON = (  # of more-data
    *("H20.", "H30.", "kcluster120_050_", "dre30.", "sko42.", "ste36a.", "tai27e01.", "tai35b."),
    *(f"SetA_{size}." for size in _TUNED_DOCKS),
    *(f"QPLIB_{number}." for number in _TUNED_QPLIB),
)
_LARGEST_QAPS = ("sko64.dat", "tai60b.dat")  # which are given as plants


class InstanceSet(NamedTuple):
    """`kind` is the row of the README that the set counts in. `pace` is how many of its instances
    a run takes in each round. A set that `varies_plant` is the set "plants" with something added,
    seed for seed."""

    title: str
    kind: str
    find: Finder
    pace: int = 1
    varies_plant: bool = False


def _cordeau(shared: Path) -> list[Instance]:
    return halved(files(shared / "data", "gqap/cordeau/*.txt")) + _more("gqap/*.txt")(shared)


def _gqaps(shared: Path) -> list[Instance]:
    return halved(files(shared / "data", "gqap/lee-ma/*.txt")) + _cordeau(shared)


def _convex_gqaps(family: str, shared: Path) -> list[Instance]:
    return [with_objective(one, family) for one in _gqaps(shared)]


def _halves(pattern: str, format: str) -> Finder:
    return lambda shared: halved(files(shared / "data", pattern, format))


def _tuned(pattern: str) -> Finder:
    return lambda shared: files(shared / "data", pattern)


def _more(pattern: str) -> Finder:
    def find(shared: Path) -> list[Instance]:
        found = files(shared / "more-data", pattern)
        return [replace(one, control=not one.name.startswith(_TUNED_ON)) for one in found]

    return find


def _dense_graphs(shared: Path) -> list[Instance]:
    graphs = _halves("maxcut/*", "maxcut")(shared)
    return [one for one in graphs if not one.name.startswith(_GRIDS)]


def _biq_mac(shared: Path) -> list[Instance]:
    """Return the graphs of up to 100 nodes that the generator rudy made."""
    return [one for one in _dense_graphs(shared) if not one.name.startswith("ising")]


def _grids(shared: Path) -> list[Instance]:
    graphs = files(shared / "data", "maxcut/*", "maxcut")
    return [one for one in graphs if one.name.startswith(_GRIDS)]


def _qaplib(shared: Path) -> list[Instance]:
    """Return the instances of up to 20 facilities and then the others, each kind halved."""
    qaps = files(shared / "data", "qaplib/*.dat", "qaplib")
    small = [one for one in qaps if int(re.sub(r"\D", "", one.name)) <= 20]
    return halved(small) + halved([one for one in qaps if one not in small])


def _large_qaps(shared: Path) -> list[Instance]:
    return [one for one in _more("qaplib/*.dat")(shared) if one.name not in _LARGEST_QAPS]


def _large_plants(shared: Path) -> list[Instance]:
    qaps = [one for one in _more("qaplib/*.dat")(shared) if one.name in _LARGEST_QAPS]
    yards = [Instance(f"yard-{n}x{m}", partial(plants.yard, n, m)) for n, m in _YARDS]
    return [*(replace(as_plant(one), control=False) for one in qaps), *yards]


def _easy(shared: Path) -> list[Instance]:
    return [one for name in _EASY for one in SETS[name].find(shared) if one.name in _EASY[name]]


def _with_rule(name: str, _: Path) -> list[Instance]:
    return seeded(name, partial(plants.with_rule, name))


def _clusters(shared: Path) -> list[Instance]:
    return _tuned("kcluster/*.lp")(shared) + _more("kcluster/*.lp")(shared)


def _qplib(shared: Path) -> list[Instance]:
    """Return each instance once, although some are there in two formats."""
    tuned = {one.name.partition(".")[0]: one for one in _tuned("qplib/*")(shared)}
    return [*tuned.values(), *_more("qplib/*")(shared)]


_GQAP = "GQAP"
_ASSIGNMENT = "QAP, cross-docks, hubs, row layout"
_GRAPHS = "QUBO, Max-Cut, knapsack, k-cluster"
_MIXED = "MINLPLib, portfolios"
_PLANTS = "Everyday plants and schedules"
_MODELS = "Other everyday models"


def _plant_set(title: str, name: str, varies_plant: bool = False) -> InstanceSet:
    return InstanceSet(title, _PLANTS, partial(everyday, name), varies_plant=varies_plant)


PLANT_SETS = {
    "plants": _plant_set("Plain plant", "plant"),
    "overflow": _plant_set("Rented space", "overflow", varies_plant=True),
    "overflow-real": _plant_set("Rented space, no whole data", "overflow-real", varies_plant=True),
    "opening": _plant_set("Opening costs, a smaller plant", "opening"),
    "makespan": _plant_set("Makespan", "makespan"),
}
EVERYDAY_SETS = PLANT_SETS | {
    name: InstanceSet(title, _MODELS, partial(everyday, name), pace=5)
    for name, title in {
        "independent-set": "Independent set",
        "bisection": "Graph bisection",
        "densest": "Densest subgraph",
        "shares": "Whole shares",
        "staffing": "Staffing",
        "rebalance": "Rebalancing",
        "regression": "Best subset",
    }.items()
}
RULE_SETS = {
    f"rule-{name}": InstanceSet(f"`{name}=`", _PLANTS, partial(_with_rule, name), varies_plant=True)
    for name in plants.RULES
}

SETS: dict[str, InstanceSet] = {
    "gqap": InstanceSet("GQAP, original", _GQAP, _gqaps, 2),
    "squared": InstanceSet("GQAP, squared", _GQAP, partial(_convex_gqaps, "squared"), 2),
    "random": InstanceSet("GQAP, random", _GQAP, partial(_convex_gqaps, "random"), 2),
    "cordeau": InstanceSet("Cordeau's GQAPs", _GQAP, _cordeau),
    "qaplib": InstanceSet("QAPLIB", _ASSIGNMENT, _qaplib),
    "large-qap": InstanceSet("Larger QAPs", _ASSIGNMENT, _large_qaps),
    "cdap": InstanceSet("Cross-dock doors", _ASSIGNMENT, _more("cdap/*.lp")),
    "cdap-gqap": InstanceSet("Cross-dock doors as GQAPs", _ASSIGNMENT, _more("cdap_gqap/*.txt")),
    "hub": InstanceSet("Hub location", _ASSIGNMENT, _more("hub/*")),
    "srflp": InstanceSet("Single-row layout", _ASSIGNMENT, _more("srflp/*.lp")),
    "qkp": InstanceSet("Quadratic knapsack", _GRAPHS, _halves("qkp/*.txt", "qkp")),
    "qubo": InstanceSet("QUBO", _GRAPHS, _halves("qubo/*.sparse", "qubo")),
    "maxcut": InstanceSet("Max-Cut, not on grids", _GRAPHS, _dense_graphs),
    "rudy": InstanceSet("Max-Cut, up to 100 nodes", _GRAPHS, _biq_mac),
    "grids": InstanceSet("Max-Cut on grids", _GRAPHS, _grids),
    "kcluster": InstanceSet("k-cluster", _GRAPHS, _clusters),
    "easy": InstanceSet("Dense 0-1", _GRAPHS, _easy),
    "qplib": InstanceSet("QPLIB", "QPLIB", _qplib),
    "more-qplib": InstanceSet("QPLIB, the harder ones", "QPLIB", _more("qplib/*")),
    "minlplib": InstanceSet("MINLPLib", _MIXED, _tuned("minlplib/*.lp")),
    "portfolios": InstanceSet("Portfolios", _MIXED, lambda shared: portfolios(shared / "data")),
    **EVERYDAY_SETS,
    **RULE_SETS,
    "large": InstanceSet("Large sparse models", "Large sparse models", lambda _: large_problems()),
    "large-plants": InstanceSet("Large plants", _PLANTS, _large_plants),
}
