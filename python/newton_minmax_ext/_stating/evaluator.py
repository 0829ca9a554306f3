"""F and its Jacobian for a stack of points, one for each member of a batch.

An evaluator hides whether they come from NumPy, JAX, PyTorch or differences. With nonlinear
constraints, a point is the u = (z, ν) of _constraints/sides.py, and F is the operator in u.
"""

import abc
import contextlib
import functools
import math
import traceback
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.result import Result
from .._base.scope import check_deadline
from .._base.types import Array, Indices, Matrix, Operator
from .._base.vectors import norm
from .._constraints.box import PLAIN_MARGIN, Box, is_infinite
from .._constraints.feasible_set import ByItem
from .._linear.blocks import Block, BlockMatrix
from .._linear.compiled import blocks_for_core
from .._linear.krylov import checked_preconditioner
from .._linear.model import Preconditioner
from .._linear.stack import stack_of
from .autodiff import Differentiated
from .differences import LARGEST_DIFFERENCE_MATRIX
from .jacobians import Jacobians
from .nonlinear.failures import Suspects
from .nonlinear.lifted import LiftedConstraints
from .problem import Problem


class Evaluator(abc.ABC):
    """An error by which F says that it is infinite, such as that of math.log at 0, gives NaN."""

    @abc.abstractmethod
    def only(self, rows: Indices) -> "Evaluator":
        """That of some of the members."""

    @abc.abstractmethod
    def values(self, z: Array) -> Array:
        """F at each row of z."""

    def second_values(self, z: Array) -> Array:
        """As `values`, but any differences take other steps, and so make other errors."""
        return self.values(z)

    @abc.abstractmethod
    def jacobians(self, z: Array, residual: float) -> Any:
        """DF at each row of z, as `core.Batch` takes it. `residual` is the first member's."""


class StackEvaluator(Evaluator):
    """Functions of (z, *args) that take any members at once. Each array has a row for each.

    Attributes:
        first_values: What `values` gave first, which is F at the starts.
    """

    first_values: Array | None = None

    def __init__(
        self, F: Callable[..., Any], J: Callable[..., Any], args: list[Any], box: Box | None
    ) -> None:
        self._F, self._J, self._args, self._box = F, J, args, box

    def only(self, rows: Indices) -> "StackEvaluator":
        args = [a.take(rows, 0) if np.ndim(a) else a for a in self._args]
        return StackEvaluator(self._F, self._J, args, self._box)

    def values(self, z: Array) -> Array:
        values = self._stack("F's output", self._F, z, z.shape).copy()
        if self.first_values is None:
            self.first_values = values
        return values

    def clip(self, z: Array) -> Array:
        return self._box.clip(z) if self._box else z

    def jacobians(self, z: Array, residual: float = math.inf) -> Array:
        return self._stack("J's output", self._J, z, (*z.shape, z.shape[1]))

    def alone(self) -> tuple[Operator, Operator]:
        """F and J of the only member, for a `Problem`."""
        return (
            lambda z: stack_of("F's output", self._F(z[None], *self._args), (1, z.size))[0],
            lambda z: stack_of("J's output", self._J(z[None], *self._args), (1, z.size, z.size))[0],
        )

    def _stack(self, name: str, function: Any, z: Array, shape: tuple[int, ...]) -> Array:
        try:
            return stack_of(name, function(z.copy(), *self._args), shape)
        except (ValueError, ArithmeticError) as error:
            if not is_infinite(error, self._box, z):
                raise
        if len(z) == 1:
            return np.full(shape, math.nan)
        halves = np.array_split(np.arange(len(z)), 2)
        return np.concatenate(
            [self.only(h)._stack(name, function, z[h], (h.size, *shape[1:])) for h in halves]
        )


