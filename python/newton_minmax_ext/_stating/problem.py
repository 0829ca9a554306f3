"""What a problem is: an operator F whose zero is wanted, and what else is known of it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.types import Array, Matrix
from .._linear.ownership import as_function, owned_output
from . import gradients
from .autodiff import Differentiated
from .differences import difference_jacobian


class Problem:
    """A monotone equation F(z) = 0, such as the saddle condition of min_x max_y f(x, y).

    Args:
        operator: z ↦ F(z) = (∇ₓf, −∇ᵧf) at z = (x, y).
        jacobian: z ↦ DF(z), as a dense array, a SciPy sparse matrix or a `LinearOperator`.
            A constant one may be given as it is. Without it, finite differences are used.
        dim_x: The length of x.
        dim_y: The length of y; 0 for a plain monotone equation.
        objective: z ↦ f(x, y). Only the restricted gap needs it.
        rho: A Lipschitz constant of DF. Only the paper's methods use it.
        preconditioner: (z, shift) ↦ a matrix or `LinearOperator` close to (DF(z) + shift·I)⁻¹,
            for Krylov solves.

    The functions get a copy of z, and may return the same buffer every time.
    """

    # Set by a problem whose Jacobian costs about one value of F, so is not worth avoiding.
    _has_cheap_jacobian = False

    def __init__(
        self,
        operator: Callable[[Array], ArrayLike],
        jacobian: Callable[[Array], Matrix] | Matrix | None = None,
        *,
        dim_x: int,
        dim_y: int = 0,
        objective: Callable[[Array], float] | None = None,
        rho: float | None = None,
        preconditioner: Callable[[Array, float], Matrix] | None = None,
    ) -> None:
        checks.function("operator", operator)
        checks.function("objective", objective, optional=True)
        checks.function("preconditioner", preconditioner, optional=True)
        self.dim_x = checks.integer("dim_x", dim_x, 0)
        self.dim_y = checks.integer("dim_y", dim_y, 0)
        self.dim = checks.integer("dim_x + dim_y", self.dim_x + self.dim_y, 1)
        self.rho = checks.optional_positive("rho", rho)
        self.preconditioner = preconditioner
        self._given_operator = operator
        self._given_jacobian = as_function("jacobian", jacobian)
        self._given_objective = objective

    @staticmethod
    def from_gradients(
        grad_x: Callable[[Array, Array], ArrayLike],
        grad_y: Callable[[Array, Array], ArrayLike],
        *,
        dim_x: int,
        dim_y: int,
        hess_xx: Callable[[Array, Array], Matrix] | Matrix | None = None,
        hess_xy: Callable[[Array, Array], Matrix] | Matrix | None = None,
        hess_yy: Callable[[Array, Array], Matrix] | Matrix | None = None,
        f: Callable[[Array, Array], float] | None = None,
        rho: float | None = None,
    ) -> "Problem":
        """State min_x max_y f by the plain partial derivatives of f, with no sign flipped.

        Each function takes (x, y). Give all three Hessian blocks, dense or sparse, or none.
        `hess_xy` has shape (dim_x, dim_y). A block may be the scalar 0, and a constant one may be
        given in place of its function.
        """
        operator, jacobian, objective = gradients.assemble(
            grad_x, grad_y, hess_xx, hess_xy, hess_yy, f, dim_x
        )
        return Problem(operator, jacobian, dim_x=dim_x, dim_y=dim_y, objective=objective, rho=rho)

    @staticmethod
    def from_jax(
        f: Callable[[Any, Any], Any],
        *,
        dim_x: int,
        dim_y: int,
        matrix_free: bool | None = None,
        rho: float | None = None,
    ) -> "Problem":
        """State min_x max_y f(x, y) by f alone, compiled and differentiated by JAX in float64.

        `matrix_free` uses Jacobian-vector products in place of the Jacobian. By default it is on
        above 2000 unknowns.
        """
        from .jax_program import JaxFunctions

        return _differentiated(JaxFunctions(f, dim_x, dim_y, matrix_free), rho=rho)

    @staticmethod
    def from_torch(
        f: Callable[[Any, Any], Any],
        *,
        dim_x: int,
        dim_y: int,
        matrix_free: bool | None = None,
        rho: float | None = None,
    ) -> "Problem":
        """As `from_jax`, for an f that takes and returns PyTorch tensors."""
        from .torch_program import TorchFunctions

        return _differentiated(TorchFunctions(f, dim_x, dim_y, matrix_free), rho=rho)

    def operator(self, z: ArrayLike) -> Array:
        """F(z), in a new array."""
        value = self._given_operator(self._own_copy(z))
        return checks.vector("the operator's output", value, self.dim).copy()

    def jacobian(self, z: ArrayLike) -> Matrix:
        """DF(z), in a new matrix; by finite differences if the problem was given no Jacobian."""
        point = self._own_copy(z)
        if self._given_jacobian is None:
            return difference_jacobian(self.operator, point, self.operator(point))
        return owned_output(self._checked_jacobian, self._given_jacobian, point)

    def objective(self, z: ArrayLike) -> float:
        """f(x, y), if the problem was given it."""
        if self._given_objective is None:
            raise ValueError("this problem does not give f: pass objective= or f= to state it")
        value = self._given_objective(self._own_copy(z))
        return float(checks.vector("the objective's output", value, 1)[0])

    @property
    def has_jacobian(self) -> bool:
        """False if `jacobian` uses finite differences."""
        return self._given_jacobian is not None

    @property
    def has_objective(self) -> bool:
        """Whether the problem was given f."""
        return self._given_objective is not None

    def _checked_jacobian(self, matrix: Any) -> Matrix:
        return checks.square_matrix("the Jacobian", matrix, self.dim)

    def _own_copy(self, z: ArrayLike) -> Array:
        return np.array(checks.vector("z", z, self.dim))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim_x={self.dim_x}, dim_y={self.dim_y}, rho={self.rho})"


def _differentiated(f: Differentiated, **options: Any) -> Problem:
    return Problem(f.operator, f.jacobian, dim_x=f.m, dim_y=f.n, objective=f.objective, **options)
