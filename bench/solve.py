"""Run the default method against scipy.optimize.root and damped Newton on the suite."""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.linalg.lapack import dgesv
from scipy.optimize import root

import newton_minmax_ext as nm
import suite
from _timing import duration, median_seconds, print_table

TOL = 1e-8
Function = Callable[[np.ndarray], np.ndarray]


class Finished(Exception):
    """Ends a rival's run as soon as its true residual is small, or its time is up."""


def damped_newton(operator: Function, jacobian: Function, z: np.ndarray) -> None:
    """Newton's method with Armijo backtracking on ‖F‖."""
    value = operator(z)
    while True:
        *_, dz, info = dgesv(jacobian(z), -value)
        if info != 0:
            dz = np.linalg.lstsq(jacobian(z), -value)[0]
        for t in 0.5 ** np.arange(40):
            trial = operator(z + t * dz)
            if np.linalg.norm(trial) <= (1 - 1e-4 * t) * np.linalg.norm(value):
                break
        else:
            return
        z, value = z + t * dz, trial


def scipy_root(method: str, **options: object) -> Callable[[Function, Function, np.ndarray], None]:
    def run(operator: Function, jacobian: Function, z: np.ndarray) -> None:
        given = jacobian if method in ("hybr", "lm") else None
        root(operator, z, jac=given, method=method, options=options)

    return run


# Their own stopping tests are off, so that none stops before the residual is small.
RIVALS = {
    "hybr": scipy_root("hybr", xtol=0, maxfev=10**6),
    "lm": scipy_root("lm", xtol=1e-16, ftol=1e-16, maxiter=10**6),
    "krylov": scipy_root("krylov", fatol=0, maxiter=10**6),
    "df-sane": scipy_root("df-sane", ftol=0, fatol=0, maxfev=10**7),
    "damped Newton": damped_newton,
}


def rival_succeeds(name: str, case: suite.Case, limit: float) -> bool:
    deadline = time.perf_counter() + limit

    def operator(z: np.ndarray) -> np.ndarray:
        value = case.problem.operator(z)
        if (is_solved := value @ value <= TOL**2) or time.perf_counter() > deadline:
            raise Finished(is_solved)
        return value

    def jacobian(z: np.ndarray) -> np.ndarray:
        J = case.problem.jacobian(z)
        return J if isinstance(J, np.ndarray) else J.toarray()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            RIVALS[name](operator, jacobian, case.start.copy())
        except Finished as finished:
            return bool(finished.args[0])
        except (ValueError, ArithmeticError):
            pass
    return False


def measure(case: suite.Case, limit: float) -> tuple[int, dict[str, float]]:
    """Our Jacobians, and everyone's seconds: infinite for a failure."""
    result = nm.solve(*case)
    times = dict.fromkeys(["default", *RIVALS], math.inf)
    if np.linalg.norm(case.problem.operator(result.z)) <= TOL:
        times["default"] = median_seconds(lambda: nm.solve(*case))
    for name in RIVALS:
        start = time.perf_counter()
        if rival_succeeds(name, case, limit):
            times[name] = time.perf_counter() - start
            if times[name] < 1:
                times[name] = median_seconds(lambda name=name: rival_succeeds(name, case, limit))
    return result.njev, times


def table_row(name: str, jacobians: int, times: dict[str, float]) -> list[object]:
    ratios = (times[rival] / times["default"] for rival in RIVALS)
    cells = [f"{ratio:.{1 if ratio < 10 else 0}f}" if ratio < math.inf else "–" for ratio in ratios]
    return [name, jacobians, duration(times["default"]), *cells]


def draw_profile(results: list[dict[str, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes, factors = figure.subplots(), np.geomspace(1, 300, 500)
    for name in results[0]:
        ratios = np.array([times[name] / min(times.values()) for times in results])
        axes.semilogx(factors, (ratios[:, None] <= factors).mean(axis=0), label=name)
    axes.set(
        xlabel="time, as a multiple of the fastest solver's", ylabel="share of problems solved"
    )
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=90)


def against_algorithm_2() -> list[object]:
    problem = nm.problems.CubicBilinear(200)
    papers = nm.methods.InexactNewtonMinMax(subproblem="reference")
    answers = []
    slow = median_seconds(lambda: answers.append(nm.solve(problem, method=papers).z))
    fast = median_seconds(lambda: answers.append(nm.solve(problem).z))
    if not all(np.linalg.norm(problem.operator(z)) <= TOL for z in answers):
        raise SystemExit("the cubic bilinear problem was not solved")
    return [duration(fast), duration(slow), f"{slow / fast:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the problems whose name holds this text")
    parser.add_argument("--limit", type=float, default=3.0, help="seconds allowed to each rival")
    parser.add_argument("--output", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    results = []

    def run(name: str) -> list[object]:
        jacobians, times = measure(suite.build(name), arguments.limit)
        results.append(times)
        return table_row(name, jacobians, times)

    print_table(
        f"Each rival's time over ours, to a true residual of {TOL:g}; – did not reach it.",
        ["problem", "Jacobians", "default", *RIVALS],
        (run(name) for name in suite.SUITE if arguments.only in name),
    )
    solved = (sum(times[name] < math.inf for times in results) for name in results[0])
    print(f"| **solved, of {len(results)}** | | {' | '.join(map(str, solved))} |")
    draw_profile(results, arguments.output / "profile.png")
    if not arguments.only:
        header = ["default", "Algorithm 2 on the reference", "ratio"]
        print_table("The cubic bilinear problem with n = 200.", header, [against_algorithm_2()])


if __name__ == "__main__":
    main()