class ProblemEvaluator(Evaluator):
    """One problem during one solve, with counts of the work. As a batch it has one member.

    Attributes:
        feasible: The set of the points, if there are constraints.
        sides: Those of the nonlinear constraints.
        tries_products: Whether differences give products, until those have cost as many values of
            F as one matrix does. That at most doubles the cost of the better way.
        is_central: Whether a matrix of differences takes twice the values, for more digits.
        may_restart: Whether the caller starts its method again on `StructureFound`. Such a method
            must also do with a Jacobian that lags a little while the residual is falling.
    """

    tries_products = may_restart = is_central = False
    nfev = njev = 0
    _last_residual = 0.0
    _jacobians: Jacobians | None = None
    _lifted: LiftedConstraints | None = None
    # The last z that the core asked about, with F there, which differences need.
    _last: tuple[Array, Array] | None = None
    # The blocks of the last Jacobian, if they came from products, and what the core was given.
    _blocks: Sequence[Block] = ()
    _for_core: Any = None

    def __init__(self, problem: Problem) -> None:
        self.problem, self.feasible, self.sides = problem, problem._feasible_set, problem._sides

    def start(self, z0: Array, earlier: Result | None) -> tuple[Array, ByItem | None]:
        """The first point, and the multipliers of the items of `feasible` if any are known."""
        stated = self.feasible
        if stated is None or not stated.nonlinear or stated.lifting.has_evident_conflict:
            return z0, (earlier.multipliers_x, earlier.multipliers_y) if earlier else None
        inside = stated.box.off_the_bounds(stated.lifting.first_point(z0), PLAIN_MARGIN)
        self._lifted = lifted = LiftedConstraints(self.problem, stated, inside)
        self.feasible, self.sides = lifted.feasible, lifted.sides
        return lifted.start(z0, earlier)

    def multipliers(self, u: Array, found: ByItem) -> ByItem:
        """Those of the problem's own items, from those of the items of `feasible`."""
        return self._lifted.multipliers(u, *found) if self._lifted else found

    @property
    def nonlinear_rows(self) -> int:
        return sum(sides.rows.size for sides in self.sides)

    @property
    def is_affine(self) -> bool:
        return self.problem._has_constant_jacobian and not self.sides

    @property
    def differenced_constraint(self) -> str:
        """The name of a nonlinear constraint whose gradient comes from differences, or nothing."""
        terms = zip(self.sides, self._lifted.terms if self._lifted else (), strict=False)
        return next((sides.name for sides, term in terms if term.is_differenced), "")

    @property
    def may_be_singular(self) -> bool:
        """Whether F may be infinite on a bound, in a way that its derivatives can follow."""
        is_constant = self.problem._has_constant_jacobian
        return not (is_constant and (not self.sides or self.differenced_constraint))

    @property
    def hides_zero(self) -> bool:
        """Automatic differentiation replaces a NaN at 0 by the value just beside it."""
        return isinstance(getattr(self.problem._given_operator, "__self__", None), Differentiated)

    @property
    def has_exact_jacobian(self) -> bool:
        terms = self._lifted.terms if self._lifted else ()
        return self.problem.has_jacobian and all(term.has_exact_hessian for term in terms)

    @property
    def difference_cost(self) -> int:
        """The values of F in one Jacobian that is a matrix of differences, or else 0."""
        problem = self.problem
        if problem._colouring is not None:
            return problem._colouring.count
        if not problem.has_jacobian and self._jacobians and self._jacobians.cost:
            return self._jacobians.cost
        is_dense = not problem.has_jacobian and problem.dim <= LARGEST_DIFFERENCE_MATRIX
        return problem.dim if is_dense else 0

    def suspects(self) -> Suspects | None:
        """The nonlinear constraints, for the diagnosis of a failure."""
        if not (self.feasible and self.nonlinear_rows):
            return None
        operator = self._lifted.operator if self._lifted else self._terms_of_constraints
        return Suspects(self.sides, operator, self.feasible)

    def only(self, rows: Indices) -> "ProblemEvaluator":
        return self

    def values(self, z: Array) -> Array:
        return self.value(z[0])

    def second_values(self, z: Array) -> Array:
        assert self._lifted is not None
        assert self._last is not None
        with contextlib.ExitStack() as changed:
            for term in self._lifted.terms:
                changed.enter_context(term.other_steps())
            return self._with_constraints(z[0], self._last[1])

    def value(self, u: Array) -> Array:
        z = u[: self.problem.dim]
        self._last = z, (F := self.counted(self.problem.operator, z))
        return self._with_constraints(u, F) if self._lifted else F

    def counted(self, operator: Operator, z: Array) -> Array:
        check_deadline()
        self.nfev += 1
        try:
            return operator(z)
        except (ValueError, ArithmeticError) as error:
            box, is_start = self._box(), self.nfev == 1  # the start is the user's own point
            if is_infinite(error, box, z) and not (is_start and not (box and box.touches(z))):
                return np.full(z.size, math.nan)
            if not is_start:
                _explain_trial_point(error)
            raise

    def jacobians(self, z: Array, residual: float) -> Any:
        """The blocks of DF; the same object as before if it has not changed; or None."""
        u, own = z[0], z[0, : self.problem.dim]
        if not (self.problem.has_jacobian or (self._last and np.array_equal(self._last[0], own))):
            self.value(u)
        try:
            J, is_same = self.jacobian(own, self._last[1] if self._last else own, residual)
            if self._lifted:
                J = BlockMatrix.of(J).extended(u.size, self._lifted.blocks(u))
        except (ValueError, ArithmeticError) as error:
            if not is_infinite(error, self._box(), own):
                raise
            self._blocks = ()
            return None
        make = self.preconditioner(u)
        if not is_same or make or self._lifted:
            self._for_core = blocks_for_core(J, make)
        return self._for_core

    def jacobian(
        self, z: Array, value: Array, residual: float, keeps_blocks: bool = True
    ) -> tuple[Matrix, bool]:
        """DF(z), and whether a random product has shown it to be as it was. `value` is F(z)."""
        problem = self.problem
        self.njev += 1
        if problem.has_jacobian and not (problem._differentiated and keeps_blocks):
            return (problem._jacobian_for_models if keeps_blocks else problem.jacobian)(z), False
        if self._jacobians is None:
            counted = functools.partial(ProblemEvaluator.counted, weakref.proxy(self))  # no cycle
            self._jacobians = Jacobians(problem, counted, self.may_restart, keeps_blocks)
        is_early = self.tries_products and problem._colouring is None and self.nfev < problem.dim
        is_falling = self.may_restart and residual < self._last_residual
        progress = residual / self._last_residual if is_falling else 1.0
        self._last_residual, earlier = residual, self._blocks
        self._jacobians.differences.is_central = self.is_central
        J = self._jacobians.at(z, value, is_early, progress)
        self._blocks = J.blocks if isinstance(J, BlockMatrix) else ()
        return J, bool(earlier) and self._blocks == earlier

    def preconditioner(self, u: Array) -> Preconditioner | None:
        given, args, size = self.problem.preconditioner, self.problem._args, self.problem.dim
        if given is None:
            return None
        rest = self.feasible.lifted_box.lower.size - size if self.feasible else 0
        return checked_preconditioner(
            lambda shift: given(u[:size].copy(), shift, *args), size, rest
        )

    def _box(self) -> Box | None:
        stated = self.problem._feasible_set
        return stated.box if stated else None

    def _with_constraints(self, u: Array, F: Array) -> Array:
        assert self._lifted is not None
        value = self._lifted.operator(u)
        value[: F.size] += F
        return value

    def _terms_of_constraints(self, u: Array) -> Array:
        """Those in an F that holds them already. They are linear in ν, so can be made to count."""
        z, nu = np.split(u, [u.size - self.nonlinear_rows])
        rest = self.value(np.append(z, 0 * nu))
        weight = (1 + norm(rest)) / (norm(nu) or 1)
        pushes = (self.value(np.append(z, weight * nu)) - rest) / weight if nu.any() else 0 * u
        return np.append(pushes[: z.size], rest[z.size :])


def _explain_trial_point(error: Exception) -> None:
    """Adds a note to an error that the user's F raised."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    if frame.f_globals.get("__name__", "").partition(".")[0] != __name__.partition(".")[0]:
        note = (
            "F raised this at a point that the solver tried. If that point is outside F's domain, "
            "return NaN there, as NumPy's functions do, or state the domain as constraints."
        )
        error.__notes__ = [*getattr(error, "__notes__", ()), note]
