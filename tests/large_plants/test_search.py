"""Plants that are too large for a matrix Q. Tiny ones are made to take the same route."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pytest

import qbb
from qbb.large_plants.annealer import PlantAnnealer
from qbb.large_plants.first_bound import first_bound
from qbb.large_plants.form import UnitForm
from qbb.large_plants.gilmore_lawler import GilmoreLawler
from qbb.large_plants.restriction import allowed_placements
from qbb.model.problem import objective_at, with_fields
from qbb.model.result import Status
from qbb.runtime.limits import Limits
from qbb.solver import attempts
from tests.support.ruled_plants import broken, feasible_layouts, layout_of, parts, ruled_plant


@pytest.fixture
def no_matrix(monkeypatch):
    monkeypatch.setattr("qbb.plant.gqap.MAX_DENSE", 0)


@pytest.fixture
def no_tree(monkeypatch, no_matrix):
    monkeypatch.setattr("qbb.large_plants.form.MAX_DENSE", 0)


@pytest.fixture(autouse=True)
def _short_runs(monkeypatch):
    monkeypatch.setattr("qbb.large_plants.search._MOST_WORK", 4e6)


def yard(n=130, m=24, **rules):
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 200, n)
    return qbb.gqap(
        np.triu(rng.integers(1, 60, (n, n)) * (rng.random((n, n)) < 0.1), 1),
        positions=rng.integers(0, 100, (m, 2)),
        metric="manhattan",
        weights=weights,
        **{"capacities": np.full(m, weights.sum() / m / 0.9)} | rules,
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_layout_and_the_bound_against_every_layout(no_tree, seed):
    plant = ruled_plant(seed)
    costs = feasible_layouts(plant)
    result = qbb.solve(qbb.gqap(**plant))
    if not costs:
        assert result.x is None
        return
    best = min(costs.values())
    assert result.objective == pytest.approx(costs[layout_of(result)])
    assert result.objective == pytest.approx(best)
    assert max(now.bound for now in result.history) <= best + 1e-9
    assert result.status == ("optimal" if result.gap <= 1e-6 else "node_limit")


@pytest.mark.parametrize("seed", range(40))
def test_the_least_costs_hold_for_every_layout(seed):
    plant = ruled_plant(seed)
    form = UnitForm(qbb.gqap(**plant))
    least = GilmoreLawler(form, *form.costs())
    list(least.strengthen())
    firsts = np.unique(form.unit_of, return_index=True)[1]
    for sites in feasible_layouts(plant):
        chosen = range(firsts.size), [plant["sites"].index(sites[i]) for i in firsts]
        paid = parts(plant, dict(zip(plant["facilities"], sites, strict=True)))
        assert form.allowed[chosen].all()
        assert least.costs[chosen].sum() <= paid["traffic"] + paid["installation"]


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("n", "m"), [(5, 5), (4, 6)])
def test_a_qap_in_either_sense(no_tree, n, m, maximize):
    rng = np.random.default_rng(n)
    flow = rng.integers(0, 9, (n, n))
    distance = rng.integers(1, 9, (m, m))
    values = [(flow * distance[np.ix_(p, p)]).sum() for p in itertools.permutations(range(m), n)]
    result = qbb.solve(with_fields(qbb.gqap(flow, distance), maximize=maximize))
    assert result.objective == (max(values) if maximize else min(values))
    assert result.bound >= max(values) if maximize else result.bound <= min(values)


def test_the_bound_of_a_qap_is_gilmore_and_lawlers(no_tree):
    from scipy.optimize import linear_sum_assignment

    rng = np.random.default_rng(1)
    flow, distance = (one + one.T for one in np.triu(rng.integers(1, 30, (2, 9, 9)), 1))
    least = np.sort(flow)[:, :0:-1] @ np.sort(distance)[:, 1:].T
    assert qbb.solve(qbb.gqap(flow, distance)).bound == least[linear_sum_assignment(least)].sum()


@pytest.mark.parametrize("seed", range(10))
def test_few_allowed_placements_get_the_tree(no_matrix, seed):
    plant = ruled_plant(seed)
    costs = feasible_layouts(plant)
    result = qbb.solve(qbb.gqap(**plant), threads=1)
    assert result.status == ("optimal" if costs else "infeasible")
    assert result.objective == (pytest.approx(min(costs.values())) if costs else None)


def test_no_tree_is_set_up_without_the_time_for_it():
    problem = yard(pin={i: i for i in range(10)})
    assert allowed_placements(problem, seconds=1.0) is None
    assert allowed_placements(problem, seconds=60.0).kept.size <= 120 * 24 + 10


def test_every_rule_holds_in_a_large_plant():
    kinds = ["allow", "requires", "spacing", "opening", "overflow", "constraints", "together"]
    plant = ruled_plant(1, n=160, m=25, kinds=kinds)
    result = qbb.solve(qbb.gqap(**plant))
    assert broken(plant, result.assignment.by_name) == []
    assert result.objective == pytest.approx(sum(parts(plant, result.assignment.by_name).values()))
    assert pickle.loads(pickle.dumps(result)).assignment.costs == result.assignment.costs


def test_a_limit_on_moves_is_used_and_kept():
    today = qbb.solve(yard(), callback=lambda now: now.objective is not None)
    assert today.status == "interrupted"
    result = qbb.solve(yard(current=today.assignment, most_moves=5))
    assert len(result.assignment.moves) == 5
    assert result.objective < today.objective


def test_a_run_repeats_and_never_loses_its_start():
    first = qbb.solve(yard())
    assert qbb.solve(yard()).assignment == first.assignment
    assert qbb.solve(yard(), x0=first, seed=1).objective <= first.objective
    assert qbb.solve(yard(), x0=first, time_limit=0).objective == first.objective


def test_ctrl_c_keeps_the_best_layout():
    def interrupt(now):
        if now.objective is not None and now.bound > 0:
            raise KeyboardInterrupt

    result = qbb.solve(yard(), callback=interrupt)
    assert result.status == "interrupted"
    assert 0 < result.bound < result.objective


def test_a_list_has_layouts_that_differ():
    first, second = qbb.solve(yard(), solutions=2, differ=120).solutions
    assert np.not_equal(first.assignment.sites, second.assignment.sites).sum() >= 120


def test_a_bound_that_closes_the_gap_is_optimal():
    installation = np.random.default_rng(0).integers(0, 1000, (60, 60))
    result = qbb.solve(qbb.gqap(np.zeros((60, 60)), np.ones((60, 60)), installation))
    assert result.status == "optimal"
    assert result.bound == result.objective


@pytest.mark.parametrize(
    "rules",
    [
        {"capacities": np.full(24, 500)},
        {"apart": [(0, 1)], "pin": {0: 3, 1: 3}},
        {"allow": {i: [0, 1] for i in range(20)}, "m": 40},
    ],
)
def test_a_plain_conflict_is_found(rules):
    assert qbb.solve(yard(**rules)).status == "infeasible"


def test_a_conflict_is_explained():
    statement = qbb.explain(yard(apart=[(0, 1)], pin={0: 3, 1: 3})).statement
    assert "are kept apart, but both are pinned to site 3" in statement


def test_the_memory_grows_with_the_tables_alone():
    qbb.solve(yard())
    tracemalloc.start()
    result = qbb.solve(yard(500, 100), callback=lambda now: now.bound > 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.assignment is not None
    assert peak < 100e6


@pytest.mark.parametrize(
    "call",
    [
        lambda problem, path: qbb.solve(problem, proof=path / "proof"),
        lambda problem, path: qbb.solve(problem, checkpoint=path / "saved"),
        lambda problem, path: qbb.solve(problem, reformulation="qcr"),
        lambda problem, path: qbb.solve(problem, solutions=2, up_to_symmetry=True),
        lambda problem, path: qbb.bounds(problem),
        lambda problem, path: qbb.compare([problem]),
        lambda problem, path: qbb.write(problem, path / "plant.lp"),
        lambda problem, path: qbb.write(problem, path / "plant.mps"),
    ],
)
def test_what_needs_the_matrix_is_refused(tmp_path, call):
    with pytest.raises(qbb.InputError, match=r"3,120 placements .* the limit for that is 3,000"):
        call(yard(), tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_a_plant_just_under_the_limit_is_annealed_before_its_matrix_is_searched():
    result = qbb.solve(yard(60, 20), callback=lambda now: now.objective is not None)
    assert result.nodes == 0
    assert result.assignment is not None


@pytest.mark.parametrize("seed", range(30))
def test_the_first_bound_holds_for_every_layout(seed):
    plant = ruled_plant(seed)
    costs = feasible_layouts(plant).values()
    problem = with_fields(qbb.gqap(**plant), offset=7.0)
    assert first_bound(problem, Limits(None)) <= 7.0 + min(costs, default=np.inf)


def test_a_plant_whose_matrix_was_changed_gets_no_first_bound():
    problem = qbb.gqap(**ruled_plant(1, kinds=["opening", "overflow"]))
    assert first_bound(problem, Limits(None)) > 0.0
    assert first_bound(with_fields(problem, Q=0.5 * problem.Q), Limits(None)) == -np.inf


def test_a_plant_has_a_bound_before_its_tree_has_a_root():
    problem = yard(60, 20)
    result = qbb.solve(problem, callback=lambda now: now.objective is not None)
    assert result.bound == first_bound(problem, Limits(None))
    assert 0 < result.bound < result.objective


@pytest.mark.parametrize("seed", range(3))
def test_cheap_rent_gathers_the_facilities_at_the_right_site(seed):
    rng = np.random.default_rng(seed)
    rents = {site: (1e6, rng.uniform(0.5, 1.5)) for site in range(24)}
    plant = yard(overflow=rents, capacities=rng.integers(300, 900, 24))
    at_one_site = [plant.point(np.tile(site, (130, 1))) for site in np.eye(24)]
    annealer = PlantAnnealer(UnitForm(plant), 0)
    annealer.start_at(None, 1e7, Limits(None))
    annealer.run(2e7, Limits(None))
    assert annealer.value <= min(objective_at(plant, x) for x in at_one_site) + 1e-6


def test_no_search_is_set_up_once_the_time_is_spent(monkeypatch):
    start_annealing = attempts._start_annealing

    def until_the_limit(context):
        start_annealing(context)
        context.limits.stop(Status.TIME_LIMIT)

    monkeypatch.setattr(attempts, "_start_annealing", until_the_limit)
    monkeypatch.setattr("qbb.solver.pipeline._choose_search", lambda *_: pytest.fail("set up"))
    plant = yard(45, 24)
    result = qbb.solve(plant, threads=1)
    assert result.status == "time_limit"
    assert result.objective == objective_at(plant, result.x)
    assert 0.0 <= result.bound < result.objective
