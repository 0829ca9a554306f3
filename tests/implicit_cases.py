"""Saddle problems with parameters, written for any array library, and the sets they lie in."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import newton_minmax_ext as nm

_rng = np.random.default_rng(0)
COUPLING, PULL = _rng.standard_normal((4, 3)), np.array([2.0, -1.5, 0.7, 1.6])
WEIGHTS = _rng.standard_normal(7)

# At the solution each has some constraints active, and none weakly so.
SETS = {
    "free": (None, None),
    "bounds": (Bounds(0, 0.6), Bounds(-np.inf, 0.1)),
    "simplices": (nm.Simplex(), nm.Simplex(2.0)),
    "balls": (nm.Ball(0.5), [nm.Ball(0.1, 0.3, [0, 1]), nm.Ball(50.0, indices=[2])]),
    "equalities": (LinearConstraint([[1, 1, 0, 0], [2, 2, 0, 0]], [1, 2], [1, 2]), None),
    "inequalities": (LinearConstraint([[1, 0, 1, 1], [0, 1, 0, 0]], -9, [0.5, 9]), None),
    "intersection": ([nm.Simplex(), nm.Ball(0.65)], None),
}


def smooth_game(x, y, A, b):
    return (x**4).sum() / 12 + x @ x / 2 - b @ x + x @ A @ y - y @ y / 2 - (y**4).sum() / 12


def by_numpy(A, b, sets):
    """The saddle point of `smooth_game`, from gradients written by hand."""
    problem = nm.Problem.from_gradients(
        lambda x, y: x**3 / 3 + x - b + A @ y,
        lambda x, y: x @ A - y - y**3 / 3,
        dim_x=4,
        dim_y=3,
        constraints_x=sets[0],
        constraints_y=sets[1],
    )
    return nm.solve(problem, tol=1e-13).z


def gradient_by_differences(sets):
    """That of WEIGHTS·z in b."""
    steps = 1e-5 * np.eye(4)
    changes = [
        by_numpy(COUPLING, PULL + h, sets) - by_numpy(COUPLING, PULL - h, sets) for h in steps
    ]
    return np.array(changes) @ WEIGHTS / 2e-5


def monotone_matrix(d):
    G = np.random.default_rng(d).standard_normal((d, d)) / d**0.5
    return np.eye(d) + G - G.T


class Shift:
    """A callback whose repr does not show its value."""

    def __init__(self, by):
        self.by = by

    def __repr__(self):
        return "Shift"

    def __call__(self):
        return np.float32(self.by)
