"""Time small problems, alone and in batches, and the Schur path on structured matrices.

python bench/small.py [single] [batches] [stacks] [schur]
"""

import statistics
import timeit

import numpy as np
from scipy.optimize import root

import newton_minmax_ext as nm
from _command import run_tables
from _subproblems import instance, is_accurate
from _timing import duration, print_table, timed
from application_problems import small, small_data

SIZES, MEMBERS, TOL = (2, 10, 50), 10_000, 1e-8


def single_row(d):
    M, b = small_data(d)
    F, J, start = small(M, b[0])
    problem = nm.Problem(F, J, dim_x=d)
    runs = lambda: nm.solve(problem, start).z, lambda: root(F, start, jac=J).x
    # In turns, so that a change in the machine's speed meets both.
    turns = [[timeit.timeit(run, number=10) / 10 for run in runs] for _ in range(100)]
    ours, theirs = map(statistics.median, zip(*turns, strict=True))
    residuals = ", ".join(f"{np.linalg.norm(F(run())):.0e}" for run in runs)
    return [d, duration(ours), f"{ours / theirs:.2f}", residuals]


def single(_):
    print_table("One problem.", ["d", "ours", "ours / hybr", "residuals"], map(single_row, SIZES))


def by_optimistix(M):
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    newton = optimistix.Newton(rtol=TOL, atol=TOL)

    def one(b):
        found = optimistix.root_find(lambda z, b: M @ z + jax.numpy.sinh(z) - b, newton, 0 * b, b)
        return found.value

    solve = jax.jit(jax.vmap(one))
    return lambda b: np.asarray(solve(b))


def batch_row(d):
    M, b = small_data(d, MEMBERS)

    def F(z, b):
        return z @ M.T + np.sinh(z) - b

    def J(z, b):
        matrices = np.repeat(M[None], len(z), axis=0)
        np.einsum("bii->bi", matrices)[:] += np.cosh(z)
        return matrices

    peer = by_optimistix(M)
    peer(b)  # compiles it
    ours, z = timed(lambda: nm.solve_batch(F, J, np.zeros_like(b), (b,)).z)
    theirs, other = timed(lambda: peer(b))
    worst = ", ".join(f"{np.linalg.norm(F(point, b), axis=1).max():.0e}" for point in (z, other))
    return [d, duration(ours), f"{theirs / ours:.1f}", worst]


def batches(_):
    header = ["d", "ours", "Optimistix / ours", "worst residuals"]
    print_table(f"{MEMBERS:,} problems.", header, map(batch_row, SIZES))


def stack_row(d):
    rng = np.random.default_rng(0)
    G, F = rng.standard_normal((MEMBERS, d, d)) / d**0.5, rng.standard_normal((MEMBERS, d))
    J, cells = G - G.swapaxes(1, 2) + 0.1 * np.eye(d), [d]
    theirs, _ = timed(lambda: np.linalg.solve(J, F[..., None]))
    for rho in (1e-3, 1.0):
        ours, step = timed(lambda rho=rho: nm.solve_subproblem(F, J, rho))
        if not all(is_accurate(F[k], J[k], rho, step.dz[k]) for k in range(0, MEMBERS, 10)):
            raise SystemExit(f"a step is wrong at d = {d}")
        cells.append(f"{duration(ours)}, {ours / theirs:.2f}")
    return cells


def stacks(_):
    title = f"{MEMBERS:,} subproblems: our time, and its ratio to that of numpy.linalg.solve."
    print_table(title, ["d", "rho = 1e-3", "rho = 1"], map(stack_row, SIZES))


def schur_cell(family, d):
    F, J = instance(family, d)
    ours, step = timed(lambda: nm.solve_subproblem(F, J, 1e-3, "schur"))
    theirs, _ = timed(lambda: nm.reference.solve_subproblem(F, J, 1e-3))
    if not is_accurate(F, J, 1e-3, step.dz):
        raise SystemExit(f"the step is wrong at d = {d}")
    return f"{duration(ours)}, {theirs / ours:.1f}"


def schur(_):
    families = ["symmetric", "skew", "general"]
    rows = ([d, *(schur_cell(family, d) for family in families)] for d in (500, 1000, 2000))
    print_table("The Schur path's time, and the reference's over it.", ["d", *families], rows)


if __name__ == "__main__":
    run_tables(__doc__, single, batches, stacks, schur, needs_data=False)
