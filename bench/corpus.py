"""Run the default method on a wide corpus, and print what it solves and the work that it takes.

To judge a change, run with --save before it and with --against after it. The groups `slack` and
`half_bounded` add constraints to the problems of the groups that --sources names, and `restated`
changes their units and origins.
"""

import argparse
import collections
import contextlib
import itertools
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import root

import corpus_problems
import corpus_units
import newton_minmax_ext as nm
from _timing import duration, geometric_mean, print_table
from corpus_problems import GROUPS, UNCONSTRAINED_MONOTONE, Entry
from newton_minmax_ext._linear.model import LinearModel

EXTRA_GROUPS = corpus_problems.EXTRA_GROUPS | corpus_units.GROUPS
RESTATEMENTS = corpus_problems.RESTATEMENTS | corpus_units.RESTATEMENTS
_SECONDS_ALLOWED, _LIMITS = 5, ("time_limit", "stopped_by_callback")
# With rows, the solver's residual is that of the optimality conditions, and not ‖z − Π(z − F)‖.
_RESIDUAL_MARGIN = 2


class Outcome(NamedTuple):
    is_solved: bool
    values: int
    jacobians: int
    factorisations: int
    seconds: float
    status: str = ""
    first_values: int = 0


@contextlib.contextmanager
def counted_factorisations() -> Iterator[list[int]]:
    """Collects the factorisations of each linear solve that is made without constraints."""
    counts: list[int] = []

    def counting(name: str):
        method = getattr(LinearModel, name)

        def counted(*args, **options):
            step = method(*args, **options)
            counts.append(step.factorizations)
            return step

        return mock.patch.object(LinearModel, name, counted)

    with counting("step"), counting("shifted_step"):
        yield counts


def outcome(
    entry: Entry, is_constrained: bool, allowed: float = _SECONDS_ALLOWED, tol: str = "usual"
) -> Outcome:
    """`allowed` is in seconds of CPU time."""
    is_stated = tol == "stated" or (tol == "usual" and not entry.is_right)
    options = {"tol": entry.tol} if is_stated else {}
    found = attempt(entry, is_constrained, max_time=allowed, **options)
    if found.status == "time_limit" and found.seconds < 0.9 * allowed:  # the machine is busy
        end = time.process_time() + allowed
        found = attempt(
            entry,
            is_constrained,
            max_time=30 * allowed,
            callback=lambda _: time.process_time() > end,
            **options,
        )
    return found._replace(status=found.status.replace("stopped_by_callback", "time_limit"))


def attempt(entry: Entry, is_constrained: bool, **limits) -> Outcome:
    with counted_factorisations() as counts:
        began = time.process_time()
        result = nm.solve(entry.problem, entry.start, **limits)
        seconds = time.process_time() - began
    if entry.is_right:
        is_solved = result.success and entry.is_right(result.z)
    elif entry.residual:
        is_solved = result.success and entry.residual(result.z) <= _RESIDUAL_MARGIN * entry.tol
    else:
        is_solved = result.success if is_constrained else is_root(entry, result.z)
    status = "FALSE SUCCESS" if result.success and not is_solved else result.status.value
    if not is_solved and result.success:  # the steps that went on were cut
        status = next((name for name in _LIMITS if name in result.message), status)
    work = result.nfev, result.njev, sum(counts), seconds
    return Outcome(bool(is_solved), *work, status, entry.first_values)


def is_root(entry: Entry, z: np.ndarray) -> bool:
    return bool(np.linalg.norm(entry.problem.operator(z)) <= entry.tol)


def lm_solves(entry: Entry) -> bool:
    F, J = entry.problem.operator, entry.problem.jacobian
    options = {"xtol": 1e-15, "ftol": 1e-15, "maxiter": 2000}
    return is_root(entry, root(F, entry.start, jac=J, method="lm", options=options).x)


