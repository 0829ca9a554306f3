"""F and DF from f(x, y) by automatic differentiation, and the checks that a success is true."""

import abc
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import checks
from .._base.matrices import saddle_operator
from .._base.scope import Scope, current_scope
from .._base.types import EPS, EPS_FLOAT32, Array, Matrix, Operator
from .._base.vectors import irregular, norm
from .._constraints.box import Box
from .._constraints.reading import Nonlinear
from .._constraints.sets import is_learned
from .cut_graph import GradientTest
from .edges import gradient_near, hessian_near, point_for_products, without_fixed
from .structure.products import Columns, Products, stack_width

_LARGEST_DEFAULT_DENSE = 2000


class Program(abc.ABC):
    """f as a function of z, with its parameters bound, in float64.

    For an equation with no f, the "gradient" is F, the "Hessian" is DF, and the value is 0.
    """

    # The framework's usual ways to lose a gradient, and to lose precision.
    cuts: str
    casts: str
    # Whether `hessian_products` may be called even if the problem uses dense Hessians.
    takes_stacks = True

    @abc.abstractmethod
    def evaluate(self, z: Array) -> tuple[float, Array]:
        """f(z), and ∇f(z) in a new array."""

    def value(self, z: Array) -> float:
        return self.evaluate(z)[0]

    def gradient(self, z: Array) -> Array:
        return self.evaluate(z)[1]

    @abc.abstractmethod
    def hessian(self, z: Array) -> Array:
        """∇²f(z), in a new array."""

    @abc.abstractmethod
    def hessian_product(self, z: Array) -> Operator:
        """v ↦ ∇²f(z)v, in a new array."""

    def hessian_products(self, z: Array) -> Operator:
        """As `hessian_product`, for each row of a stack of at most `stack_width(z.size)`."""
        return self.hessian_product(z)  # if that takes stacks too

    def hessian_columns(self, z: Array, signs: Array) -> Columns | None:
        """The columns of diag(signs)·∇²f(z), if there is a quicker way to them than products."""
        return None

    @abc.abstractmethod
    def transposed_product(self, z: Array) -> Operator:
        """v ↦ ∇²f(z)ᵀv, in a new array. Only an equation with no f needs it."""

    @abc.abstractmethod
    def narrows(self, z: Array) -> bool:
        """Whether something that depends on z is computed in less than float64."""


