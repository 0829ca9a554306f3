"""The objects whose pickles must go on opening. Run this under a release to write its file."""

import pickle
import sys

import numpy as np
from scipy import sparse
from scipy.optimize import SR1, Bounds, LinearConstraint, NonlinearConstraint

import newton_minmax_ext as nm

ROWS = np.arange(24.0)
X = np.column_stack([np.sin(ROWS), np.cos(2 * ROWS), ROWS % 3 == 0])
LABELS = X[:, 0] + 0.8 * np.sin(5 * ROWS) > 0
J = np.array([[2.0, 1, 0], [-1, 1, 3], [0, -3, 0.5]])


def operator(z):
    return J @ z + np.sinh(z) - 1


def jacobian(z):
    return J + np.diag(np.cosh(z))


def grad_x(x, y):
    return np.sinh(x) + y - 1


def grad_y(x, y):
    return x - y


def hess_xx(x, y):
    return np.diag(np.cosh(x))


def hess_xy(x, y):
    return np.eye(2)


def hess_yy(x, y):
    return -np.eye(2)


def f(x, y):
    return (np.cosh(x) + x * y - x - y * y / 2).sum()


def constrained_problems():
    """Each kind of item, alone and in an intersection."""
    rows = np.array([[1.0, 1, 1], [0, 2, 0], [1, -1, 0]])  # the second row is a bound
    sets = [
        Bounds([0.3, -np.inf, 0.2], [1, 0.1, 0.2]),
        LinearConstraint(rows, [1, -np.inf, -1], [1, -0.5, 0]),
        [LinearConstraint(sparse.csr_array(rows), ub=0.1), Bounds(-1, 1)],
        nm.Simplex(2.0),
        [nm.Simplex(indices=[0, 2]), nm.Ball(0.0, 0.4, indices=slice(1, 2))],
        nm.Ball(0.5, [1.0, -1, 0]),
        [nm.Simplex(), nm.Ball(0.1, 1 / 3), Bounds(0, 0.4)],
        [nm.Ball(0.8, 1.0, indices=[0, 1]), nm.Ball(0.8, 1.0, indices=[False, True, True])],
    ]
    both = {"constraints_x": nm.Simplex(), "constraints_y": [Bounds(0.6, 2), nm.Ball(1.0)]}
    hessians = {"hess_xx": hess_xx, "hess_xy": np.eye(2), "hess_yy": -np.ones(2)}
    return [
        *(nm.Problem(operator, jacobian, dim_x=3, constraints_x=items) for items in sets),
        nm.Problem(operator, dim_x=3, constraints_x=sets[0], jacobian_sparsity=J),
        nm.Problem.from_gradients(grad_x, grad_y, dim_x=2, dim_y=2, f=f, **hessians, **both),
        nm.Problem.from_gradients(grad_x, grad_y, dim_x=2, dim_y=2, **both),
        nm.problems.MatrixGame(X[:4]),
        nm.problems.MatrixGame(sparse.csr_array(X[:4])),
        nm.problems.MatrixGame(X[:4], temperature=0.5),
        nm.problems.MatrixGame(sparse.csr_array(X[:4]), temperature=0.5),
    ]


def objects_of_version_2():
    solved = constrained_problems()  # a solve leaves cached attributes in them
    return {
        "constrained": constrained_problems(),
        "solved": solved,
        "constrained results": [nm.solve(problem) for problem in solved],
        "sets": [nm.Simplex(2.0, [0, 2]), nm.Ball(0.5, [1.0, -1], slice(1, 3))],
        "batch": nm.solve_batch(np.sinh, lambda z: np.cosh(z)[:, None] * np.eye(3), J),
        "new functions": [nm.root, nm.solve_batch],
    }


def squares(x):
    return np.array([x[:-1] @ x[:-1], x[-1] ** 2 + x[-1]])


def squares_jacobian(x):
    return np.array([[*2 * x[:-1], 0], [*0 * x[:-1], 2 * x[-1] + 1]])


def squares_hessian(x, v):
    return np.diag(2 * np.where(np.arange(x.size) < x.size - 1, *v))


def mean_log(x):
    return np.log(x).mean()


def distance(z):
    return z - np.cos(np.arange(z.size))


