"""What a problem is: an operator F whose zero is wanted, and what else is known of it."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._base import checks
from .._base.types import Array, Matrix, Operator
from .._constraints.feasible_set import FeasibleSet
from .._constraints.sides import Sides
from .._linear.ownership import Constant, as_function, owned_output
from . import gradients
from .autodiff import Differentiated
from .colouring import Colouring
from .differences import Differences
from .structure.finder import Memory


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
        constraints_x: SciPy's `Bounds`, `LinearConstraint` or convex `NonlinearConstraint`, a
            `Simplex` or a `Ball` over x; or a list of them, for their intersection. No function is
            ever evaluated outside the bounds.
        constraints_y: The same, over y.
        jacobian_sparsity: In place of `jacobian`, a dense or sparse matrix whose entries mark where
            DF may be other than 0. A few differences of F then give all of DF.

    Attributes:
        dim: The length of z, which is `dim_x + dim_y`.
        dim_x: The length of x.
        dim_y: The length of y.
        rho: The Lipschitz constant that was given, or None.

    The functions get a copy of z, and may return the same buffer every time.
    """

    # Set by a problem whose Jacobian costs about one value of F, so is not worth avoiding.
    _has_cheap_jacobian = False
    # Whether to look for the Jacobian's structure before GMRES is tried. A nonlinear constraint
    # nearly always has one, and its curvature makes GMRES slow.
    _searches_at_once = False
    # Pickles of version 1 lack these.
    _feasible_set: FeasibleSet | None = None
    _colouring: Colouring | None = None
    _args: tuple[Any, ...] = ()
    _some_hessians: gradients.SomeHessians | None = None
    # The nonlinear constraints that F holds already. Their multipliers are the last unknowns.
    _sides: Sequence[Sides] = ()
    # The problem that this one was made from. Its F, times `_sign`, is this one's.
    _stated: "Problem | None" = None
    _sign = 1
    # Whether −F may be the monotone one, as for `root`. Mixed units can hide which it is.
    _has_either_sign = False

    def __init__(
        self,
        operator: Callable[..., ArrayLike],
        jacobian: Callable[..., Matrix] | Matrix | None = None,
        *,
        dim_x: int,
        dim_y: int = 0,
        objective: Callable[..., float] | None = None,
        rho: float | None = None,
        preconditioner: Callable[..., Matrix] | None = None,
        constraints_x: Any = None,
        constraints_y: Any = None,
        jacobian_sparsity: Matrix | None = None,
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
        self._feasible_set = FeasibleSet.of(
            constraints_x, constraints_y, self.dim_x, self.dim, takes_nonlinear=True
        )
        self._searches_at_once = bool(self._feasible_set and self._feasible_set.nonlinear)
        if jacobian_sparsity is not None:
            if jacobian is not None:
                raise ValueError("give jacobian or jacobian_sparsity, not both")
            self._colouring = Colouring(jacobian_sparsity, self.dim)

    @staticmethod
    def from_gradients(
        grad_x: Callable[..., ArrayLike],
        grad_y: Callable[..., ArrayLike],
        *,
        dim_x: int,
        dim_y: int,
        hess_xx: Callable[..., Matrix] | Matrix | None = None,
        hess_xy: Callable[..., Matrix] | Matrix | None = None,
        hess_yy: Callable[..., Matrix] | Matrix | None = None,
        f: Callable[..., float] | None = None,
        rho: float | None = None,
        constraints_x: Any = None,
        constraints_y: Any = None,
    ) -> "Problem":
        """State min_x max_y f by the plain partial derivatives of f, with no sign flipped.

        Each function takes (x, y). A Hessian block is dense or sparse, and one that is left out is
        found by differences. `hess_xy` has shape (dim_x, dim_y). A block may be the scalar 0,
        `hess_xx` and `hess_yy` may be vectors that stand for diagonals, and a constant block may
        replace its function.
        """
        operator, jacobian, objective = gradients.assemble(
            grad_x, grad_y, hess_xx, hess_xy, hess_yy, f, dim_x
        )
        problem = Problem(
            operator,
            jacobian,
            dim_x=dim_x,
            dim_y=dim_y,
            objective=objective,
            rho=rho,
            constraints_x=constraints_x,
            constraints_y=constraints_y,
        )
        blocks = hess_xx, hess_xy, hess_yy
        if jacobian is None and any(block is not None for block in blocks):
            problem._some_hessians = gradients.SomeHessians(grad_x, grad_y, blocks, dim_x)
        return problem

    @staticmethod
    def from_jax(
        f: Callable[..., Any],
        *,
        dim_x: int,
        dim_y: int,
        matrix_free: bool | None = None,
        rho: float | None = None,
        constraints_x: Any = None,
        constraints_y: Any = None,
    ) -> "Problem":
        """State min_x max_y f(x, y) by f alone, compiled and differentiated by JAX in float64.

        With `matrix_free=True` only Jacobian-vector products are used, and with False only the
        dense Jacobian. By default the solver finds a sparse or block structure if there is one,
        and otherwise uses products above 2000 unknowns. The `fun` of a `NonlinearConstraint` is
        differentiated too, if it is written in JAX.
        """
        from .jax_program import JaxFunctions

        functions = JaxFunctions(f, dim_x, dim_y, matrix_free)
        return Problem._of_functions(functions, rho, constraints_x, constraints_y)

    @staticmethod
    def from_torch(
        f: Callable[..., Any],
        *,
        dim_x: int,
        dim_y: int,
        matrix_free: bool | None = None,
        rho: float | None = None,
        constraints_x: Any = None,
        constraints_y: Any = None,
    ) -> "Problem":
        """As `from_jax`, for an f that takes and returns PyTorch tensors."""
        from .torch_program import TorchFunctions

        functions = TorchFunctions(f, dim_x, dim_y, matrix_free)
        return Problem._of_functions(functions, rho, constraints_x, constraints_y)

    @staticmethod
    def _of_functions(f: Differentiated, rho: float | None, over_x: Any, over_y: Any) -> "Problem":
        problem = Problem(
            f.operator,
            f.jacobian,
            dim_x=f.m,
            dim_y=f.n,
            objective=f.objective,
            rho=rho,
            constraints_x=over_x,
            constraints_y=over_y,
        )
        f.box = problem._feasible_set.box if problem._feasible_set else None
        return problem

    def operator(self, z: ArrayLike) -> Array:
        """F(z), in a new array."""
        checks.announce("operator")
        value = self._given_operator(checks.vector("z", z, self.dim).copy(), *self._args)
        return checks.vector("the operator's output", value, self.dim).copy()

    def jacobian(self, z: ArrayLike) -> Matrix:
        """DF(z), in a new matrix; by finite differences if the problem was given no Jacobian."""
        point = self._own_copy(z)
        if self._given_jacobian is None:
            return self._differences(self.operator).jacobian(point, self.operator(point))
        checks.announce("jacobian")
        return owned_output(self._checked_jacobian, self._given_jacobian, point, *self._args)

    def objective(self, z: ArrayLike) -> float:
        """f(x, y), if the problem was given it."""
        if self._given_objective is None:
            raise ValueError("this problem does not give f: pass objective= or f= to state it")
        value = self._given_objective(self._own_copy(z), *self._args)
        return float(checks.vector("the objective's output", value, 1)[0])

    @property
    def has_jacobian(self) -> bool:
        """False if `jacobian` uses finite differences."""
        return self._given_jacobian is not None

    @property
    def has_objective(self) -> bool:
        """Whether the problem was given f."""
        return self._given_objective is not None

    def _with_args(self, args: tuple[Any, ...]) -> "Problem":
        """This problem, with `args` passed on to each of its functions."""
        bound = copy.copy(self)
        bound._args, bound._stated = args, self._stated or self
        return bound

    def _memory(self) -> Memory:
        """Where the solves of this problem, with any `args`, keep the Jacobian's structure."""
        return vars(self._stated or self).setdefault("_structure", Memory())

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self).copy()
        state.pop("_structure", None)
        return state

    @property
    def _differentiated(self) -> Differentiated | None:
        """The functions behind a Jacobian that comes from automatic differentiation."""
        owner = getattr((self._stated or self)._given_jacobian, "__self__", None)
        return owner if isinstance(owner, Differentiated) else None

    @property
    def _has_constant_jacobian(self) -> bool:
        given = self._given_jacobian
        if isinstance(given, gradients.Hessians):
            return given.is_constant
        return isinstance(given, Constant)

    def _jacobian_for_models(self, z: Array) -> Matrix:
        """DF(z), with its blocks kept apart and a constant matrix not copied."""
        given = self._given_jacobian
        if isinstance(given, gradients.Hessians):
            return given.blocks(z, *self._args)
        if isinstance(given, Constant):
            return self._checked_jacobian(given.matrix)
        return self.jacobian(z)

    def _differences(self, operator: Operator) -> Differences:
        box = self._feasible_set.box if self._feasible_set else None
        return Differences(operator, box, self._colouring)

    def _checked_jacobian(self, matrix: Any) -> Matrix:
        return checks.square_matrix("the Jacobian", matrix, self.dim)

    def _own_copy(self, z: ArrayLike) -> Array:
        return checks.vector("z", z, self.dim).copy()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim_x={self.dim_x}, dim_y={self.dim_y}, rho={self.rho})"
