"""The paper's subproblem routine in NumPy and SciPy alone: test oracle and benchmark baseline."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur
from scipy.linalg.blas import dnrm2
from scipy.linalg.lapack import dtrsyl

from ._base import checks
from ._base.step import SubproblemResult
from ._base.types import EPS, Array

__all__ = ["solve_subproblem"]

_BACKWARD_ERROR = 1e-13
_MAX_ITERATIONS = 200
_SMALLEST_SHIFT = 1e-300


def solve_subproblem(
    F: ArrayLike, J: ArrayLike, rho: float, kappa_m: float | None = None
) -> SubproblemResult:
    """Solve F + J dz + 6ρ‖dz‖dz = 0 by one real Schur form and Newton–bisection on φ.

    Takes the arguments of `newton_minmax_ext.solve_subproblem`, with J dense.
    """
    value = checks.finite_vector("F", F)
    matrix = checks.square_matrix("J", J, value.size)
    if not isinstance(matrix, np.ndarray):
        raise TypeError(f"J must be dense for the reference solver, got {type(J).__name__}")
    checks.finite("J", matrix)
    weight = 6 * checks.rho(rho)
    kappa = 0.0 if kappa_m is None else checks.fraction("kappa_m", kappa_m)
    norm_F, norm_J = dnrm2(value), dnrm2(matrix.ravel("K"))
    if norm_F == 0:
        return SubproblemResult(np.zeros_like(value), 0.0, 0.0, True, "reference", 0, 0)

    U, Q = schur(matrix, check_finite=False)
    rotated, iterations = _newton_bisection(U, -(value @ Q), norm_J, weight, kappa)
    dz = Q @ rotated
    length = dnrm2(dz)
    shift = weight * length
    residual = dnrm2(value + matrix @ dz + shift * dz)
    allowed = max(
        _BACKWARD_ERROR * (norm_F + (norm_J + shift) * length),
        kappa * min(length * length, norm_F),
    )
    success = residual <= allowed < math.inf
    return SubproblemResult(dz, shift, residual, success, "reference", iterations, 1)


def _shifted_solve(U: Array, shift: float, rhs: Array) -> Array:
    """(U + shift·I)⁻¹ rhs, as the Sylvester equation U x + x·shift = rhs."""
    x, scale, _ = dtrsyl(U, [[shift]], rhs[:, None])
    return x[:, 0] if scale == 1 else x[:, 0] / scale


def _newton_bisection(
    U: Array, rhs: Array, norm_J: float, weight: float, kappa: float
) -> tuple[Array, int]:
    """Find the root of φ(λ) = ‖x(λ)‖ − λ/weight, where (U + λI) x(λ) = rhs."""
    norm_F = dnrm2(rhs)
    shift = math.sqrt(weight) * math.sqrt(norm_F)  # above the root when J is monotone
    # The roots of λ(λ ± ‖J‖) = weight·‖F‖ bracket it for any J.
    upper = norm_J / 2 + math.hypot(norm_J / 2, shift)
    lower = shift * (shift / upper) / 2
    iterations = 0
    while True:
        iterations += 1
        x = _shifted_solve(U, shift, rhs)
        length = dnrm2(x)
        mismatch = weight * length - shift  # weight·φ(λ)
        if mismatch > 0:
            lower = shift
        else:
            upper = shift
        if (
            abs(mismatch) <= 8 * EPS * shift
            or abs(mismatch) * length <= kappa / 2 * min(length * length, norm_F)
            or upper - lower <= max(8 * EPS * upper, _SMALLEST_SHIFT)
            or iterations == _MAX_ITERATIONS
            or not 0 < length < math.inf
        ):
            return x, iterations
        direction = x / length
        decay = shift * float(direction @ _shifted_solve(U, shift, direction))
        # λ − φ/φ′, arranged so that nothing cancels.
        denominator = 1 + decay * (weight * length / shift)
        newton = weight * length * (1 + decay) / denominator if denominator > 0 else math.inf
        newton = max(newton, _SMALLEST_SHIFT)
        shift = newton if lower < newton < upper else (lower + upper) / 2