class Differentiated:
    """The functions of a `Problem`, from f. Each solve sees f as it is when that solve begins.

    Their one argument is a `Program`. A framework's subclass makes one from f and its arguments.
    """

    # What messages call the function.
    name = "f"
    has_objective = True
    # Whether a structure is looked for in the Jacobian.
    finds_structure = False
    # The bounds outside which f must not be evaluated.
    box: Box | None = None
    # This many of the last unknowns minimise, as the multipliers of y's constraints do.
    last_minimising = 0

    def __init__(self, f: Callable[..., Any], m: int, n: int, matrix_free: bool | None) -> None:
        checks.function("f", f)
        self.f, self.m, self.n = f, checks.integer("dim_x", m, 0), checks.integer("dim_y", n, 0)
        self.finds_structure, dim = matrix_free is None, self.m + self.n
        self.uses_products = dim > _LARGEST_DEFAULT_DENSE if matrix_free is None else matrix_free
        if not (self.uses_products or self.finds_structure):
            checks.dense_dimension("the Jacobian", dim, "pass matrix_free=True")

    @property
    def maximising(self) -> slice:
        """The unknowns in which F is −∇f."""
        return slice(self.m, self.m + self.n - self.last_minimising)

    def _new_program(self, args: tuple[Any, ...]) -> Program:
        """f as it is now."""
        return args[0]

    def lagrangian(self, constraint: Nonlinear, x: Array) -> "Differentiated | None":
        """The functions of (x, v) ↦ v·fun(x).

        It gives None for a `fun` that is written in NumPy. It may try `fun` at `x`.
        """
        if callable(constraint.jac) and _gives_numbers(constraint.fun, x):
            return None
        try:
            rows = self._count_values(constraint.fun, x)
        except Exception:
            if _gives_numbers(constraint.fun, x):
                return None
            raise
        known = vars(self).setdefault("_lagrangians", {})  # kept for their compiled code
        if (functions := known.get(key := (constraint.name, rows))) is None:
            weighted = functools.partial(self._weighted, constraint.fun)
            functions = known[key] = type(self)(weighted, x.size, rows, None)
            functions.name = f"{constraint.name}.fun"
        return functions

    def _count_values(self, fun: Callable[..., Any], x: Array) -> int:
        """The number of values of `fun`. It raises unless the framework can differentiate them."""
        raise NotImplementedError

    @staticmethod
    def _weighted(fun: Callable[..., Any], x: Any, v: Any) -> Any:
        """v·fun(x) in the framework, where `fun` may return a scalar, a vector or a list."""
        raise NotImplementedError

    def operator(self, z: Array, *args: Any) -> Array:
        use = self._use(args)
        use.z, use.gradient = z, gradient_near(use.program.gradient, z, self.box)
        use.start = use.start or (z, use.gradient)
        return self._signed(use.gradient.copy())

    def jacobian(self, z: Array, *args: Any) -> Matrix:
        program, box = self._use(args).program, self.box
        if not self.uses_products:
            return self._signed(hessian_near(program.hessian, z, box))
        product = program.hessian_product(z := self._for_products(program, z))
        if self.has_objective:
            sizes = self.m, self.n - self.last_minimising, self.last_minimising
            return saddle_operator(lambda v: self._signed(without_fixed(product(v), box)), *sizes)
        from scipy.sparse.linalg import LinearOperator

        transposed = program.transposed_product(z)
        products = (lambda v, f=f: without_fixed(f(v.ravel()), box) for f in (product, transposed))
        return LinearOperator((z.size, z.size), *products, dtype=float)

    def program(self, args: tuple[Any, ...]) -> Program:
        """The one that this solve uses."""
        return self._use(args).program

    def last_value(self, z: Array, args: tuple[Any, ...]) -> Array | None:
        """F(z), if it is the last value that this solve asked for."""
        use = self._use(args)
        if use.z is None or use.gradient is None or not np.array_equal(use.z, z):
            return None
        return self._signed(use.gradient.copy())

    def products(self, program: Program, z: Array) -> Products:
        """Those with the Jacobian at z, for the search for its structure."""
        z, signs = self._for_products(program, z), self._signed(np.ones(z.size))
        product, columns = program.hessian_products(z), program.hessian_columns(z, signs)
        return Products(
            lambda stack: without_fixed(product(stack) * signs, self.box),
            stack_width(z.size),
            np.ones(z.size),
            columns=columns,
        )

    def objective(self, z: Array, *args: Any) -> float:
        return self._use(args).program.value(z)

    def _signed(self, array: Array) -> Array:
        """Turns ∇f into F, or ∇²f into DF, in place."""
        array[self.maximising] *= -1
        return array

    def _for_products(self, program: Program, z: Array) -> Array:
        def probe(z: Array) -> Array:
            found = program.hessian_product(z)(ones := np.ones(z.size))
            return found if self.has_objective else found + program.transposed_product(z)(ones)

        return point_for_products(probe, z, self.box)

    def _use(self, args: tuple[Any, ...]) -> "_Use":
        scope = current_scope()
        if scope is None:
            return _Use(self._new_program(args), args)
        key = (self, *map(id, args))  # the use keeps `args` alive
        if key not in scope.cache:
            use = scope.cache[key] = _Use(self._new_program(args), args)
            scope.confirmations.append(functools.partial(self._confirm, scope, use))
            scope.explanations.append(functools.partial(self._explain, use))
        return scope.cache[key]

    def _confirm(self, scope: Scope, use: "_Use", tol: float) -> None:
        """Raise unless the last gradient is that of f, as it is now, to within `tol`."""
        program, z, gradient = use.program, use.z, use.gradient
        if z is None or gradient is None or not np.isfinite(gradient).all():
            return
        if scope.has_called_back:
            now = gradient_near(self._new_program(use.args).gradient, z, self.box)
            if norm(now - gradient) > tol:
                raise ValueError(
                    f"{self.name} changed during the solve: change its data between solves"
                )
        self.confirm(program, z, gradient, tol, program.narrows(z))

    def confirm(
        self, program: Program, z: Array, gradient: Array, tol: float, is_narrow: bool
    ) -> None:
        """Raise if a cut graph, or arithmetic that `is_narrow`, puts `gradient` off by over tol."""
        self._refuse_cut_graph(program, z, gradient, tol, is_narrow)
        if is_narrow:
            nudged = z + 2 * EPS_FLOAT32 * irregular(z.size) * (1 + np.abs(z))
            nudged = nudged if self.box is None else self.box.clip(nudged)
            if (level := norm(program.gradient(nudged) - gradient)) > tol:
                raise ValueError(
                    f"{self.name} computes in less than float64, which leaves |F| uncertain by "
                    f"{level:.2g}, above tol = {tol:.3g}. Look for {program.casts}, or raise tol"
                )

    def _explain(self, use: "_Use", tol: float) -> None:
        """Raise if the graph is cut at the start, which would account for a failure."""
        if use.start is not None and np.isfinite(use.start[1]).all():
            z, gradient = use.start
            self._refuse_cut_graph(use.program, z, gradient, tol, use.program.narrows(z))

    def _refuse_cut_graph(
        self, program: Program, z: Array, gradient: Array, tol: float, is_narrow: bool
    ) -> None:
        if not self.has_objective:
            return
        precision = EPS_FLOAT32 if is_narrow else EPS
        test = GradientTest(
            program.evaluate, z, program.value(z), gradient, self.box, tol, precision
        )
        if name := test.cut_player(self.m):
            raise ValueError(
                f"{self.name} changes with {name} in a way that its gradient does not show, so the "
                f"graph from {name} to {self.name} is cut. Look for {program.cuts}"
            )


class _Use:
    """One solve's program, and the first and last gradients that it gave."""

    def __init__(self, program: Program, args: tuple[Any, ...]) -> None:
        self.program, self.args = program, args
        self.start: tuple[Array, Array] | None = None
        self.z: Array | None = None
        self.gradient: Array | None = None


def _gives_numbers(fun: Callable[..., Any], x: Array) -> bool:
    """Whether `fun` takes a NumPy array, and returns nothing that belongs to a framework."""
    try:
        value = fun(x.copy())
    except (TypeError, AttributeError, RuntimeError):
        return False
    return not any(map(is_learned, value if isinstance(value, list | tuple) else [value]))
