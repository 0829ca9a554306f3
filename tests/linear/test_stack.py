import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import newton_minmax_ext as nm


def monotone_stack(count, d):
    rng = np.random.default_rng(d)
    G, H = rng.standard_normal((2, count, d, d))
    share = rng.choice([0, 1e-6, 1], (count, 1, 1))
    J = G - G.swapaxes(1, 2) + share * H @ H.swapaxes(1, 2)
    return rng.standard_normal((count, d)), J, 10 ** rng.uniform(-8, 4, count)


def backward_errors(F, J, rho, dz):
    length = np.linalg.norm(dz, axis=1)
    residual = F + np.einsum("bij,bj->bi", J, dz) + (6 * rho * length)[:, None] * dz
    terms = np.linalg.norm(F, axis=1) + np.linalg.norm(J, axis=(1, 2)) * length
    return np.linalg.norm(residual, axis=1) / terms


@pytest.mark.parametrize("method", ["auto", "hessenberg", "schur"])
@pytest.mark.parametrize(
    ("count", "d"), [(9, 1), (3001, 2), (501, 7), (13, 24), (41, 33), (2, 260)]
)
def test_each_member_solves_its_equation(count, d, method):
    F, J, rho = monotone_stack(count, d)
    step = nm.solve_subproblem(F, J, rho, method)
    assert step.success.all()
    assert backward_errors(F, J, rho, step.dz).max() <= 1e-13
    assert_allclose(step.shift, 6 * rho * np.linalg.norm(step.dz, axis=1), rtol=1e-12)


@pytest.mark.parametrize("d", [3, 30])
def test_a_bad_member_spoils_no_other(d):
    F, J, _ = monotone_stack(11, d)
    clean = nm.solve_subproblem(F, J, 1.0)
    F[0, 0], J[1, 0, 0], F[2], J[3] = np.nan, np.inf, 0, 0
    step = nm.solve_subproblem(F, J, 1.0)
    assert step.success.tolist() == [False, False] + [True] * 9
    assert not step.dz[2].any()
    assert np.linalg.norm(step.dz[3]) == pytest.approx((np.linalg.norm(F[3]) / 6) ** 0.5)
    assert_array_equal(step.dz[4:], clean.dz[4:])


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_a_common_scale_leaves_the_steps(scale):
    F, J, _ = monotone_stack(9, 4)
    step = nm.solve_subproblem(scale * F, scale * J, scale)
    assert_allclose(step.dz, nm.solve_subproblem(F.tolist(), J.tolist(), 1).dz, atol=1e-12)


def test_bad_stacks_are_named():
    F, J, _ = monotone_stack(3, 2)
    with pytest.raises(ValueError, match=r"J must have shape \(3, 2, 2\)"):
        nm.solve_subproblem(F, J[:2], 1.0)
    with pytest.raises(ValueError, match="rho must be positive"):
        nm.solve_subproblem(F, J, [1, 0, 1])
    assert nm.solve_subproblem(F[:0], J[:0], 1.0).dz.shape == (0, 2)


@pytest.mark.parametrize("sign", [1, -1], ids=["symmetric", "skew"])
@pytest.mark.parametrize("rank", [1, 7, None])
@pytest.mark.parametrize("d", [24, 25, 130, 301])
def test_the_schur_forms_of_structured_matrices(d, rank, sign):
    rng = np.random.default_rng(d)
    G, H = rng.standard_normal((2, d, rank or d))
    J = G @ (G if sign == 1 else H).T
    F, J = rng.standard_normal(d), J + sign * J.T
    for rho in (1e-6, 1.0):
        step = nm.solve_subproblem(F, J, rho, "schur")
        assert (step.success, step.method) == (True, "schur")
        assert backward_errors(F[None], J[None], rho, step.dz[None])[0] <= 1e-14
