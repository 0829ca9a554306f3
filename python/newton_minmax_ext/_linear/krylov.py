"""The model of a Jacobian that is known only by its products."""

from .._base import checks
from .._base.native import core
from .._base.step import SubproblemResult
from .._base.types import Array, Matrix, Operator
from .._base.vectors import irregular, norm
from .model import LinearModel, Preconditioner, Request

MAX_PRODUCTS = 10_000
# A preconditioner serves shifts within this factor of the one that it was made for.
_SHIFT_RANGE = 3.0


class KrylovModel(LinearModel):
    """Solves by GMRES. `known_norm` is ‖J‖_F, or 0 if that is not known."""

    def __init__(
        self,
        product: Operator,
        size: int,
        preconditioner: Preconditioner | None,
        known_norm: float = 0.0,
    ) -> None:
        def checked_product(v: Array) -> Array:
            return checks.vector("a product with J", product(v), size)

        self.max_products = MAX_PRODUCTS
        self._product = checked_product
        self._size = size
        self._gain = known_norm / size**0.5
        precondition = None if preconditioner is None else _Precondition(preconditioner, size)
        self._solver = core.KrylovSolver(checked_product, precondition, size, known_norm)

    @property
    def gain(self) -> float:
        if not self._gain:
            probe = irregular(self._size)
            self._gain = norm(self.apply(probe)) / norm(probe)
        return self._gain

    @property
    def price_in_solves(self) -> float:
        return 0

    def apply(self, v: Array) -> Array:
        return self._product(v.copy()).copy()

    def solve(self, F: Array, request: Request) -> SubproblemResult:
        return SubproblemResult._make(self._solver.solve(F, request, self.max_products))


class _Precondition:
    """(shift, v) ↦ Pv, making P again only when the shift has moved far."""

    def __init__(self, preconditioner: Preconditioner, size: int) -> None:
        self._make = preconditioner
        self._size = size
        self._shift = 0.0
        self._matrix: Matrix | None = None

    def __call__(self, shift: float, v: Array) -> Array:
        is_near = self._shift / _SHIFT_RANGE <= shift <= self._shift * _SHIFT_RANGE
        if self._matrix is None or not is_near:
            made = checks.square_matrix("the preconditioner", self._make(shift), self._size)
            self._shift, self._matrix = shift, made
        return checks.vector("a product with the preconditioner", self._matrix @ v, self._size)
