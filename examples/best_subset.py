"""Logistic regression with at most k features: a convex function, with its gradient and Hessian."""

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.special import expit

import qbb


def best_subset(features, labels, k, limit=5.0, ridge=0.1):
    """The variables are the weights, each at most `limit` in size, then a 0-1 indicator of each."""
    p = features.shape[1]
    margins = np.hstack([features * labels[:, None], np.zeros_like(features)])

    def loss(x):
        return np.logaddexp(0.0, -margins @ x).sum()

    def gradient(x):
        return -expit(-margins @ x) @ margins

    def hessian(x):
        chance = expit(margins @ x)
        return (margins.T * chance * (1.0 - chance)) @ margins

    eye, is_indicator = np.eye(p), np.repeat([0, 1], p)
    return qbb.Problem(
        ridge * np.diag(1.0 - is_indicator),  # Q is added to the function
        constraints=[
            LinearConstraint(np.block([[eye, -limit * eye], [-eye, -limit * eye]]), ub=0.0),
            LinearConstraint(is_indicator, ub=k),
        ],
        bounds=(np.where(is_indicator, 0.0, -limit), np.where(is_indicator, 1.0, limit)),
        integrality=is_indicator,
        function=loss,
        gradient=gradient,
        hessian=hessian,
    )


def sample(points=200, p=15, seed=0):
    """Labels of -1 and 1 that depend on features 1, 4 and 7 alone."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(points, p))
    chance = expit(features[:, [1, 4, 7]] @ [2.0, -2.0, 1.5])
    return features, np.where(rng.random(points) < chance, 1.0, -1.0)


if __name__ == "__main__":
    result = qbb.solve(best_subset(*sample(), k=3))
    print(result.status, "features", np.flatnonzero(result.x[15:]), f"loss {result.objective:.4f}")
