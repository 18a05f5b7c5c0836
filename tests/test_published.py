"""The public GQAP instances, against the values that came with them."""

import csv

import pytest

import qbb
from tests.support.problems import DATA, needs_data

pytestmark = needs_data

LEE_MA = [
    *("12x3-e-h", "12x3-f-g", "12x3-f-h", "12x4-e-g", "12x4-e-h", "12x4-f-g", "12x4-f-h"),
    *("12x5-e-h", "12x6-e-g", "14x7", "14x8", "14x9", "15x6", "15x7", "16x6", "16x7"),
]


def read(name):
    return qbb.read(next(DATA.glob(f"gqap/*/{name}.txt")))


@pytest.mark.parametrize("name", [*LEE_MA, "20-15-35", "30-06-95"])
def test_proved_at_the_known_optimum(name):
    with open(DATA / "optima.csv") as file:
        optimum = next(int(row["value"]) for row in csv.DictReader(file) if row["instance"] == name)
    result = qbb.solve(read(name))
    assert (result.status, result.objective, result.bound) == ("optimal", optimum, optimum)
    assert result.root.incumbent is not None
    loads, capacities = result.assignment.loads, result.assignment.capacities
    assert all(load <= capacity for load, capacity in zip(loads, capacities, strict=True))


def test_the_papers_bound_is_negative_where_the_stronger_one_is_close():
    problem = read("12x6-e-g")
    paper, strong = (
        qbb.solve(problem, reformulation=name, node_limit=0).root for name in ("qcr", "strong")
    )
    assert -65_000 < paper.continuous < 0
    assert 1_884_839 <= strong.continuous <= 1_960_750


def test_every_gqap_file_reads():
    paths = sorted(DATA.glob("gqap/*/*.txt"))
    assert len(paths) >= 36
    for path in paths:
        facilities, sites = map(int, path.read_text().split()[:2])
        assert qbb.read(path).c.size == facilities * sites
