"""The term v·c(x) that a nonlinear constraint adds to the Lagrangian, with its derivatives."""

import abc
import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base import checks
from ..._base.scope import check_deadline
from ..._base.types import Array, Matrix
from ..._constraints.box import Box
from ..._constraints.reading import Nonlinear
from ..._linear.blocks import Block, BlockMatrix, diagonal_if_possible
from ..._linear.ownership import owned
from ..autodiff import Differentiated
from ..differences import LARGEST_DIFFERENCE_MATRIX
from ..jacobians import Jacobians
from ..problem import Problem
from .differences import FIRST_STEP, ConstraintDifferences

# The most entries in a dense Jacobian that is made by differences.
_MOST_DIFFERENCES = 10**7
# A difference is checked by a second one, whose steps are this multiple of the first's.
_OTHER_STEPS = 0.7


class Derivatives(NamedTuple):
    """The Hessian of v·c in x, as a sum of blocks, and the Jacobian of c.

    While only products are known, `gradients` is None and the one block is the LinearOperator
    [[Hessian, ∇cᵀ], [−∇c, 0]] on (x, v).
    """

    hessian: Sequence[Block]
    gradients: Matrix | None


class Term(abc.ABC):
    """One constraint during one solve. Here x is the variables of the constraint's player.

    Attributes:
        rows: The number of values of c.
        box: The bounds on x, outside which c is never evaluated.
        is_differenced: Whether ∇c comes from differences, and so is not exact.
        has_exact_hessian: Whether the Hessian is given, or comes from autodiff.
    """

    rows: int
    box: Box
    is_differenced = False
    has_exact_hessian = True

    @abc.abstractmethod
    def value(self, x: Array) -> Array:
        """c(x)."""

    @abc.abstractmethod
    def force(self, x: Array, v: Array) -> tuple[Array, Array]:
        """∇c(x)ᵀv and c(x)."""

    @abc.abstractmethod
    def derivatives(self, x: Array, v: Array) -> Derivatives:
        """Those at x."""

    def other_steps(self) -> contextlib.AbstractContextManager[None]:
        """While it lasts, differences take other steps, and so make other errors."""
        return contextlib.nullcontext()


def term_of(constraint: Nonlinear, problem: Problem, x: Array, box: Box, may_restart: bool) -> Term:
    """`x` is a point of `box`, at which the function is tried."""
    functions = problem._differentiated
    if functions and (found := functions.lagrangian(constraint, x)):
        return _AutomaticTerm(found, box, may_restart)
    return _GivenTerm(constraint, x, box, may_restart)


class _AutomaticTerm(Term):
    """v·c(x) is taken as the objective of a saddle problem, whose operator is (∇cᵀv, −c)."""

    def __init__(self, functions: Differentiated, box: Box, may_restart: bool) -> None:
        self.rows, self.box = functions.n, box
        problem = Problem._of_functions(functions, None, _bounds(box), None)
        problem._searches_at_once = True
        self._operator, self._jacobians = problem.operator, Jacobians(problem, _timed, may_restart)

    def value(self, x: Array) -> Array:
        return self.force(x, np.ones(self.rows))[1]

    def force(self, x: Array, v: Array) -> tuple[Array, Array]:
        both = _timed(self._operator, np.concatenate([x, v]))
        return both[: x.size], -both[x.size :]

    def derivatives(self, x: Array, v: Array) -> Derivatives:
        point, n = np.concatenate([x, v]), x.size
        J = BlockMatrix.of(self._jacobians.at(point, point))  # only differences read the value
        if J.is_opaque:
            return Derivatives(J.blocks, None)
        hessian, gradients = [], []
        for block in J.blocks:
            if block.rows.stop <= n and block.columns.stop <= n:
                hessian.append(block)
            elif block.mirror:  # the coupling of x and v, from one side or the other
                is_below = block.row == n
                matrix = block.matrix if is_below else block.transposed
                gradients.append(-(block.factor if is_below else block.mirror) * matrix)
            elif block.row == 0:  # the whole matrix
                matrix = block.matrix if block.is_dense else block.matrix.tocsr()
                hessian.append(Block(diagonal_if_possible(matrix[:n, :n]), factor=block.factor))
                gradients.append(-block.factor * matrix[n:, :n])
        return Derivatives(hessian, sum(gradients[1:], gradients[0]))


