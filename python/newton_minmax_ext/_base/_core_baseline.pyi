"""The compiled core. `_core_avx2` and `_core_avx512` are the same module for other CPUs."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from .types import Array, Operator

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
    def factor(self) -> None: ...
    def multiply(self, x: Array, /) -> Array: ...
    def phi(self, F: Array, weight: float, shift: float, /) -> tuple[float, float]: ...
    def apply_factors(self, F: Array, /) -> Array | None: ...
    def solve(self, F: Array, request: _Request, /) -> _Step: ...

class _Factors(Protocol):
    """ShiftedFactors of cpp/core/interface.hpp."""

    column_norms: Array
    norm: float
    shift: float
    cost_in_solves: int

    def multiply(self, v: Array, /) -> Array: ...
    def factor(self, shift: float, /) -> bool: ...
    def solve(self, b: Array, /) -> Array: ...

def search_for_shift(
    length_at: Callable[[float], float],
    weight: float,
    start: float,
    largest_shift: float,
    accuracy: float,
    /,
) -> float: ...
def multiply(B: Array, x: Array, /) -> Array: ...
def add_weighted_gram(
    B: Array, weights: Array, sign: float, total: Array, in_single: bool, /
) -> None: ...
def factored_step(factors: _Factors, F: Array, request: _Request, /) -> _Step: ...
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
