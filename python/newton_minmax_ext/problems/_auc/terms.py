"""The AUC problem as a finite sum: one term for each row, and the cubic as its regulariser."""

import functools
from collections.abc import Callable

import numpy as np

from ..._base.matrices import add, row_squares, saddle_operator
from ..._base.types import Array, Matrix
from ..._base.vectors import dot, norm
from ..._sums.regularizer import Regularizer
from ..._sums.terms import Terms
from .moments import Moments, block_moments, gram_product
from .quadratic import Quadratic


class AUCTerms(Terms):
    """fᵢ = Ncᵢ·[(θᵀaᵢ − mᵢ)² + 2σᵢ(1 + y)·θᵀaᵢ − y²/2].

    (mᵢ, σᵢ) is (u, −1) on a positive row and (v, 1) on a negative one.
    `arrays` is (X, positive, c).
    """

    def __init__(self, n_terms: int, arrays: tuple[Matrix, ...]) -> None:
        super().__init__(arrays, 1 / n_terms)
        self._n_terms = n_terms

    def moments(self, with_gram: bool) -> Moments:
        X, positive, _ = self.arrays
        return block_moments(X, positive, self._coefficients(), with_gram=with_gram)

    def gram_product(self, vector: Array) -> Array:
        return gram_product(self.arrays[0], self._coefficients(), vector)

    def objective(self, z: Array) -> float:
        return self._quadratic(with_gram=False).value(z)

    def operator(self, z: Array) -> Array:
        X, positive, _ = self.arrays
        u, v, y = z[-3:]
        coefficients, scores = self._coefficients(), X @ z[:-3]
        signed = np.where(positive, -coefficients, coefficients)
        spread = coefficients * (scores - np.where(positive, u, v))
        of_negatives, of_positives = np.bincount(positive, spread, minlength=2)
        tail = [-of_positives, -of_negatives, coefficients.sum() * y / 2 - dot(signed, scores)]
        return 2 * np.concatenate([X.T @ (spread + (1 + y) * signed), tail])

    def jacobian(self, z: Array) -> Array:
        return self._quadratic(with_gram=True).matrix()

    def linearized(self, z: Array) -> Callable[[Array], Array]:
        return self._quadratic(with_gram=False).product

    def norms(self, z: Array) -> Array:
        return self.bounds()

    def bounds(self) -> Array:
        """The Frobenius norm of DFᵢ, which is constant and close to its 2-norm."""
        if "bounds" not in self._cache:
            X, _, coefficients = self.arrays
            squares = row_squares(X)
            frobenius = np.hypot(squares + 1, np.sqrt(2 * squares + 1 / 4))
            self._cache["bounds"] = 2 * self._n_terms * coefficients * frobenius
        return self._cache["bounds"]

    def _coefficients(self) -> Array:
        if "coefficients" not in self._cache:
            self._cache["coefficients"] = self._n_terms * self.weights * self.arrays[2]
        return self._cache["coefficients"]

    def _quadratic(self, with_gram: bool) -> Quadratic:
        return Quadratic(self.moments(with_gram), self.gram_product)


def cubic_regularizer(rho: float) -> Regularizer:
    """ρ/6·‖x‖³, where x is all of z but its last entry."""
    functions = (functools.partial(f, rho) for f in (_cubic, _cubic_gradient, _add_cubic_hessian))
    return Regularizer._make(functions)


def _cubic(rho: float, z: Array) -> float:
    length = norm(z[:-1])
    return rho / 6 * length * length * length


def _cubic_gradient(rho: float, z: Array) -> Array:
    gradient = rho / 2 * norm(z[:-1]) * z
    gradient[-1] = 0
    return gradient


def _add_cubic_hessian(rho: float, jacobian: Matrix, z: Array) -> Matrix:
    """The Hessian is c(I + eeᵀ) on x, with c = ρ‖x‖/2 and e = x/‖x‖."""
    length = norm(z[:-1])
    in_x = np.append(np.ones(z.size - 1), 0.0)
    scale, direction = rho / 2 * length, in_x * z / (length or 1)
    if isinstance(jacobian, np.ndarray):
        total = jacobian + np.outer(scale * direction, direction)
        total[np.diag_indices(z.size)] += scale * in_x
        return total

    def product(v: Array) -> Array:
        return scale * (in_x * v + dot(direction, v) * direction)

    return add(jacobian, saddle_operator(product, z.size - 1, 1))
