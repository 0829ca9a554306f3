"""One player's view of a problem: a convex function φ of their variables, the other's held."""

import math

from .._base.matrices import diagonal_block
from .._base.types import Array, Matrix
from .._stating.noise import rounding_level
from .._stating.problem import Problem


class Player:
    """φ(u) = sign·f at z with u in z[block]. Its gradient is F[block], for x and for y."""

    def __init__(self, problem: Problem, z: Array, block: slice, sign: int) -> None:
        self.problem, self.block, self._z, self._sign = problem, block, z, sign
        self.position = z[block]

    def value(self, u: Array) -> float:
        value = self.problem.objective(self._embedded(u))
        if not math.isfinite(value):
            raise ValueError(f"f must be finite within beta of the solution, got {value}")
        return self._sign * value

    def gradient(self, u: Array) -> Array:
        return self.problem.operator(self._embedded(u))[self.block]

    def hessian(self, u: Array) -> Matrix:
        return diagonal_block(self.problem.jacobian(self._embedded(u)), self.block)

    def noise(self, u: Array, gradient: Array) -> float:
        """The gradient's rounding error. All of z is perturbed, as both players' terms cancel."""
        whole, feasible = self._embedded(u), self.problem._feasible_set
        operator, box = self.problem.operator, feasible.box if feasible else None
        return rounding_level(lambda w: operator(w)[self.block], whole, gradient, box)

    def _embedded(self, u: Array) -> Array:
        z = self._z.copy()
        z[self.block] = u
        return z
