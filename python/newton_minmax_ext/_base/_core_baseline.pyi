"""The compiled core. `_core_avx2` and `_core_avx512` are the same module for other CPUs."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .types import Array, Indices, Operator

# (weight, shift, kappa, rtol, step_rtol): see cpp/core/interface.hpp.
_Request: TypeAlias = tuple[float, float, float, float, float]
# The fields of a SubproblemResult.
_Step: TypeAlias = tuple[Array, float, float, bool, str, int, int]

eigen_version: str
compiler: str

def runnable_variants() -> list[str]: ...
def has_lapack() -> bool: ...
def set_thread_limit(limit: int, /) -> None: ...
def norm(v: Array, /) -> float: ...
def distance(a: Array, b: Array, /) -> float: ...
def dot(a: Array, b: Array, /) -> float: ...
def lengths(
    z: Array, start: Array, before: Array, primal: int, fall: float, is_doubted: bool, /
) -> tuple[float, float, float, float, float]:
    """`trusted`, `own`, `size`, `moved` and `step` of cpp/core/lengths.hpp, in `primal` entries."""

def stacked_lengths(
    z: Array, starts: Array, first_values: Array, residuals: Array, primal: int, doubted: float, /
) -> Array:
    """Each member's `trusted` and `size`, and the force over that length if its start shows it.

    A member is doubted if the norm of its first value is below `doubted`.
    """

def stacked_steps(
    F: Array,
    J: Array,
    weights: Array | None,
    damping: float,
    kappa: float,
    rtol: float,
    path: str,
    /,
) -> tuple[Array, Array]:
    """The steps of a `Stack`, and a row of the other fields of each, with a number for its path."""

def solve_if_ready(
    F: object, J: object, rho: float, kappa: float, wants_schur: bool, largest_size: int, /
) -> _Step | None: ...

class DenseSolver:
    def __init__(self, J: Array, path: str, /) -> None: ...
    @property
    def norm(self) -> float: ...
    def learn_from(self, earlier: DenseSolver, /) -> None: ...
    def reduce(self) -> None: ...
    def multiply(self, x: Array, /) -> Array: ...
    def phi(self, F: Array, weight: float, shift: float, /) -> tuple[float, float]: ...
    def apply_factors(self, F: Array, /) -> Array | None: ...
    def solve(self, F: Array, request: _Request, /) -> _Step: ...

def multiply(B: Array, x: Array, /) -> Array: ...
def krylov_step(
    multiply: Operator,
    precondition: Callable[[float, Array], Array] | None,
    known_norm: float,
    F: Array,
    request: _Request,
    max_products: int,
    /,
) -> tuple[_Step, float]:
    """The step, and `known_norm` raised to the largest ‖Jv‖/‖v‖ that was met."""

# The headers in cpp/sparse describe what follows.

class SparseMatrix:
    def __init__(self, csr: Any, size: int, earlier: SparseMatrix | None, /) -> None: ...

class SparseAnalysis:
    def __init__(self, matrix: SparseMatrix, most_entries: float, /) -> None: ...
    @property
    def entries(self) -> float: ...
    @property
    def operations(self) -> float: ...

class SparseFactors:
    def __init__(self, analysis: SparseAnalysis, is_monotone: bool, /) -> None: ...
    def factor(self, A: SparseMatrix, shift: float, floor: float, /) -> bool: ...
    @property
    def is_symmetric(self) -> bool: ...
    def solve(self, b: Array, /) -> Array: ...

def colour_columns(by_rows: Any, by_columns: Any, size: int, /) -> NDArray[np.intc]: ...
def set_memory_limit(size_in_bytes: float, /) -> None: ...
def thread_storage() -> dict[object, object]:
    """The dictionary in which extension modules keep their state for the calling thread."""

# What `blocks_for_core` returns. It must outlive whatever the core makes of it.
_Blocks: TypeAlias = tuple[int, list[Any], Operator | None, float, Any, Any]
# The data, indices and index pointers of a CSR matrix.
_Rows: TypeAlias = tuple[Array, Indices, Indices]

SMALLEST_STRUCTURED: int
LARGEST_FALLBACK: int

def unconstrained_jacobian(
    J: _Blocks, stays_sparse: bool, earlier: ShiftedJacobian | None, /
) -> ShiftedJacobian | None: ...

class ShiftedJacobian:
    """The class of that name in cpp/factors/shifted_jacobian.hpp, with methods of its Jacobian."""

    size: int
    order: int
    norm: float
    is_factored: bool

    def cost_in_solves(self) -> float: ...
    def iteration_budget(self) -> int: ...
    def count_iterations(self, steps: int, were_enough: bool, /) -> None: ...
    def make_sturdier(self) -> bool: ...
    def forgo_sturdy_factors(self) -> None: ...
    def diagonal(self) -> Array: ...
    def rescaled(self, units: Array, /) -> ShiftedJacobian: ...
    def multiply(self, x: Array, /) -> Array: ...
    def solve(self, b: Array, /) -> Array: ...
    def release(self) -> None: ...
    def incomplete_inverse(self, shift: float, /) -> Any:
        """An object whose `@` applies it."""
    def step(self, F: Array, request: _Request, /) -> _Step: ...

class Lifting:
    """A feasible set with its reduction to a box, as cpp/box/lifting.hpp describes it.

    The user's multipliers, or "entries", form one vector, in the order of the items. Every w
    here is folded.
    """

    has_projection: bool
    has_evident_conflict: bool

    def __init__(self, items: Sequence[Any], dim_x: int, dim: int, /) -> None: ...
    def box(self) -> tuple[Array, Array]: ...
    def units(self) -> Array:
        """What turns each entry of G into the user's units."""
    def rows(self) -> tuple[_Rows, tuple[Array, Array], int]:
        """A, its limits, and how many of its first rows are the sums of simplices."""
    def balls(self) -> tuple[_Rows, Array]:
        """A row for each ball, which holds its center at its variables; and the radii."""
    def first_point(self, z: Array, /) -> Array:
        """The projection of z if `has_projection`, after it is clipped to the bounds."""
    def projected(self, z: Array, force: Array, /) -> Array:
        """The projection of z − force, for a set that `has_projection`."""
    def lifted(self, z: Array, F: Array, entries: Array | None, /) -> Array: ...
    def evaluate(self, w: Array, F: Array, /) -> tuple[Array, float]:
        """G(w), and the residual that decides success."""
    def multipliers(self, w: Array, G: Array, /) -> Array: ...
    def step(
        self, J: _Blocks, z: Array, F: Array, request: _Request, guess: Array | None, /
    ) -> _Step:
        """The subproblem over the set. Its dz, like `guess`, has the multipliers appended."""
    def stacked_steps(
        self, z: Array, F: Array, J: Array, weights: Array, kappa: float, /
    ) -> tuple[Array, Array]:
        """As the function `stacked_steps`, over the set."""

