"""One seeded family of saddle problems, and each front's way to solve it.

With t = z − c, F(z) = curve(z, c) + St, where S is skew and couples the players. Every curve is
strictly increasing, so a solution is unique. A `Case` is a curve and a set. Its members differ in
c, S and the start, which are arguments, so that they share what JAX compiles.
"""

import contextlib
import functools
import importlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, lsq_linear

import newton_minmax_ext as nm

N = 4  # the unknowns of each player
PLAYERS = slice(0, N), slice(N, 2 * N)
MAX_ITER = 300


class Curve(NamedTuple):
    """A convex function and its derivatives, entry by entry. `xp` is the array library."""

    potential: Callable
    value: Callable
    slope: Callable
    coupling: float


CURVES = {
    "affine": Curve(
        lambda z, c, xp: (z - c) ** 2 / 2, lambda z, c, xp: z - c, lambda z, c: 1 + 0 * z, 1
    ),
    "smooth": Curve(
        lambda z, c, xp: (z - c) ** 2 / 2 + (z - c) ** 4 / 4,
        lambda z, c, xp: z - c + (z - c) ** 3,
        lambda z, c: 1 + 3 * (z - c) ** 2,
        1,
    ),
    # The coupling is weak enough for a solution to exist on an unbounded set.
    "saturating": Curve(
        lambda z, c, xp: xp.sqrt(1 + (z - c) ** 2),
        lambda z, c, xp: (z - c) / xp.sqrt(1 + (z - c) ** 2),
        lambda z, c: (1 + (z - c) ** 2) ** -1.5,
        0.05,
    ),
    "logarithmic": Curve(
        lambda z, c, xp: z * (xp.log(z) - 1 - c),
        lambda z, c, xp: xp.log(z) - c,
        lambda z, c: 1 / z,
        1,
    ),
}


def quartic(lb, ub, sign=1):
    """Limits on ±Σx⁴. Each nonlinear `fun` is written alike in every array library."""
    return NonlinearConstraint(
        lambda x: sign * (x**4).sum(),
        lb,
        ub,
        lambda x: sign * 4 * x[None] ** 3,
        lambda x, v: sign * 12 * v[0] * np.diag(x * x),
    )


def parabolas(ub):
    """A row for each variable."""
    return NonlinearConstraint(
        lambda x: x * x + x, -np.inf, ub, lambda x: np.diag(2 * x + 1), lambda x, v: np.diag(2 * v)
    )


def differences(lb, ub):
    """Affine, so that both limits may act."""
    return NonlinearConstraint(
        lambda x: x[:2] - x[2:],
        lb,
        ub,
        lambda x: np.eye(2, N) - np.eye(2, N, 2),
        lambda x, v: np.zeros((N, N)),
    )


