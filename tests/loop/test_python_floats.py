"""Where NumPy's powers give NaN, those of Python's floats turn complex. Both must solve alike."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, NonlinearConstraint

import newton_minmax_ext as nm

ROOTS, START = np.array([0.1, 0.5, 2.0]), np.array([9.0, 30, 4])


class Powers:
    """Entry by entry in Python's floats, counting the results that are complex."""

    complex_results = 0

    def __call__(self, z, exponent):
        result = np.reshape([t**exponent if t else 0.0 for t in z.ravel().tolist()], z.shape)
        self.complex_results += np.iscomplexobj(result)
        return result


def solve(power, has_jacobian=True, **options):
    J = (lambda z: np.diag(power(z, -0.5)) / 2) if has_jacobian else None
    return nm.solve(nm.Problem(lambda z: power(z, 0.5) - ROOTS, J, dim_x=3, **options), START)


def from_gradients(power, **hessians):
    gradients = lambda x, y: power(x, 0.5) - ROOTS[:1], lambda x, y: ROOTS[1:] - power(y, 0.5)
    return nm.solve(nm.Problem.from_gradients(*gradients, dim_x=1, dim_y=2, **hessians), START)


def root(power, sign):
    def both(z):
        return sign * (power(z, 0.5) - ROOTS), sign * np.diag(power(z, -0.5)) / 2

    result = nm.root(both, START, jac=True)
    result.z = result.x
    return result


def batch(power, start=START, **options):
    return nm.solve_batch(
        lambda z, b: power(z, 0.5) - b,
        lambda z, b: power(z, -0.5)[:, None] / 2,
        start[:, None],
        (ROOTS[:, None],),
        **options,
    )


FRONTS = {
    "solve": solve,
    "differences": lambda power: solve(power, has_jacobian=False),
    "bounds that are too wide": lambda power: solve(power, constraints_x=Bounds(-50, 50)),
    "gradients": from_gradients,
    "some Hessians": lambda power: from_gradients(power, hess_xx=lambda x, y: power(x, -0.5) / 2),
    "root": lambda power: root(power, 1),
    "root of a decreasing function": lambda power: root(power, -1),
    "batch": batch,
    "batch in bounds": lambda power: batch(power, constraints=Bounds(-50, 50)),
}


@pytest.mark.parametrize("front", FRONTS)
def test_an_operator_that_turns_complex(front):
    result = FRONTS[front](powers := Powers())
    assert powers.complex_results
    assert np.all(result.success)
    assert_allclose(result.z.ravel(), ROOTS**2, atol=1e-7)


def test_only_the_complex_entries_are_nan():
    """Those are the unknowns that are then moved in their logarithms."""
    kinds = [[record.kind for record in solve(power).history] for power in (Powers(), np.power)]
    assert kinds[0] == kinds[1]
    assert solve(Powers()).nfev == solve(np.power).nfev


@pytest.mark.parametrize("is_in_blocks", [False, True])
def test_a_jacobian_that_turns_complex_where_the_operator_does_not(is_in_blocks):
    def outcome(power):
        def F(z, *_):
            return z + np.maximum(z, 0) ** 1.5 + 1

        def J(z, *_):
            return 1 + 1.5 * power(z, 0.5)

        problem = nm.Problem(F, J, dim_x=1)
        if is_in_blocks:
            blocks = {"hess_xx": J, "hess_xy": 0, "hess_yy": -1.0}
            problem = nm.Problem.from_gradients(F, lambda x, y: -y, dim_x=1, dim_y=1, **blocks)
        result = nm.solve(problem, np.full(problem.dim, 9.0))
        return result.status, result.nit

    assert outcome(powers := Powers()) == outcome(np.power)
    assert powers.complex_results


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_nonlinear_constraint_that_turns_complex(order):
    """The nearest point to (−1, −1) with √x₀ + √x₁ ≥ 1."""
    power = Powers()
    derivatives = [
        ("jac", lambda x: power(x, -0.5) / 2),
        ("hess", lambda x, v: -v * power(x, -1.5) / 4),
    ]
    row = NonlinearConstraint(lambda x: power(x, 0.5).sum(), 1, np.inf, **dict(derivatives[:order]))
    problem = nm.Problem(lambda x: x + 1, dim_x=2, constraints_x=row)
    result = nm.solve(problem, [1.0, 9.0])
    assert power.complex_results
    assert result.success
    assert_allclose(result.z, 0.25, atol=1e-7)


def constrained(fun=np.sum, **derivatives):
    row = NonlinearConstraint(fun, -np.inf, 1, **derivatives)
    return nm.solve(nm.Problem(lambda z: z - 3, dim_x=3, constraints_x=row), START)


AT_THE_START = {
    "solve": lambda: nm.solve(nm.Problem(lambda z: Powers()(z, 0.5), dim_x=3), -START),
    "root": lambda: nm.root(lambda z: z.item() ** 0.5, -1.0),
    "gradients": lambda: from_gradients(lambda z, exponent: Powers()(-z, exponent)),
    "one member": lambda: batch(Powers(), START * [1, -1, 1]),
    "one member in bounds": lambda: batch(Powers(), START * [1, -1, 1], constraints=(-50, 50)),
    "no imaginary part": lambda: batch(lambda z, exponent: abs(z) ** exponent + 0j),
    "Jacobian": lambda: solve(lambda z, exponent: z**exponent + (1j if exponent < 0 else 0)),
    "Hessian": lambda: from_gradients(np.power, hess_xx=lambda x, y: 1j * x),
    "constraint": lambda: constrained(lambda x: 1j * x.sum()),
    "its jac": lambda: constrained(jac=lambda x: 1j * x),
    "its hess": lambda: constrained(hess=lambda x, v: 1j * np.eye(3)),
}


@pytest.mark.parametrize("name", AT_THE_START)
def test_a_complex_value_at_the_start_is_an_error(name):
    with pytest.raises(TypeError, match="must hold real numbers"):
        AT_THE_START[name]()
