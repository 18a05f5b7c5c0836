"""Libraries that call CVXPY by a solver's name."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import qbb.plugins.cvxpy

RANDOM = np.random.default_rng(0)
RETURNS = RANDOM.normal(0.001, 0.01, (80, 7)) + RANDOM.normal(0, 0.005, (80, 1))
COVARIANCE = np.cov(RETURNS.T)


def library(name):
    reason = f"{name} is not in the extra 'test'; docs/libraries.md says how to install it"
    return pytest.importorskip(name, reason=reason)


def least_variance(holdings):
    """Return the best long portfolio, from the formula for each subset with no limits."""
    found = []
    for size in range(1, holdings + 1):
        for held in map(list, combinations(range(7), size)):
            w = np.zeros(7)
            w[held] = np.linalg.solve(COVARIANCE[np.ix_(held, held)], np.ones(size))
            if (w >= 0).all():
                found.append(w / w.sum())
    return min(found, key=lambda w: w @ COVARIANCE @ w)


def test_a_limit_on_holdings_in_skfolio():
    optimization = library("skfolio.optimization")
    model = optimization.MeanRisk(cardinality=3, solver="QBB").fit(RETURNS)
    assert model.weights_ == pytest.approx(least_variance(3), abs=1e-5)


def test_a_limit_on_holdings_in_pyportfolioopt():
    frontier = library("pypfopt").EfficientFrontier(None, COVARIANCE, solver="QBB")
    held = cp.Variable(7, boolean=True)
    frontier.add_constraint(lambda w: w <= held)
    frontier.add_constraint(lambda _: cp.sum(held) <= 3)
    assert list(frontier.min_volatility().values()) == pytest.approx(least_variance(3), abs=1e-5)


def test_a_best_subset_in_sparse_lm():
    model = library("sparselm.model").BestSubsetSelection(sparse_bound=3, solver="QBB")
    if not hasattr(model, "_validate_data"):
        pytest.skip("sparse-lm needs a scikit-learn before 1.7")
    X, y = 100 * RETURNS[:, :6], 100 * RETURNS[:, 6]
    best = min(combinations(range(6), 3), key=lambda k: np.linalg.lstsq(X[:, k], y)[1][0])
    coefficients = np.zeros(6)
    coefficients[list(best)] = np.linalg.lstsq(X[:, best], y)[0]
    assert model.fit(X, y).coef_ == pytest.approx(coefficients, abs=1e-5)


def test_a_library_that_was_imported_first_learns_the_name(monkeypatch):
    base = library("skfolio.optimization.convex._base")
    regressor = library("sparselm.model._base").CVXRegressor
    options = regressor._parameter_constraints["solver"][0]
    monkeypatch.setattr(base, "INSTALLED_SOLVERS", [])
    monkeypatch.setattr(options, "options", set())
    qbb.plugins.cvxpy._register()
    assert (base.INSTALLED_SOLVERS, options.options) == (["QBB"], {"QBB"})