ROWS, PAIRS = np.array([[1.0, 2, 0, -1], [0, 1, 1, 1]]), np.arange(N).reshape(2, 2)
# The items of x and of y. Each set holds points whose entries are all positive.
SETS = {
    "free": ([], []),
    "lower bounds": ([Bounds([0, -np.inf, 0.2, -np.inf], np.inf)], [Bounds(0.1, np.inf)]),
    "boxes": ([Bounds([0, 0.3, -1, 0.1], [0.5, 0.3, 1, 2]), Bounds(-2, 0.8)], [Bounds(-0.5, 0.5)]),
    "one row": ([LinearConstraint(ROWS[1], ub=0.5)], []),
    "rows": (
        [LinearConstraint(ROWS, [0.3, 0.5], [0.6, np.inf]), LinearConstraint(np.ones(N), ub=1.5)],
        [LinearConstraint(sparse.csr_array(ROWS), -0.5, 1)],
    ),
    "equalities": (
        [LinearConstraint(ROWS, [0.5, 0.75], [0.5, 0.75])],
        [LinearConstraint(np.ones((2, N)), 1, 1)],  # twice the same
    ),
    "a simplex each": ([nm.Simplex()], [nm.Simplex(2.0)]),
    "simplices": ([nm.Simplex([1.0, 0.5], PAIRS)], [nm.Simplex(indices=[0, 1, 3])]),
    "a ball": ([], [nm.Ball(0.7, 0.25)]),
    "balls": (
        [nm.Ball([0.3, 0.6], [[0.2, 0.3], [0.5, 0.1]], PAIRS)],
        [nm.Ball(0.5, indices=[0, 1, 2]), nm.Ball(0.5, 0.3, indices=[1, 2, 3])],
    ),
    "intersections": (
        [nm.Simplex(), nm.Ball(0.6), Bounds(0, 0.45)],
        [nm.Ball(1.0), LinearConstraint(ROWS, ub=0.8), Bounds(-0.2, np.inf)],
    ),
    "nonlinear on x": ([quartic(-np.inf, 0.1)], []),
    "nonlinear on y": (
        [Bounds(-1, 1)],
        [quartic(-0.1, np.inf, -1), parabolas([0.4, 1, 2, np.inf])],
    ),
    "nonlinear with two limits": ([differences([-0.1, 0], [0.1, 0])], [differences(-0.2, 0.3)]),
    "a limit that never acts": ([], [quartic(-1, 0.2)]),
    "every kind": (
        [nm.Simplex(), quartic(-np.inf, 0.05), LinearConstraint(ROWS, 0.2, 0.9)],
        [nm.Ball(0.8), parabolas(0.6), differences(-0.2, 0.2), Bounds(-0.3, np.inf)],
    ),
}
EMPTY_SETS = {
    "rows beyond a box": ([Bounds(0, 1), LinearConstraint(ROWS, lb=[0, 3.5])], []),
    "a simplex beyond a ball": ([], [nm.Simplex(), nm.Ball(0.4)]),
    "a simplex beyond a nonlinear row": ([nm.Simplex(), quartic(-np.inf, 0.01)], []),
}


class Outcome(NamedTuple):
    status: str
    z: np.ndarray
    nit: int


