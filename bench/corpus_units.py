"""Groups of bench/corpus.py that say the same thing in other words, or have no solution."""

import zlib
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

import hard_problems
import newton_minmax_ext as nm
import suite
from corpus_problems import TOL, Entry, by_name, stated

SIX_DIGITS = 1e-6


def natural_residual(entry: Entry, z: np.ndarray) -> float:
    value = entry.problem.operator(z)
    if not (entry.constraints and np.isfinite(value).all()):
        return np.linalg.norm(value)
    nearest = stated(lambda w: w - z + value, np.eye(z.size), z, constraints_x=entry.constraints)
    return np.linalg.norm(z - nm.solve(*nearest, tol=1e-11, max_iter=200).z)


def judged(entry: Entry) -> Entry | None:
    """`entry` with a test for six digits of its answer or its residual, if it is solved."""
    first = nm.solve(entry.problem, entry.start, tol=entry.tol, max_iter=500)

    def is_right(z: np.ndarray) -> bool:
        if np.linalg.norm(z - first.z) <= SIX_DIGITS * np.linalg.norm(first.z):
            return True
        allowed = max(entry.tol, natural_residual(entry, first.z)) * SIX_DIGITS / TOL
        return natural_residual(entry, z) <= allowed

    return entry._replace(is_right=is_right, first_values=first.nfev) if first.success else None


def in_units(entry: Entry, unit: float = 1, force: float = 1, distance: float = 0) -> Entry:
    """The origin moves by about `distance` units in each unknown.

    With constraints no one tol suits both forces and distances, and `tol` is the stricter.
    """
    problem, rng = entry.problem, np.random.default_rng(entry.index)
    origin = unit * distance * rng.uniform(-1, 1, entry.start.size)
    F, J, items = hard_problems.restated(
        problem.operator, problem.jacobian, entry.constraints, unit, force, origin
    )
    case = stated(
        F, J if problem.has_jacobian else None, origin + unit * entry.start, constraints_x=items
    )
    return entry._replace(
        name=f"{entry.name}, unit {unit:.0e}, force {force:.0e}, origin {distance:.0e}",
        problem=case.problem,
        start=case.start,
        tol=entry.tol * (min(unit, force) if items else force),
        is_right=lambda z: entry.is_right((z - origin) / unit),
    )


def random_units(name: str) -> tuple[float, float, float]:
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    return *10.0 ** rng.integers(-9, 10, 2), 10.0 ** rng.integers(1, 7)


def restated(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Each problem that is solved, with another unit, another force, another origin, and all."""
    for entry in filter(None, map(judged, entries)):
        unit, force, distance = random_units(entry.name)
        yield in_units(entry, unit=unit)
        yield in_units(entry, force=force)
        yield in_units(entry, distance=distance)
        yield in_units(entry, *random_units(entry.name + " again"))


def redundant() -> Iterator[Entry]:
    """The operators of `planted`, on sets that are written in a longer way."""
    for seed in range(60):
        F, J, n, (bounds, rows) = hard_problems.planted(seed)
        as_rows = LinearConstraint(np.eye(n), bounds.lb, bounds.ub)
        total, slack = LinearConstraint(np.ones(n), 1, 1), Bounds(-10, np.inf)
        statements = {
            "repeated": ([bounds, rows], [bounds, rows, rows, bounds]),
            "bounds as rows": ([bounds, rows], [as_rows, rows]),
            "simplex as a row": ([nm.Simplex()], [Bounds(0, np.inf), total]),
            "simplex and a bound": ([nm.Simplex()], [nm.Simplex(), Bounds(-np.inf, 10)]),
            "ball and a bound": ([nm.Ball(1)], [nm.Ball(1), slack]),
        }
        for label, items in statements.items():
            short, long = (stated(F, J, np.zeros(n), constraints_x=given) for given in items)
            if entry := judged(Entry(f"{label}, seed {seed}", seed, *short, constraints=items[0])):
                yield entry._replace(problem=long.problem)


def market() -> Iterator[Entry]:
    """Each equation has its own unit. The prices must be those that are found in common units."""
    for seed in range(60):
        (F, lower), (plain, _) = hard_problems.market(seed), hard_problems.market(seed, 0)
        start, bounds = np.ones(lower.size), Bounds(lower, np.inf)
        prices = nm.solve(*stated(plain, None, start, constraints_x=bounds)).z[-7:]
        yield Entry(
            f"market, seed {seed}",
            seed,
            *stated(F, None, start, constraints_x=bounds),
            is_right=lambda z, p=prices: (
                np.linalg.norm(z[-7:] - p) <= SIX_DIGITS * np.linalg.norm(p)
            ),
        )


def without_solution(seed: int) -> tuple[str, Callable, Callable, int, list]:
    """(kind, F, J, size, constraints). Along a unit vector v, ⟨F, v⟩ ≤ −gap all over the set."""
    rng = np.random.default_rng(seed)
    n, gap = int(rng.integers(1, 16)), 10 ** rng.uniform(-4, 0)
    v = rng.normal(size=n) * (rng.random(n) < 0.7) + np.eye(n)[0]
    v /= np.linalg.norm(v)
    across, B = np.eye(n) - np.outer(v, v), rng.normal(size=(rng.integers(n + 1), n))
    M = across @ (B.T @ B / n + rng.integers(2) * suite.skew(n, rng)) @ across
    q = across @ rng.normal(size=n) - gap * v
    if seed % 4 == 0:
        return "singular", lambda z: M @ z + q, lambda z: M, n, []
    if seed % 4 == 1:
        A = rng.normal(size=(n // 2 + 1, n))
        A = np.vstack([A[:1] @ across, -np.sign(A[1:] @ v)[:, None] * A[1:]])
        items = [Bounds(np.where(v >= 0, -1, -np.inf), np.where(v <= 0, 1, np.inf))]
        items += [LinearConstraint(A, ub=rng.random(len(A)))] * int(n > 1 and rng.integers(2))
        M = M * rng.integers(2)
        return "unbounded", lambda z: M @ z + q, lambda z: M, n, items
    curve, slope = (
        (lambda t: -np.exp(-t), lambda t: np.exp(-t))
        if seed % 4 == 2
        else (lambda t: np.arctan(t) - np.pi / 2, lambda t: 1 / (1 + t * t))
    )
    return (
        "away from zero",
        lambda z: M @ z + q + curve(v @ z) * v,
        lambda z: M + slope(v @ z) * np.outer(v, v),
        n,
        [],
    )


def no_solution() -> Iterator[Entry]:
    """None should be solved. A success counts as false unless tol=1e-8 gives one too."""
    for seed in range(200):
        kind, F, J, n, items = without_solution(seed)
        case = stated(F, J if seed % 5 else None, np.zeros(n), constraints_x=items)
        entry = Entry(f"{kind}, seed {seed}", seed, *case, constraints=items)
        for moved in in_units(entry), in_units(entry, *random_units(entry.name)):
            yield moved._replace(
                is_right=lambda _, e=moved: nm.solve(e.problem, e.start, tol=TOL).success
            )


GROUPS, RESTATEMENTS = by_name(redundant, market, no_solution), by_name(restated)