# In what follows, every array has a row for each member of a batch. A row of `numbers` holds the
# totals of that member's simplices, the radii of its balls and then their centres. If the rows are
# empty, the members share the set of `lifting`.

class Batch:
    """A `Member` of cpp/box/member.hpp for each row of z0, with the fields of its `Options`."""

    def __init__(
        self,
        lifting: Lifting,
        numbers: Array,
        z0: Array,
        entries: Array | None,
        options: tuple[Any, ...],
        /,
    ) -> None: ...
    def next(self, answer: Array | _Blocks | None, /) -> tuple[int, Indices | None, Array]:
        """Takes what it last asked for. Returns a `Need`, whose it is (None for all), and where.

        A lone member's Jacobian may be blocks, or None if it is not finite.
        """
    def set_tol(self, tol: float, /) -> None: ...
    def residual(self) -> float:
        """That of the first member's point. The next two methods are of that member too."""
    def news(self) -> tuple[Any, ...]:
        """Each event with its residual; and after a report w, F, G and the linear solver's name."""
    def proximal_term(self) -> tuple[Array, float]:
        """The anchor and ρ."""
    def finish(self, w: Array, F: Array, residual: float, /) -> None:
        """Turns a lone member that reports to its last phase, from that point."""
    def results(self) -> tuple[Array, Array, Indices, NDArray[np.bool_]]:
        """Each member's best z, its residual, the number of steps, and `is_finished`."""
    def faces(self) -> Array:
        """Each member's `write_face`, or NaN if it has none."""

LEAST_JACOBIAN_DISTANCE: float

class FaceSystems:
    """A `FaceSystem` of cpp/box/face_system.hpp for each member.

    J is a stack of DF. Or it is the blocks of one member's DF, or of DFᵀ if it `is_transposed`, and
    its factors are then kept.
    """

    def __init__(
        self,
        lifting: Lifting,
        numbers: Array,
        w: Array,
        J: Array | _Blocks,
        units: Array,
        is_transposed: bool,
        /,
    ) -> None: ...
    def solve(self, right: Array, /) -> tuple[Array, Array]:
        """`right` has the shape (members, right sides, unknowns). Also gives each one's error."""

def rows_of_multipliers(lifting: Lifting, /) -> tuple[Indices, Array]:
    """For each multiplier of a linear row in a lifted point: that row of A, and its length."""
