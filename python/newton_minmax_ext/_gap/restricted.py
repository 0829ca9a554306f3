"""The restricted gap, the measure of optimality that the paper's theorems bound."""

import math

from numpy.typing import ArrayLike

from .._base import checks
from .._base.result import Status
from .._base.types import Array
from .._base.vectors import norm
from .._loop.driver import solve
from .._stating.problem import Problem
from ..problems import CubicBilinear
from .ball import minimum_over_ball
from .constrained import minimum_over_set
from .player import Player
from .sets import member

# A gap that is negative by more than this, relative to f, is not due to rounding.
_ROUNDING = 1e-8
# The distance to an intersection can be this many times those to its parts.
_MISS_FACTOR = 100


def restricted_gap(
    problem: Problem, z: ArrayLike, beta: float, solution: ArrayLike | None = None
) -> float:
    """max f(x̂, y) over ‖y − y∗‖ ≤ β, less min f(x, ŷ) over ‖x − x∗‖ ≤ β, at z = (x̂, ŷ).

    It is in closed form for `CubicBilinear`. Otherwise both extremes are found numerically, to
    about eight digits or to the rounding error of f. With constraints, x and y also keep to their
    sets, and z must lie in them.

    Args:
        problem: A convex-concave problem that gives f.
        z: The point to judge.
        beta: The radius β. The paper's theorems take 7‖z₀ − z∗‖. With β < ‖z − z∗‖ the gap can be
            0 away from a solution.
        solution: The saddle point z∗. By default the problem is solved from `z`, as accurately as
            rounding allows, so pass it when judging many points.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    if feasible := problem._feasible_set:
        feasible.refuse_nonlinear("restricted_gap")
    point, miss = member("z", checks.finite_vector("z", z, problem.dim), feasible)
    beta = checks.positive("beta", beta)
    if solution is not None:
        solution = checks.finite_vector("solution", solution, problem.dim)
        solution, _ = member("solution", solution, feasible)
    if not math.isfinite(value := problem.objective(point)):
        raise ValueError(f"f must be finite at z, got {value}")
    if type(problem) is CubicBilinear:
        gap = problem._restricted_gap(
            point, beta, problem.solution if solution is None else solution
        )
    else:
        centre = _accurate_solution(problem, point) if solution is None else solution
        x, y = slice(0, problem.dim_x), slice(problem.dim_x, problem.dim)
        lowest = _minimum(Player(problem, point, x, 1), centre[x], beta)
        highest = -_minimum(Player(problem, point, y, -1), centre[y], beta)
        gap = highest - lowest
        if miss and gap < 0:  # just outside its set, z can beat every point inside
            gap = min(gap + _MISS_FACTOR * miss * norm(problem.operator(point)), 0.0)
    if gap < -_ROUNDING * (1 + abs(value)):
        raise ValueError(
            f"the gap came out as {gap:.3g}, but cannot be negative: f must be convex in x and "
            "concave in y, and solution must be its saddle point"
        )
    return max(gap, 0.0)


def _minimum(player: Player, centre: Array, radius: float) -> float:
    feasible = player.problem._feasible_set
    if feasible and (constraints := feasible.items_on(player.block)):
        return minimum_over_set(player, constraints, centre, radius)
    return minimum_over_ball(player, centre, radius)


def _accurate_solution(problem: Problem, start: Array) -> Array:
    # The tolerance is not 0: around z* = 0 the residual may fall for ever, and never meet rounding.
    tol = 1e-30 * min(1.0, norm(problem.operator(start)))
    result = solve(problem, start, tol=tol, max_iter=1000)
    if not (result.success or result.status is Status.LIMITED_BY_ROUNDING):
        raise ValueError(f"solution must be given, because none was found. {result.message}")
    return result.z
