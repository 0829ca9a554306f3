"""The Jacobians of a problem that gives no matrix, or only a part of one, in their best form."""

import functools
from collections.abc import Callable

from .._base.native import core
from .._base.types import Array, Matrix, Operator
from . import gradients
from .differences import LARGEST_DIFFERENCE_MATRIX
from .problem import Problem
from .structure.finder import Finder, Point, ProductsAt, Rates

# A dense matrix takes a product for each column. The search may take this share of those.
_SHARE_OF_DENSE = 0.6
# The products for a search that does not wait for GMRES to be slow.
_FIRST_BUDGET = 300
# Newton's method has about four steps to go, and a matrix may cost twice what GMRES does in one. An
# interior point has a dozen, and GMRES is far slower at its later steps than at its first.
_RATES, _RATES_WITH_CONSTRAINTS = Rates(4, 2), Rates(12, 1)
_RATES_FOR_ONE_SYSTEM = Rates(2, 1)


class Jacobians:
    """The Jacobians of one solve. What is learned of their structure stays with the problem.

    Args:
        problem: One with no Jacobian, or with one from automatic differentiation.
        counted: `counted(function, z)` evaluates F, or the part of it that is differenced.
        may_restart: Whether the caller catches `StructureFound` wherever it uses a LinearOperator
            from here.
        may_search: Whether to look for a structure. If not, each Jacobian is a dense array or a
            LinearOperator.
    """

    def __init__(
        self,
        problem: Problem,
        counted: Callable[[Operator, Array], Array],
        may_restart: bool,
        may_search: bool = True,
    ) -> None:
        self._problem, self._counted = problem, counted
        self.differences = problem._differences(functools.partial(counted, problem.operator))
        self._finder: Finder | None = None
        if may_search and _may_have_structure(problem):
            rates = _RATES_WITH_CONSTRAINTS if problem._feasible_set else _RATES
            smaller = min(problem.dim_x, problem.dim_y)
            self._finder = Finder(
                problem.dim_x, problem._memory(), rates, may_restart, smaller=smaller
            )

    @property
    def cost(self) -> int | None:
        """The products in one matrix, if a structure is in use."""
        return self._finder.structure.cost if self._finder and self._finder.structure else None

    def at(
        self, z: Array, value: Array, wants_products: bool = False, progress: float = 1.0
    ) -> Matrix:
        """DF(z). A costly earlier matrix that is close to it may serve if `progress` is below 1.

        `progress` is the share of the residual that is left since the last call.
        Only differences read `value`, which is F(z), and `wants_products`.
        """
        problem, z = self._problem, z.copy()
        if (functions := problem._differentiated) is not None:
            program = functions.program(problem._args)
            is_dense = not functions.uses_products
            whole = functools.partial(problem.jacobian, z)
            if self._finder is None or (is_dense and not program.takes_stacks):
                return whole()
            known = functions.last_value(z, problem._args)
            point = None if known is None else (z, problem._sign * known)
            products = functools.cache(lambda: functions.products(program, z).signed(problem._sign))
            return self._best(lambda _: products(), whole, is_dense, progress, point)

        differences, given = self.differences, None
        if problem._some_hessians is not None:
            operator = problem._some_hessians.remainder(z, value, problem._args)
            given = problem._some_hessians.blocks(z, *problem._args)
            differences = problem._differences(functools.partial(self._counted, operator))
        rest = self._best(
            functools.partial(differences.stacked, z, value),
            functools.partial(
                differences.products if wants_products else differences.jacobian, z, value
            ),
            not wants_products and z.size <= LARGEST_DIFFERENCE_MATRIX,
            progress,
            (z, value) if given is None else None,
        )
        return rest if given is None else gradients.with_blocks(rest, given)

    def _best(
        self,
        products_at: ProductsAt,
        whole: Callable[[], Matrix],
        is_dense: bool,
        progress: float,
        point: Point | None,
    ) -> Matrix:
        """A structured matrix, or else `whole()`, which is an array if `is_dense`, or products."""
        if (finder := self._finder) is None:
            return whole()
        budget = _SHARE_OF_DENSE * self._problem.dim if is_dense else 0
        if self._problem._searches_at_once:
            budget = max(budget, _FIRST_BUDGET)
        if (matrix := finder.matrix(products_at, budget, progress, point)) is not None:
            return matrix
        J = whole()
        return J if is_dense else _watched(J, finder, products_at)


def exact_jacobian(problem: Problem, z: Array, units: Array) -> Callable[[], Matrix]:
    """DF(z) to rounding, for a problem from automatic differentiation, as f is now.

    The function that is returned gives a dense or sparse matrix, or else a LinearOperator. If that
    raises `StructureFound`, the next call gives a matrix. Errors are judged with each unknown
    measured in its entry of `units`, so that a huge column does not hide the others.
    """
    functions = problem._differentiated
    assert functions is not None
    program = functions.program(problem._args)
    if not _may_have_structure(problem) or not (functions.uses_products or program.takes_stacks):
        J = problem.jacobian(z)
        return lambda: J
    finder = Finder(problem.dim_x, problem._memory(), _RATES_FOR_ONE_SYSTEM, True, is_strict=True)
    products = functions.products(program, z).scaled(units)

    def found() -> Matrix | None:
        matrix = finder.matrix(lambda _: products)
        return None if matrix is None else matrix.sparse()

    if (J := found()) is not None:
        return lambda: J
    whole = problem.jacobian(z)
    if functions.uses_products:
        whole = _watched(whole, finder, lambda _: products)
    return lambda: whole if (matrix := found()) is None else matrix


def _may_have_structure(problem: Problem) -> bool:
    if problem.dim < core.SMALLEST_STRUCTURED:
        return False
    functions = problem._differentiated
    return functions.finds_structure if functions else problem._colouring is None


def _watched(J: Matrix, finder: Finder, products_at: ProductsAt) -> Matrix:
    """The LinearOperator J, with its products counted by the finder."""
    from scipy.sparse.linalg import LinearOperator

    matvec, rmatvec = (finder.watched(f, products_at) for f in (J._matvec, J._rmatvec))
    return LinearOperator(J.shape, matvec, rmatvec, dtype=float)
