"""The data's part of the AUC objective, which is quadratic in z = (θ, u, v, y)."""

import numpy as np

from ..._base.types import Array, Operator
from ..._base.vectors import dot
from .moments import Moments


class Quadratic:
    """θᵀGθ − 2u·s₊ᵀθ − 2v·s₋ᵀθ + m₊u² + m₋v² + 2(1 + y)(s₋ − s₊)ᵀθ − k·y².

    G, s and m are the `Moments`, and k = (m₊ + m₋)/2. Over all rows, m₊ = m₋ = k = p(1 − p).
    Its operator is z ↦ Jz + `constant`.

    Args:
        moments: The sums over rows.
        gram_product: θ ↦ Gθ, used if `moments` has no Gram matrix.
    """

    def __init__(self, moments: Moments, gram_product: Operator) -> None:
        self.moments = moments
        self._gram_product = gram_product
        plus, minus = moments.sums
        # J = 2[[G, Bᵀ], [diag(1, 1, −1)·B, diag(corner)]] for the three rows B of the border.
        self._border = np.stack([-plus, -minus, minus - plus])
        self._corner = np.append(moments.masses, moments.masses.mean())
        self.constant = np.concatenate([2 * (minus - plus), np.zeros(3)])

    def product(self, z: Array) -> Array:
        """Jz. It uses einsum, because BLAS would wake a thread pool that slows the solver's."""
        theta, tail = z[:-3], z[-3:]
        gram = self.moments.gram
        head = self._gram_product(theta) if gram is None else np.einsum("ij,j", gram, theta)
        head = head + np.einsum("ij,i", self._border, tail)
        coupling = np.einsum("ij,j", self._border, theta)
        coupling[2] *= -1
        return 2 * np.concatenate([head, coupling + self._corner * tail])

    def operator(self, z: Array) -> Array:
        return self.product(z) + self.constant

    def value(self, z: Array) -> float:
        gradient = self.product(z)
        gradient[-1] *= -1
        return dot(z, gradient / 2 + self.constant)

    def diagonal(self) -> Array:
        return 2 * np.concatenate([self.moments.squares, self._corner])

    def matrix(self) -> Array:
        """J, in a new array. It needs the Gram matrix."""
        assert self.moments.gram is not None
        jacobian = np.empty((self.constant.size, self.constant.size))
        np.multiply(self.moments.gram, 2, out=jacobian[:-3, :-3])
        jacobian[:-3, -3:] = 2 * self._border.T
        jacobian[-3:, :-3] = 2 * self._border
        jacobian[-1, :-3] *= -1
        jacobian[-3:, -3:] = np.diag(2 * self._corner)
        return jacobian
