"""Check and time constrained problems, with PIQP and Clarabel on linear and quadratic programs.

python bench/constraints.py --data FOLDER [programs] [each] [hard] [infeasible]
    [poker_games] [obstacle]
"""

import clarabel
import numpy as np
import piqp
from scipy import sparse
from scipy.optimize import Bounds

import hard_problems
import newton_minmax_ext as nm
from _command import run_tables
from _programs import POKER_VALUES, infeasible_programs, poker, quadratic_programs
from _timing import duration, geometric_mean, median_seconds, print_table, timed

# PIQP's dense solver is tried up to this many variables and rows. Beyond it, it never won.
LARGEST_DENSE = 600


def ours(program):
    """Each solver's data is laid out off the clock. Its setup and its solve are on it."""

    def run():
        result = nm.solve(program.problem())
        return result.z, result.success

    return run


def by_clarabel(program):
    A = sparse.vstack([program.A, sparse.eye_array(program.q.size)], format="csr")
    lower, upper = np.r_[program.lower, program.lb], np.r_[program.upper, program.ub]
    is_equal = lower == upper
    above, below = ~is_equal & np.isfinite(upper), ~is_equal & np.isfinite(lower)
    rows = sparse.vstack([A[is_equal], A[above], -A[below]], format="csc")
    b, P = np.r_[upper[is_equal], upper[above], -lower[below]], sparse.triu(program.P, format="csc")
    count = int(is_equal.sum())
    cones = [clarabel.ZeroConeT(count), clarabel.NonnegativeConeT(b.size - count)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    def run():
        found = clarabel.DefaultSolver(P, program.q, rows, b, cones, settings).solve()
        return np.array(found.x), found.status == clarabel.SolverStatus.Solved

    return run


def by_piqp(program, is_dense=False):
    is_equal = program.lower == program.upper
    layout = (lambda M: M.toarray(order="F")) if is_dense else sparse.csc_matrix
    P, A, G = map(layout, (program.P, program.A[is_equal], program.A[~is_equal]))
    limits = program.lower[~is_equal], program.upper[~is_equal], program.lb, program.ub
    b = program.upper[is_equal]

    def run():
        solver = piqp.DenseSolver() if is_dense else piqp.SparseSolver()
        solver.setup(P, program.q, A, b, G, *limits)
        is_solved = solver.solve() == piqp.PIQP_SOLVED
        return solver.result.x, is_solved

    return run


def outcome(run, program, value):
    """The median seconds, whether the answer is right, and whether it was called solved."""
    last = [None]
    seconds = median_seconds(lambda: last.__setitem__(0, run()), budget=0.01, settle=False)
    return seconds, program.is_right(last[0][0], value), last[0][1]


def best_of_piqp(program, value):
    kinds = [False, True] if sum(program.A.shape) <= LARGEST_DENSE else [False]
    outcomes = [outcome(by_piqp(program, is_dense), program, value) for is_dense in kinds]
    return min(outcomes, key=lambda found: (not found[1], found[0]))


SOLVERS = {
    "ours": lambda program, value: outcome(ours(program), program, value),
    "PIQP": best_of_piqp,
    "Clarabel": lambda program, value: outcome(by_clarabel(program), program, value),
}


def all_programs(folder):
    return quadratic_programs(folder) | quadratic_programs(folder, kind="lp")


def programs(folder):
    plain = list(all_programs(folder).values())
    rng = np.random.default_rng(0)
    disguised = [(program.disguised(rng)[0], value) for program, value in plain]

    def rows():
        for kind, cases in (("as given", plain), ("shuffled, rescaled", disguised)):
            table = [[solver(*case) for solver in SOLVERS.values()] for case in cases]
            for name, column in zip(SOLVERS, zip(*table, strict=True), strict=True):
                times, right, claimed = map(np.array, zip(*column, strict=True))
                counts = right.sum(), claimed.sum(), (claimed & ~right).sum()
                yield [kind, name, *counts, duration(geometric_mean(times))]

    header = ["programs", "solver", "right", "called solved", "of those, wrong", "geometric mean"]
    print_table(f"{len(plain)} linear and quadratic programs.", header, rows())


def beside_piqp(title, cases):
    def row(name, case):
        (seconds, *verdict), (theirs, *other) = SOLVERS["ours"](*case), best_of_piqp(*case)
        words = (
            ("right" if is_right else "wrong") + ("" if is_solved else ", not called solved")
            for is_right, is_solved in (verdict, other)
        )
        return [name, case[0].q.size, duration(seconds), f"{seconds / theirs:.2f}", *words]

    header = ["program", "variables", "ours", "ours / PIQP", "our answer", "PIQP's answer"]
    print_table(title, header, (row(*item) for item in cases.items()))


def each(folder):
    beside_piqp("Each program.", all_programs(folder))


def hard(folder):
    beside_piqp("Hard programs.", quadratic_programs(folder, kind="hard"))


def infeasible(folder):
    results = {name: nm.solve(p.problem()) for name, p in infeasible_programs(folder).items()}
    rows = ([name, result.status, duration(result.elapsed)] for name, result in results.items())
    print_table("Infeasible programs.", ["program", "status", "time"], rows)


def poker_row(folder, name):
    problem, A = poker(folder, name)
    seconds, result = timed(lambda: nm.solve(problem))
    error = result.x @ A @ result.y - POKER_VALUES[name]
    return [name, result.status, f"{abs(error):.0e}", duration(seconds)]


def poker_games(folder):
    rows = (poker_row(folder, name) for name in POKER_VALUES)
    print_table("Poker.", ["game", "status", "error of the value", "time"], rows)


def obstacle_row(n):
    """A loaded membrane on an n × n grid, above a bumpy floor."""
    K, floor = hard_problems.obstacle(n)

    def residual(u):
        return np.linalg.norm(np.minimum(u - floor, K @ u + 10))

    problem = nm.Problem(lambda u: K @ u + 10, K, dim_x=n * n, constraints_x=Bounds(floor, np.inf))
    result = nm.solve(problem, tol=0, rtol=1e-8)
    relative = residual(result.z) / residual(np.zeros(n * n))
    return [f"{n * n:,}", result.status, f"{relative:.0e}", duration(result.elapsed)]


def obstacle(_):
    header = ["unknowns", "status", "relative residual", "time"]
    print_table("The obstacle problem.", header, map(obstacle_row, (158, 500)))


if __name__ == "__main__":
    run_tables(__doc__, programs, each, hard, infeasible, poker_games, obstacle)