class _GivenTerm(Term):
    """SciPy's `fun`, `jac` and `hess`, with differences for those that are missing."""

    def __init__(self, constraint: Nonlinear, x: Array, box: Box, may_restart: bool) -> None:
        self._constraint, self.box, self._may_restart = constraint, box, may_restart
        self.rows = checks.vector(f"the output of {constraint.name}.fun", self._call(x)).size
        self.has_exact_hessian = constraint.hess is not None
        self._last: tuple[Array, Array, Matrix] | None = None
        self._hessians: Jacobians | None = None
        if not callable(constraint.jac):
            self._differences = self._new_differences(x.size)
            self.is_differenced = constraint.jac != "cs"

    def value(self, x: Array) -> Array:
        name = f"the output of {self._constraint.name}.fun"
        return checks.vector(name, self._call(x), self.rows).copy()

    def force(self, x: Array, v: Array) -> tuple[Array, Array]:
        value, gradients = self._first_order(x)
        return v @ gradients, value

    def derivatives(self, x: Array, v: Array) -> Derivatives:
        constraint, (value, gradients) = self._constraint, self._first_order(x)
        if constraint.hess is not None:
            checks.announce(f"{constraint.name}.hess")
            hessian = _hessian(constraint.name, constraint.hess(x.copy(), v.copy()), x.size)
        elif not v.any():
            return Derivatives([], gradients)
        elif self.is_differenced and constraint.sparsity is None:
            hessian = self._differences.hessian(x, value, v)
        else:
            self._weights = v
            hessian = self._differenced_hessians(x.size).at(x, v @ gradients)
        if isinstance(hessian, BlockMatrix):
            return Derivatives(hessian.blocks, gradients)
        is_opaque = checks.is_linear_operator(hessian)
        return Derivatives(
            [Block(hessian if is_opaque else diagonal_if_possible(hessian))], gradients
        )

    @contextlib.contextmanager
    def other_steps(self) -> Iterator[None]:
        if not self.is_differenced:
            yield
            return
        last, self._last, self._differences.stretch = self._last, None, _OTHER_STEPS
        try:
            yield
        finally:
            self._last, self._differences.stretch = last, 1.0

    def _call(self, x: Array) -> Any:
        check_deadline()
        checks.announce(f"{self._constraint.name}.fun")
        return self._constraint.fun(x.copy())

    def _first_order(self, x: Array) -> tuple[Array, Matrix]:
        if self._last is None or not np.array_equal(self._last[0], x):
            value = self.value(x)
            self._last = x.copy(), value, self._gradients(x, value)
        return self._last[1:]

    def _gradients(self, x: Array, value: Array | None = None) -> Matrix:
        constraint, shape = self._constraint, (self.rows, x.size)
        if value is not None and not np.isfinite(value).all():
            return _undefined(shape)
        if callable(constraint.jac):
            checks.announce(name := f"{constraint.name}.jac")
            return _matrix(name, constraint.jac(x.copy()), shape)
        if not self.is_differenced:
            return self._differences.complex_step(self._complex_value, x)
        return self._differences.jacobian(x, self.value(x) if value is None else value)

    def _complex_value(self, x: Array) -> Array:
        if not np.iscomplexobj(value := np.atleast_1d(self._call(x))):
            raise TypeError(
                f"{self._constraint.name} has jac='cs', but its fun gives real values for a "
                "complex x. Leave jac out, or avoid abs, norms and conversions to float"
            )
        return value

    def _new_differences(self, size: int) -> ConstraintDifferences:
        name, sparsity, step = (c := self._constraint).name, c.sparsity, c.relative_step
        if sparsity is not None and sparsity.shape != (self.rows, size):
            raise ValueError(
                f"{name}.finite_diff_jac_sparsity must have shape {(self.rows, size)}, "
                f"got {sparsity.shape}"
            )
        if sparsity is None and self.rows * size > _MOST_DIFFERENCES:
            raise ValueError(
                f"{name} has a Jacobian of {self.rows:,} by {size:,} entries, past the limit of "
                f"{_MOST_DIFFERENCES:,} for differences. Give jac or finite_diff_jac_sparsity"
            )
        first_step = FIRST_STEP if step is None else step
        return ConstraintDifferences(self.value, self.rows, self.box, sparsity, first_step)

    def _differenced_hessians(self, size: int) -> Jacobians:
        """The Jacobians of x ↦ ∇c(x)ᵀv, for the v in `_weights`."""
        if self._hessians is None:
            problem = Problem(
                lambda x: self._weights @ self._gradients(x),
                dim_x=size,
                constraints_x=_bounds(self.box),
            )
            problem._searches_at_once = True
            self._hessians = Jacobians(problem, _timed, self._may_restart)
        return self._hessians


def _timed(function: Callable[[Array], Array], x: Array) -> Array:
    check_deadline()
    return function(x)


def _bounds(box: Box) -> Any:
    from scipy.optimize import Bounds

    return Bounds(box.lower, box.upper)


def _undefined(shape: tuple[int, int]) -> Matrix:
    """A Jacobian whose every product holds NaN."""
    from scipy import sparse

    return sparse.csr_array(([np.nan], ([0], [0])), shape)


def _matrix(name: str, output: Any, shape: tuple[int, int]) -> Matrix:
    """A copy of a dense or sparse output. One that has a single row or column may be a vector."""
    name = f"the output of {name}"
    matrix = checks.real_matrix(name, output).copy()
    if checks.is_sparse(matrix):
        from scipy import sparse

        matrix = matrix.reshape(1, -1) if matrix.ndim == 1 else matrix
        matrix = sparse.csr_array(matrix, dtype=np.float64)
    elif matrix.ndim < 2 and 1 in shape and matrix.size == shape[0] * shape[1]:
        matrix = matrix.reshape(shape)
    if matrix.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, got {matrix.shape}")
    return matrix


def _hessian(name: str, output: Any, size: int) -> Matrix:
    """A matrix, a LinearOperator if it is large, or a vector that stands for a diagonal."""
    if checks.is_linear_operator(output):
        checks.square_matrix(f"the output of {name}.hess", output, size)
        if size > LARGEST_DIFFERENCE_MATRIX:
            return owned(output)
        # A product with a matrix would hand its matvec columns, of shape (size, 1).
        output = np.transpose([np.array(output @ unit) for unit in np.eye(size)])
    if not checks.is_sparse(output) and np.shape(output) == (size,):
        return checks.vector(f"the output of {name}.hess", output, size).copy()
    return _matrix(f"{name}.hess", output, (size, size))
