"""The model of a Jacobian that is diagonal on many of its unknowns."""

import functools
import math

import numpy as np

from .._base.step import SubproblemResult
from .._base.types import Array, Operator
from .._base.vectors import irregular, norm
from .blocks import BlockMatrix
from .dense import DenseModel
from .elimination import Elimination
from .factors import PIVOT_FLOOR, Factors, better
from .model import LinearModel, NonFiniteError, Request

# The whole matrix is a fallback only while it is at most this many times the complement's order.
_LARGEST_FALLBACK = 4
# A pivot below this share of the matrix's size is only the damping of a step.
_NEGLIGIBLE_PIVOT = 1e-7


class EliminatedModel(LinearModel):
    """Solves with diag(scale)·J·diag(scale) + diag(added), and checks each step against J."""

    def __init__(
        self,
        J: BlockMatrix,
        elimination: Elimination,
        scale: Array | None = None,
        added: Array | None = None,
    ) -> None:
        self._J, self._elimination = J, elimination
        self._is_rescaled = scale is not None
        self._scale = np.ones(J.size) if scale is None else scale
        self._added = np.zeros(J.size) if added is None else added
        self._product = functools.partial(_multiply, J, self._scale, self._added)
        probe = irregular(J.size)
        self._gain = norm(self._product(probe)) / norm(probe)
        if not math.isfinite(self._gain):
            raise NonFiniteError("J must be finite")
        factor = functools.partial(_factor, elimination, self._scale, self._added, self._gain)
        norms = np.full(J.size, self._gain)
        self._factors = Factors(self._product, factor, norms, int(self.price_in_solves))
        self._whole: DenseModel | None = None

    @property
    def gain(self) -> float:
        return self._gain

    @property
    def price_in_solves(self) -> float:
        return min(max(self._elimination.rest.size / 20, 8), 30)

    def apply(self, v: Array) -> Array:
        return self._product(v)

    def diagonal(self) -> Array:
        entries = np.zeros(self._J.size)
        for block in self._J.blocks:
            if not block.mirror:
                own = block.matrix if block.is_diagonal else block.matrix.diagonal()
                entries[block.rows] += block.factor * own
        return self._scale**2 * entries + self._added

    def column_norms(self, scale: Array) -> Array:
        weights, squares = (scale * self._scale) ** 2, np.zeros(scale.size)
        for block in self._J.blocks:
            block.add_column_squares(weights, squares)
        return np.hypot(np.sqrt(weights * squares), scale**2 * self._added)

    def rescaled(self, scale: Array, added: Array) -> "EliminatedModel":
        total = scale**2 * self._added + added
        return EliminatedModel(self._J, self._elimination, scale * self._scale, total)

    def solve(self, F: Array, request: Request) -> SubproblemResult:
        if self._is_rescaled:  # its steps are searched along or tried, so a poor one does no harm
            may_mend = not self._has_lost_its_pivots()
            return self._factors.step(F, request, may_mend)._replace(method="lu")
        may_use_whole = self._J.size <= _LARGEST_FALLBACK * self._elimination.rest.size
        # With zeros for pivots, elimination squares the condition number.
        if self._whole is not None or (may_use_whole and not self._elimination.pivots.any()):
            return self._use_whole().solve(F, request)
        step = self._factors.step(F, request)._replace(method="lu")
        if step.success or not may_use_whole:
            return step
        return better(step, self._use_whole().solve(F, request))

    def _has_lost_its_pivots(self) -> bool:
        """Whether all are negligible, or more than the other unknowns can make up for.

        A cold guess at the active set gives such a system, and is not worth a costly solve.
        """
        inner = self._elimination.inner
        pivots = self._scale[inner] ** 2 * self._elimination.pivots + self._added[inner]
        negligible = int(np.count_nonzero(pivots < _NEGLIGIBLE_PIVOT * self._gain))
        return negligible == pivots.size or negligible > self._elimination.rest.size

    def _use_whole(self) -> DenseModel:
        if self._whole is None:
            self._factors.release()
            self._whole = DenseModel(self._J.as_array(), "lu")
        return self._whole

    def rough_step(self, F: Array, shift: float) -> Array:
        if self._whole is not None:
            return self._whole.rough_step(F, shift)
        return self._factors.solve(-F) if self._factors.are_made else super().rough_step(F, shift)


def _multiply(J: BlockMatrix, scale: Array, added: Array, v: Array) -> Array:
    return scale * J.times(scale * v) + added * v


def _factor(
    elimination: Elimination, scale: Array, added: Array, gain: float, shift: float
) -> Operator | None:
    return elimination.factor(scale, added + shift, PIVOT_FLOOR * gain)
