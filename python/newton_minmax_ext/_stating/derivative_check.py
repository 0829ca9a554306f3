"""Compares hand-written derivatives with central differences."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.scope import Scope
from .._base.types import Array, Matrix, Operator
from .._base.vectors import irregular
from .._constraints.box import Box
from .differences import LARGEST_DIFFERENCE_MATRIX
from .noise import unit_and_precision
from .problem import Problem

# A derivative may differ by this fraction, on top of the differences' own estimated error.
_RTOL = 1e-6


@dataclass(frozen=True)
class DerivativeCheck:
    """The outcome of `check_derivatives`. It is true if the check passed.

    Attributes:
        success: Whether every derivative agrees with its differences.
        entry: The worst wrong entry: (row, column) of the Jacobian, (index,) of F, or None.
        message: The verdict in words, with that entry's two values.
    """

    success: bool
    entry: tuple[int, ...] | None
    message: str

    def __bool__(self) -> bool:
        return self.success

    def __str__(self) -> str:
        return self.message


class _Mismatch(NamedTuple):
    size: float  # 0 if the difference is within tolerance
    row: int
    column: int
    given: float
    estimate: float


def check_derivatives(problem: Problem, z: ArrayLike | None = None) -> DerivativeCheck:
    """Check F against f, and the Jacobian against F, as far as the problem gives them.

    Args:
        problem: It must give a Jacobian, an objective, or both.
        z: Where to check. The default has irregular entries between 0.5 and 1, or as near
            to that as the bounds allow. An unknown that is on its bound is not checked.

    Up to 2000 unknowns every entry is compared. Above that a random direction is, and a wrong
    entry is then found by bisection.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    if not (problem.has_jacobian or problem.has_objective or problem._some_hessians):
        raise ValueError("the problem gives neither a Jacobian nor f, so there is nothing to check")
    with Scope():
        return _check(problem, z)


def _check(problem: Problem, z: ArrayLike | None) -> DerivativeCheck:
    d, m = problem.dim, problem.dim_x
    box = problem._feasible_set.box if problem._feasible_set else Box.whole_space(d)
    if z is None:
        point = box.inside(sizes := np.abs(irregular(d)), sizes / 2)
    elif not np.array_equal(point := checks.finite_vector("z", z, d), box.clip(point)):
        raise ValueError("z must lie within the bounds")
    value = problem.operator(point)
    if not np.isfinite(value).all():
        raise ValueError("F is not finite at z: pass a z inside its domain")
    _, precision = unit_and_precision(problem.operator, point, value, box)

    if problem.has_objective:
        signs = np.where(np.arange(d) < m, 1.0, -1.0)
        wrong = _Comparison(
            lambda w: np.array([problem.objective(w)]),
            lambda v: np.array([(signs * value) @ v]),
            point,
            precision,
            box,
        ).worst()
        if wrong.size:
            i = wrong.column
            meaning = f"df/dx[{i}]" if i < m else f"-df/dy[{i - m}]"
            values = f"is {value[i]:.6g}, but {meaning} is {signs[i] * wrong.estimate:.6g}"
            return DerivativeCheck(False, (i,), f"The worst entry of F is F[{i}]: it {values}.")
    if problem.has_jacobian or problem._some_hessians:
        comparison = _Comparison(*_given_derivative(problem, point, value), point, precision, box)
        wrong = comparison.worst()
        if wrong.size:
            values = f"it is {wrong.given:.6g}, but differences of F give {wrong.estimate:.6g}"
            where = f"The worst entry of the Jacobian is J[{wrong.row}, {wrong.column}]"
            return DerivativeCheck(False, (wrong.row, wrong.column), f"{where}: {values}.")
        if not comparison.is_conclusive:
            return DerivativeCheck(False, None, "Inconclusive: F is too coarse at this z.")
    return DerivativeCheck(True, None, "The derivatives agree with finite differences.")


