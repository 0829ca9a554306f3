"""The minimum of a smooth convex function over a ball.

For φ convex and μ > 0, let u(μ) solve ∇φ(u) + μ(u − c) = 0, a monotone equation. Its distance from
the centre c falls as μ grows. Either it reaches β at some μ, which is then the ball's multiplier,
or it never does, and φ(u(μ)) is within μβ²/2 of the minimum.
"""

import math

from .._base.matrices import shifted
from .._base.result import Status
from .._base.types import EPS, Array, Matrix
from .._base.vectors import norm
from .._loop.driver import solve
from .._stating.problem import Problem
from .player import Player

_ACCURACY = 1e-9
_MULTIPLIER_STRIDE = 1e3


def minimum_over_ball(player: Player, centre: Array, radius: float) -> float:
    """The least φ(u) with ‖u − centre‖ ≤ radius."""
    if centre.size == 0:
        return player.value(centre)
    path = _Path(player, centre)
    at_centre = player.value(centre)
    if path.slope <= path.tol:
        return at_centre
    inside = path.slope / radius  # a multiplier this large keeps u in the ball
    while True:
        outside = inside / _MULTIPLIER_STRIDE
        if path.distance(outside) > radius:
            break
        inside, lowest = outside, player.value(path.last)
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
    return min(at_centre, player.value(centre + radius / distance * (path.last - centre)))


class _Path:
    """u(μ), each point solved from the one before."""

    def __init__(self, player: Player, centre: Array) -> None:
        self._player = player
        self._centre = self.last = centre
        self._distances: dict[float, tuple[float, Array]] = {}
        gradient = player.gradient(centre)
        self.slope = norm(gradient)
        if not math.isfinite(self.slope):
            raise ValueError("F must be finite between z and the solution")
        self.tol = max(_ACCURACY * self.slope, 2 * player.noise(centre, gradient))

    def distance(self, multiplier: float) -> float:
        """‖u(μ) − c‖. It leaves u(μ) in `last`."""
        if multiplier not in self._distances:
            u = self._solved(multiplier)
            self._distances[multiplier] = norm(u - self._centre), u
        distance, self.last = self._distances[multiplier]
        return distance

    def _solved(self, multiplier: float) -> Array:
        player = self._player

        def gradient(u: Array) -> Array:
            return player.gradient(u) + multiplier * (u - self._centre)

        def hessian(u: Array) -> Matrix:
            return shifted(player.hessian(u), multiplier)

        equation = Problem(
            gradient, hessian if player.problem.has_jacobian else None, dim_x=self.last.size
        )
        result = solve(equation, self.last, tol=self.tol, max_iter=1000)
        if not (result.success or result.status is Status.LIMITED_BY_ROUNDING):
            raise ValueError(f"f could not be optimised over the ball. {result.message}")
        return result.z
