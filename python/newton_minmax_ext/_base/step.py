"""The result of one subproblem."""

from typing import NamedTuple

from .types import Array


class SubproblemResult(NamedTuple):
    """A solution of F + J dz + 6ρ‖dz‖dz = 0.

    Attributes:
        dz: The step.
        shift: λ = 6ρ‖dz‖.
        residual_norm: The norm of the equation's left side, recomputed from J and `dz`.
        success: Whether that residual meets the accuracy asked for.
        method: The path that gave the step: "lu", "hessenberg", "schur", "sparse-lu", "krylov"
            or "reference".
        iterations: Trial shifts for "hessenberg", "schur" and "reference", solves with the factors
            for the two LU paths, and products with J for "krylov".
        factorizations: Matrix factorisations made by this call.
    """

    dz: Array
    shift: float
    residual_norm: float
    success: bool
    method: str
    iterations: int
    factorizations: int