def summary(group: str, outcomes: dict[str, Outcome]) -> list[object]:
    solved = [found for found in outcomes.values() if found.is_solved]
    work = ["-"] * 4
    if solved:
        *counts, seconds = zip(*(found[1:5] for found in solved), strict=True)
        means = (f"{geometric_mean(1 + n for n in column) - 1:.1f}" for column in counts)
        work = [*means, duration(geometric_mean(seconds))]
    statuses = collections.Counter(f.status for f in outcomes.values() if not f.is_solved)
    failures = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
    return [group, f"{len(solved)} of {len(outcomes)}", *work, failures or "none"]


def comparison(group: str, now: dict[str, Outcome], saved: dict[str, list]) -> list[object]:
    pairs = {name: (found, Outcome(*saved[name])) for name, found in now.items() if name in saved}
    ratios = [
        new.seconds / old.seconds for new, old in pairs.values() if new.is_solved and old.is_solved
    ]
    gained = sum(new.is_solved > old.is_solved for new, old in pairs.values())
    lost = [
        f"{name} ({new.status})"
        for name, (new, old) in pairs.items()
        if new.is_solved < old.is_solved
    ]
    ratio = f"{geometric_mean(ratios):.2f}" if ratios else "-"
    return [group, len(pairs), ratio, gained, "; ".join(lost) or "none"]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add, sources = parser.add_argument, list(UNCONSTRAINED_MONOTONE)
    add("--part", choices=["tuning", "aside", "all"], default="tuning")
    add("--groups", nargs="+", choices=[*GROUPS, *EXTRA_GROUPS, *RESTATEMENTS], default=[*GROUPS])
    add("--sources", nargs="+", choices=[*sources, "constrained"], default=sources)
    add("--stride", type=int, default=1, help="take one in this many of each group or source")
    add("--match", default="", help="take only the problems whose names hold this text")
    add("--list", action="store_true", help="name each problem that is not solved")
    add(
        "--tol",
        choices=["usual", "stated", "default"],
        default="usual",
        help="each problem's own tol, or the solver's default, which is usual for corpus_units.py",
    )
    add("--largest", type=int, default=np.inf, help="leave out problems with more unknowns")
    add("--seconds", type=float, default=_SECONDS_ALLOWED, help="the CPU time for each solve")
    add("--save", type=Path, help="write each outcome to this JSON file")
    add("--against", type=Path, help="compare with the outcomes in this file")
    return parser.parse_args()


def main() -> None:
    options = arguments()

    def entries(group: str) -> Iterator[Entry]:
        if group in RESTATEMENTS:
            return RESTATEMENTS[group](e for source in options.sources for e in entries(source))
        left_out = {"tuning": True, "aside": False}.get(options.part)
        return (
            entry
            for entry in itertools.islice((GROUPS | EXTRA_GROUPS)[group](), 0, None, options.stride)
            if entry.is_aside != left_out and entry.start.size <= options.largest
        )

    results = {
        group: {
            e.name: outcome(e, group == "constrained", options.seconds, options.tol)
            for e in entries(group)
            if options.match in e.name
        }
        for group in options.groups
    }
    if options.save:
        options.save.write_text(json.dumps(results))
    print_table(
        "Geometric means over the problems solved; of a count n, that of 1 + n, less 1.",
        ["group", "solved", "values of F", "Jacobians", "factorisations", "CPU time", "failures"],
        (summary(*item) for item in results.items()),
    )
    for group, outcomes in results.items():
        if ratios := [f.values / f.first_values for f in outcomes.values() if f.first_values]:
            print(f"\n{group}: the median is {np.median(ratios):.2f} times the first values of F.")
        for name, found in outcomes.items():
            if options.list and not found.is_solved:
                print(f"{name}: {found.status}, {found.values} values")
    if "classical" in results:
        count = sum(map(lm_solves, entries("classical")))
        print(f"\nSciPy's lm solves {count} of the classical ones.")
    if options.against:
        saved = json.loads(options.against.read_text())
        print_table(
            "Against the saved outcomes.",
            ["group", "in both", "time ratio", "gained", "lost"],
            (comparison(group, now, saved.get(group, {})) for group, now in results.items()),
        )


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
