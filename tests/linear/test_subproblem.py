"""solve_subproblem on dense matrices: every method against every numerical regime."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import newton_minmax_ext as nm
from subproblems import FAMILIES, assert_solved, general, residual_and_scale, skew, symmetric

METHODS = ["auto", "hessenberg", "schur", "krylov", "reference"]


@pytest.fixture(params=METHODS)
def solve(request):
    if request.param == "reference":
        return nm.reference.solve_subproblem
    return lambda F, J, rho, **options: nm.solve_subproblem(F, J, rho, request.param, **options)


def draw(family, d, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(d), family(d, rng)


def test_zero_operator_value_gives_zero_step(solve):
    step = solve(np.zeros(4), draw(general, 4)[1], 1.0)
    assert step.success
    assert_array_equal(step.dz, np.zeros(4))
    assert step.shift == step.residual_norm == 0


@pytest.mark.parametrize("gain", [0.0, 1e-8, 1.0, 1e8])
@pytest.mark.parametrize("d", [1, 7])
def test_multiple_of_identity_has_closed_form(solve, gain, d):
    F, rho = np.arange(1.0, d + 1), 0.3
    size = np.linalg.norm(F)
    length = 2 * size / (gain + np.sqrt(gain**2 + 24 * rho * size))
    assert_allclose(solve(F, gain * np.eye(d), rho).dz, -length * F / size, rtol=1e-13)


def test_rotation_has_closed_form(solve):
    # ‖dz‖² = 25/(λ² + 4) and λ = 3‖dz‖, so λ² = √229 − 2.
    step = solve([3.0, 4.0], [[0.0, 2.0], [-2.0, 0.0]], 0.5)
    assert step.shift == pytest.approx(np.sqrt(np.sqrt(229) - 2), rel=1e-13)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("d", [1, 2, 9, 40])
@pytest.mark.parametrize("rho", [1e-12, 1e-4, 10.0])
def test_regimes(solve, family, d, rho):
    F, J = draw(family, d)
    assert_solved(solve(F, J, rho), F, J, rho)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("rho", [1e-24, 1e-7, 1.0])
@pytest.mark.parametrize(("d", "order"), [(193, "C"), (257, "F"), (420, "C")])
def test_regimes_at_sizes_with_float32_factors_and_threads(family, rho, d, order):
    F, J = draw(family, d)
    step = nm.solve_subproblem(F, np.asarray(J, order=order), rho)
    assert_solved(step, F, J, rho)
    assert step.method == "lu"


@pytest.mark.parametrize("method", ["hessenberg", "schur"])
@pytest.mark.parametrize("family", [general, skew])
def test_sizes_that_use_lapack(method, family):
    F, J = draw(family, 310)
    step = nm.solve_subproblem(F, J, 1e-3, method)
    assert_solved(step, F, J, 1e-3)
    assert (step.method, step.factorizations) == (method, 1)


@pytest.mark.parametrize("order", "CF")
def test_every_remainder_of_the_lu_blocking(order):
    for d in [*range(1, 70), *range(180, 216)]:
        F, J = draw(skew, d)
        step = nm.solve_subproblem(F, np.asarray(J, order=order), 1e-9)
        assert_solved(step, F, J, 1e-9)
        assert step.method == "lu"


@pytest.mark.parametrize("family", FAMILIES)
def test_extreme_scales(solve, family):
    F, J = draw(family, 6)
    for a, b, rho in itertools.product([1e-100, 1.0, 1e100], repeat=3):
        assert_solved(solve(a * F, b * J, rho), a * F, b * J, rho)


@pytest.mark.parametrize("scale", [1e-200, 1e-100, 1e100, 1e200])
def test_common_scale_leaves_the_step_unchanged(scale):
    F, J = draw(general, 200)
    scaled = nm.solve_subproblem(scale * F, scale * J, scale * 0.01)
    assert scaled.method == "lu"
    assert_allclose(scaled.dz, nm.solve_subproblem(F, J, 0.01).dz, atol=1e-11)


def test_small_unknowns_stay_accurate_beside_a_huge_column():
    F, J = draw(general, 200)
    J[0, 0] = 1e12
    step = nm.solve_subproblem(F, J, 0.01)
    assert np.linalg.norm(F + J @ step.dz + step.shift * step.dz) <= 1e-11


@given(
    family=st.sampled_from(FAMILIES),
    d=st.integers(1, 48),
    log_rho=st.floats(-14, 6),
    in_range=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_methods_agree_as_far_as_conditioning_allows(family, d, log_rho, in_range, seed):
    F, J = draw(family, d, seed)
    F, rho = J @ F if in_range else F, 10**log_rho
    reference = nm.reference.solve_subproblem(F, J, rho)
    assert_solved(reference, F, J, rho)
    for method in METHODS[:-1]:
        step = nm.solve_subproblem(F, J, rho, method)
        assert_solved(step, F, J, rho)
        # The equation is strongly monotone, with modulus (λ₁ + λ₂)/2, between any two steps.
        scale = residual_and_scale(F, J, rho, step.dz)[1]
        distance = np.linalg.norm(step.dz - reference.dz)
        assert distance * (step.shift + reference.shift) / 2 <= 2e-13 * scale


@pytest.mark.parametrize("kappa_m", [0.5, 1e-3, 1e-8])
def test_condition_4_2(solve, kappa_m):
    F, J = draw(general, 30)
    step = solve(F, J, 0.01, kappa_m=kappa_m)
    bound = kappa_m * min(step.dz @ step.dz, np.linalg.norm(F))
    assert step.success
    assert residual_and_scale(F, J, 0.01, step.dz)[0] <= bound
    if kappa_m > 1e-8:
        assert step.iterations < solve(F, J, 0.01).iterations


def test_condition_4_2_has_a_rounding_floor(solve):
    F, J = draw(general, 30)
    assert_solved(solve(1e-20 * F, J, 1.0, kappa_m=1e-6), 1e-20 * F, J, 1.0)


@given(d=st.integers(1, 25), log_rho=st.floats(-8, 2), seed=st.integers(0, 2**32))
def test_non_monotone_matrix_never_gives_a_wrong_success(d, log_rho, seed):
    rng = np.random.default_rng(seed)
    F, J, rho = rng.standard_normal(d), rng.standard_normal((d, d)) - np.eye(d), 10**log_rho
    steps = [nm.solve_subproblem(F, J, rho, method) for method in METHODS[:-1]]
    for step in [*steps, nm.reference.solve_subproblem(F, J, rho)]:
        if step.success:
            assert_solved(step, F, J, rho)


def test_fast_path_falls_back_when_it_cannot_converge():
    steps = []
    for seed in range(8):
        F, J = draw(symmetric, 150, seed)
        steps.append(step := nm.solve_subproblem(F, -J, 1e-3))
        assert_solved(step, F, -J, 1e-3)
    assert "hessenberg" in {step.method for step in steps}


def test_a_root_hidden_at_a_pole_is_not_a_success(solve):
    # F is orthogonal to the eigenvector of −1, and a root at λ > 1 would need it.
    F, J = np.array([0.0, 1.0]), np.diag([-1.0, -0.999999])
    step = solve(F, J, 1e-30)
    residual, scale = residual_and_scale(F, J, 1e-30, step.dz)
    assert step.success == (residual <= 1e-13 * scale)


def _read_only(a):
    a = a.copy()
    a.flags.writeable = False
    return a


def _unaligned(a):
    return np.frombuffer(b"." + a.tobytes(), offset=1).reshape(a.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        np.asfortranarray,
        _read_only,
        _unaligned,
    ],
)
def test_array_forms_are_read_alike_and_never_changed(solve, convert):
    F, J = np.array([1.0, -2, 3]), np.array([[2.0, 1, 0], [-1, 0, 4], [0, -4, 1]])
    given_F, given_J = convert(F), convert(J)
    assert_solved(solve(given_F, given_J, 1), F, J, 1)
    assert_solved(solve(given_F, given_J, 1.0), F, J, 1)
    assert_array_equal(given_F, F)
    assert_array_equal(given_J, J)


@pytest.mark.parametrize(
    ("F", "J", "rho", "error", "words"),
    [
        ([1, np.nan], np.eye(2), 1.0, ValueError, r"F\[1\] is nan"),
        ([1, np.inf], np.eye(2), 1.0, ValueError, r"F\[1\] is inf"),
        ([1.0, 1], [[1, 0], [-np.inf, 1]], 1.0, ValueError, r"J\[1, 0\] is -inf"),
        ([0.0, 0], [[1, np.nan], [0, 1]], 1.0, ValueError, r"J\[0, 1\] is nan"),
        ([1j, 1], np.eye(2), 1.0, TypeError, "F must hold real"),
        ([1.0, 1], 1j * np.eye(2), 1.0, TypeError, "J must hold real"),
        ([1.0, 1], np.eye(3), 1.0, ValueError, r"\(2, 2\), got \(3, 3\)"),
        ([1.0, 1], np.ones((2, 3)), 1.0, ValueError, r"\(2, 2\), got \(2, 3\)"),
        ([[1.0], [1]], np.eye(2), 1.0, ValueError, "F must be a non-empty vector"),
        ([], np.eye(0), 1.0, ValueError, "non-empty"),
        ([1.0], [[1.0]], 0.0, ValueError, "rho must be positive"),
        ([1.0], [[1.0]], -1.0, ValueError, "rho must be positive"),
        ([1.0], [[1.0]], np.nan, ValueError, "rho must be positive"),
        ([1.0], [[1.0]], np.inf, ValueError, "rho must be positive"),
        ([1.0], [[1.0]], 1e308, ValueError, "rho must be at most"),
        ([1.0], [[1.0]], "1", TypeError, "rho must be a real number"),
    ],
)
def test_bad_input_names_its_cause(solve, F, J, rho, error, words):
    with pytest.raises(error, match=words):
        solve(np.array(F), np.array(J), rho)


def test_bad_options_name_their_cause():
    with pytest.raises(ValueError, match=r"method must be one of 'auto'.*got 'qr'"):
        nm.solve_subproblem([1.0], [[1.0]], 1.0, "qr")
    with pytest.raises(ValueError, match="kappa_m must lie strictly between 0 and 1"):
        nm.solve_subproblem([1.0], [[1.0]], 1.0, kappa_m=1.0)


def test_a_matrix_past_the_limit_is_refused_before_it_is_copied():
    J = np.broadcast_to(np.float32(1), (10**6, 10**6))
    with pytest.raises(ValueError, match=r"7,450\.6 GiB.*pass a sparse matrix"):
        nm.solve_subproblem(np.ones(10**6), J, 1.0)


@pytest.mark.parametrize("rho", [1e-25, 1e-40, 1e-100])
@pytest.mark.parametrize("d", [2, 40, 130])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_a_long_step_in_the_null_space_leaves_the_other_unknowns_accurate(rho, d, convert):
    rng = np.random.default_rng(d)
    F, diagonal = rng.standard_normal(d), 10 ** rng.uniform(-6, 0, d) * (np.arange(d) % 2)
    step = nm.solve_subproblem(F, convert(np.diag(diagonal)), rho)
    assert_allclose(step.dz, -F / (diagonal + step.shift), rtol=1e-10)
