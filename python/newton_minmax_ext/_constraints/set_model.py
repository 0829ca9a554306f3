"""The subproblem over a set: 0 ∈ F + J dz + 6ρ‖dz‖dz + N(z + dz), with N the set's normal cone."""

import functools

import numpy as np

from .._base.scope import check_deadline
from .._base.step import SubproblemResult
from .._base.types import Array, Matrix
from .._base.vectors import irregular, norm
from .._linear.blocks import BlockMatrix
from .._linear.compiled import blocks_for_core
from .._linear.krylov import KrylovModel
from .._linear.model import LinearModel, Preconditioner, Request
from .feasible_set import FeasibleSet


class SetModel(LinearModel):
    """A Jacobian whose steps start at `origin` and end in the set. It keeps no factors.

    Attributes:
        origin: The point z, which need not be in the set.
        multipliers: Those of the rows and balls, as the lifting orders them, or None. Each solve
            leaves its own here, and starts from them if the set has no direct projection.
    """

    cost_in_solves = 0.0
    multipliers: Array | None = None

    def __init__(
        self,
        feasible: FeasibleSet,
        origin: Array,
        J: Matrix,
        preconditioner: Preconditioner | None = None,
    ) -> None:
        self.origin, self._lifting, self._matrix = origin, feasible.lifting, BlockMatrix.of(J)
        self._blocks = blocks_for_core(J, preconditioner)

    @functools.cached_property
    def gain(self) -> float:
        """It is not finite if an entry of J is not."""
        probe = irregular(self.origin.size)
        with np.errstate(all="ignore"):
            return norm(self.apply(probe)) / norm(probe)

    def apply(self, v: Array) -> Array:
        return self._matrix.times(v)

    def diagonal(self) -> Array:
        return np.zeros(self.origin.size)

    def rescaled(self, scale: Array) -> LinearModel:
        return KrylovModel(self.apply, scale.size, None).rescaled(scale)

    def solve(self, F: Array, request: Request) -> SubproblemResult:
        check_deadline()
        size, guess = self.origin.size, None
        if self.multipliers is not None and not self._lifting.has_projection:
            guess = np.concatenate([np.zeros(size), self.multipliers])
        step, *fields = self._lifting.step(self._blocks, self.origin, F, request, guess)
        self.multipliers = step[size:]
        return SubproblemResult._make((step[:size], *fields))
