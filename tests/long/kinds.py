"""Problems for each kind of search, with trees of some hundreds of nodes or more."""

import functools

import numpy as np
import scipy.linalg

import qbb
from tests.support.mixed import market, portfolio, with_constant_and_slacks
from tests.support.problems import dense_cut, gqap, hard_qubo


def _parts():
    return qbb.Problem(
        scipy.linalg.block_diag(hard_qubo(70).Q.toarray(), hard_qubo(80).Q.toarray())
    )


def _free_integers():
    M = np.random.default_rng(0).normal(size=(19, 19))
    b = M @ np.random.default_rng(1).uniform(-50, 50, 19)
    return qbb.Problem(M.T @ M, -2 * b @ M, offset=b @ b, bounds=(-np.inf, np.inf))


KINDS = {
    "gqap": lambda: gqap(24, 9),
    "cliques": lambda: qbb.Problem(-(cut := dense_cut(76)).Q, -cut.c),
    "parts": _parts,
    "disguised": lambda: with_constant_and_slacks(gqap(22, 8)),
    "portfolio": lambda: portfolio(market(60), 6),
    "free integers": _free_integers,
}


@functools.cache
def solved(kind):
    problem = KINDS[kind]()
    return problem, qbb.solve(problem, threads=1)


def assert_proved(problem, proof, optimum):
    verdict = qbb.check(problem, proof)
    assert verdict, verdict.statement
    assert abs(float(verdict.bound) - optimum) <= 2e-6 * abs(optimum)
