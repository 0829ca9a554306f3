"""Exit, fork and shared solvers. Each runs in its own process, since a fault would end it."""

import sys

import pytest

from processes import output_of

GRID = """
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
line = sparse.diags_array([-1.0, 2, -0.5], offsets=[-1, 0, 1], shape=(90, 90))
grid = sparse.csr_array(sparse.kronsum(line, line))
A = np.random.default_rng(0).standard_normal((400, 400))
"""


@pytest.mark.parametrize(
    "call",
    [
        "nm.solve_subproblem(A[0], A - A.T, 1.0)",
        "nm.solve_subproblem(A[0, :60], A[:60, :60] - A[:60, :60].T, 1.0, 'schur')",
        "nm.solve_subproblem(np.ones(8100), aslinearoperator(grid), 1e-6)",
        "nm.SubproblemSolver(grid).solve(np.ones(8100), 1e-6)",
        "nm.problems.AUCMaximization(grid[:, :500], np.arange(8100) % 2)",
    ],
)
def test_python_exits_cleanly_while_a_daemon_thread_is_in_the_core(call):
    code = f"""{GRID}
import threading, time
has_run = threading.Event()
def forever():
    while True:
        {call}
        has_run.set()
class Lingers:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)
import sys; sys.modules["lingering"] = Lingers()  # the thread wakes while Python is exiting
threading.Thread(target=forever, daemon=True).start()
print(has_run.wait(60))
time.sleep(0.003)
"""
    assert output_of(code) == "True\n"


def test_a_process_may_fork_and_exit_while_another_thread_holds_superlu_factors():
    code = f"""{GRID}
import os, threading
inside, splu = threading.Event(), sparse.linalg.splu
def lingering_splu(*arguments, **options):
    factors = splu(*arguments, **options)
    inside.set()
    threading.Event().wait()
sparse.linalg.splu = lingering_splu
from newton_minmax_ext._linear.sparse_lu import with_pivots
S = sparse.csr_array(grid)
threading.Thread(target=with_pivots, args=(S.data, S.indices, S.indptr, 0.0), daemon=True).start()
print(inside.wait(60))
if os.fork() == 0:
    os._exit(0)
print(os.wait()[1])
"""
    assert output_of(code) == "True\n0\n"


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory from /proc")
def test_threads_that_take_turns_with_a_sparse_solver_leak_no_factors():
    code = f"""{GRID}
from concurrent.futures import ThreadPoolExecutor
solver, pools, sizes = nm.SubproblemSolver(grid), [ThreadPoolExecutor(1) for _ in "ab"], []
grid_factors = 0
for turn in range(30):
    step = pools[turn % 2].submit(solver.solve, A.flat[:8100], (1e-9, 1e3)[turn % 2]).result()
    grid_factors += step.factorizations
    sizes.append(int(open("/proc/self/statm").read().split()[1]) * 4096 / 2**20)
print(grid_factors, sizes[-1] - sizes[9])
"""
    settings = {"ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=0"}
    factorizations, growth_in_mib = map(float, output_of(code, **settings).split())
    assert factorizations >= 15
    assert growth_in_mib < 15  # each set of factors takes about 4


def test_a_child_forked_while_another_thread_holds_a_solver_works():
    code = f"""{GRID}
import os, signal, threading
from scipy.sparse.linalg import LinearOperator
inside, parent = threading.Event(), os.getpid()
def product(v):
    if os.getpid() == parent:
        inside.set()
        threading.Event().wait()
    return grid @ v
solver = nm.SubproblemSolver(LinearOperator(grid.shape, product, dtype=float))
factored = nm.SubproblemSolver(grid)
factored.solve(np.ones(8100), 1.0)
threading.Thread(target=solver.solve, args=(np.ones(8100), 1.0), daemon=True).start()
inside.wait()
if os.fork() == 0:
    signal.alarm(60)
    steps = [each.solve(np.ones(8100), 1e-3) for each in (solver, factored)]
    steps.append(nm.solve_subproblem(A[0], A - A.T, 1.0))
    os._exit(not all(step.success for step in steps))
print(os.wait()[1])
"""
    assert output_of(code) == "0\n"
