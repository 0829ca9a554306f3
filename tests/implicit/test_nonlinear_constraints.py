"""Constraints that are learned through SciPy's NonlinearConstraint."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import newton_minmax_ext as nm

pytestmark = pytest.mark.filterwarnings("ignore:`torch.jit.script")
once_in_each = pytest.mark.parametrize("lib", ["jit", "torch"], indirect=True)


@once_in_each
def test_the_nearest_point_of_a_polyhedron_matches_differences(lib, monkeypatch):
    monkeypatch.setattr("newton_minmax_ext._implicit.task.Task.solve", None)  # nobody goes alone
    rng = np.random.default_rng(0)
    c, G, dG = 3 * rng.standard_normal((3, 5, 3))
    h, dh = np.append(rng.random(4), np.inf), rng.standard_normal(5)

    def nearest(c, G, h):
        def rows(c, G, h):
            return NonlinearConstraint(lambda x: G @ x, -np.inf, h)

        return lib.saddle(lambda x, y, c, *_: (x - c) @ (x - c), 0 * c, (), (c, G, h), rows)[0]

    def loss(c, G, h):
        return (lib.vmap(nearest, (0, None, None))(c, G, h) ** 2).sum()

    def by_numpy(G, h):
        F, J = lambda z, c: z - c, lambda z, c: np.tile(np.eye(3), (len(z), 1, 1))
        rows = LinearConstraint(G, -np.inf, h)
        return (nm.solve_batch(F, J, 0 * c, (c,), 1e-12, constraints=rows).z ** 2).sum()

    in_G, in_h = lib.run(lib.grad(loss, (1, 2)), c, G, h)
    for a, b in (1e-6 * dG, 0 * dh), (0 * dG, 1e-6 * dh):
        expected = (by_numpy(G + a, h + b) - by_numpy(G - a, h - b)) / 2
        assert abs(expected) > 1e-8
        assert_allclose((in_G * a).sum() + in_h @ b, expected, rtol=1e-6)


@once_in_each
def test_each_player_has_constraints_of_every_kind(lib):
    """x ends on a circle of radius p[0], with x[2] = p[1]; and y[1]² = p[2] on a simplex."""

    def solution(p):
        def f(x, y):
            return ((x - lib.xp.asarray([3.0, 4, 0])) ** 2).sum() - y[0] - (y[2] - 2) ** 2

        level = p[1]
        of_x = [
            NonlinearConstraint(lambda x: [p[0] ** 2 - x[:2] @ x[:2], x[0]], [0, -9], [np.inf, 9]),
            NonlinearConstraint(lambda x: x[-1], level, level),
        ]
        of_y = [nm.Simplex(indices=[0, 1]), NonlinearConstraint(lambda y: y[1] ** 2, None, p[2])]
        return lib.xp.concatenate(lib.saddle(f, 0 * p, 0 * p, (), of_x, of_y))

    z, J = lib.run(lambda p: (solution(p), lib.jacfwd(solution)(p)), [2, -1, 0.25])
    assert_allclose(z, [1.2, 1.6, -1, 0.5, 0.5, 2], atol=1e-7)
    expected = [[0.6, 0, 0], [0.8, 0, 0], [0, 1, 0], [0, 0, -1], [0, 0, 1], [0, 0, 0]]
    assert_allclose(J, expected, atol=1e-6)


@pytest.mark.parametrize("lib", ["torch"], indirect=True)
@pytest.mark.parametrize("is_batch", [False, True])
def test_the_scale_of_a_constraint_changes_no_answer(lib, is_batch):
    def nearest(c, scale):
        disc = NonlinearConstraint(lambda x: scale * (x @ x - 1), -np.inf, 0)
        return lib.root(lambda z: z - c, 0 * c, constraints=disc)

    c, scales = np.array([[3, 4], [0.6, 0.7], [3, 4], [0.6, 0.7]]), [1e-10, 1e-10, 1e6, 1e6]
    if is_batch:
        z = lib.run(lib.vmap(nearest), c, scales)
    else:
        z = [lib.run(nearest, *member) for member in zip(c, scales, strict=True)]
    assert_allclose(z, 2 * [[0.6, 0.8], [0.6, 0.7]], atol=1e-7)


@pytest.mark.parametrize("lib", ["jax", "torch"], indirect=True)
def test_bad_constraints_are_named(lib):
    def solve(*fields):
        sets = [Bounds(-5, 5), NonlinearConstraint(*fields)]
        return lib.run(
            lambda c: lib.root(lambda z: z - c, c, max_iter=60, constraints=sets), [1, 2]
        )

    with pytest.raises(TypeError, match=r"constraints\[1\]\.fun must be written in"):
        solve(lambda x: np.exp(x), 0, 1)
    with pytest.raises(ValueError, match="limits of length 3, for 2 values"):
        solve(lambda x: x, 0, [1, 1, 1])
    with pytest.raises(ValueError, match="must be a number or have length 2"):
        solve(lambda x: x, 0, lib.xp.ones(3))
    with pytest.raises(ValueError, match="lb <= ub"):
        solve(lambda x: x, 2, 1)
    with pytest.raises(RuntimeError, match=r"infeasible.*row 0 of constraints\[1\] misses"):
        solve(lambda x: x @ x, -np.inf, -1)


@pytest.mark.parametrize("lib", ["jax", "torch"], indirect=True)
@pytest.mark.parametrize(
    "make", [lambda h: Bounds(0, h), lambda h: LinearConstraint(h[None], 0, 1)]
)
def test_the_docs_show_the_error_of_scipys_other_classes(lib, make):
    def total(h):
        return lib.root(lambda z: z - 1, 0 * h, constraints=make(h)).sum()

    is_torch = lib.xp.__name__ == "torch"
    with pytest.raises(RuntimeError if is_torch else TypeError) as caught:
        total(lib.xp.ones(2).requires_grad_()) if is_torch else lib.grad(total)(lib.xp.ones(2))
    docs = " ".join((Path(__file__).parents[2] / "docs/frameworks.md").read_text().split())
    assert (str(caught.value).partition(".")[0] if is_torch else caught.typename) in docs
