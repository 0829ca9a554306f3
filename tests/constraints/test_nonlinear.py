"""SciPy's NonlinearConstraint, against closed forms and planted solutions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import SR1, Bounds, LinearConstraint, NonlinearConstraint, brentq
from scipy.sparse.linalg import aslinearoperator
from scipy.special import softmax, xlogy

import newton_minmax_ext as nm

HESSIAN, CURVATURES = np.array([[1.0, -1], [-1, 2]]), np.array([8.0, 2])


def gradient(x):
    return HESSIAN @ x - 7


def ellipse(x):
    return 4 * x[0] ** 2 + x[1] ** 2


def normal(x):
    return CURVATURES * x


def squares(x):
    return x @ x


def hs12(constraint):
    """Problem 12 of Hock and Schittkowski, whose constraint is ellipse(x) ≤ 25."""
    return nm.Problem(gradient, HESSIAN, dim_x=2, dim_y=0, constraints_x=constraint)


def under(fun=ellipse, limit=25, **derivatives):
    return NonlinearConstraint(fun, -np.inf, limit, **derivatives)


def nearest(point, constraints):
    size = len(point)
    return nm.Problem(
        lambda x: x - point, sparse.eye_array(size), dim_x=size, constraints_x=constraints
    )


def solved(problem, z0=None):
    result = nm.solve(problem, z0, max_time=30)
    assert result.success, result.message
    return result


DERIVATIVES = {
    "none": {},
    "3-point": {"jac": "3-point", "hess": SR1(), "finite_diff_rel_step": 1e-3},
    "complex step": {"jac": "cs"},
    "sparsity": {"finite_diff_jac_sparsity": [[1, 1]]},
    "jac": {"jac": normal, "hess": "2-point"},
    "sparse jac": {"jac": lambda x: sparse.coo_matrix(normal(x))},
    "dense": {"jac": lambda x: [normal(x)], "hess": lambda x, v: v[0] * np.diag(CURVATURES)},
    "diagonal": {"jac": normal, "hess": lambda x, v: v[0] * CURVATURES},
    "sparse hess": {"jac": normal, "hess": lambda x, v: sparse.diags_array(v[0] * CURVATURES)},
    "operator": {"jac": normal, "hess": lambda x, v: aslinearoperator(v[0] * np.diag(CURVATURES))},
}


@pytest.mark.parametrize("z0", [None, [100, 100]])
@pytest.mark.parametrize("name", DERIVATIVES)
def test_hock_and_schittkowski_12(name, z0):
    result = solved(hs12(under(**DERIVATIVES[name])), z0)
    assert_allclose(result.x, [2, 3], atol=1e-8)
    assert_allclose(result.multipliers_x, [[0.5]], atol=1e-8)
    assert np.linalg.norm(gradient(result.x) + result.multipliers_x[0] * normal(result.x)) <= 1e-8


@pytest.mark.parametrize(
    ("constraint", "multiplier"),
    [
        (NonlinearConstraint(lambda x: 25 - ellipse(x), 0, np.inf), -0.5),
        (NonlinearConstraint(ellipse, 0, 25), 0.5),
        (under(lambda x: 1e6 * ellipse(x), 25e6), 0.5e-6),
        (under(lambda x: 1e-9 * ellipse(x), 25e-9, jac=lambda x: 1e-9 * normal(x)), 0.5e9),
    ],
    ids=["concave", "idle lower limit", "huge", "tiny"],
)
def test_other_ways_to_write_one_set(constraint, multiplier):
    result = solved(hs12(constraint))
    assert_allclose(result.x, [2, 3], atol=1e-7)
    assert_allclose(result.multipliers_x, [[multiplier]], rtol=1e-7)


def test_rosen_and_suzuki():
    weights = np.array([[1, 1, 1, 1], [1, 2, 1, 2], [2, 1, 1, 0]])
    slopes = np.array([[1, -1, 1, -1], [-1, 0, 0, -1], [2, -1, 0, -1]])
    diagonal, linear = np.array([1, 1, 2, 1]), np.array([-5, -5, -21, 7])
    limits = under(lambda x: weights @ x**2 + slopes @ x, [8, 10, 5])
    result = solved(nm.Problem(lambda x: 2 * diagonal * x + linear, dim_x=4, constraints_x=limits))
    assert_allclose(result.x, [0, 1, 2, -1], atol=1e-8)
    assert_allclose(diagonal @ result.x**2 + linear @ result.x, -44)
    assert_allclose(result.multipliers_x, [[1, 0, 2]], atol=1e-8)


@pytest.mark.parametrize(
    ("size", "radius", "has_jac"), [(30, 0.1, False), (20, 2.5, True), (2500, 0.1, True)]
)
def test_the_worst_case_in_a_divergence_ball(size, radius, has_jac):
    losses = np.random.default_rng(size).standard_normal(size)
    price = brentq(lambda t: xlogy(p := softmax(losses / t), size * p).sum() - radius, 1e-3, 1e3)

    def divergence(p):
        assert p.min() >= 0
        return np.sum(p * np.log(size * p))

    ball = under(divergence, radius, jac=(lambda p: np.log(size * p) + 1) if has_jac else "2-point")
    problem = nm.Problem(
        lambda p: -losses,
        sparse.csr_array((size, size)),
        dim_x=0,
        dim_y=size,
        constraints_y=[ball, nm.Simplex()],
    )
    result = solved(problem, np.arange(size) == 0)
    assert_allclose(result.multipliers_y[0], price, rtol=1e-6)
    assert_allclose(result.y, softmax(losses / price), rtol=1e-5)  # the tiny ones too


def test_an_affine_function_acts_as_a_linear_constraint():
    rng = np.random.default_rng(0)
    A, point = rng.standard_normal((4, 6)), 3 * rng.standard_normal(6)
    limits = [1, -np.inf, -0.1, -np.inf], [1, 0, 0.1, np.inf]
    linear = solved(nearest(point, LinearConstraint(A, *limits)))
    result = solved(nearest(point, NonlinearConstraint(lambda x: A @ x, *limits)))
    assert_allclose(result.x, linear.x, atol=1e-8)
    assert_allclose(result.multipliers_x, linear.multipliers_x, atol=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_planted_programs_with_quadratic_constraints(seed):
    """The rows differ in scale by up to 1e6, and the objective may be linear."""
    rng = np.random.default_rng(seed)
    n, k = rng.integers(3, 15), rng.integers(1, 8)
    x, scales = rng.standard_normal(n), 10 ** rng.uniform(-3, 3, k)
    roots, slopes = rng.standard_normal((k, n, n)), scales[:, None] * rng.standard_normal((k, n))
    P = scales[:, None, None] * (roots @ roots.transpose(0, 2, 1) / n + 0.01 * np.eye(n))
    is_active = np.arange(k) < rng.integers(1, min(k, n - 2) + 1)
    multipliers = is_active * rng.uniform(0.1, 2, k) / scales
    root = rng.standard_normal((n, rng.choice([0, n // 2, n])))
    H, on_bound = root @ root.T, np.arange(n) == 0
    q = -H @ x - multipliers @ (P @ x + slopes) + on_bound

    def fun(z):
        assert z[0] >= x[0]
        return (P @ z) @ z / 2 + slopes @ z

    derivatives = [("jac", lambda z: P @ z + slopes), ("hess", lambda z, v: np.tensordot(v, P, 1))]
    curved = under(fun, fun(x) + ~is_active * scales, **dict(derivatives[: seed % 3]))
    constraints = [Bounds(np.where(on_bound, x, -np.inf), np.inf), curved]
    problem = nm.Problem(lambda z: H @ z + q, H, dim_x=n, constraints_x=constraints)
    result = solved(problem, seed % 2 * 10 * rng.standard_normal(n))
    assert_allclose(result.x, x, atol=1e-6)
    assert_allclose(result.multipliers_x[0], -1.0 * on_bound, atol=1e-6)
    assert_allclose(result.multipliers_x[1] * scales, multipliers * scales, atol=1e-6)


def test_both_players_with_other_items_between():
    A, b = np.random.default_rng(1).standard_normal((3, 4)), np.arange(4.0)

    def solution(ball):
        problem = nm.Problem.from_gradients(
            lambda x, y: A @ y + 1,
            lambda x, y: x @ A + b,
            dim_x=3,
            dim_y=4,
            constraints_x=[ball(0.5), LinearConstraint(np.ones(3), 0, 0)],
            constraints_y=[Bounds(0, 0.8), ball(1.0), nm.Ball(0.3, indices=[0, 1])],
        )
        result = solved(problem)
        return np.concatenate([result.z, *result.multipliers_x, *result.multipliers_y])

    curved = solution(lambda r: under(lambda z: z @ z / (2 * r), r / 2))
    assert_allclose(curved, solution(nm.Ball), atol=1e-7)


@pytest.mark.parametrize("source", ["jac", "finite_diff_jac_sparsity"])
def test_a_thousand_discs(source):
    points = np.random.default_rng(2).standard_normal((1100, 2))
    pattern = sparse.kron(sparse.eye_array(len(points)), np.ones((1, 2)), format="csr")
    given = {source: (lambda x: pattern.multiply(2 * x)) if source == "jac" else pattern}
    result = solved(nearest(points.ravel(), under(lambda x: pattern @ x**2, 1, **given)))
    lengths = np.maximum(np.linalg.norm(points, axis=1), 1)
    assert_allclose(result.x, (points / lengths[:, None]).ravel(), atol=1e-7)


def test_a_large_hessian_that_is_known_by_products():
    point = np.random.default_rng(3).standard_normal(2100)
    identity = aslinearoperator(sparse.eye_array(point.size))
    ball = under(squares, 1, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * identity)
    assert_allclose(solved(nearest(point, ball)).x, point / np.linalg.norm(point), atol=1e-8)


@pytest.mark.parametrize("ub", [np.inf, 1])
@pytest.mark.parametrize("point", [[0.3, 0.1], [3.0, 1], [0.0, 0]])
def test_a_set_that_is_not_convex(point, ub):
    problem = nearest(np.array(point), NonlinearConstraint(squares, 1, ub))
    result = nm.solve(problem, max_iter=200)
    x, (multiplier,) = result.x, result.multipliers_x[0]
    errors = [*(x - point + 2 * multiplier * x), x @ x - np.clip(x @ x + multiplier, 1, ub)]
    assert np.linalg.norm(errors) <= 2e-8 if result.success else "not convex" in result.message


@pytest.mark.parametrize(
    "constraints",
    [
        [under(squares, -1)],
        [NonlinearConstraint(squares, -1, -1)],
        [under(squares, 1), LinearConstraint([1, 1], 2)],
        [under(squares, 1), nm.Ball(1, [3, 0])],
        [under(squares, 1), Bounds(2, 3)],
        [under(squares, 1), Bounds(0, 1), Bounds(2, 3)],
    ],
)
def test_an_empty_set(constraints):
    result = nm.solve(nearest(np.array([3.0, 1]), constraints), max_iter=200)
    assert result.status == "infeasible"
    assert "constraints" in result.message


def test_a_distant_set_is_not_called_empty():
    ball = under(lambda x: squares(x - 1e4), 1, jac=lambda x: 2 * (x - 1e4))
    result = nm.solve(nearest(np.zeros(2), ball), tol=1e-6, max_time=30)
    assert_allclose(result.x, 1e4 - 0.5**0.5, rtol=1e-9)


def test_noisy_differences_give_no_success():
    result = nm.solve(hs12(under(lambda x: (ellipse(x) + 1e10) - 1e10)), max_iter=300)
    assert not result.success


def test_a_function_that_is_undefined_at_the_start_is_named():
    result = nm.solve(hs12([Bounds(-5, 5), under(lambda x: -np.log(x - 1).sum(), 0)]))
    assert result.status == "non_finite"
    assert "constraints_x[1]" in result.message


def test_a_warm_start_and_a_pickle():
    def problem(limit):
        return pickle.loads(pickle.dumps(hs12([under(limit=limit, jac=normal), nm.Ball(9)])))

    first = solved(problem(25))
    assert_allclose(first.x, [2, 3], atol=1e-8)
    assert solved(problem(25), first).nit == 0
    assert solved(problem(25.01), first).nit <= 2
    assert_allclose(solved(problem(25), solved(hs12(nm.Ball(1)))).x, [2, 3], atol=1e-8)


@pytest.mark.parametrize(
    ("constraint", "error", "message"),
    [
        (under(3.0), TypeError, "fun must be callable"),
        (under(jac="5-point"), ValueError, "jac, unless it is a function, must be one of"),
        (under(hess=np.eye(2)), ValueError, r"hess, unless it is a function of \(x, v\)"),
        (NonlinearConstraint(ellipse, 2, 1), ValueError, "lb <= ub"),
        (under(limit=[1, 2, 3]), ValueError, "limits of length 3, for 1 values"),
        (under(lambda x: np.outer(x, x)), ValueError, "fun must be a non-empty vector"),
        (under(jac=lambda x: np.ones(3)), ValueError, r"jac must have shape \(1, 2\)"),
        (under(jac=normal, hess=lambda x, v: np.eye(3)), ValueError, "hess must have shape"),
        (under(finite_diff_jac_sparsity=np.eye(2)), ValueError, "sparsity must have shape"),
        (under(np.linalg.norm, jac="cs"), TypeError, "real values for a complex x"),
    ],
)
def test_bad_input_is_explained(constraint, error, message):
    with pytest.raises(error, match=message):
        nm.solve(hs12(constraint))


def test_keep_feasible_gives_a_warning():
    with pytest.warns(UserWarning, match="keep_feasible=True, which is not honoured"):
        hs12(under(keep_feasible=True))


@pytest.mark.parametrize(
    "call",
    [
        lambda: nm.solve(hs12(under()), method=nm.methods.NewtonMinMax(1.0)),
        lambda: nm.restricted_gap(hs12(under()), [0, 0], 1.0),
        lambda: nm.solve_subproblem(np.ones(2), np.eye(2), 1.0, constraints=under()),
    ],
)
def test_what_cannot_take_one_says_so(call):
    with pytest.raises(TypeError, match="cannot take a NonlinearConstraint"):
        call()
