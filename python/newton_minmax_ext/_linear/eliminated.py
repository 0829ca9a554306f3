"""The model of a Jacobian that is diagonal on many of its unknowns."""

import functools
import math

import numpy as np

from .._base.step import SubproblemResult
from .._base.types import Array, Operator
from .._base.vectors import irregular, norm
from . import orthogonal_elimination
from .blocks import BlockMatrix
from .dense import DenseModel
from .elimination import Elimination
from .factors import PIVOT_FLOOR, Factors, better
from .model import LinearModel, NonFiniteError, Request

# The whole matrix is a fallback only while it is at most this many times the complement's order.
_LARGEST_FALLBACK = 4
# A pivot below this share of the matrix's size is only the damping of a step.
_NEGLIGIBLE_PIVOT = 1e-7
# With QR a pivot p costs a relative error of only ε/p, which refinement mends down to this p.
_QR_FLOOR = 1e-13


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
        self._negligible_pivots = self._count_negligible_pivots()
        self._is_single = (
            self._is_rescaled and elimination.may_use_single and not self._negligible_pivots
        )
        self._factors = self._new_factors()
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
        if self._is_rescaled:
            return self._solve_rescaled(F, request)._replace(method="lu")
        may_use_whole = self._J.size <= _LARGEST_FALLBACK * self._elimination.rest.size
        # With zeros for pivots, elimination squares the condition number.
        if self._whole is not None or (may_use_whole and not self._elimination.pivots.any()):
            return self._use_whole().solve(F, request)
        step = self._factors.step(F, request)._replace(method="lu")
        if step.success or not may_use_whole:
            return step
        return better(step, self._use_whole().solve(F, request))

    def make_sturdier(self) -> bool:
        elimination = self._elimination
        if elimination.needs_qr or not orthogonal_elimination.is_affordable(elimination):
            return False
        elimination.needs_qr = True
        self._is_single = elimination.may_use_single = False
        self._factors = self._new_factors()
        return True

    def _solve_rescaled(self, F: Array, request: Request) -> SubproblemResult:
        """These steps are searched along or tried, so a poor one needs no costly fallback."""
        if self._is_single:
            if (step := self._factors.step(F, request, may_mend=False)).success:
                return step
            self._is_single = self._elimination.may_use_single = False
            self._factors = self._new_factors()
        # A cold guess at the active set loses every pivot, or more than the rest can make up for.
        lost, elimination = self._negligible_pivots, self._elimination
        is_cold = lost == elimination.pivots.size or lost > elimination.rest.size
        return self._factors.step(F, request, may_mend=not is_cold)

    def _count_negligible_pivots(self) -> int:
        inner = self._elimination.inner
        pivots = self._scale[inner] ** 2 * self._elimination.pivots + self._added[inner]
        return int(np.count_nonzero(pivots < _NEGLIGIBLE_PIVOT * self._gain))

    def _new_factors(self) -> Factors:
        settings = self._scale, self._added, self._gain, self._is_single
        factor = functools.partial(_factor, self._elimination, *settings)
        norms = np.full(self._J.size, self._gain)
        return Factors(self._product, factor, norms, int(self.price_in_solves))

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
    elimination: Elimination, scale: Array, added: Array, gain: float, in_single: bool, shift: float
) -> Operator | None:
    if elimination.needs_qr:
        return orthogonal_elimination.factor(elimination, scale, added + shift, _QR_FLOOR * gain)
    return elimination.factor(scale, added + shift, PIVOT_FLOOR * gain, in_single)
