"""The corpus of bench/corpus.py. A third of it is kept aside, and no rule is to be tuned on that.

Of a random family every third seed is kept aside, and of a test set every third problem.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import application_problems as applications
import equation_problems as equations
import hard_problems
import newton_minmax_ext as nm
import suite

TOL = 1e-8
SOFTPLUS = suite.Curve(lambda t: np.logaddexp(0, t), expit)
CURVES = suite.ARCTAN, suite.TANH, suite.SOFT_SIGN, suite.CUBE, suite.QUINTIC, suite.EXPM1, SOFTPLUS


class Entry(NamedTuple):
    """`residual` is z ↦ ‖z − Π(z − F(z))‖, computed without the package, for some sets.

    If there is an `is_right`, it judges the point, and the solve has the default tolerance.
    `first_values` counts the values of F that the problem took as it was first stated.
    """

    name: str
    index: int
    problem: nm.Problem
    start: np.ndarray
    tol: float = TOL
    residual: Callable[[np.ndarray], float] | None = None
    is_right: Callable[[np.ndarray], bool] | None = None
    first_values: int = 0
    constraints: Sequence = ()

    @property
    def is_aside(self) -> bool:
        return self.index % 3 == 2


def stated(F, J, start, **options) -> suite.Case:
    return suite.Case(nm.Problem(F, J, dim_x=start.size, **options), start)


def in_units(case: suite.Case, of_z: float, of_F: float) -> suite.Case:
    F, J = case.problem.operator, case.problem.jacobian
    return stated(
        lambda z: of_F * F(z / of_z), lambda z: of_F / of_z * J(z / of_z), of_z * case.start
    )


def synthetic() -> Iterator[Entry]:
    """The suite as it is, in other units, and with each unknown in a unit of its own."""
    for name, seed in itertools.product(suite.SYNTHETIC, range(3)):
        case, rng = suite.build(name, seed), np.random.default_rng(seed)
        yield Entry(f"{name}, seed {seed}", seed, *case)
        if case.start.size <= 450:
            of_z, of_F = 10 ** rng.uniform(-4, 4, 2)
            case = suite.build(name, seed + 3)
            yield Entry(f"{name}, units {seed}", seed, *in_units(case, of_z, of_F), of_F * TOL)
        if case.start.size <= 220:
            case = suite.rescaled(suite.build(name, seed + 6), 2, rng)
            yield Entry(f"{name}, scaled {seed}", seed, *case)


def other_jacobians() -> Iterator[Entry]:
    """The suite's smaller problems with no Jacobian, and with products alone."""
    for name, seed in itertools.product(suite.SYNTHETIC, range(3)):
        problem, start = suite.build(name, seed + 9)
        if start.size <= 200:
            yield Entry(f"{name}, differences {seed}", seed, *stated(problem.operator, None, start))
            case = stated(
                problem.operator, lambda z, J=problem.jacobian: aslinearoperator(J(z)), start
            )
            yield Entry(f"{name}, products {seed}", seed, *case)


def logarithms() -> Iterator[Entry]:
    for seed in range(60):
        rng = np.random.default_rng(seed)
        d = int(rng.integers(2, 7))
        S, (root, start) = 10 ** rng.uniform(0, 2) * suite.skew(d, rng), rng.lognormal(0, 2, (2, d))
        case = stated(
            lambda z, S=S, root=root: np.log(z / root) + S @ (z - root),
            lambda z, S=S: np.diag(1 / z) + S,
            start,
        )
        yield Entry(f"logarithm, seed {seed}", seed, *case)


def small() -> Iterator[Entry]:
    """Up to 12 unknowns: steep, saturating and one-sided curves, and logarithms with rotation."""
    for seed in range(420):
        rng = np.random.default_rng(seed)
        d, curve = int(rng.integers(1, 13)), CURVES[seed % 7]
        coupling, distance = rng.choice([0, 0.01, 1]), rng.choice([1, 30, 1000])
        case = suite.mixed(curve, d, d * int(rng.integers(1, 3)), coupling, distance, rng)
        problem, start = suite.rescaled(case, rng.choice([0, 0, 3]), rng)
        while not np.linalg.norm(problem.operator(start)) < 1e100:
            start /= 2
        J = problem.jacobian if seed % 4 else None
        yield Entry(f"curve {seed % 7}, seed {seed}", seed, *stated(problem.operator, J, start))
    yield from logarithms()
    for d, seed in itertools.product((2, 10, 50), range(12)):
        M, b = applications.small_data(d, 12)
        yield Entry(f"sinh, d={d}, seed {seed}", seed, *stated(*applications.small(M, b[seed])))


