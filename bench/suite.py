"""Smooth monotone problems that have a solution, chosen to trouble Newton's method."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds
from scipy.special import expit, softmax

import application_problems as applications
import newton_minmax_ext as nm

Rng = np.random.Generator
Elementwise = Callable[[np.ndarray], np.ndarray]


class Case(NamedTuple):
    problem: nm.Problem
    start: np.ndarray


class Curve(NamedTuple):
    """An increasing function through 0, and its slope."""

    value: Elementwise
    slope: Elementwise


ARCTAN = Curve(np.arctan, lambda t: 1 / (1 + t * t))
TANH = Curve(np.tanh, lambda t: 1 - np.tanh(t) ** 2)
SOFT_SIGN = Curve(lambda t: t / np.sqrt(1 + t * t), lambda t: (1 + t * t) ** -1.5)
CUBE = Curve(lambda t: t * t * t, lambda t: 3 * t * t)
QUINTIC = Curve(lambda t: t * (1 + (t * t) ** 2), lambda t: 1 + 5 * (t * t) ** 2)
SINH = Curve(np.sinh, np.cosh)
EXPM1 = Curve(np.expm1, np.exp)


def gaussian(rows: int, columns: int, rng: Rng) -> np.ndarray:
    return rng.standard_normal((rows, columns)) / np.sqrt(rows)


def skew(d: int, rng: Rng) -> np.ndarray:
    A = gaussian(d, d, rng)
    return (A - A.T) / np.sqrt(2)


def away(center: np.ndarray, distance: float, rng: Rng) -> np.ndarray:
    direction = rng.standard_normal(center.size)
    return center + distance * direction / np.linalg.norm(direction)


def separable(curve: Curve, d: int, coupling: float, distance: float, rng: Rng) -> Case:
    """curve(z − z*) + S(z − z*), with S skew."""
    solution, S = rng.standard_normal(d), coupling * skew(d, rng)

    def jacobian(z: np.ndarray) -> np.ndarray:
        J = S.copy()
        J.flat[:: d + 1] += curve.slope(z - solution)
        return J

    problem = nm.Problem(
        lambda z: curve.value(z - solution) + S @ (z - solution), jacobian, dim_x=d
    )
    return Case(problem, away(solution, distance, rng))


def mixed(
    curve: Curve, d: int, rows: int, coupling: float, distance: float, rng: Rng, ridge: float = 0
) -> Case:
    """Aᵀcurve(Az − b) + (S + ridge·I)z − c. The Jacobian costs `rows`·d² operations."""
    A, S = gaussian(rows, d, rng), coupling * skew(d, rng) + ridge * np.eye(d)
    solution = rng.standard_normal(d)
    b = A @ solution + 0.5 * rng.standard_normal(rows)
    c = A.T @ curve.value(A @ solution - b) + S @ solution

    def jacobian(z: np.ndarray) -> np.ndarray:
        weighted = A * np.sqrt(curve.slope(A @ z - b))[:, None]
        return weighted.T @ weighted + S

    problem = nm.Problem(lambda z: A.T @ curve.value(A @ z - b) + S @ z - c, jacobian, dim_x=d)
    return Case(problem, away(solution, distance, rng))


def affine(J: np.ndarray, distance: float, rng: Rng) -> Case:
    solution = rng.standard_normal(len(J))
    problem = nm.Problem(lambda z: J @ (z - solution), lambda z: J, dim_x=len(J))
    return Case(problem, away(solution, distance, rng))


def graded(d: int, decades: float, rng: Rng) -> np.ndarray:
    root = np.linalg.qr(gaussian(d, d, rng))[0] * np.logspace(0, -decades / 2, d)
    return root @ (np.eye(d) + skew(d, rng)) @ root.T


def rescaled(case: Case, decades: float, rng: Rng) -> Case:
    """D·F(Dz), for a diagonal D that spans `decades`."""
    inner, d = case.problem, case.start.size
    D = rng.permutation(np.logspace(-decades / 2, decades / 2, d))
    problem = nm.Problem(
        lambda z: D * inner.operator(D * z),
        lambda z: D[:, None] * inner.jacobian(D * z) * D,
        dim_x=inner.dim_x,
        dim_y=inner.dim_y,
    )
    return Case(problem, case.start / D)


def lagrangian(curve: Curve, n: int, m: int, distance: float, rng: Rng, repeats: int = 0) -> Case:
    """min Σ∫curve(xᵢ − cᵢ) subject to Ax = b, of whose rows `repeats` are stated twice."""
    A, c = gaussian(n, m, rng).T, rng.standard_normal(n)
    A = np.vstack([A, A[:repeats]])
    b = A @ (c + 0.5 * rng.standard_normal(n))
    problem = nm.Problem.from_gradients(
        lambda x, y: curve.value(x - c) + A.T @ y,
        lambda x, y: A @ x - b,
        dim_x=n,
        dim_y=len(A),
        hess_xx=lambda x, y: np.diag(curve.slope(x - c)),
        hess_xy=lambda x, y: A.T,
        hess_yy=lambda x, y: 0,
    )
    return Case(problem, away(np.zeros(problem.dim), distance, rng))


def maximum_entropy(n: int, m: int, rng: Rng) -> Case:
    """min Σ xᵢ log xᵢ subject to Ax = b. The operator is NaN outside x > 0."""
    A = np.vstack([np.ones(n), rng.standard_normal((m - 1, n))])
    b = A @ softmax(2 * rng.standard_normal(n))
    problem = nm.Problem.from_gradients(
        lambda x, y: np.log(x) + 1 + A.T @ y,
        lambda x, y: A @ x - b,
        dim_x=n,
        dim_y=m,
        hess_xx=lambda x, y: np.diag(1 / x),
        hess_xy=lambda x, y: A.T,
        hess_yy=lambda x, y: 0,
    )
    return Case(problem, np.concatenate([np.ones(n), np.zeros(m)]))


def softmax_game(n: int, temperature: float, distance: float, rng: Rng) -> Case:
    """τ·logsumexp(x/τ) + xᵀAy − τ·logsumexp(y/τ)."""
    A = gaussian(n, n, rng)

    def curvature(v: np.ndarray) -> np.ndarray:
        p = softmax(v / temperature)
        return (np.diag(p) - np.outer(p, p)) / temperature

    problem = nm.Problem.from_gradients(
        lambda x, y: softmax(x / temperature) + A @ y,
        lambda x, y: A.T @ x - softmax(y / temperature),
        dim_x=n,
        dim_y=n,
        hess_xx=lambda x, y: curvature(x),
        hess_xy=lambda x, y: A,
        hess_yy=lambda x, y: -curvature(y),
    )
    return Case(problem, away(np.zeros(2 * n), distance, rng))


def logistic_regression(d: int, rows: int, distance: float, rng: Rng) -> Case:
    X = rng.standard_normal((rows, d))
    labels = rng.random(rows) < expit(X @ rng.standard_normal(d) / np.sqrt(d))

    def jacobian(z: np.ndarray) -> np.ndarray:
        p = expit(X @ z)
        weighted = X * np.sqrt(p * (1 - p) / rows)[:, None]
        return weighted.T @ weighted

    problem = nm.Problem(lambda z: X.T @ (expit(X @ z) - labels) / rows, jacobian, dim_x=d)
    return Case(problem, away(np.zeros(d), distance, rng))


def bratu(d: int, rng: Rng) -> Case:
    """−u″ + 20u′ + 10·exp(u) = a random load, on a grid, times the squared spacing."""
    h = 1 / (d + 1)
    K = 2 * np.eye(d) - (1 - 10 * h) * np.eye(d, k=1) - (1 + 10 * h) * np.eye(d, k=-1)
    load = rng.uniform(0, 400, d)
    problem = nm.Problem(
        lambda u: K @ u + h * h * (10 * np.exp(u) - load),
        lambda u: K + np.diag(10 * h * h * np.exp(u)),
        dim_x=d,
    )
    return Case(problem, np.zeros(d))


def cubic_bilinear(n: int, rho: float | None, distance: float, rng: Rng) -> Case:
    return Case(nm.problems.CubicBilinear(n, rho), away(np.zeros(2 * n), distance, rng))


def applied(make: Callable[..., tuple], *arguments: object) -> Case:
    """A problem of application_problems.py. It has its own seed, and drops the generator."""
    F, J, start = make(*arguments[:-1])
    return Case(nm.Problem(F, J, dim_x=start.size), start)


def breast_cancer() -> tuple:
    from sklearn.datasets import load_breast_cancer

    return applications.logistic_regression(*load_breast_cancer(return_X_y=True), 1e-12)


def small(d: int) -> tuple:
    M, b = applications.small_data(d)
    return applications.small(M, b[0])


case = functools.partial
SYNTHETIC: dict[str, Callable[[Rng], Case]] = {
    "arctan, d=10, far": case(separable, ARCTAN, 10, 0.01, 1000),
    "arctan, d=400, far": case(separable, ARCTAN, 400, 0.1, 1000),
    "tanh, d=100, far": case(separable, TANH, 100, 0.01, 1000),
    "mixed arctan, d=50, far": case(mixed, ARCTAN, 50, 100, 0.01, 1000),
    "mixed tanh, d=200, far": case(mixed, TANH, 200, 400, 0.01, 1000),
    "robust regression, d=100, far": case(mixed, SOFT_SIGN, 100, 300, 0, 1000),
    "logistic regression, d=50, far": case(logistic_regression, 50, 1000, 1000),
    "softmax game, d=100, far": case(softmax_game, 50, 0.1, 1000),
    "softmax game, d=600": case(softmax_game, 300, 0.1, 1),
    "sinh, d=100": case(mixed, SINH, 100, 200, 1, 200),
    "expm1, d=400": case(separable, EXPM1, 400, 0.1, 100),
    "quintic, d=200, far": case(mixed, QUINTIC, 200, 300, 1, 1000),
    "singular at the root, d=100": case(separable, CUBE, 100, 0, 10),
    "cube plus skew, d=501": case(separable, CUBE, 501, 1, 100),
    "odd skew, d=401, far": lambda rng: affine(skew(401, rng), 1000, rng),
    "rank-deficient arctan, d=200": case(mixed, ARCTAN, 200, 100, 0, 30),
    "condition 1e10, d=400": lambda rng: affine(graded(400, 10, rng), 100, rng),
    "scaled arctan, d=100": lambda rng: rescaled(mixed(ARCTAN, 100, 200, 0.3, 30, rng), 4, rng),
    "scaled sinh, d=400": lambda rng: rescaled(mixed(SINH, 400, 600, 1, 30, rng), 6, rng),
    "Lagrangian, quartic, d=600": case(lagrangian, CUBE, 400, 200, 10),
    "Lagrangian, soft sign, d=150, far": case(lagrangian, SOFT_SIGN, 100, 50, 1000),
    "Lagrangian, repeated rows, d=450": case(lagrangian, SINH, 300, 100, 30, repeats=50),
    "maximum entropy, d=220": case(maximum_entropy, 200, 20),
    "Bratu with drift, d=500": case(bratu, 500),
    "costly Jacobian, d=400": case(mixed, TANH, 400, 2000, 0.3, 10, ridge=1),
    "costly Jacobian, d=800": case(mixed, TANH, 800, 1600, 0.3, 10, ridge=1),
    "cubic bilinear, d=100, rho=10": case(cubic_bilinear, 50, 10, 0),
    "cubic bilinear, d=200, rho=1, far": case(cubic_bilinear, 100, 1, 1000),
    "cubic bilinear, d=1000": case(cubic_bilinear, 500, None, 0),
}
APPLICATIONS: dict[str, Callable[[Rng], Case]] = {
    "logit game, τ=1e-3, d=200": case(applied, applications.quantal_response, 100, 1e-3),
    "logit game in probabilities, d=202": case(
        applied, applications.quantal_response, 100, 1e-2, "probabilities"
    ),
    "entropic transport, d=600": case(applied, applications.entropic_transport, 300, 1e-2),
    "unscaled logistic regression, d=31": case(applied, breast_cancer),
    "p-Laplacian, d=900": case(applied, applications.p_laplacian, 30),
    "convection, d=1000": case(applied, applications.convection_diffusion_reaction, 10, 20, 1e2),
    "no Jacobian, log, d=1000": case(applied, applications.derivative_free, "log", 1000),
    "no Jacobian, sine, d=1000": case(applied, applications.derivative_free, "sine", 1000),
    "small, d=10": case(applied, small, 10),
}
SUITE = SYNTHETIC | APPLICATIONS


def build(name: str, seed: int = 0) -> Case:
    return SUITE[name](np.random.default_rng(seed))


def with_random_bounds(name: str, is_far: bool, seed: int = 0) -> tuple[Case, Bounds]:
    """The problem in a box that cuts off its solution in about a third of the unknowns."""
    (problem, start), rng = build(name, seed), np.random.default_rng(seed)
    solution, d = nm.solve(problem, start).z, problem.dim
    unit = np.abs(solution) + np.quantile(np.abs(solution), 0.1)
    middle = solution + unit * rng.standard_normal(d) / 2
    lower, upper = middle + unit * rng.choice([0.1, 0.5, 5], (2, d)) * [[-1], [1]]
    if name.startswith("maximum entropy"):  # F's domain
        lower[:200], upper[:200] = np.maximum(lower[:200], 0), np.maximum(upper[:200], unit[:200])
    bounds = Bounds(lower, upper)
    bounded = nm.Problem(problem.operator, problem.jacobian, dim_x=d, constraints_x=bounds)
    return Case(bounded, away(solution, 1000 if is_far else 0.1, rng)), bounds
