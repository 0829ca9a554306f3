"""The paper's two experiments: the restricted gap of every method, against iterations and time.

    python bench/experiments.py --data FOLDER [--quick] [--only cubic|auc] [--output results]

FOLDER holds the LIBSVM files a9a, w8a and ijcnn1. The command writes a PNG and a CSV file for each
experiment, and prints the tables of docs/experiments.md.
"""

import argparse
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

import newton_minmax_ext as nm
from _gap_figures import draw
from _gap_traces import TOL, Instance, Trace, best_of, trace, write_csv
from _timing import duration, print_table
from newton_minmax_ext import baselines, datasets, methods

# The seconds that one run may take, at each n.
CUBIC_CAPS = {20: 1.0, 50: 1.0, 100: 1.0, 200: 2.0, 500: 6.0, 1000: 15.0}
QUICK_CUBIC_CAPS = {20: 0.1, 50: 0.1, 100: 0.2}
AUC_CAP, QUICK_AUC_CAP = 2.0, 0.1
DATA_SETS = ("a9a", "w8a", "ijcnn1")
# Tuning a second-order baseline takes whole solves, so larger problems keep the last choice.
LARGEST_FULLY_TUNED_DIM = 400
# The first-order methods are judged early: by iterations, or by time where batches differ in size.
TUNING_ITERATIONS = {"EG1": 500, "OGDA1": 500}
TUNING_SHARE_OF_CAP = {"SEG": 0.15, "SVREG": 0.25}
BATCH_SIZES = (256, 1024, 4096)
BOUNDED_BY_THEOREMS = ("Algorithm 1", "Algorithm 2")


def contestants(instance: Instance) -> dict[str, list]:
    """Each method with its grid of settings."""
    problem, solution = instance.problem, instance.solution
    lipschitz = float(np.linalg.norm(problem.jacobian(solution), 2))
    natural_step = 1 / (problem.rho * float(np.linalg.norm(solution)))
    grids = {
        "Adaptive": [methods.Adaptive()],
        "Algorithm 1": [methods.NewtonMinMax()],
        "Algorithm 2": [methods.InexactNewtonMinMax()],
        # At ρ/18 the band reaches ηρ‖s‖ = 2, the most that the method's analysis allows.
        "EG2": [baselines.EG2(problem.rho / k) for k in (1, 4, 12, 18)],
        "EG2, untuned": [baselines.EG2()],
        "OGDA2": [baselines.OGDA2(c * natural_step) for c in (0.1, 1, 10, 100)],
        "LEN": [baselines.LEN(period=k) for k in (2, 10)],
        "EG1": [baselines.EG1(c / lipschitz) for c in (0.25, 0.5, 0.7, 0.9, 0.99)],
        "OGDA1": [baselines.OGDA1(c / lipschitz) for c in (0.125, 0.25, 0.4, 0.5, 0.57)],
    }
    if isinstance(problem, nm.problems.AUCMaximization):
        sampled = methods.SubsampledNewtonMinMax
        grids |= {
            "Algorithm 3, uniform": [sampled(seed=0)],
            "Algorithm 3, importance": [sampled(sampling="importance", seed=0)],
            "Algorithm 3, empirical": [sampled(seed=0, sample_size="empirical")],
            "SEG": [
                baselines.SEG(c / lipschitz, batch_size=size, seed=0)
                for c, size in itertools.product((1, 2, 4, 8), BATCH_SIZES)
            ],
            "SVREG": [baselines.SVREG(batch_size=size, seed=0) for size in BATCH_SIZES],
        }
    return grids


def run_all(instances: list[Instance], title: str) -> Iterator[Trace]:
    chosen: dict[str, int] = {}
    entries = [
        (instance, *entry) for instance in instances for entry in contestants(instance).items()
    ]
    for instance, label, grid in (bar := tqdm(entries, desc=title, unit="run")):
        bar.set_postfix_str(f"{instance.name}, {label}")
        is_cheap = label in TUNING_ITERATIONS or instance.problem.dim <= LARGEST_FULLY_TUNED_DIM
        if len(grid) > 1 and is_cheap:
            max_time = TUNING_SHARE_OF_CAP.get(label, 1) * instance.max_time
            max_iter = TUNING_ITERATIONS.get(label, 10_000)
            chosen[label] = best_of(grid, instance, max_iter=max_iter, max_time=max_time)
        yield trace(instance, label, grid[chosen.get(label, 0)], label in BOUNDED_BY_THEOREMS)


def cubic_instances(quick: bool) -> Iterator[Instance]:
    for n, cap in (QUICK_CUBIC_CAPS if quick else CUBIC_CAPS).items():
        problem = nm.problems.CubicBilinear(n, sparse=False)
        yield Instance(f"n = {n}", problem, problem.solution, cap)


def auc_instances(folder: Path, quick: bool) -> Iterator[Instance]:
    for name in DATA_SETS:
        problem = nm.problems.AUCMaximization(*datasets.load_libsvm(folder / name))
        reference = nm.solve(problem, tol=1e-14)
        if not reference.success:
            raise RuntimeError(f"{name} has no reference solution. {reference.message}")
        yield Instance(name, problem, reference.z, QUICK_AUC_CAP if quick else AUC_CAP)


def cell(run: Trace) -> str:
    last = run.samples[-1]
    if run.status == "solved":
        return f"{last.iteration}, {duration(last.seconds)}"
    blew_up = not last.gap < run.samples[0].gap and not last.residual_norm < 1e2
    return "diverges" if blew_up else f"gap {last.gap:.0e}"


def report(title: str, traces: list[Trace]) -> None:
    instances = {run.instance.name: run for run in traces}
    labels = dict.fromkeys(run.label for run in traces)
    rows = [[label, *(cell(run) for run in traces if run.label == label)] for label in labels]
    rows.append(["gap at the start", *(f"{run.samples[0].gap:.0e}" for run in instances.values())])
    rows.append(["cap", *(duration(run.instance.max_time) for run in instances.values())])
    legend = f"iterations and time to |F| <= {TOL:g}, or the gap at the cap"
    print_table(f"{title}: {legend}", ["method", *instances], rows)
    share = max(
        sample.gap_of_average / run.instance.bound(sample.iteration)
        for run in traces
        for sample in run.samples
        if sample.gap_of_average is not None
    )
    print(f"\nThe gap of the average is at most {share:.1e} times the theorems' bound.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the LIBSVM folder; without it AUC is left out")
    parser.add_argument("--quick", action="store_true", help="small sizes and short caps")
    parser.add_argument("--only", choices=("cubic", "auc"), help="run one experiment")
    parser.add_argument("--output", type=Path, default=Path("results"), help="where to write")
    options = parser.parse_args()
    experiments = {} if options.only == "auc" else {"cubic": cubic_instances(options.quick)}
    if options.data is not None and options.only != "cubic":
        if missing := [name for name in DATA_SETS if not (options.data / name).is_file()]:
            parser.error(f"{options.data} lacks {', '.join(missing)}")
        experiments["auc"] = auc_instances(options.data, options.quick)
    elif options.only == "auc":
        parser.error("the AUC experiment needs --data")
    elif options.only is None:
        print("No --data was given, so the AUC experiment is left out.")
    options.output.mkdir(parents=True, exist_ok=True)
    began = time.perf_counter()
    for name, instances in experiments.items():
        traces = list(run_all(list(instances), name))
        write_csv(traces, options.output / f"experiment-{name}.csv")
        draw(traces, options.output / f"experiment-{name}.png")
        report(name, traces)
    print(f"\nWrote {options.output}/experiment-* in {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