def _given_derivative(problem: Problem, z: Array, value: Array) -> tuple[Operator, Operator]:
    """F, or the part of it whose Hessian blocks were given; and the product with its Jacobian."""
    if (some := problem._some_hessians) is None:
        J = problem.jacobian(z)
        return problem.operator, functools.partial(_times, J.tocsc() if checks.is_sparse(J) else J)
    remainder = some.remainder(z, value, ())
    return lambda w: problem.operator(w) - remainder(w) + value, some.blocks(z).times


def _times(J: Matrix, v: Array) -> Array:
    if checks.is_linear_operator(J):
        return np.array(J @ v.copy(), dtype=np.float64)
    used = np.flatnonzero(v)  # so that a NaN is blamed on its own column alone
    return J[:, used] @ v[used]


class _Comparison:
    """The derivative of `function` at z, against `product`, which claims to multiply by it."""

    def __init__(
        self, function: Operator, product: Operator, z: Array, precision: float, box: Box
    ) -> None:
        self._function, self._product, self._z = function, product, z
        self._box = box
        self.is_conclusive = True
        self._spacing = precision ** (1 / 3)
        self._direction = irregular(z.size) * np.minimum(np.maximum(np.abs(z), 0.1), box.room(z))
        terms = np.abs(function(z)) + np.abs(np.nan_to_num(product(self._direction)))
        self._rounding = 30 * precision * (terms + np.median(terms))

    def worst(self) -> _Mismatch:
        begin, end = 0, self._z.size
        with np.errstate(all="ignore"):
            if end <= LARGEST_DIFFERENCE_MATRIX:
                return max(self._along(j, j + 1) for j in range(end))
            while end - begin > 1:
                middle = (begin + end) // 2
                left, right = self._along(begin, middle), self._along(middle, end)
                if not (left.size or right.size):
                    return left
                begin, end = (begin, middle) if left.size >= right.size else (middle, end)
            return self._along(begin, end)

    def _estimate(self, v: Array, size: float) -> tuple[Array, Array]:
        """Each row's central difference along v at its best spacing, and a bound on its error."""
        best, uncertainty = np.zeros_like(self._rounding), np.full_like(self._rounding, np.inf)
        for factor in (1, 1e-2, 1e2, 1e-4, 1e4, 1e-6):
            spacing = factor * self._spacing
            if (2 * spacing * np.abs(v) > self._box.room(self._z)).any():
                continue
            estimate, coarse = (
                (self._function(self._z + h * v) - self._function(self._z - h * v)) / (2 * h)
                for h in (spacing, 2 * spacing)
            )
            bound = 10 * np.abs(estimate - coarse) + self._rounding / spacing
            is_better = bound < uncertainty
            best[is_better], uncertainty[is_better] = estimate[is_better], bound[is_better]
            if uncertainty.max() <= 1e-4 * max(size, np.abs(best).max()):
                break
        if not np.isfinite(uncertainty).all():
            raise ValueError("F or f is not finite next to z: pass a z well inside the domain")
        return best, uncertainty

    def _along(self, begin: int, end: int) -> _Mismatch:
        """The worst row of the derivative along a direction in these columns."""
        v = np.zeros(self._z.size)
        v[begin:end] = self._direction[begin:end]
        given = self._product(v)
        estimate, uncertainty = self._estimate(v, float(np.abs(np.nan_to_num(given)).max()))
        error = np.nan_to_num(np.abs(given - estimate), nan=np.inf)
        is_within = error <= _RTOL * np.abs(estimate) + uncertainty
        if is_within.all() and error.max() > 0.3 * np.abs(given).max() > 0:
            self.is_conclusive = False
        error[is_within] = 0
        row, scale = int(np.argmax(error)), v[begin] or 1.0
        size = error[row] / abs(scale) if end - begin == 1 else error[row]
        return _Mismatch(size, row, begin, given[row] / scale, estimate[row] / scale)
