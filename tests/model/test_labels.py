"""pandas tables are aligned by label, or refused."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import qbb
from qbb.model.problem import by_label, fingerprint

SHOPS, SITES = ["saw", "oven", "press"], ["north", "east", "south"]
FLOW, DISTANCE, COSTS = np.random.default_rng(0).permutation(27).reshape(3, 3, 3)
WEIGHTS, ROOM = [4, 3, 2], [5, 6, 3]
PLAIN = fingerprint(qbb.gqap(FLOW, DISTANCE, COSTS, WEIGHTS, ROOM))


def plant(shops=SHOPS, sites=SITES):
    return {
        "flow": pd.DataFrame(FLOW, shops, shops),
        "distance": pd.DataFrame(DISTANCE, sites, sites),
        "installation": pd.DataFrame(COSTS, shops, sites),
        "weights": pd.Series(WEIGHTS, shops),
        "capacities": pd.Series(ROOM, sites),
    }


def changed(name, change, **labels):
    tables = plant(**labels)
    return tables | {name: change(tables[name])}


@pytest.mark.parametrize(
    "tables",
    [
        plant(),
        changed("flow", lambda t: t.sort_index(axis=1)),
        changed("distance", lambda t: t.sort_index(axis=1)),
        changed("installation", lambda t: t.sort_index().sort_index(axis=1)),
        changed("installation", lambda t: t.T),
        changed("installation", lambda t: t.T.sort_index()),
        changed("weights", lambda t: t.sort_values()),
        changed("capacities", lambda t: t.sort_values()),
        changed("weights", list),
        changed("weights", lambda t: t.reset_index(drop=True)),
        changed("flow", np.array),
        changed("flow", lambda t: t.reset_index(drop=True)) | {"weights": plant()["weights"][::-1]},
        changed("flow", lambda t: t.rename(columns=str).iloc[:, ::-1], shops=[7, 5, 6]),
        changed("weights", lambda t: t.sort_values(), shops=[0, 1, 2]),
        plant(shops=["saw", "saw", "press"]),
    ],
)
def test_a_plant_is_the_same_however_its_tables_are_ordered(tables):
    assert fingerprint(qbb.gqap(**tables)) == PLAIN


def test_the_facilities_take_the_order_of_the_flows():
    tables = changed("flow", lambda t: t.sort_index().sort_index(axis=1))
    plain, found = qbb.solve(qbb.gqap(**plant())), qbb.solve(qbb.gqap(**tables))
    assert found.objective == plain.objective
    assert dict(zip(sorted(SHOPS), found.assignment.sites, strict=True)) == dict(
        zip(SHOPS, plain.assignment.sites, strict=True)
    )


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (changed("weights", lambda t: t[:2]), "flow.index has the label 'press', and weights has"),
        (changed("capacities", lambda t: pd.concat([t, pd.Series({"west": 1})])), "label 'west'"),
        (changed("flow", lambda t: t.rename(columns=str.upper)), "and flow.columns has not"),
        (changed("weights", lambda t: t.rename({"oven": "saw"})), "has the label 'saw' twice"),
        (changed("weights", lambda t: t.set_axis(["saw", None, "oven"])), "without a label"),
        (changed("installation", lambda t: t.set_axis(list("abc"), axis=1)), "label 'north'"),
        (
            changed("flow", lambda t: t.sort_index()) | {"weights": WEIGHTS},
            "weights has no labels, and flow.index and flow.columns list the facilities in",
        ),
        (
            changed("capacities", lambda t: t.sort_values()) | {"distance": DISTANCE},
            "distance has no labels",
        ),
    ],
)
def test_tables_that_cannot_be_aligned_are_refused(tables, message):
    with pytest.raises(qbb.InputError, match=re.escape(message)):
        qbb.gqap(**tables)


Q, C = pd.DataFrame(FLOW, SHOPS, SHOPS), pd.Series([-1, -2, -3], SHOPS)
UB, KINDS = pd.Series([1, 5, 9], SHOPS), pd.Series([1, 0, 3], SHOPS)
ONES = LinearConstraint([1, 1, 1], 1, 2)


@pytest.mark.parametrize(
    "given",
    [
        {"Q": Q.sort_index(axis=1)},
        {"c": C.sort_index()},
        {"c": C.sort_index().to_frame()},
        {"c": C.sort_index().to_frame().T},
        {"bounds": ([0, 0, 0], UB.sort_index())},
        {"bounds": pd.DataFrame({"lb": 0, "ub": UB}).sort_index()},
        {"integrality": KINDS.sort_index()},
        {"Q": Q.sort_index(), "c": C[::-1], "names": SHOPS},
    ],
)
def test_a_problem_is_aligned(given):
    parts = {"Q": Q, "c": C, "constraints": ONES, "bounds": (0, UB), "integrality": KINDS}
    plain = qbb.Problem(FLOW, C.values, ONES, bounds=(0, UB.values), integrality=KINDS.values)
    assert fingerprint(qbb.Problem(**parts | given)) == fingerprint(plain)


def test_names_follow_their_own_labels():
    names = pd.Series(["s", "o", "p"], SHOPS).sort_index()
    assert qbb.Problem(Q, names=names).names == ("s", "o", "p")
    assert qbb.Problem(Q, names=iter("xyz")).names == ("x", "y", "z")


@pytest.mark.parametrize(
    ("given", "culprit"),
    [
        ({"constraints": LinearConstraint([1, 2, 3], 0, 1)}, "a LinearConstraint"),
        ({"bounds": (0, [1, 2, 3])}, "bounds.ub"),
        ({"names": ["x", "y", "z"]}, "names"),
        ({"Q": sp.csr_array(FLOW), "integrality": KINDS}, "Q"),
    ],
)
def test_an_array_that_could_follow_either_order_is_refused(given, culprit):
    with pytest.raises(qbb.InputError, match=f"^{culprit} has no labels"):
        qbb.Problem(**{"Q": Q, "c": C.sort_index()} | given)


def test_a_point_is_aligned_with_the_labels_or_the_names():
    point = pd.Series([1, 2, 3], SHOPS).sort_index()
    for problem in (qbb.Problem(Q), qbb.Problem(FLOW, names=SHOPS)):
        assert list(by_label(problem, "x0", point)) == [1, 2, 3]
        assert list(by_label(problem, "x0", pd.Series([3, 1, 2]))) == [3, 1, 2]
        with pytest.raises(qbb.InputError, match="the label 'saw', and x0 has not"):
            by_label(problem, "x0", point.drop("saw"))
    assert list(by_label(qbb.Problem(FLOW), "x0", point)) == [2, 3, 1]
    stacked = plant()["installation"].stack().sort_index()
    assert list(by_label(qbb.gqap(**plant()), "x0", stacked)) == COSTS.ravel().tolist()


def test_qbb_does_not_import_pandas():
    code = "import sys, qbb; qbb.gqap([[0]], [[0]]); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
