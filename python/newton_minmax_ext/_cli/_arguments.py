"""The command's options and help."""

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__, methods
from .._base import checks
from ..methods._contract import Method

PROGRAM = "newton-minmax"
METHODS: dict[str, Callable[[int], Method]] = {
    "adaptive": lambda seed: methods.Adaptive(),
    "newton-minmax": lambda seed: methods.NewtonMinMax(),
    "inexact": lambda seed: methods.InexactNewtonMinMax(),
    "subsampled": lambda seed: methods.SubsampledNewtonMinMax(seed=seed),
}
_EXIT_CODES = "exit code: 0 solved, 1 not solved, 2 bad input"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    options = _parser().parse_args(argv)
    checks.integer("--seed", options.seed, 0)
    if options.command == "bench":
        return options
    checks.non_negative("--tol", options.tol)
    checks.integer("--max-iter", options.max_iter, 0)
    checks.optional_positive("--rho", options.rho)
    if options.progress is None:
        options.progress = sys.stderr.isatty()
    return options


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog=PROGRAM,
        description="A second-order solver for convex-concave min-max problems.",
        epilog=_examples("demo", "bench", "auc a9a --test a9a.t"),
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{demo,bench,auc}")

    summary = "solve a cubic bilinear problem and compare with its known solution"
    demo = commands.add_parser(
        "demo", help=summary, description=summary, epilog=_examples("demo --size 500")
    )
    demo.add_argument(
        "--size", type=int, default=200, metavar="N", help="the length of x and y (default: 200)"
    )
    _add_solver_options(demo, "1/(20 N)", [name for name in METHODS if name != "subsampled"])

    summary = "time solve_subproblem against the paper's routine written with SciPy"
    bench = commands.add_parser(
        "bench", help=summary, description=summary, epilog=_examples("bench --sizes 100 2000")
    )
    bench.add_argument(
        "--sizes",
        type=int,
        nargs="+",
        default=[10, 50, 200, 500, 1000],
        metavar="D",
        help="the orders of J (default: 10 50 200 500 1000)",
    )
    _add_report_options(bench)

    summary = "fit a linear score that maximises the AUC on a LIBSVM file"
    example = "auc a9a --test a9a.t --scores scores.txt --roc roc.png"
    auc = commands.add_parser("auc", help=summary, description=summary, epilog=_examples(example))
    auc.add_argument("train", metavar="TRAIN", help="a LIBSVM file; the larger label is positive")
    auc.add_argument("--test", metavar="FILE", help="a LIBSVM file to score")
    auc.add_argument(
        "--scores", metavar="FILE", help="write the score of each test row (or else training row)"
    )
    auc.add_argument("--roc", metavar="IMAGE", help="plot the ROC curves (.png, .svg, .pdf)")
    _add_solver_options(auc, "1/rows", list(METHODS))
    return parser


def _add_report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument("--seed", type=int, default=0, help="seeds whatever is random (default: 0)")


def _add_solver_options(
    parser: argparse.ArgumentParser, default_rho: str, choices: list[str]
) -> None:
    add = parser.add_argument
    add("--convergence", metavar="IMAGE", help="plot the residual at each iteration")
    _add_report_options(parser)
    add(
        "--method",
        choices=choices,
        default="adaptive",
        help="adaptive (the default), or one of the paper's algorithms",
    )
    add("--rho", type=float, help=f"the weight of the cubic term (default: {default_rho})")
    add("--tol", type=float, default=1e-8, help="the residual |F| to reach (default: 1e-8)")
    add(
        "--max-iter",
        type=int,
        default=10_000,
        metavar="K",
        help="the most iterations (default: 10000)",
    )
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )


def _examples(*commands: str) -> str:
    lines = "".join(f"  {PROGRAM} {command}\n" for command in commands)
    return f"example:\n{lines}\n{_EXIT_CODES}"
