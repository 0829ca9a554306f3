"""Each status in words, with what to try next."""

import numpy as np

from .._base.result import Status
from .._base.types import Array

_ADVICE = {
    Status.ITERATION_LIMIT: (
        "Reached the iteration limit",
        "Raise max_iter, or continue from result.z. If the Jacobian is hand-written, "
        "run check_derivatives.",
    ),
    Status.TIME_LIMIT: ("Reached the time limit", "Raise max_time, or continue from result.z."),
    Status.STOPPED_BY_CALLBACK: ("Stopped by the callback", "Continue from result.z if wanted."),
    Status.LIMITED_BY_ROUNDING: (
        "Rounding limits the residual",
        "Raise tol above that figure, rescale the problem, or compute F in float64.",
    ),
    Status.NOT_MONOTONE: (
        "The operator is not monotone",
        "Check the sign convention F = (grad_x f, -grad_y f), which Problem.from_gradients "
        "applies for you, and that f is convex in x and concave in y.",
    ),
    Status.DIVERGING: (
        "The iterates diverge",
        "There may be no solution. If there is one, start nearer to it, or rescale the unknowns.",
    ),
    Status.NON_FINITE: (
        "Met NaN or infinity",
        "Start where F and its Jacobian are finite, and check them for overflow. If F has "
        "a domain, as a logarithm does, state it as constraints.",
    ),
    Status.SUBPROBLEM_FAILED: (
        "A subproblem could not be solved",
        "Run check_derivatives; for a matrix-free problem, give a preconditioner.",
    ),
    Status.INFEASIBLE: (
        "No point meets all the constraints",
        "Look for limits that contradict each other, and for a wrong sign or unit.",
    ),
}
TRY_THE_DEFAULT = "Or use the default method in place of a fixed rho or step size."
DRIFT = "The iterates move on while the residual stays put, so there may be no solution."
ONLY_ABSOLUTE_ACCURACY = (
    "Some unknowns are beside a bound on which F is infinite. Their distances from it could not be "
    "found to relative accuracy, so do not rely on their logarithms."
)
ONLY_TENDS_TO_ZERO = (
    "But F only tends to zero here, or is flat: it is as small much further on. Look for a root "
    "from another start."
)
SMALL_UNITS = (
    "But that is not small in this problem's own units, and the steps that went on ended with the "
    "status {}. So z may be far from a solution, or F only tends to zero here."
)
LIMITS = Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK
_JUMP = (
    "F jumps near the last iterate",
    "The solver needs a continuous F, so f must have no kink, as abs, max and norms do. Write a "
    "kink as a maximum over a new variable: |t| is the maximum of y*t over -1 <= y <= 1, so add "
    "y*t to f, with constraints_y=Bounds(-1, 1). Likewise max(t, 0) takes 0 <= y <= 1, and a "
    "Euclidean norm takes y in Ball(1).",
)


def describe(status: Status, residual: float, tol: float, cause: str, is_constrained: bool) -> str:
    measure = "residual" if is_constrained else "|F|"
    if status is Status.SOLVED:
        return f"Solved: {measure} = {residual:.3g} <= tol = {tol:.3g}. {cause}".rstrip()
    return _failure(*_ADVICE[status], residual, tol, cause, measure)


def describe_jump(residual: float, tol: float, is_constrained: bool) -> str:
    return _failure(*_JUMP, residual, tol, "", "residual" if is_constrained else "|F|")


def _failure(
    headline: str, advice: str, residual: float, tol: float, cause: str, measure: str
) -> str:
    figure = f"{headline}: the best {measure} is {residual:.3g}, above tol = {tol:.3g}."
    return " ".join(filter(None, (figure, cause, advice)))


def active_constraints(multipliers: tuple[Array, ...], tol: float) -> str:
    count = multipliers and np.count_nonzero(np.abs(np.concatenate(multipliers)) > tol)
    if not count:
        return ""
    return f"{count:,} of the constraints {'is' if count == 1 else 'are'} active, so F is not 0."
