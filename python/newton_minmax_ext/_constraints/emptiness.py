"""Proof that a feasible set is empty, by Farkas's lemma.

Each feasible z has Σ yᵢ(Az)ᵢ ≤ Σ yᵢbᵢ, where bᵢ is row i's upper limit if yᵢ > 0, and else its
lower one. So there is none if the least of (Aᵀy)ᵀz over the box is larger. A linear program
suggests y, and only the check here decides.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse

from .._base.scope import check_deadline, seconds_left
from .._base.types import EPS, Array, Matrix
from .._base.vectors import norm
from .box import HUGE, Box
from .feasible_set import FeasibleSet

# A sum counts as 0 if it is this small beside its terms. The proof then holds for an A whose
# entries differ from those given by at most this fraction.
_ROUNDING = 256 * EPS
# A point this near to the set, beyond rounding, shows that no proof is worth a linear program.
_NEGLIGIBLE = 1e-9


def is_proven_empty(feasible: FeasibleSet, near: Array) -> bool:
    """`near` is a point of the box that violates the other constraints little."""
    if feasible.lifting.has_evident_conflict:
        return True
    A, limits = feasible.A, Box(feasible.row_lower, feasible.row_upper)
    rounding = _ROUNDING * norm(abs(A) @ np.abs(near))
    if math.sqrt(violation(near, feasible)[0]) <= _NEGLIGIBLE + rounding:
        return False
    balls = feasible.balls
    if balls.radii.size:
        rows, outer = balls.outer_rows(least_violating(feasible, near, violation))
        A = sparse.vstack([A, rows], format="csr")
        limits = Box(np.append(limits.lower, outer.lower), np.append(limits.upper, outer.upper))
    # Where the box is closed, the slopes of a certificate need not be 0.
    y, box = _suggestion(A, limits, feasible.box), balls.closed(feasible.box)
    return y is not None and any(
        is_certificate(candidate, A, limits, box) for candidate in (y, _refined(y, A, box))
    )


def is_certificate(y: Array, A: Matrix, limits: Box, box: Box) -> bool:
    slopes, sizes = A.T @ y, abs(A).T @ np.abs(y)
    ends = np.where(slopes > 0, box.lower, box.upper)
    ends[(slopes == 0) | (np.isinf(ends) & (np.abs(slopes) <= _ROUNDING * sizes))] = 0
    targets = np.where(y == 0, 0, np.where(y > 0, limits.upper, limits.lower))
    if not (np.isfinite(ends).all() and np.isfinite(targets).all()):
        return False
    margin = math.fsum(slopes * ends) - math.fsum(y * targets)
    return margin > 4 * _ROUNDING * float(sizes @ np.abs(ends) + np.abs(y) @ np.abs(targets))


def _suggestion(A: Matrix, limits: Box, box: Box) -> Array | None:
    """The multipliers of the program that minimises the sum of the rows' violations."""
    rows, size = A.shape
    unit = 1 / np.maximum(abs(A).max(axis=1).toarray().ravel(), 1e-300)
    unit[np.diff(A.indptr) == 0] = 1
    identity = sparse.eye_array(rows)
    # The unknowns are z, each row's height within its limits, and its excess and shortfall.
    lower = np.concatenate([box.lower, unit * limits.lower, np.zeros(2 * rows)])
    upper = np.concatenate([box.upper, unit * limits.upper, np.full(2 * rows, np.inf)])
    check_deadline()
    found = optimize.linprog(
        np.repeat([0.0, 1.0], [size + rows, 2 * rows]),
        A_eq=sparse.hstack([sparse.diags_array(unit) @ A, -identity, -identity, identity]),
        b_eq=np.zeros(rows),
        bounds=np.column_stack([lower, upper]),
        options={"time_limit": max(min(seconds_left(), HUGE), 0.0)},
    )
    if not (found.success and found.fun > 0):
        return None
    y = -found.eqlin.marginals
    has_limit = np.abs(np.where(y > 0, limits.upper, limits.lower)) < HUGE
    return unit * np.where(has_limit & (np.abs(y) > 1e-12), y, 0)


def _refined(y: Array, A: Matrix, box: Box) -> Array:
    """y, changed least so that Aᵀy is 0 where it nearly is and z is unbounded."""
    from scipy.sparse.linalg import lsqr

    weighted = sparse.csr_array(A.T @ sparse.diags_array(y))
    slopes, sizes = weighted.sum(axis=1), abs(weighted).sum(axis=1)
    is_open = np.isinf(box.lower) | np.isinf(box.upper)
    wanted = np.flatnonzero(is_open & (np.abs(slopes) < math.sqrt(EPS) * sizes))
    if not wanted.size:
        return y
    equations = sparse.diags_array(1 / sizes[wanted]) @ weighted[wanted]
    return y * (1 - lsqr(equations, slopes[wanted] / sizes[wanted], atol=1e-10, btol=1e-10)[0])


def violation(z: Array, feasible: FeasibleSet) -> tuple[float, Array]:
    """Half the sum of the squared violations of the rows and balls, and its gradient."""
    heights, (beyond, offset) = feasible.A @ z, feasible.balls.violations(z)
    excess = heights - np.clip(heights, feasible.row_lower, feasible.row_upper)
    return float(excess @ excess + beyond @ beyond) / 2, feasible.A.T @ excess + offset


def least_violating(feasible: FeasibleSet, start: Array, measure: Callable[..., Any]) -> Array:
    """A minimiser in the box of `measure`, which is called as `violation` is."""

    def check_time(_: Any) -> None:
        check_deadline()

    return optimize.minimize(
        measure,
        start,
        (feasible,),
        "L-BFGS-B",
        jac=True,
        bounds=optimize.Bounds(feasible.box.lower, feasible.box.upper),
        callback=check_time,
        options={"ftol": 0, "gtol": 0, "maxiter": 2000},
    ).x