def applied() -> Iterator[Entry]:
    """Each application from its own start and from random ones. On grids tol is relative."""
    for form, taus in ("payoffs", (1e-1, 1e-3, 1e-4, 1e-5)), ("probabilities", (1e-1, 1e-2, 2e-3)):
        for tau, seed in itertools.product(taus, range(6)):
            case = stated(*applications.quantal_response(10 + 10 * (seed // 2), tau, form, seed))
            yield Entry(f"logit game in {form}, τ={tau:g}, seed {seed}", seed, *case)
    problems = {
        "transport, ε=1e-2": (applications.entropic_transport(60, 1e-2), 0.03),
        "transport, ε=1e-3": (applications.entropic_transport(40, 1e-3), 0.003),
        "logistic regression": (suite.breast_cancer(), 0.01),
        "grid, 1.5-Laplacian": (applications.p_laplacian(24, 1.5), 0.1),
        "grid, 4-Laplacian": (applications.p_laplacian(24, 4), 0.1),
        "grid, 10-Laplacian": (applications.p_laplacian(24, 10), 0.01),
        "grid, convection": (applications.convection_diffusion_reaction(10, 20, 1e2), 5),
        "grid, fast convection": (applications.convection_diffusion_reaction(16, 200, 1e4), 5),
    }
    for (index, (name, ((F, J, origin), spread))), seed in itertools.product(
        enumerate(problems.items()), range(6)
    ):
        start = origin + seed * spread / 2 * np.random.default_rng(seed).normal(size=origin.size)
        tol = TOL * np.linalg.norm(F(origin)) if name.startswith("grid") else TOL
        yield Entry(f"{name}, seed {seed}", index + seed, *stated(F, J, start), tol)


def constrained() -> Iterator[Entry]:
    for decades, seed in itertools.product((0, 3), range(45)):
        F, J, size, constraints = hard_problems.planted(seed, decades)
        case = stated(F, J, np.zeros(size), constraints_x=constraints)
        name = f"planted, {decades} decades, seed {seed}"
        yield Entry(name, seed, *case, 1e-7, constraints=constraints)


def no_jacobian(d: int = 1000, seeds: int = 2) -> Iterator[Entry]:
    for index, (name, F) in enumerate(equations.PROJECTION.items()):
        for (low, high), seed in itertools.product(equations.ROUGH_STARTS, range(seeds)):
            start = np.random.default_rng(seed).uniform(low, high, d)
            yield Entry(
                f"{name}, from {low} to {high}, seed {seed}", index, *stated(F, None, start)
            )


def classical() -> Iterator[Entry]:
    """From 1, 10 and 100 times the standard start, and from a random point near each of those."""
    for index, (F, starts) in enumerate(equations.CLASSICAL.items()):
        for standard, factor, noise in itertools.product(starts, (1, 10, 100), (0, 0.1)):
            start = factor * standard if standard.any() else standard + factor - 1
            start = start * (1 + noise * np.random.default_rng(factor).normal(size=start.size))
            name = f"{F.__name__}, d={start.size}, {factor}-fold, noise {noise}"
            yield Entry(name, index, *stated(F, equations.complex_step(F), start))


def standard_starts() -> Iterator[Entry]:
    """The classical problems from 1, 10 and 100 times the standard start, with no Jacobian."""
    for entry in classical():
        if entry.name.endswith("noise 0"):
            yield entry._replace(problem=stated(entry.problem.operator, None, entry.start).problem)


def assignment() -> Iterator[Entry]:
    """The costs are so large that Π(z − c) is the best permutation, for any z near the set."""
    for seed in range(60):
        c, constraints = hard_problems.assignment(seed)
        best = np.eye(10)[linear_sum_assignment(c.reshape(10, 10))[1]].ravel()
        J, start = np.zeros((c.size, c.size)), np.zeros(c.size)
        case = stated(lambda z, c=c: c, J, start, constraints_x=constraints)
        yield Entry(
            f"assignment, seed {seed}", seed, *case, TOL, lambda z, p=best: np.linalg.norm(z - p)
        )


def with_constraint(entry: Entry, label: str, item: Bounds | LinearConstraint) -> Entry:
    """`item` is lower bounds, or one row with an upper limit."""
    F, J = entry.problem.operator, entry.problem.jacobian if entry.problem.has_jacobian else None

    def residual(z: np.ndarray) -> float:  # z − F(z) is not formed, since a huge z would hide F
        value = F(z)
        if isinstance(item, Bounds):
            return np.linalg.norm(np.minimum(value, z - item.lb))
        row = item.A[0]
        excess = max(row @ z - item.ub[0] - row @ value, 0)
        return np.linalg.norm(value + excess / (row @ row) * row)

    problem = stated(F, J, entry.start, constraints_x=item).problem
    return entry._replace(name=f"{entry.name}, {label}", problem=problem, residual=residual)


def slack(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Each problem that is solved without constraints, with each of `slack_constraints`."""
    for entry in entries:
        z = nm.solve(entry.problem, entry.start, tol=entry.tol).z
        if np.linalg.norm(entry.problem.operator(z)) <= entry.tol:
            for label, item in hard_problems.slack_constraints(entry.start, z).items():
                yield with_constraint(entry, label, item)


def half_bounded(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Every other unknown is at least 0. Some then have no solution, or no finite F at a start."""
    for entry in entries:
        bounds = Bounds(np.where(np.arange(entry.start.size) % 2, -np.inf, 0), np.inf)
        for factor in 1, 30, 1000:
            yield with_constraint(
                entry._replace(start=factor * entry.start), f"{factor}-fold", bounds
            )


def by_name(*groups: Callable[..., Iterator[Entry]]) -> dict[str, Callable[..., Iterator[Entry]]]:
    return {group.__name__: group for group in groups}


UNCONSTRAINED_MONOTONE = by_name(synthetic, other_jacobians, small, applied)
GROUPS = by_name(synthetic, other_jacobians, small, applied, constrained, no_jacobian, classical)
# These are run only on request. A restatement takes the entries of other groups.
EXTRA_GROUPS, RESTATEMENTS = by_name(standard_starts, assignment), by_name(slack, half_bounded)