def batch_operator(z, b):
    return np.sinh(z) - b


def batch_jacobian(z, b):
    return np.cosh(z)[:, None] * np.eye(3)


def sum_operator(z, weights, rows):
    return weights @ (np.sinh(z) - rows)


def sum_jacobian(z, weights, rows):
    return weights.sum() * np.diag(np.cosh(z))


def term_gradient(s, t, labels):
    return s - labels + t, s - t


def term_hessian(s, t, labels):
    return 1.0, 1.0, -1.0


def polynomial(x, y):
    """Written alike in NumPy, JAX and PyTorch, as `squared_norm` is."""
    return (x**4 / 4 + x * y - x - y * y / 2).sum()


def squared_norm(x):
    return (x * x).sum()


def polynomial_operator(z):
    x, y = np.split(z, 2)
    return np.r_[x**3 + y - 1, y - x]


def curved(**options):
    return NonlinearConstraint(squares, -np.inf, [0.05, 0.1], **options)


def problems_with_nonlinear_rows():
    exact = curved(jac=squares_jacobian, hess=squares_hessian)
    sets = [
        exact,
        curved(),
        curved(jac=squares_jacobian, hess=SR1()),
        curved(jac="cs"),
        curved(jac="3-point", finite_diff_jac_sparsity=sparse.csr_array([[1, 1, 0], [0, 0, 1]])),
        [NonlinearConstraint(mean_log, -0.2, np.inf), Bounds(0, np.inf)],
        [NonlinearConstraint(np.sum, 0.1, 0.1), nm.Ball(0.2), LinearConstraint([1, 0, 1], -1, 0)],
    ]
    players = [
        {"constraints_y": exact},
        {"constraints_x": curved(), "constraints_y": [nm.Simplex(0.1), exact]},
    ]
    return [
        *(nm.Problem(operator, jacobian, dim_x=3, constraints_x=items) for items in sets),
        nm.Problem(operator, dim_x=3, constraints_x=exact, jacobian_sparsity=J),
        *(nm.Problem.from_gradients(grad_x, grad_y, dim_x=2, dim_y=2, **kw) for kw in players),
    ]


def problems_of_version_3():
    blocks = np.arange(4).reshape(2, 2)
    sets = [
        nm.Simplex([1.0, 2.0], blocks),
        nm.Ball([0.5, 0.25], [[0, 0], [1, 1]], blocks),
        [(0, None), (None, 0.2), (-0.1, 0.1), (None, None)],
        (0, 0.7),
    ]
    low_rank = nm.SparsePlusLowRank(sparse.eye_array(4), np.zeros(4), np.ones(4))
    some_hessians = [{"hess_xx": hess_xx}, {"hess_xy": sparse.eye_array(2), "hess_yy": hess_yy}]
    ball = {"constraints_x": nm.Ball(0.1)}
    return [
        *problems_with_nonlinear_rows(),
        *(nm.Problem(distance, np.eye(4), dim_x=4, constraints_x=items) for items in sets),
        nm.Problem(distance, low_rank, dim_x=4, constraints_x=Bounds(0, 0.7)),
        *(
            nm.Problem.from_gradients(grad_x, grad_y, dim_x=2, dim_y=2, **given, **options)
            for given in some_hessians
            for options in ({}, ball)
        ),
    ]


def sums():
    X8, labels, problems = X[:8], LABELS[:8], nm.problems
    ridge = nm.Problem(distance, np.eye(3), dim_x=3)
    scores = term_gradient, term_hessian, X8[:, :2], X8[:, 2:], 1.0 * labels
    return [
        problems.FiniteSum(sum_operator, sum_jacobian, X8, dim_x=3, regularizer=ridge),
        problems.FiniteSum(sum_operator, sum_jacobian, X8, dim_x=3, constraints_x=nm.Simplex()),
        problems.GeneralizedLinearSum(*scores, regularizer=0.1),
        problems.GeneralizedLinearSum(*scores, matrix_free=True, constraints_y=Bounds(0.5, 1)),
        problems.FairLogistic(sparse.csr_array(X8[:, :2]), labels, X8[:, 2:]),
        problems.FairLogistic(X8, labels, X8[:, 2:], constraints_x=curved(jac=squares_jacobian)),
    ]


