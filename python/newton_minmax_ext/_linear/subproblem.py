"""The checked front of the core: F + J dz + 6ρ‖dz‖dz = 0."""

import functools
import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.native import core
from .._base.step import SubproblemResult
from .._base.types import Matrix
from .choice import linear_model
from .dense import DenseModel
from .krylov import checked_preconditioner
from .model import LinearModel
from .ownership import Constant, as_function, owned
from .stack import solve_stack

_METHODS = ("auto", "hessenberg", "schur", "krylov")
_solve_if_ready, _new_tuple = core.solve_if_ready, tuple.__new__


def solve_subproblem(
    F: ArrayLike,
    J: ArrayLike | Matrix,
    rho: ArrayLike,
    method: str = "auto",
    kappa_m: float | None = None,
    *,
    preconditioner: Matrix | Callable[[float], Matrix] | None = None,
) -> SubproblemResult:
    """Solve F + J dz + 6ρ‖dz‖dz = 0, and verify the step's true residual.

    B subproblems may be stacked: F is B × d, J is B × d × d, and rho one number or B of them. Each
    field of the result is then an array over the members.

    Args:
        F: A vector of length d.
        J: A monotone d × d matrix: dense, SciPy sparse, `SparsePlusLowRank` or `LinearOperator`.
        rho: ρ > 0.
        method: "auto" takes the fastest path for J. "schur" is the paper's routine, and
            "hessenberg" a cheaper form of it; both need a dense J. "krylov" uses only products.
        kappa_m: None solves to rounding. A number in (0, 1) stops at the paper's Condition 4.2,
            a residual of κₘ·min(‖dz‖², ‖F‖), or at rounding if that comes first.
        preconditioner: For Krylov solves, a matrix or `LinearOperator` close to (J + λI)⁻¹, or a
            function of λ that returns one.

    Returns:
        A `SubproblemResult`. Check its `success`, which can be false if J is not monotone or a
        Krylov solve does not converge.
    """
    # At small d the checks below would take longer than the solve, so the core tries first.
    if type(rho) is float and kappa_m is preconditioner is None and method in ("auto", "schur"):
        fields = _solve_if_ready(F, J, rho, 0.0, method == "schur", checks.MAX_DENSE_DIM)
        if fields is not None:
            return _new_tuple(SubproblemResult, fields)
    checks.one_of("method", method, _METHODS)
    if getattr(J := _as_array(J), "ndim", 2) == 3:
        if preconditioner is not None:
            raise ValueError("a stack of dense matrices takes no preconditioner")
        return solve_stack(F, J, rho, method, _kappa(kappa_m))
    rho, kappa = checks.rho(rho), _kappa(kappa_m)
    value = checks.finite_vector("F", F).copy()  # a product may reuse F's buffer
    matrix = checks.square_matrix("J", J, value.size)
    model = _model(matrix, method, as_function("preconditioner", preconditioner))
    return model.step(value, rho, kappa_m=kappa)


class SubproblemSolver:
    """Solves the subproblem for one J and many F or ρ. Threads may share a solver.

    A dense J is copied and reduced once, after which each solve costs O(d²). A sparse J is
    copied, and keeps its LU for as long as new shifts converge on it.

    Args:
        J: As for `solve_subproblem`.
        method: As for `solve_subproblem`. For a dense J, "auto" is "hessenberg".
        preconditioner: As for `solve_subproblem`.
    """

    def __init__(
        self,
        J: ArrayLike | Matrix,
        method: str = "auto",
        *,
        preconditioner: Matrix | Callable[[float], Matrix] | None = None,
    ) -> None:
        checks.one_of("method", method, _METHODS)
        matrix = checks.square_matrix("J", J)
        if method == "auto" and isinstance(matrix, np.ndarray):
            method = "hessenberg"
        self._arguments = owned(matrix), method, as_function("preconditioner", preconditioner)
        self._size = matrix.shape[0]
        self._start()
        if isinstance(self._model, DenseModel):
            self._model.solver.reduce()

    def _start(self) -> None:
        self._model: LinearModel = _model(*self._arguments)
        self._lock, self._process = threading.Lock(), os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        matrix, method, preconditioner = self._arguments
        if isinstance(preconditioner, Constant):
            preconditioner = preconditioner.matrix
        return functools.partial(SubproblemSolver, preconditioner=preconditioner), (matrix, method)

    def solve(self, F: ArrayLike, rho: float, kappa_m: float | None = None) -> SubproblemResult:
        """As `solve_subproblem`, for this solver's J."""
        value = checks.finite_vector("F", F, self._size)
        rho, kappa = checks.rho(rho), _kappa(kappa_m)
        if isinstance(self._model, DenseModel):  # a reduction is never changed
            return self._model.step(value, rho, kappa_m=kappa)
        if self._process != os.getpid():  # a fork may have caught another thread halfway
            self._start()
        with self._lock:
            return self._model.step(value.copy(), rho, kappa_m=kappa)

    def phi(self, F: ArrayLike, rho: float, shift: float) -> float:
        """φ(λ) = ‖(J + λI)⁻¹F‖ − λ/(6ρ) at λ = `shift`, for a dense J. Its root is the shift."""
        return self._phi_and_derivative(F, rho, shift)[0]

    def phi_prime(self, F: ArrayLike, rho: float, shift: float) -> float:
        """φ′(λ) at λ = `shift`, for a dense J."""
        return self._phi_and_derivative(F, rho, shift)[1]

    def _phi_and_derivative(self, F: ArrayLike, rho: float, shift: float) -> tuple[float, float]:
        if not isinstance(self._model, DenseModel):
            raise TypeError("phi needs a dense J, and method 'auto', 'hessenberg' or 'schur'")
        value = checks.finite_vector("F", F, self._size)
        return self._model.solver.phi(value, 6 * checks.rho(rho), checks.positive("shift", shift))


def _model(J: Matrix, method: str, preconditioner: Callable[[float], Any] | None) -> LinearModel:
    return linear_model(J, method, checked_preconditioner(preconditioner, J.shape[0]))


def _as_array(J: Any) -> Any:
    return checks.real_array("J", J) if isinstance(J, list | tuple) else J


def _kappa(kappa_m: float | None) -> float:
    return 0.0 if kappa_m is None else checks.fraction("kappa_m", kappa_m)
