"""`newton-minmax demo`."""

import argparse

from .. import plot
from .._base import checks
from .._base.vectors import norm
from .._loop.driver import solve
from ..problems import CubicBilinear
from ._arguments import METHODS
from ._output import Image, check_outputs
from ._report import Report, solve_report

_LARGEST_SIZE = 10_000_000


def run(options: argparse.Namespace) -> Report:
    n = checks.integer("--size", options.size, 1)
    if n > _LARGEST_SIZE:
        memory = f"each vector would take {16 * n / 2**30:,.1f} GiB"
        raise ValueError(f"--size must be at most {_LARGEST_SIZE:,}, got {n:,}; {memory}")
    check_outputs({"--convergence": options.convergence}, [])
    image = options.convergence and Image("--convergence", options.convergence)

    problem = CubicBilinear(n, options.rho, options.seed)
    result = solve(
        problem,
        method=METHODS[options.method](options.seed),
        tol=options.tol,
        max_iter=options.max_iter,
        progress=options.progress,
    )
    error = norm(result.z - problem.solution) / norm(problem.solution)

    if image:
        plot.convergence({options.method: result}, ax=image.axes)
        image.save()
    solved = solve_report(result, options.method)
    fields = {"size": n, "rho": problem.rho, "objective": problem.objective(result.z)}
    lines = {
        "problem": f"min_x max_y rho/6 |x|^3 + y'(Ax - b), {2 * n:,} unknowns",
        **solved.lines,
        "error": f"{error:.2g}, relative to the closed-form solution",
    }
    return Report({**solved.fields, **fields, "relative_error": error}, lines)
