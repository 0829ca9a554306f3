"""A Jacobian that the core stores and factors by itself, and its model without constraints."""

import functools
import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.native import core
from .._base.scope import check_deadline
from .._base.step import SubproblemResult
from .._base.types import Array, Matrix, Operator
from .._base.vectors import irregular, norm
from .blocks import Block, BlockMatrix, LowRank
from .dense import DenseModel
from .krylov import MAX_PRODUCTS, KrylovModel, rescaled_preconditioner
from .model import USABLE, LinearModel, NonFiniteError, Preconditioner, Request

# Factors that are wrong in a few directions need about as many GMRES steps.
_MENDING_PRODUCTS = 30

# J's order and its stored blocks; the product with the rest of J, and the multiple of the identity
# that stands for that rest in the factors; the user's preconditioner for a scaled J + D; and the
# term of low rank.
CoreBlocks = tuple[int, list[Any], Operator | None, float, Any, LowRank | None]


def blocks_for_core(J: Matrix, preconditioner: Preconditioner | None = None) -> CoreBlocks:
    """J as the core reads it. It must be kept for as long as the core uses it."""
    if type(J) is np.ndarray and preconditioner is None:
        return len(J), [(J, 0, 0, 1, 0)], None, 0.0, None, None
    matrix = BlockMatrix.of(J)
    stored = [_stored(block) for block in matrix.blocks if not block.is_opaque]
    product, gain, scaled = None, 0.0, None
    if opaque := [block for block in matrix.blocks if block.is_opaque]:
        product = functools.partial(_checked_product, BlockMatrix(matrix.size, opaque))
        gain = _gain(product, matrix.size)
    if preconditioner is not None:
        typical = gain or _gain(matrix.times, matrix.size)
        scaled = functools.partial(_scaled, preconditioner, typical)
    return matrix.size, stored, product, gain, scaled, matrix.low_rank


class CompiledModel(LinearModel):
    """Solves by the factors of `jacobian`, or by GMRES while that is predicted to be quicker.

    Args:
        preconditioner: The user's, which takes the place of the incomplete factors.
        scale: What `jacobian` has been rescaled by, if it has.

    Attributes:
        whole: J, if it may be factored whole once an elimination has lost too many digits.
    """

    gain = 0.0
    whole: BlockMatrix | None = None
    _dense: DenseModel | None = None

    def __init__(
        self,
        jacobian: "core.ShiftedJacobian",
        preconditioner: Preconditioner | None,
        scale: Array | None = None,
    ) -> None:
        self.jacobian, self._preconditioner, self._scale = jacobian, preconditioner, scale
        self.gain = jacobian.norm / math.sqrt(jacobian.size)
        if not math.isfinite(self.gain):
            raise NonFiniteError("J must be finite")

    @functools.cached_property
    def krylov(self) -> KrylovModel:
        J = self.jacobian
        preconditioner = self._preconditioner or J.incomplete_inverse
        return KrylovModel(J.multiply, J.size, preconditioner, J.norm)

    @property
    def cost_in_solves(self) -> float:
        cost = self.jacobian.cost_in_solves()
        return cost and cost + 1  # making and scanning the Jacobian takes time too

    def apply(self, v: Array) -> Array:
        return self.jacobian.multiply(v)

    def diagonal(self) -> Array:
        entries = self.jacobian.diagonal()
        return entries if self._scale is None else self._scale**2 * entries

    def rescaled(self, scale: Array) -> LinearModel:
        preconditioner = rescaled_preconditioner(self._preconditioner, self.gain, scale)
        total = scale if self._scale is None else self._scale * scale
        return CompiledModel(self.jacobian.rescaled(total), preconditioner, total)

    def solve(self, F: Array, request: Request) -> SubproblemResult:
        check_deadline()
        if self._dense:
            return self._dense.solve(F, request)
        if step := self._by_iteration(F, request):
            return step
        step, is_rescaled = self._by_factors(F, request), self._scale is not None
        if step.success or (is_rescaled and step.residual_norm <= USABLE * norm(F)):
            return step
        if self.whole:
            self._dense = DenseModel(self.whole.dense(), "lu")
            return _better(step, self._dense.solve(F, request))
        if self.jacobian.make_sturdier():
            self.jacobian.release()
            step = _better(step, self._by_factors(F, request))
            if is_rescaled or not step.success:
                self.jacobian.forgo_sturdy_factors()
        if step.success or is_rescaled or step.method == "lu":
            return step
        self.krylov.max_products = MAX_PRODUCTS // 10
        return _better(step, self.krylov.solve(F, request))

    def rough_step(self, F: Array, shift: float) -> Array:
        if self._dense:
            return self._dense.rough_step(F, shift)
        if self.jacobian.is_factored:
            return self.jacobian.solve(-F)
        return super().rough_step(F, shift)

    def _by_iteration(self, F: Array, request: Request) -> SubproblemResult | None:
        """GMRES, or None once it has cost as much as the factors. The time at most doubles."""
        while budget := self.jacobian.iteration_budget():
            self.krylov.max_products = budget
            step = self.krylov.solve(F, request)
            has_run_out = budget <= step.iterations and budget < MAX_PRODUCTS
            if step.success or has_run_out:
                self.jacobian.count_iterations(step.iterations, step.success)
            if step.success or not (has_run_out or self.jacobian.make_sturdier()):
                return step
        return None

    def _by_factors(self, F: Array, request: Request) -> SubproblemResult:
        """The step by refinement, or else by GMRES with the factors as its preconditioner."""
        J = self.jacobian
        step = SubproblemResult._make(J.step(F, request))
        if step.success or not J.is_factored:
            return step
        fields, _ = core.krylov_step(
            J.multiply, lambda _, v: J.solve(v), J.norm, F, request, _MENDING_PRODUCTS
        )
        return _better(step, SubproblemResult._make(fields)._replace(method=step.method))


def _better(first: SubproblemResult, second: SubproblemResult) -> SubproblemResult:
    """The better of two attempts at one step, with the factorisations of both."""
    keeps_first = not second.success and not second.residual_norm < first.residual_norm
    best = first if keeps_first else second
    return best._replace(factorizations=first.factorizations + second.factorizations)


def _stored(block: Block) -> tuple[Any, int, int, float, float]:
    if block.mirror and getattr(block.matrix, "format", None) == "csc":
        return block.transposed, block.column, block.row, block.mirror, block.factor
    return block.for_core, block.row, block.column, block.factor, block.mirror


def _checked_product(J: BlockMatrix, v: Array) -> Array:
    check_deadline()
    return checks.vector("a product with J", J.times(v), J.size)


def _gain(product: Operator, size: int) -> float:
    probe = irregular(size)
    return norm(product(probe)) / norm(probe)


def _scaled(make: Preconditioner, gain: float, scale: Array, added: Array) -> Operator:
    """J's own preconditioner where J outweighs `added`, and Jacobi's elsewhere."""
    sizes = scale * scale * gain + added
    P, weights = make(0.0), scale * gain / sizes
    return lambda v: weights * (P @ (weights * v)) + added / sizes**2 * v
