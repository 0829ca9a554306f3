"""What sampling the Jacobian saves, how that scales with the rows, and how many rows it draws.

    python bench/sampling.py [--data FOLDER] [--quick] [--output results]

FOLDER holds the LIBSVM files a9a, w8a and ijcnn1. The command prints the tables of
docs/finite-sums.md, and writes every timed run to sampling.csv.
"""

import argparse
import csv
import statistics
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import expit

import newton_minmax_ext as nm
from _timing import duration, print_table
from newton_minmax_ext import datasets
from newton_minmax_ext.methods import SubsampledNewtonMinMax

FEATURES, PROTECTED = 190, 10
ROWS, QUICK_ROWS = (50_000, 150_000, 500_000), (10_000, 30_000)
DATA_SETS = ("a9a", "w8a", "ijcnn1")
SAMPLINGS = ("uniform", "importance")
EXACT = "the same steps, exact Jacobians"
REPEATS = 3


def fair_logistic(rows: int) -> nm.Problem:
    """Gaussian rows, labels from a logistic model, and attributes that echo ten features."""
    rng = np.random.default_rng(0)
    truth = rng.standard_normal(FEATURES) * 2 / np.sqrt(FEATURES)
    X = rng.standard_normal((rows, FEATURES))
    protected = 0.6 * X[:, :PROTECTED] + 0.8 * rng.standard_normal((rows, PROTECTED))
    return nm.problems.FairLogistic(X, rng.random(rows) < expit(X @ truth), protected)


def sampled_runs(problem: nm.Problem) -> dict[str, list]:
    return {
        sampling: [SubsampledNewtonMinMax(None, sampling, seed) for seed in range(REPEATS)]
        for sampling in SAMPLINGS
    } | {EXACT: [SubsampledNewtonMinMax(sample_size=problem.n_terms)] * REPEATS}


def median_run(problem: nm.Problem, label: str, methods: list, log) -> nm.Result:
    results = [nm.solve(problem, method=method) for method in methods]
    for result in results:
        if not result.success:
            raise RuntimeError(f"{label}: {result.message}")
        log.writerow([problem.n_terms, label, result.elapsed, result.nit, result.nfev, result.njev])
    return sorted(results, key=lambda result: result.elapsed)[len(results) // 2]


def peak_mebibytes(problem: nm.Problem) -> float:
    """The most that a sampled solve allocates, beyond the data."""
    tracemalloc.start()
    nm.solve(problem, method=SubsampledNewtonMinMax(seed=0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def largest_sample(result: nm.Result, rows: int) -> int:
    sizes = (record.sample_size or rows for record in result.history[1:])
    return max(sizes) if result.njev else 0


def time_logistic(sizes: tuple[int, ...], log) -> None:
    scaling = []
    for rows in sizes:
        problem = fair_logistic(rows)
        contestants = sampled_runs(problem)
        if rows == sizes[-1]:
            contestants["`Adaptive`"] = [nm.methods.Adaptive()] * REPEATS
            contestants["Algorithm 2, exact Jacobians"] = [nm.methods.InexactNewtonMinMax()]
        runs = {label: median_run(problem, label, each, log) for label, each in contestants.items()}
        times = (duration(runs[label].elapsed) for label in (*SAMPLINGS, EXACT))
        data = 8 * rows * problem.dim / 2**20
        scaling.append(
            [f"{rows:,}", *times, f"{data:.0f} MiB", f"{peak_mebibytes(problem):.0f} MiB"]
        )
    print_table(
        f"FairLogistic with N = {rows:,} and d = {problem.dim}, to |F| <= 1e-8",
        ["method", "time", "over uniform", "values of F", "Jacobians", "most rows in one"],
        (
            [
                label,
                duration(run.elapsed),
                f"{run.elapsed / runs['uniform'].elapsed:.1f}",
                run.nfev,
                run.njev,
                f"{largest_sample(run, rows):,}",
            ]
            for label, run in runs.items()
        ),
    )
    print_table("Growth with N", ["N", *SAMPLINGS, "exact", "data", "a solve's memory"], scaling)


def rows_drawn(folder: Path) -> Iterator[list[object]]:
    for name in DATA_SETS:
        problem = nm.problems.AUCMaximization(*datasets.load_libsvm(folder / name))
        for sampling in SAMPLINGS:
            methods = (SubsampledNewtonMinMax(None, sampling, seed) for seed in range(10))
            results = [nm.solve(problem, method=method) for method in methods]
            iterations = [result.nit for result in results]
            shares = [r.sample_size / problem.n_terms for run in results for r in run.history[1:]]
            yield [
                name,
                sampling,
                sum(result.success for result in results),
                f"{min(iterations)} to {max(iterations)}",
                f"{statistics.fmean(share < 1 for share in shares):.0%}",
                f"{statistics.fmean(share for share in shares if share < 1):.0%}",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the LIBSVM folder; without it AUC is left out")
    parser.add_argument("--quick", action="store_true", help="few rows")
    parser.add_argument("--output", type=Path, default=Path("results"), help="where to write")
    options = parser.parse_args()
    if options.data is not None:
        header = ["data", "sampling", "solved", "iterations", "of them sampled", "mean sample"]
        print_table("AUC with rho = 1/N, over ten seeds", header, rows_drawn(options.data))
    options.output.mkdir(parents=True, exist_ok=True)
    with (options.output / "sampling.csv").open("w", newline="") as file:
        log = csv.writer(file)
        log.writerow(["rows", "method", "seconds", "iterations", "nfev", "njev"])
        time_logistic(QUICK_ROWS if options.quick else ROWS, log)


if __name__ == "__main__":
    main()
