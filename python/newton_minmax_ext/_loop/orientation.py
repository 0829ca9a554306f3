"""Solves F(z) = 0 when either F or −F is monotone, as the functions named `root` promise.

The solve starts with F. If the first Jacobian's diagonal, or the first values that say anything,
show that F decreases, it starts again with −F, and reuses what it has evaluated at the start. If
later values outweigh those, or −F is not solved, F has its turn after all.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import checks
from .._base.result import Result, State, Status
from .._base.types import Array, Matrix
from .._base.vectors import dot, irregular, norm
from .._stating.problem import Problem
from .driver import solve

# ⟨ΔF, Δz⟩/‖Δz‖ must exceed these shares of ‖F‖ and of ‖ΔF‖ not to be put down to rounding.
_OF_VALUE, _OF_CHANGE = 1e-12, 1e-7
_FINAL = Status.SOLVED, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK


class _WrongSign(BaseException):
    """Unwinds a solve. No handler of a user's errors should catch it."""


def solve_either_sign(
    operator: Callable[..., Array],
    jacobian: Callable[..., Matrix] | None,
    z0: Array,
    max_iter: int,
    callback: Callable[[State], Any] | None = None,
    stated: Problem | None = None,
    **options: Any,
) -> Result:
    """As `solve`, for functions that return float64 arrays. `nit` and `njev` count all attempts.

    If the functions are those of the problem `stated`, its structure is used and kept.
    """
    signed = _Signed(operator, jacobian)
    problem = Problem(signed.operator, jacobian and signed.jacobian, dim_x=z0.size)
    problem._stated, problem._has_either_sign = stated, True
    max_iter, nit = checks.integer("max_iter", max_iter, 0), 0
    results: list[Result] = []

    def count(state: State) -> Any:
        nonlocal nit
        nit += 1
        return callback and callback(state)

    for sign, is_watching in ((1, True), (-1, True), (1, False)):
        signed.sign, signed.is_watching, problem._sign = sign, is_watching, sign
        try:
            found = solve(
                problem, z0, max_iter=max_iter - nit, callback=callback and count, **options
            )
        except _WrongSign:
            continue
        nit += 0 if callback else found.nit
        results.append(found)
        if sign > 0 or found.status in _FINAL:
            break
    best = min(results, key=lambda result: result.residual_norm)
    if is_watching and sign > 0:
        return best
    return dataclasses.replace(best, nit=nit, njev=signed.njev if jacobian else best.njev)


class _Signed:
    """sign·F and its Jacobian, which raise `_WrongSign` if the evidence is for the other sign."""

    def __init__(self, operator: Callable[..., Array], jacobian: Any) -> None:
        self._operator, self._jacobian = operator, jacobian
        self.sign, self.is_watching, self.njev = 1, True, 0
        self._evidence = 0.0  # a sum of cosines, positive if F increases
        self._start: tuple[Array, Array] | None = None
        self._kept_jacobian: tuple[Array, Matrix] | None = None

    def operator(self, z: Array, *args: Any) -> Array:
        if not self.is_watching:
            return self._operator(z, *args)
        point, value = z.copy(), self._operator(z, *args)
        if self._start is None:
            self._start = point, value.copy()
        else:
            move, change = point - self._start[0], value - self._start[1]
            length, size = norm(move), norm(change)
            noise = _OF_VALUE * (norm(value) + norm(self._start[1])) + _OF_CHANGE * size
            if length > 0 and abs(slope := dot(move, change) / length) > noise:
                self._weigh(slope / size)
        return value if self.sign > 0 else -value

    def jacobian(self, z: Array, *args: Any) -> Matrix:
        kept, self._kept_jacobian = self._kept_jacobian, None
        if kept and np.array_equal(z, kept[0]):
            return kept[1] if self.sign > 0 else _negated(kept[1])
        self.njev += 1
        point, J = z.copy(), self._jacobian(z, *args)
        if self.is_watching and self.njev == 1 and (checks.is_sparse(J) or type(J) is np.ndarray):
            matrix = checks.square_matrix("the Jacobian", J, z.size)
            diagonal, typical = matrix.diagonal(), norm(matrix @ irregular(z.size))
            if (size := float(np.abs(diagonal).sum())) > _OF_CHANGE * typical:
                self._kept_jacobian = point, J
                self._weigh(float(diagonal.sum()) / size)
                self._kept_jacobian = None
        return J if self.sign > 0 else _negated(J)

    def _weigh(self, cosine: float) -> None:
        self._evidence += cosine
        if self.sign * self._evidence < 0:
            raise _WrongSign
        self.is_watching = self.sign < 0  # an F that starts by increasing is left to `solve`


def _negated(J: Matrix) -> Matrix:
    if checks.is_linear_operator(J):
        from .._linear.low_rank import SparsePlusLowRank

        if isinstance(J, SparsePlusLowRank):
            return SparsePlusLowRank(-J.sparse, -J.left, J.right)
    return -J
