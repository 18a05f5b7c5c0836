"""D-optimal design: how often to run each experiment. The function is concave and is maximised, and
it has no value where the information matrix is singular."""

import numpy as np
from scipy.optimize import LinearConstraint

import qbb


def d_optimal_design(experiments, runs, most):
    """Each row is an experiment, which may be run up to `most` times."""

    def information(x):
        return (experiments.T * x) @ experiments

    def log_determinant(x):
        values = np.linalg.eigvalsh(information(x))
        return np.log(values).sum() if values[0] > 1e-9 * values[-1] else -np.inf

    def gradient(x):
        return np.einsum("ij,ji->i", experiments, np.linalg.solve(information(x), experiments.T))

    return qbb.Problem(
        None,
        constraints=LinearConstraint(np.ones(len(experiments)), runs, runs),
        maximize=True,
        bounds=(0, most),
        integrality=1,
        function=log_determinant,
        gradient=gradient,
    )


if __name__ == "__main__":
    levels = np.linspace(-1.0, 1.0, 11)
    result = qbb.solve(d_optimal_design(np.vander(levels, 3), runs=9, most=9))
    print(result.status, "levels", levels[result.x > 0], "runs", result.x[result.x > 0])
