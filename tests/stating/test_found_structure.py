"""Large problems with no Hessians are solved by factors, from a structure that products reveal."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds
from scipy.special import softmax

import newton_minmax_ext as nm
from newton_minmax_ext._stating.structure.assembly import Structure

N = 1100
TARGET = np.repeat([0.0, 1, -1, 0.5], N // 4) + 0.2 * np.random.default_rng(0).standard_normal(N)
WEIGHT = 3.0
SETTINGS = {"dim_x": N, "dim_y": N - 1, "constraints_y": Bounds(-WEIGHT, WEIGHT)}
D = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(N - 1, N), format="csr")


def grad_u(u, p):
    return np.sinh(u - TARGET) + p @ D


def grad_p(u, p):
    assert np.abs(p).max() <= WEIGHT
    return D @ u - 1e-4 * p


def denoising(way="gradients", **options):
    """min over u, max over |p| ≤ WEIGHT, of Σcosh(u − TARGET) + pᵀDu − 1e-4‖p‖²/2."""
    if way == "gradients":
        return nm.Problem.from_gradients(grad_u, grad_p, **SETTINGS, **options)
    library = pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[way])
    target = library.asarray(TARGET) if way == "torch" else TARGET

    def f(u, p):
        return library.cosh(u - target).sum() + p @ (u[1:] - u[:-1]) - 5e-5 * p @ p

    return getattr(nm.Problem, f"from_{way}")(f, **SETTINGS, **options)


def assert_denoised(result):
    u, p = result.x, result.y
    assert result.success
    assert_allclose(grad_u(u, p), 0, atol=1e-8)
    assert_allclose(p, np.clip(p + grad_p(u, p), -WEIGHT, WEIGHT), rtol=0, atol=1e-8)


def uses_gmres(result):
    return result.history[-1].subproblem_method == "krylov"


@pytest.mark.parametrize("way", ["gradients", "jax", "torch"])
def test_a_sparse_jacobian_is_found_and_factored(way):
    result = nm.solve(denoising(way))
    assert_denoised(result)
    assert not uses_gmres(result)
    assert result.nfev < 700


@pytest.mark.parametrize("way", ["jax", "torch"])
def test_matrix_free_chooses_products_or_a_dense_matrix_and_no_search(way):
    library = pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[way])
    for matrix_free in (True, False, None):
        problem = getattr(nm.Problem, f"from_{way}")(
            lambda x, y: library.cosh(x - 1).sum() + x @ y - y @ y,
            dim_x=200,
            dim_y=200,
            constraints_y=Bounds(0, 0.2),
            matrix_free=matrix_free,
        )
        result = nm.solve(problem)
        assert result.success
        assert uses_gmres(result) == bool(matrix_free)
        assert (problem._memory().known is not None) == (matrix_free is None)


@pytest.mark.parametrize("way", ["gradients", "jax", "torch"])
def test_a_small_player_against_an_entropy(way):
    """The weights span eight decades, and must be the softmax of the losses."""
    rng = np.random.default_rng(0)
    A, b, temperature = rng.standard_normal((2500, 5)), rng.standard_normal(2500), 0.35
    settings = {"dim_x": 5, "dim_y": 2500, "constraints_y": nm.Simplex()}
    if way == "gradients":
        problem = nm.Problem.from_gradients(
            lambda w, p: (p * (A @ w - b)) @ A,
            lambda w, p: (A @ w - b) ** 2 / 2 - temperature * (np.log(p) + 1),
            **settings,
        )
    else:
        library = pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[way])
        B, c = (library.asarray(v) if way == "torch" else v for v in (A, b))
        problem = getattr(nm.Problem, f"from_{way}")(
            lambda w, p: p @ ((B @ w - c) ** 2 / 2 - temperature * library.log(p)), **settings
        )
    result = nm.solve(problem)
    assert result.success
    assert not uses_gmres(result)
    assert_allclose(result.y, softmax((A @ result.x - b) ** 2 / 2 / temperature), atol=1e-7)
    assert_allclose((result.y * (A @ result.x - b)) @ A, 0, atol=1e-8)


HESSIANS = {
    "hess_xx": lambda u, p: np.cosh(u - TARGET),
    "hess_xy": D.T,
    "hess_yy": -1e-4 * np.ones(N - 1),
}
SUBSETS = [*itertools.combinations(HESSIANS, 1), *itertools.combinations(HESSIANS, 2)]


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_any_blocks_may_be_given(names):
    problem = denoising(**{name: HESSIANS[name] for name in names})
    result = nm.solve(problem)
    assert_denoised(result)
    # If only the tiny block is missing, the others precondition so well that no search begins.
    assert not uses_gmres(result) or ("hess_yy" not in names and len(names) == 2)
    assert result.nfev <= 400
    assert nm.check_derivatives(problem)


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_given_blocks_of_a_small_problem_are_used_and_checked(names):
    A = np.array([[1.0, 2], [0, 1], [3, -1]])
    blocks = {"hess_xx": lambda x, y: np.exp(x), "hess_xy": A, "hess_yy": -np.eye(2)}

    def state(**given):
        gradients = lambda x, y: np.exp(x) + A @ y - 2, lambda x, y: x @ A - y
        return nm.Problem.from_gradients(*gradients, dim_x=3, dim_y=2, **given)

    given = {name: blocks[name] for name in names}
    assert_allclose(nm.solve(state(**given)).z, nm.solve(state(**blocks)).z, atol=1e-7)
    assert not nm.check_derivatives(state(**{**given, names[0]: 0}))


def test_a_gradient_whose_blocks_are_given_is_not_differenced():
    calls = []
    problem = nm.Problem.from_gradients(
        grad_u,
        lambda u, p: calls.append(1) or grad_p(u, p),
        **SETTINGS,
        hess_xy=D.T,
        hess_yy=HESSIANS["hess_yy"],
    )
    result = nm.solve(problem)
    assert_denoised(result)
    assert len(calls) < 3 * result.nit < result.nfev


def stiff(z):
    """A second difference, whose condition number defeats GMRES."""
    return -1e4 * np.diff(np.pad(z, 1), 2)


def solve_stiff(F, size=2400, **options):
    result = nm.solve(nm.Problem(F, dim_x=size, **options), tol=1e-6, max_iter=200)
    assert result.success
    assert np.linalg.norm(F(result.z)) <= 1e-6
    return result


def test_entries_that_are_zero_at_the_start_appear_later():
    def F(z):
        pull = 50 * np.maximum(z[:1200] - z[1200:] - 1, 0) ** 2
        return stiff(z) + np.append(pull, -pull) - np.linspace(1, -1, z.size)

    result = solve_stiff(F)
    assert (result.x[:1200] - result.x[1200:] > 1).sum() > 500
    assert not uses_gmres(result)
    assert result.nfev < 1500


@pytest.mark.parametrize("sign", [1, -1])
def test_a_few_dense_rows(sign):
    C = np.random.default_rng(0).standard_normal((3, 2400)) / 50

    def F(z):
        u, t = z[3:], z[:3]
        return np.append(1e3 * t + t**3 + sign * C @ u - 1, stiff(u) + u**3 + t @ C - 1)

    result = solve_stiff(F, 2403)
    assert not uses_gmres(result)
    assert result.nfev < 700


def test_a_dense_row_that_is_not_a_mirror_of_its_column_costs_only_time():
    def F(z):
        return stiff(z) / 1e4 + 1e-3 * z - 1e-3 + 1e-4 * z.mean() * (np.arange(z.size) == 7)

    solve_stiff(F)


def shifted(z, shift):
    return stiff(z) + z**3 + 3e3 * (np.roll(z, shift) - np.roll(z, -shift)) - 1


def test_the_pattern_may_depend_on_args():
    problem, counts = nm.Problem(shifted, dim_x=2400), []
    for shift in (2, 2, 9, 9, 2):
        result = nm.solve(problem, np.cos(np.arange(2400)), tol=1e-6, args=(shift,))
        assert np.linalg.norm(shifted(result.z, shift)) <= 1e-6
        counts.append(result.nfev)
        assert problem._memory().known[0].cost <= 12
    assert counts[1] < counts[0] / 2
    assert counts[3] < counts[2] - 20


def test_results_repeat_and_what_is_learned_is_not_pickled():
    problem = denoising()
    first = nm.solve(problem)
    assert b"_stating.structure" not in pickle.dumps(problem)
    again = nm.solve(pickle.loads(pickle.dumps(problem)))
    assert_array_equal(again.z, first.z)
    assert again.nfev == first.nfev > nm.solve(problem).nfev


def test_threads_may_share_a_problem():
    problem = denoising()
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(nm.solve, [problem] * 4):
            assert_denoised(result)


def test_an_easy_problem_is_never_searched():
    problem = nm.Problem(
        lambda z: 3 * z + np.tanh(z) + np.roll(z, 1) - np.cos(np.arange(3000)), dim_x=3000
    )
    assert nm.solve(problem).success
    assert problem._memory().known is None


def test_a_problem_of_middle_size_is_not_given_a_dense_matrix():
    problem = nm.Problem(lambda z: stiff(z) + z**3 - 1, dim_x=1500, constraints_x=Bounds(0, 0.5))
    result = nm.solve(problem, tol=1e-6)
    z = result.z
    assert_allclose(z, np.clip(z - problem.operator(z), 0, 0.5), atol=1e-6)
    assert result.nfev < 1500


@pytest.mark.parametrize("cubic", [0, 1])
def test_a_guess_that_the_gradient_is_affine_costs_only_time(cubic):
    """f is quadratic near the start, but with the cubic term it is not so at the solution."""
    torch = pytest.importorskip("torch")
    target = 10 * TARGET[::4]
    aim = torch.as_tensor(target)

    def f(u, p):
        return ((u - aim) ** 2 / 2 + cubic * torch.relu(u - 5) ** 3).sum() + p @ u.diff()

    size, bounds = target.size, Bounds(-WEIGHT, WEIGHT)
    result = nm.solve(nm.Problem.from_torch(f, dim_x=size, dim_y=size - 1, constraints_y=bounds))
    u, p = result.x, result.y
    force = u - target + 3 * cubic * np.maximum(u - 5, 0) ** 2 - np.diff(np.pad(p, 1))
    assert result.success
    assert u.max() > 5.5
    assert_allclose(force, 0, atol=1e-8)
    assert_allclose(p, np.clip(p + np.diff(u), -WEIGHT, WEIGHT), rtol=0, atol=1e-8)
    assert (result.nfev < result.nit) != bool(cubic)  # whether steps were taken on the model alone
    assert (result.njev > 1) == bool(cubic)


@pytest.mark.parametrize("way", ["jax", "torch"])
def test_a_border_that_takes_several_stacks(way, monkeypatch):
    """The small player is y, with 11 columns that are taken 4, 4 and 3 at a time."""
    library = pytest.importorskip({"jax": "jax.numpy", "torch": "torch"}[way])
    monkeypatch.setattr(f"newton_minmax_ext._stating.{way}_program._COLUMN_NUMBERS", 4 * 511)
    A = np.random.default_rng(0).standard_normal((500, 11))
    B = library.asarray(A) if way == "torch" else A
    problem = getattr(nm.Problem, f"from_{way}")(
        lambda x, y: ((x - 1) ** 2).sum() / 2 + x @ B @ y - y.sum() ** 2 / 2, dim_x=500, dim_y=11
    )
    result = nm.solve(problem)
    assert problem._memory().known[0].cost == 12
    assert result.njev == 1  # Newton's method is exact if every entry is right
    assert_allclose(result.y, np.linalg.solve(A.T @ A + 1, A.sum(axis=0)), atol=1e-10)


def test_a_costly_matrix_serves_several_steps(monkeypatch):
    rng, assembled, assemble = np.random.default_rng(0), [], Structure.assemble
    monkeypatch.setattr(Structure, "assemble", lambda *a: assembled.append(1) or assemble(*a))
    A, b = rng.standard_normal((1000, 60)) / 8, rng.standard_normal(1000)
    problem = nm.Problem.from_gradients(
        lambda w, p: (p * (A @ w - b)) @ A,
        lambda w, p: (A @ w - b) ** 2 / 2 - np.log(p),
        dim_x=60,
        dim_y=1000,
        constraints_y=nm.Simplex(),
    )
    result = nm.solve(problem, tol=1e-10)
    assert result.success
    assert len(assembled) <= result.njev - 2
    assert_allclose(result.y, softmax((A @ result.x - b) ** 2 / 2), rtol=1e-6)


def test_pytorch_evaluates_f_once_for_a_gradient_and_the_products_at_its_point():
    torch = pytest.importorskip("torch")
    A, points = np.random.default_rng(0).standard_normal((500, 3)), []

    def f(x, y):
        points.append(x.numpy(force=True).tobytes() + y.numpy(force=True).tobytes())
        return (x - 3).cosh().sum() + x @ torch.as_tensor(A) @ y - y @ y / 2

    problem, counts = nm.Problem.from_torch(f, dim_x=500, dim_y=3), []
    result = nm.solve(problem, callback=lambda _: counts.append(len(points)))
    assert_allclose(np.sinh(result.x - 3) + A @ (result.x @ A), 0, atol=1e-6)
    of_steps = points[: counts[-2]]  # the answer is checked by further evaluations
    assert len(of_steps) - len(set(of_steps)) <= 1  # at the first Jacobian
    assert result.njev > 2
