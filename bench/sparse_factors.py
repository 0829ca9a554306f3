"""Time problems with a dense row or heavy fill, against PIQP, Clarabel with faer, and HiGHS.

python bench/sparse_factors.py --data FOLDER [dense_rows] [games] [large_games] [programs] [limits]
"""

import time

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog

import newton_minmax_ext as nm
from _command import run_tables
from _processes import in_new_process, peak_bytes
from _programs import Program, quadratic_programs
from _timing import duration, print_table, timed
from application_problems import p_laplacian
from constraints import by_piqp
from games import gap
from hard_problems import arrow, obstacle, sparse_game
from newton_minmax_ext._base.native import THREADS, core

PROGRAMS = "CVXQP1_L", "maros-r7", "woodw"


def by_faer(program):
    """Clarabel's supernodal solver, on as many threads as ours. Returns x and the multipliers."""
    rows = sparse.vstack([program.A, sparse.eye_array(program.q.size)], format="csr")
    low, high = np.r_[program.lower, program.lb], np.r_[program.upper, program.ub]
    sides = [(1, high, low == high), (1, high, low < high), (-1, low, low < high)]
    sides = [(sign, limit, kept & np.isfinite(limit)) for sign, limit, kept in sides]
    A = sparse.vstack([sign * rows[kept] for sign, _, kept in sides], format="csc")
    b = np.concatenate([sign * limit[kept] for sign, limit, kept in sides])
    equalities, P = int((low == high).sum()), sparse.triu(program.P, format="csc")
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(b.size - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method, settings.max_threads = False, "faer", THREADS

    def run():
        found = clarabel.DefaultSolver(P, program.q, A, b, cones, settings).solve()
        return np.array(found.x), np.array(found.z[equalities:])

    return run


def projection(n, by_rows=False):
    """The nearest point of the simplex to n random numbers, for us and as a program."""
    c, one = np.random.default_rng(0).standard_normal(n), np.ones(1)
    identity, total = sparse.eye_array(n, format="csr"), sparse.csr_array(np.ones((1, n)))
    program = Program(identity, -c, 0, total, one, one, np.zeros(n), np.full(n, np.inf))
    simplex = [Bounds(0, np.inf), LinearConstraint(total, 1, 1)] if by_rows else nm.Simplex()
    return nm.Problem(lambda x: x - c, identity, dim_x=n, constraints_x=simplex), program


def dense_row_cells(n):
    J, F = arrow(n), np.random.default_rng(0).standard_normal(n + 1)
    stepping, step = timed(lambda: nm.solve_subproblem(F, J, 1e-3))
    (problem, program), (by_rows, _) = projection(n), projection(n, by_rows=True)
    ours, result = timed(lambda: nm.solve(problem))
    ours_by_rows, result_by_rows = timed(lambda: nm.solve(by_rows))
    theirs, (x, _) = timed(by_piqp(program))
    descending = np.sort(-program.q)[::-1]
    level = ((descending.cumsum() - 1) / np.arange(1, n + 1)).max()
    exact = np.maximum(-program.q - level, 0)
    errors = (np.abs(z - exact).max() for z in (result.z, result_by_rows.z, x))
    assert all(each.success for each in (step, result, result_by_rows))
    times = (f"{duration(seconds)} ({seconds / theirs:.2f})" for seconds in (ours, ours_by_rows))
    errors = ", ".join(f"{error:.0e}" for error in errors)
    return [f"{n:,}", duration(stepping), *times, duration(theirs), errors]


def dense_rows(_):
    header = ["n", "arrow matrix", "`Simplex`", "bounds and a row", "PIQP", "the three errors"]
    print_table("One sum over all unknowns.", header, map(dense_row_cells, (10**4, 10**5, 10**6)))


def game_program(A):
    """min v over (x, v) with Aᵀx ≤ v, Σx = 1 and x ≥ 0. The multipliers of Aᵀx ≤ v are y."""
    m, n = A.shape
    rows = sparse.block_array([[A.T, -np.ones((n, 1))], [np.ones((1, m)), None]], format="csr")
    limits = np.r_[np.full(n, -np.inf), 1], np.r_[np.zeros(n), 1]
    bounds = np.r_[np.zeros(m), -np.inf], np.full(m + 1, np.inf)
    return Program(
        sparse.csr_array((m + 1, m + 1)), np.eye(1, m + 1, m)[0], 0, rows, *limits, *bounds
    )


def game_cells(n, seed):
    A = sparse_game(n, seed=seed)
    program = game_program(A)
    ours, result = timed(lambda: nm.solve(nm.problems.MatrixGame(A)))
    theirs, (x, y) = timed(by_faer(program))
    rows = program.A[:n], program.upper[:n], program.A[n:], [1], np.c_[program.lb, program.ub]
    highs, vertex = timed(lambda: linprog(program.q, *rows, method="highs-ipm"))
    assert result.success
    pairs = (result.x, result.y), (x[:n], y[:n]), (vertex.x[:n], -vertex.ineqlin.marginals)
    gaps = ", ".join(f"{gap(A, pair):.0e}" for pair in pairs)
    return [n, seed, *map(duration, (ours, theirs, highs)), f"{ours / theirs:.2f}", gaps]


def games(_, n=2000):
    header = ["n", "seed", "ours", "Clarabel", "HiGHS", "ours / Clarabel", "duality gaps"]
    print_table(f"Sparse games, threads: {THREADS}.", header, (game_cells(n, s) for s in range(3)))


def large_games(folder):
    games(folder, 4000)


def programs(folder):
    def cells(name, program, value):
        ours, result = timed(lambda: nm.solve(program.problem()))
        theirs, (x, _) = timed(by_faer(program))
        verdicts = ("right" if program.is_right(z, value) else "wrong" for z in (result.z, x))
        times = duration(ours), duration(theirs), f"{ours / theirs:.2f}"
        return [name, result.status, *times, ", ".join(verdicts)]

    found = quadratic_programs(folder, PROGRAMS, "hard")
    header = ["program", "status", "ours", "Clarabel", "ours / Clarabel", "answers"]
    print_table(f"Programs, threads: {THREADS}.", header, (cells(n, *found[n]) for n in found))


def limited_case(name, folder):
    """A problem, its `rtol`, and a function that gives the pattern that is factored."""
    if name == "p-Laplacian":
        F, J, start = p_laplacian(500)
        return nm.Problem(F, J, dim_x=start.size), 1e-8, lambda: J(np.sin(np.arange(start.size)))
    if name == "obstacle":
        K, floor = obstacle(500)
        above = Bounds(floor, np.inf)
        return (
            nm.Problem(lambda u: K @ u + 10, K, dim_x=500**2, constraints_x=above),
            1e-8,
            lambda: K,
        )
    if name.startswith("game"):
        A = sparse_game(int(name.split()[1]))
        problem, program = nm.problems.MatrixGame(A), game_program(A)
    elif name == "projection":
        problem, program = projection(10**6)
    else:
        program = quadratic_programs(folder, [name], "hard")[name][0]
        problem = program.problem()
    return problem, 0, lambda: sparse.bmat([[program.P, program.A.T], [program.A, None]], "csr")


def limit_cells(name, folder):
    problem, rtol, pattern = limited_case(name, folder)
    nm.solve(projection(500)[0])  # imports what is needed
    problem.jacobian(np.sin(np.arange(problem.dim)))  # its temporaries are the problem's own
    own = peak_bytes()
    nm.solve(problem, rtol=rtol)
    peak = peak_bytes() - own
    rows = pattern()
    matrix = core.SparseMatrix(rows, rows.shape[0], None)
    factor = 8 * core.SparseAnalysis(matrix, np.inf).entries
    began = time.perf_counter()
    status = nm.solve(problem, rtol=rtol, max_time=1).status
    sizes = f"{factor / 2**20:.0f} MiB", f"{peak / 2**20:.0f} MiB", f"{peak / factor:.1f}"
    return [name, *sizes, status, duration(time.perf_counter() - began)]


def limits(folder):
    names = "game 2000", "game 4000", *PROGRAMS, "p-Laplacian", "obstacle", "projection"
    header = ["problem", "L", "added peak", "ratio", "with `max_time=1`", "returns after"]
    print_table("Memory and time.", header, (in_new_process(limit_cells, n, folder) for n in names))


if __name__ == "__main__":
    run_tables(__doc__, dense_rows, games, large_games, programs, limits)
