"""The compiled sparse factors, against residuals and eliminations computed here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from newton_minmax_ext._base import native
from newton_minmax_ext._base.native import core
from newton_minmax_ext._base.scope import OutOfTime, Scope

KINDS = ["definite", "saddle", "general"]


def compiled(A, earlier=None):
    return core.SparseMatrix(sparse.csr_array(A), A.shape[0], earlier)


def factored(A, shift=0.0, is_monotone=True):
    matrix = compiled(A)
    factors = core.SparseFactors(core.SparseAnalysis(matrix, 1e9), is_monotone)
    assert factors.factor(matrix, shift, 0.0)
    return factors


def backward_error(A, x, b):
    return np.abs(A @ x - b).max() / (abs(A) @ np.abs(x) + np.abs(b)).max()


def scattered(rng, n, per_row=None):
    return rng.integers(n, size=(2, int(n * (per_row or rng.uniform(0, 6)))))


def empty(rng, n):
    return np.zeros((2, 0), dtype=int)


def stars(rng, n):
    """A few centres, each joined to many of the unknowns, over a sparse background."""
    leaves = [np.flatnonzero(rng.random(n) < rng.uniform(0.1, 1.5)) for _ in range(rng.integers(9))]
    rays = [np.stack([ends, np.full(ends.size, rng.integers(n))]) for ends in leaves]
    return np.hstack([scattered(rng, n, rng.uniform(0.01, 1.5)), *rays])


def two_sided(rng, n):
    """Most pairs of one of a few unknowns and one of the rest."""
    few = int(rng.integers(min(n, 120)))
    i, j = np.nonzero(rng.random((few, n - few)) < rng.uniform(0.3, 1.2))
    return np.stack([i, j + few])


def cliques(rng, n):
    members = [rng.integers(n, size=rng.integers(1, 170)) for _ in range(rng.integers(1, 5))]
    return np.hstack([np.reshape(np.meshgrid(each, each), (2, -1)) for each in members])


def grid(rng, n):
    i, width = np.arange(n), int(rng.integers(1, 40))
    return np.hstack([[i[:-1], i[1:]], [i[:-width], i[width:]]])


def disconnected(rng, n):
    cuts = np.unique([0, *rng.integers(n, size=4), n])
    parts = zip(cuts[:-1], np.diff(cuts), rng.choice(CONNECTED, cuts.size - 1), strict=True)
    return np.hstack([first + pattern(rng, int(size)) for first, size, pattern in parts])


CONNECTED = [scattered, empty, stars, two_sided, cliques, grid]


def monotone(rng, n, places, kind):
    """A matrix with entries at `places` or their mirror images, and a dominant diagonal."""
    i, j = rng.permutation(n)[places]
    B = sparse.csr_array((rng.standard_normal(i.size), (i, j)), shape=(n, n))
    if kind != "general":
        signs = rng.choice([-1.0, 1.0], n) if kind == "saddle" else np.ones(n)
        B = sparse.diags_array(signs) @ (B + B.T)
    B = B - sparse.diags_array(B.diagonal())
    return sparse.csr_array(B + sparse.diags_array((abs(B) + abs(B.T)).sum(axis=1) / 2))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pattern", [*CONNECTED, disconnected])
def test_the_backward_error_is_that_of_rounding(pattern, kind):
    rng = np.random.default_rng(0)
    for n in [1, 2, 3, *rng.integers(4, 60, 12), *rng.integers(60, 700, 6), 2500]:
        A, b = monotone(rng, n, pattern(rng, n), kind), rng.standard_normal(n)
        factors = factored(A, shift=0.5)
        assert factors.is_symmetric or kind == "general"
        assert backward_error(A + 0.5 * sparse.eye_array(n), factors.solve(b), b) < 1e-14


def test_one_set_of_factors_serves_matrices_of_every_kind_in_turn():
    rng, n = np.random.default_rng(0), 400
    places, b = scattered(rng, n, 4), rng.standard_normal(n)
    first = compiled(monotone(np.random.default_rng(1), n, places, "definite"))
    factors = core.SparseFactors(core.SparseAnalysis(first, 1e9), True)
    for kind in [*KINDS, "saddle", "saddle", "general", "definite"]:
        A = monotone(np.random.default_rng(1), n, places, kind)
        kept = sparse.diags_array((rng.random(n) < 0.7).astype(float))
        A = kept @ A @ kept + sparse.eye_array(n)
        assert factors.factor(compiled(A, first), 0.0, 0.0)
        assert factors.is_symmetric == (kind != "general")
        assert backward_error(A, factors.solve(b), b) < 1e-14


@pytest.mark.parametrize("kind", KINDS)
def test_threads_change_no_digit(kind):
    rng, n = np.random.default_rng(0), 6000
    places = np.hstack([grid(rng, n), scattered(rng, n, 0.3)])
    A, b = monotone(rng, n, places, kind), rng.standard_normal(n)
    answers = []
    try:
        for threads in (1, 2, 5):
            core.set_thread_limit(threads)
            answers.append(factored(A, shift=1.0).solve(b))
    finally:
        core.set_thread_limit(native.THREADS)
    assert backward_error(A + sparse.eye_array(n), answers[0], b) < 1e-14
    assert_array_equal(answers[1:], [answers[0]] * 2)


def test_a_pivot_that_rounding_destroys_is_replaced():
    A = np.ones((3, 3))  # the later pivots are near the shift, but are computed as 0
    b = A @ np.ones(3)
    assert_allclose(A @ factored(A, shift=1e-20).solve(b), b, atol=1e-14)


def test_pivots_keep_their_signs_unless_the_matrix_is_said_to_be_monotone():
    A, b = np.array([[1.0, 3], [3, 1]]), np.array([4.0, 4])
    assert_allclose(factored(A, is_monotone=False).solve(b), [1, 1])


@pytest.mark.parametrize("entry", [1.0, np.nan, np.inf])
def test_a_failure_leaves_no_factors(entry):
    matrix = compiled(np.array([[1, entry], [entry, 1]]))
    factors = core.SparseFactors(core.SparseAnalysis(matrix, 1e9), False)
    assert not factors.factor(matrix, 0.0, 0.0)
    with pytest.raises(ValueError, match="there are no factors"):
        factors.solve(np.ones(2))


def test_factors_that_would_be_too_large_are_refused():
    rng = np.random.default_rng(0)
    matrix = compiled(monotone(rng, 3000, scattered(rng, 3000, 5), "saddle"))
    entries = core.SparseAnalysis(matrix, 1e9).entries
    assert core.SparseAnalysis(matrix, entries).entries == entries
    for most in (entries - 1, entries / 10):
        analysis = core.SparseAnalysis(matrix, most)
        assert analysis.entries == analysis.operations == np.inf
        assert not core.SparseFactors(analysis, True).factor(matrix, 1.0, 0.0)


@pytest.mark.parametrize("groups", [1, 30])
def test_sums_over_many_unknowns_cause_no_fill(groups):
    sums = sparse.kron(sparse.eye_array(groups), np.ones((1, 300_000 // groups)))
    A = sparse.block_array([[sparse.eye_array(300_000), sums.T], [-sums, None]])
    assert core.SparseAnalysis(compiled(A), 1e9).entries <= 2.01 * A.shape[0]


def test_the_order_of_a_grid_fills_in_far_less_than_its_band():
    line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(200, 200))
    assert core.SparseAnalysis(compiled(sparse.kronsum(line, line)), 1e9).entries < 200**3 / 5


def test_the_analysis_and_the_factors_stop_at_the_deadline_and_can_start_again():
    rng, n = np.random.default_rng(0), 3000
    A, b = monotone(rng, n, scattered(rng, n, 5), "saddle"), np.ones(n)
    matrix = compiled(A)
    factors = core.SparseFactors(core.SparseAnalysis(matrix, 1e9), True)

    def repeat_when_late(work, *arguments):
        with Scope() as scope:
            scope.deadline = 0.0
            for _ in range(200):  # the deadline is read only every 20 ms
                work(*arguments)

    with pytest.raises(OutOfTime):
        repeat_when_late(core.SparseAnalysis, matrix, 1e9)
    with pytest.raises(OutOfTime):
        repeat_when_late(factors.factor, matrix, 1.0, 0.0)
    assert factors.factor(matrix, 1.0, 0.0)
    assert backward_error(A + sparse.eye_array(n), factors.solve(b), b) < 1e-14
