"""Newton's method with a line search, for problems without constraints."""

import math
from collections.abc import Iterator

import numpy as np

from ..._base.step import SubproblemResult
from ..._base.types import EPS, Mask
from ..._base.vectors import dot, irregular, norm
from ..._linear.model import LinearModel
from .._contract import PROGRESS, Breakdown, Iterate, Oracle, Point
from .searches import Path, lengthened, shortened, to_flat_slope
from .secant import broyden_steps
from .watchdog import Watchdog

# SHIFT·‖J‖ is added to J's diagonal so that the step exists when J is singular. The shift is
# smaller if it would otherwise keep the step below _LONGEST_STEP times the distance from the start.
SHIFT, _LONGEST_STEP = 1e-13, 1e6
# The relative accuracy of each linear solve.
RTOL = 1e-2
# J counts as symmetric to this accuracy, which a matrix of differences has too.
_ASYMMETRY = 1e-7
# Steps down a convex function, or in logarithms, do better than proximal steps would even while
# ‖F‖ is not falling, so this many of them in a row may make no progress.
_LONG_PATIENCE = 32
# Shifts, and unknowns in logarithms, stay above this so that their reciprocals are finite.
_TINY = 1e-307


def newton_steps(oracle: Oracle, watchdog: Watchdog, patience: int) -> Iterator[Iterate]:
    """Steps from the current point, until `patience` in a row fail to improve on their best."""
    point, record, stalls = watchdog.point, watchdog.residual, 0.0
    logs: Mask | None = None  # the unknowns that take steps in their logarithms
    model = oracle.linearize(point)
    oracle.linear_length = record / (model.gain or math.inf)
    while model.gain > 0:
        step, path = _step(oracle, model, point) if logs is None else _in_logs(model, point, logs)
        if not 0 < norm(step.dz) < math.inf:
            return
        end = oracle.evaluate(path(1))
        if end.residual == math.inf:  # perhaps the logarithm or the root of a negative unknown
            crossed = np.isnan(end.value) & (point.z * end.z < 0) & (model.diagonal() > 0)
            if crossed.any():
                logs = crossed if logs is None else logs | crossed
                patience = max(patience, _LONG_PATIENCE)
                continue
        if logs is None and end.residual >= point.residual and _is_symmetric(model, step):
            reached, _ = to_flat_slope(oracle, point, step.dz, end)
            yield _offered(watchdog, reached, step)
            patience = max(patience, _LONG_PATIENCE)
        else:
            reached = lengthened(oracle, point, path, end)
            yield _offered(watchdog, reached, step)
            if logs is None and reached is end:
                reached = yield from broyden_steps(oracle, watchdog, model, step, point, end)
            if reached.residual >= point.residual:
                reached = shortened(oracle, point, path)
                if watchdog.accept(reached):
                    yield Iterate(reached, "newton", subproblem_method=step.method)
        # The next linear solve may not fail, and products by differences soon give way to a matrix.
        is_rough = step.method == "krylov" and not oracle.problem.has_jacobian
        stalls += 1 if step.success and not is_rough else 1 / 2
        if reached.residual <= PROGRESS * record:
            record, stalls = reached.residual, 0
        if stalls >= patience or reached is point:
            return
        try:
            model = oracle.linearize(point := reached)
        except Breakdown:  # J need not be finite at a trial point
            return


def _offered(watchdog: Watchdog, trial: Point, step: SubproblemResult) -> Iterate:
    kind = "newton" if watchdog.accept(trial) else "trial"
    return Iterate(watchdog.point, kind, subproblem_method=step.method)


def _step(oracle: Oracle, model: LinearModel, point: Point) -> tuple[SubproblemResult, Path]:
    longest = _LONGEST_STEP * oracle.size_at(point.z, 0.0)
    shift = min(SHIFT * model.gain, point.residual / longest if longest else math.inf)
    rtol = max(RTOL, oracle.tol / point.residual / 2)
    step = model.shifted_step(point.value, max(shift, _TINY), rtol=rtol)
    return step, lambda t: point.z + t * step.dz


def _in_logs(model: LinearModel, point: Point, logs: Mask) -> tuple[SubproblemResult, Path]:
    """Newton's step in log|z| for some unknowns, which therefore keep their signs."""
    z, largest = point.z, np.abs(point.z).max()
    scale = np.where(logs, np.sqrt(np.abs(z) / largest), 1)
    scaled = model.rescaled(scale)  # the slopes 1/z of the logarithms become equal
    step = scaled.shifted_step(scale * point.value, SHIFT * scaled.gain)
    # That solve leaves no digits in a tiny unknown, so it is found from its own equation.
    dz = np.where(is_tiny := scale * scale < EPS, 0, scale * step.dz)
    dz -= np.where(is_tiny, (point.value + model.apply(dz)) / model.diagonal(), 0)
    least = np.maximum(_TINY * max(largest, 1) / np.abs(z), _TINY * model.diagonal()).clip(max=1)
    return step, lambda t: np.where(logs, z * np.maximum(np.exp(t * dz / z), least), z + t * dz)


def _is_symmetric(model: LinearModel, step: SubproblemResult) -> bool:
    """Whether uᵀJ·dz = dzᵀJu for an irregular u, as it is if F is the gradient of a function."""
    u, change = irregular(step.dz.size), model.apply(step.dz)
    return abs(dot(u, change) - dot(step.dz, model.apply(u))) <= _ASYMMETRY * norm(u) * norm(change)