def differentiated(framework):
    """(problems, the same after a solve) from "jax" or "torch"."""
    state = getattr(nm.Problem, f"from_{framework}")
    inside = {"constraints_x": NonlinearConstraint(squared_norm, -np.inf, 0.08)}
    options = [{}, {"matrix_free": True}, {**inside, "constraints_y": Bounds(0.3, 1)}]
    unsolved, solved = (
        [state(polynomial, dim_x=2, dim_y=2, **kw) for kw in options] for _ in range(2)
    )
    for problem in solved:
        nm.solve(problem)
    return unsolved, solved


def objects_of_version_3():
    solved, solved_sums = problems_of_version_3(), sums()
    simplex = {"constraints": nm.Simplex()}
    members = batch_operator, batch_jacobian, np.zeros((3, 3))
    states = []
    nm.solve(solved[0], callback=states.append)
    return {
        "more problems": problems_of_version_3() + sums(),
        "more solved": solved + solved_sums,
        "more results": [nm.solve(problem) for problem in solved + solved_sums],
        "constrained state": states[0],
        "failure": nm.solve(nm.Problem(distance, dim_x=2, constraints_x=[nm.Simplex(), (2, 3)])),
        "root": nm.root(operator, np.zeros(3)),
        "constrained batch": nm.solve_batch(*members, args=(J,), **simplex),
        "steps": [
            nm.solve_subproblem(J[0], J, 1.0, **simplex),
            nm.solve_subproblem(J, np.array([J, J, J]), 1.0, **simplex),
            nm.solve_subproblem(J, np.array([J, J, J]), 1.0),
        ],
        "other functions": [
            nm.check_derivatives,
            nm.show_config,
            nm.datasets.load_libsvm,
            nm.reference.solve_subproblem,
        ],
    }


def objects():
    equation = nm.Problem(operator, jacobian, dim_x=3)
    states = []
    result = nm.solve(equation, callback=states.append)
    low_rank = nm.SparsePlusLowRank(sparse.csr_array(J), np.ones(3), np.ones(3))
    hessians = {"hess_xx": hess_xx, "hess_xy": hess_xy, "hess_yy": hess_yy}
    used = nm.problems.AUCMaximization(X, LABELS)
    used.sampled_jacobian(np.zeros(used.dim), 5, seed=0)
    auc = nm.problems.AUCMaximization
    return {
        "results": [result, states[0], result.status, nm.check_derivatives(equation)],
        "step": nm.solve_subproblem(np.ones(3), J, 1.0),
        "classifier": nm.AUCClassifier(rho=0.1).fit(X, LABELS),
        "methods": [
            nm.methods.Adaptive(),
            nm.methods.NewtonMinMax(2.0),
            nm.methods.InexactNewtonMinMax(kappa_m=1e-3),
            nm.methods.SubsampledNewtonMinMax(seed=3),
            *(getattr(nm.baselines, name)() for name in nm.baselines.__all__),
        ],
        "problems": [
            equation,
            nm.Problem(operator, dim_x=3),
            nm.Problem.from_gradients(grad_x, grad_y, dim_x=2, dim_y=2, f=f, **hessians),
            nm.problems.CubicBilinear(3),
            nm.problems.CubicBilinear(3, sparse=True),
            auc(sparse.csr_array(X), LABELS, matrix_free=True, sample_weight=1 + ROWS),
            used,
        ],
        "solvers": [
            nm.SubproblemSolver(J, "schur"),
            nm.SubproblemSolver(sparse.csr_array(J)),
            nm.SubproblemSolver(low_rank, "krylov", preconditioner=np.eye(3)),
        ],
        "functions": [nm.solve, nm.restricted_gap, nm.methods.tau_bound, nm.solve_subproblem],
        **objects_of_version_2(),
        **objects_of_version_3(),
    }


if __name__ == "__main__":
    import stored_objects  # so that the pickle names this module, and not __main__

    # Nested, so that the rest opens without these extras.
    nested = {
        name: pickle.dumps(stored_objects.differentiated(name), protocol=4)
        for name in ("jax", "torch")
    }
    with open(sys.argv[1], "wb") as file:
        pickle.dump(stored_objects.objects() | nested, file, protocol=4)
