"""The subproblems that are timed, and the SciPy rival."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import ddot, dgemv, dnrm2
from scipy.linalg.lapack import dgetrf, dgetrs

import newton_minmax_ext as nm

Instance = tuple[np.ndarray, np.ndarray]


def _skew(d: int, rng: np.random.Generator) -> np.ndarray:
    A = rng.standard_normal((d, d))
    return (A - A.T) / math.sqrt(2 * d)


def _symmetric(d: int, rng: np.random.Generator) -> np.ndarray:
    A = rng.standard_normal((d, d))
    return A @ A.T / d


def _general(d: int, rng: np.random.Generator) -> np.ndarray:
    return _symmetric(d, rng) + _skew(d, rng)


def _compressed(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    d = weights.size
    root = np.linalg.qr(rng.standard_normal((d, d)))[0] * weights
    return root @ (np.eye(d) + _skew(d, rng)) @ root.T


def _cubic_bilinear(d: int, rng: np.random.Generator) -> Instance:
    problem, z = nm.problems.CubicBilinear(d // 2, sparse=False), rng.standard_normal(d)
    return problem.operator(z), problem.jacobian(z)


FAMILIES: dict[str, Callable[[int, np.random.Generator], Instance]] = {
    "general": lambda d, rng: (rng.standard_normal(d), _general(d, rng)),
    "symmetric": lambda d, rng: (rng.standard_normal(d), _symmetric(d, rng)),
    "skew": lambda d, rng: (rng.standard_normal(d), _skew(d, rng)),
    "rank-deficient": lambda d, rng: (
        rng.standard_normal(d),
        _compressed(np.arange(d) % 2.0, rng),
    ),
    "ill-conditioned": lambda d, rng: (
        rng.standard_normal(d),
        _compressed(np.logspace(0, -6, d), rng),
    ),
    "cubic bilinear": _cubic_bilinear,
}


def instance(family: str, d: int) -> Instance:
    return FAMILIES[family](d, np.random.default_rng(d))


def is_accurate(F: np.ndarray, J: np.ndarray, rho: float, dz: np.ndarray) -> bool:
    length, shift = np.linalg.norm(dz), 6 * rho * np.linalg.norm(dz)
    scale = np.linalg.norm(F) + (np.linalg.norm(J) + shift) * length
    return bool(np.linalg.norm(F + J @ dz + shift * dz) <= 1e-13 * scale)


def lu_rival(F: np.ndarray, J: np.ndarray, rho: float) -> tuple[np.ndarray, float]:
    """The step and its residual, by Newton's method on log λ with a fresh LU for each trial.

    It calls SciPy's LAPACK and BLAS directly, factors in place with no transposing copy, and
    saves the last LU by a first-order correction.
    """
    weight, rhs = 6 * rho, -F
    shift = math.sqrt(weight * dnrm2(F))
    work = np.empty_like(J)
    diagonal = work.reshape(-1)[:: len(F) + 1]
    for _ in range(50):
        np.copyto(work, J)
        diagonal += shift
        lu, pivots, _ = dgetrf(work.T, overwrite_a=True)
        dz = dgetrs(lu, pivots, rhs, trans=1)[0]
        response = dgetrs(lu, pivots, dz, trans=1)[0]
        length = dnrm2(dz)
        decay = shift * ddot(dz, response) / length**2
        change = shift * math.expm1(math.log(weight * length / shift) / (1 + decay))
        if abs(change) <= 2e-7 * shift:
            break
        shift += change
    dz -= change * response
    return dz, dnrm2(dgemv(1.0, J.T, dz, weight * dnrm2(dz), dz, trans=1) + F)
