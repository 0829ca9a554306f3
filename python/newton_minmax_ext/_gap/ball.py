"""The minimum of a smooth convex function over a ball.

For φ convex and μ > 0, let u(μ) solve ∇φ(u) + μ(u − c) = 0, a monotone equation. Its distance from
the centre c falls as μ grows. Either it reaches β at some μ, which is then the ball's multiplier,
or it never does, and φ(u(μ)) is within μβ²/2 of the minimum.
"""

import math

from .._base.matrices import diagonal_block, shifted
from .._base.result import Status
from .._base.types import EPS, Array, Matrix
from .._base.vectors import norm
from .._loop.driver import solve
from .._stating.noise import rounding_level
from .._stating.problem import Problem

_ACCURACY = 1e-9
_MULTIPLIER_STRIDE = 1e3


def minimum_over_ball(
    problem: Problem, z: Array, block: slice, sign: int, centre: Array, radius: float
) -> float:
    """The least sign·f as z[block] ranges over the ball. Its gradient is F[block] for x and y."""
    if centre.size == 0:
        return sign * problem.objective(z)
    path = _Path(problem, z, block, sign, centre)
    at_centre = path.value(centre)
    if path.slope <= path.tol:
        return at_centre
    inside = path.slope / radius  # a multiplier this large keeps u in the ball
    while True:
        outside = inside / _MULTIPLIER_STRIDE
        if path.distance(outside) > radius:
            break
        inside, lowest = outside, path.value(path.last)
        wanted = _ACCURACY * (at_centre - lowest) + EPS * abs(lowest)
        if inside * radius * radius / 2 <= wanted or inside * radius <= path.tol:
            return lowest

    from scipy.optimize import brentq

    # β/distance is nearly linear in μ. It is at least 2 at twice the inner multiplier if φ is.
    multiplier = brentq(
        lambda mu: radius / max(path.distance(mu), EPS * radius) - 1,
        outside,
        2 * inside,
        xtol=EPS * outside,
        rtol=1e-6,  # an error along the sphere changes φ only to second order
    )
    distance = path.distance(multiplier)
    return min(at_centre, path.value(centre + radius / distance * (path.last - centre)))


class _Path:
    """u(μ), each point solved from the one before."""

    def __init__(self, problem: Problem, z: Array, block: slice, sign: int, centre: Array) -> None:
        self._problem, self._z, self._block, self._sign = problem, z, block, sign
        self._centre = self.last = centre
        self._distances: dict[float, tuple[float, Array]] = {}
        whole = self._embedded(centre)
        value = problem.operator(whole)
        self.slope = norm(value[block])
        if not math.isfinite(self.slope):
            raise ValueError("F must be finite between z and the solution")
        # Probed through all of z: the terms that cancel in F[block] come from both halves.
        noise = rounding_level(lambda w: problem.operator(w)[block], whole, value[block])
        self.tol = max(_ACCURACY * self.slope, 2 * noise)

    def value(self, u: Array) -> float:
        value = self._problem.objective(self._embedded(u))
        if not math.isfinite(value):
            raise ValueError(f"f must be finite within beta of the solution, got {value}")
        return self._sign * value

    def distance(self, multiplier: float) -> float:
        """‖u(μ) − c‖. It leaves u(μ) in `last`."""
        if multiplier not in self._distances:
            u = self._solved(multiplier)
            self._distances[multiplier] = norm(u - self._centre), u
        distance, self.last = self._distances[multiplier]
        return distance

    def _solved(self, multiplier: float) -> Array:
        problem, block = self._problem, self._block

        def gradient(u: Array) -> Array:
            return problem.operator(self._embedded(u))[block] + multiplier * (u - self._centre)

        def hessian(u: Array) -> Matrix:
            return shifted(diagonal_block(problem.jacobian(self._embedded(u)), block), multiplier)

        equation = Problem(
            gradient, hessian if problem.has_jacobian else None, dim_x=self.last.size
        )
        result = solve(equation, self.last, tol=self.tol, max_iter=1000)
        if not (result.success or result.status is Status.LIMITED_BY_ROUNDING):
            raise ValueError(f"f could not be optimised over the ball. {result.message}")
        return result.z

    def _embedded(self, u: Array) -> Array:
        z = self._z.copy()
        z[self._block] = u
        return z