class Case:
    """Member i has the seed i // 2. Its start is near the solution if i is even, and else far."""

    def __init__(self, curve: str, sets: str, count: int = 4) -> None:
        self.curve, self.count = CURVES[curve], count
        domain = [Bounds(0, np.inf)] if curve == "logarithmic" else []
        self.items = [items + domain for items in (SETS | EMPTY_SETS)[sets]]
        self.joined = [
            lifted(item, at) for at, own in zip(PLAYERS, self.items, strict=True) for item in own
        ]
        seed = [*CURVES].index(curve), [*SETS, *EMPTY_SETS].index(sets)
        members = [self._member([*seed, i // 2], 1000 if i % 2 else 1) for i in range(count)]
        self.starts, self.c, self.S = map(np.array, zip(*members, strict=True))

    def _member(self, seed: list[int], distance: float) -> tuple[np.ndarray, ...]:
        rng, zero = np.random.default_rng(seed), np.zeros((N, N))
        A = self.curve.coupling * rng.standard_normal((N, N))
        start, c = rng.standard_normal((2, 2 * N))
        return distance * start, c, np.block([[zero, A], [-A.T, zero]])

    def F(self, z, c, S, xp=np):
        """For one member, or a stack."""
        return self.curve.value(z, c, xp) + (S * (z - c)[..., None, :]).sum(-1)

    def J(self, z, c, S):
        return S + np.where(np.eye(2 * N), self.curve.slope(z, c)[..., None], 0)

    def f(self, x, y, c, S, xp):
        (of_x, of_y), potential = (c[at] for at in PLAYERS), self.curve.potential
        coupling = (x - of_x) @ S[PLAYERS] @ (y - of_y)
        return potential(x, of_x, xp).sum() - potential(y, of_y, xp).sum() + coupling

    def error(self, i: int, z: np.ndarray) -> float:
        """That of the optimality conditions at z, with the multipliers that make it least."""
        force = self.F(z, self.c[i], self.S[i])
        sides = [side for item in self.joined for side in inequalities(item, z)]
        if not sides:
            return np.linalg.norm(force)
        excess, normals = (np.concatenate(part) for part in zip(*sides, strict=True))
        system, target = np.vstack([normals.T, np.diag(excess)]), np.r_[-force, 0 * excess]
        # SciPy 1.12's nnls fails on some of these.
        fit = lsq_linear(system, target, (0, np.inf), method="bvls", tol=1e-15, max_iter=1000)
        return max(excess.max(), np.linalg.norm(system @ fit.x - target))


def lifted(item, at: slice):
    """A player's item as one over z."""
    picks = np.eye(2 * N)[at]
    if isinstance(item, Bounds):
        lower, upper = np.full((2, 2 * N), [[-np.inf], [np.inf]])
        lower[at], upper[at] = item.lb, item.ub
        return Bounds(lower, upper)
    if isinstance(item, LinearConstraint):
        store = sparse.csr_array if sparse.issparse(item.A) else np.asarray
        return LinearConstraint(store(item.A @ picks), item.lb, item.ub)
    if isinstance(item, NonlinearConstraint):
        return NonlinearConstraint(
            lambda z: item.fun(z[at]),
            item.lb,
            item.ub,
            lambda z: item.jac(z[at]) @ picks,
            lambda z, v: picks.T @ item.hess(z[at], v) @ picks,
        )
    indices = at.start + (np.arange(N) if item.indices is None else item.indices)
    if isinstance(item, nm.Simplex):
        return nm.Simplex(item.total, indices)
    return nm.Ball(item.radius, item.center, indices)


def inequalities(item, z: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """g(z) and its Jacobian, for each group of rows g ≤ 0 that states a `lifted` item."""

    def between(lower, values, upper, normals):
        excess = np.r_[values - upper, lower - values]
        return excess[np.isfinite(excess)], np.r_[normals, -normals][np.isfinite(excess)]

    identity = np.eye(z.size)
    if isinstance(item, Bounds):
        return [between(item.lb, z, item.ub, identity)]
    if isinstance(item, LinearConstraint):
        return [between(item.lb, item.A @ z, item.ub, item.A @ identity)]
    if isinstance(item, NonlinearConstraint):
        return [between(item.lb, np.atleast_1d(item.fun(z)), item.ub, item.jac(z))]
    blocks = np.atleast_2d(item.indices)
    if isinstance(item, nm.Simplex):
        return [
            between(item.total, z[blocks].sum(1), item.total, identity[blocks].sum(1)),
            between(0, z[blocks.ravel()], np.inf, identity[blocks.ravel()]),
        ]
    offsets = z[blocks] - item.center
    distances = np.linalg.norm(offsets, axis=1)
    normals = np.einsum("bi,bij->bj", offsets / distances[:, None], identity[blocks])
    return [between(-np.inf, distances, item.radius, normals)]


def by_solve(case: Case) -> list[Outcome]:
    of_x, of_y = case.items
    problem = nm.Problem(case.F, case.J, dim_x=N, dim_y=N, constraints_x=of_x, constraints_y=of_y)
    results = (
        nm.solve(problem, start, max_iter=MAX_ITER, args=(c, S))
        for start, c, S in zip(case.starts, case.c, case.S, strict=True)
    )
    return [Outcome(result.status.value, result.z, result.nit) for result in results]


def by_batch(case: Case, members: slice = slice(None)) -> list[Outcome]:
    starts, *args = (array[members] for array in (case.starts, case.c, case.S))
    batch = nm.solve_batch(
        case.F, case.J, starts, tuple(args), max_iter=MAX_ITER, constraints=case.joined
    )
    return [
        Outcome(s.value, z, nit) for s, z, nit in zip(batch.status, batch.z, batch.nit, strict=True)
    ]


def by_layer(
    case: Case, framework: str, function: str, member: int | None, **options
) -> np.ndarray:
    """z from "root" or "saddle_point" of "jax" or "torch": of one member, or of all under vmap."""
    library, layers = importlib.import_module(framework), getattr(nm, framework)
    xp = library.numpy if framework == "jax" else library
    options = {"max_iter": MAX_ITER, "throw": False, **options}

    def solution(start, c, S):
        if function == "root":
            F = functools.partial(case.F, xp=xp)
            return layers.root(F, start, (c, S), constraints=case.joined or None, **options)
        f, players = functools.partial(case.f, xp=xp), (start[at] for at in PLAYERS)
        return xp.concatenate(layers.saddle_point(f, *players, (c, S), *case.items, **options))

    with in_float64(library):
        arrays = [
            xp.asarray(a if member is None else a[member]) for a in (case.starts, case.c, case.S)
        ]
        return np.array((library.vmap(solution) if member is None else solution)(*arrays).tolist())


def in_float64(library):
    if library.__name__ == "torch":
        return contextlib.nullcontext()
    return (library if hasattr(library, "enable_x64") else library.experimental).enable_x64(True)
