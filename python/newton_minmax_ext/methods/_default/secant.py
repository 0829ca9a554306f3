"""Secant methods, which need no new Jacobian. They go on while they reduce ‖F‖ more cheaply."""

import itertools
import math
from collections.abc import Generator, Iterator

import numpy as np

from ..._base.step import SubproblemResult
from ..._base.types import Array, Operator
from ..._base.vectors import distance, dot, norm
from ..._linear.krylov import Precondition
from ..._linear.model import LinearModel
from .._contract import Iterate, Oracle, Point
from .watchdog import Watchdog

# Below these sizes a Jacobian, or its LU alone, costs too little to be worth avoiding.
_SMALLEST_COSTLY_JACOBIAN, _SMALLEST_COSTLY_LU = 64, 1000
# Costs are counts of secant steps, never times, so that a solve repeats exactly. A matrix of
# differences costs one for each unknown, up to this limit, and a given Jacobian this share of that.
_HIGHEST_COST, _SHARE_IF_GIVEN = 300, 0.2
# A new Jacobian is expected to lower log‖F‖ by _JACOBIAN_GAIN. Secant steps stop when ‖F‖ is _LAG
# times what that rate of gain for the same cost would have left.
_JACOBIAN_GAIN, _LAG = 12, 3
# The first step along −F only measures a slope, and is about _PROBE times a typical length.
# A preconditioner's shift, likewise, allows steps of 1/_PROBE times that length.
_PROBE = 1e-3
# Anderson's method keeps _DEPTH steps, and adds _RIDGE to the diagonal of its normal equations.
# It ends when ‖F‖ is _MISPREDICTION times what it predicted, since F is then far from linear.
_DEPTH, _RIDGE, _MISPREDICTION = 6, 1e-11, 1.5
_MOST_BROYDEN_STEPS = 20


def steps_without_jacobian(oracle: Oracle, watchdog: Watchdog) -> Iterator[Iterate]:
    """These are enough if the problem is well conditioned, or its preconditioner makes it so."""
    problem, start = oracle.problem, watchdog.point
    smallest = _SMALLEST_COSTLY_LU if problem._has_cheap_jacobian else _SMALLEST_COSTLY_JACOBIAN
    oracle.evaluator.tries_products = problem.dim >= smallest
    if problem.dim < smallest:
        return
    if make := oracle.evaluator.preconditioner(start.z):
        inverse, shift = Precondition(make, problem.dim), _PROBE * start.residual / oracle.length
        points = _broyden_points(oracle, lambda F: -inverse(shift, F.copy()), start, [])
    else:
        points = _unpreconditioned_points(oracle, start)
    cost = min(problem.dim, _HIGHEST_COST) * (_SHARE_IF_GIVEN if problem.has_jacobian else 1)
    yield from _while_worthwhile(watchdog, points, start, cost, "krylov" if make else None)


def broyden_steps(
    oracle: Oracle,
    watchdog: Watchdog,
    model: LinearModel,
    step: SubproblemResult,
    start: Point,
    end: Point,
) -> Generator[Iterate, None, Point]:
    """Steps on the factors, if any, that gave Newton's step to `end`. Returns the best point."""
    best = end if end.residual < start.residual else start
    if not model.cost_in_solves:
        return best
    points = _broyden_points(
        oracle, lambda F: model.rough_step(F, step.shift), end, [end.z - start.z]
    )
    cost = max(model.cost_in_solves, oracle.evaluator.difference_cost)
    return (yield from _while_worthwhile(watchdog, points, best, cost, step.method))


def _while_worthwhile(
    watchdog: Watchdog, points: Iterator[Point], best: Point, cost: float, method: str | None = None
) -> Generator[Iterate, None, Point]:
    """Takes `points` while ‖F‖ falls as fast as with a Jacobian, which costs `cost` of them.

    The first is not judged. Those that gain one digit make one iteration. Returns the one of least
    residual, or `best`.
    """
    bound, rate = math.inf, math.exp(-_JACOBIAN_GAIN / cost)
    for point in points:
        if point.residual < best.residual:
            best = point
            if best.residual <= max(watchdog.residual / 10, watchdog.tol) and watchdog.accept(best):
                yield Iterate(best, "secant", subproblem_method=method)
        if best.residual > (bound := min(rate * bound, _LAG * best.residual)):
            break
    if watchdog.accept(best):
        yield Iterate(best, "secant", subproblem_method=method)
    return best


def _unpreconditioned_points(oracle: Oracle, start: Point) -> Iterator[Point]:
    """Anderson's steps, which suit a nearly linear F with rotation, and then spectral steps."""
    length = _PROBE * (math.sqrt(start.z.size) + norm(start.z))  # a guess, which F must bear out
    probe = oracle.evaluate(start.z - length / start.residual * start.value)
    if _PROBE**2 < (share := distance(probe.value, start.value) / start.residual) < 1 / 2:
        oracle.linear_length = length / share
    else:
        probe = oracle.evaluate(start.z - _PROBE * oracle.length / start.residual * start.value)
    yield probe
    last_two = yield from _anderson_points(oracle, start, probe)
    yield from _spectral_points(oracle, *last_two)


def _anderson_points(
    oracle: Oracle, last: Point, point: Point
) -> Generator[Point, None, tuple[Point, Point]]:
    """Anderson's method (1965), which is GMRES if F is linear. Returns its last two points.

    Each step combines the last few so as to minimise the predicted F, and goes on along −F.
    """
    (moves, changes), gram = np.empty((2, _DEPTH, point.z.size)), np.empty((_DEPTH, _DEPTH))
    for count in itertools.count():
        row, kept = count % _DEPTH, min(count + 1, _DEPTH)
        change = np.subtract(point.value, last.value, out=changes[row])
        if not 0 < (size := norm(change)) < math.inf:
            break
        move = np.subtract(point.z, last.z, out=moves[row])
        change /= size
        move /= size
        gram[row, :kept] = gram[:kept, row] = changes[:kept] @ change
        gram[row, row] += _RIDGE
        weights = np.linalg.solve(gram[:kept, :kept], changes[:kept] @ point.value)
        predicted, z = point.value - weights @ changes[:kept], point.z - weights @ moves[:kept]
        z -= math.copysign(norm(move), dot(move, change)) * predicted
        if not norm(z) < math.inf:
            break
        last, point = point, oracle.evaluate(z)
        yield point
        if point.residual > _MISPREDICTION * norm(predicted):
            break
    return last, point


def _spectral_points(oracle: Oracle, last: Point, point: Point) -> Iterator[Point]:
    """Steps along −F of Barzilai and Borwein's length, as in La Cruz and Raydan's method (2003)."""
    while 0 < (length := norm(dz := point.z - last.z)) < math.inf:
        if point.residual == math.inf:
            z = last.z + dz / 2
        elif slope := dot(dz, point.value - last.value) / length / length:
            last, z = point, point.z - point.value / slope
        else:
            return
        if distance(z, point.z) == 0:
            return
        yield (point := oracle.evaluate(z))


def _broyden_points(
    oracle: Oracle, first_step: Operator, point: Point, steps: list[Array]
) -> Iterator[Point]:
    """Broyden's method in the form that keeps only the steps (Kelley, 1995, chapter 7).

    `first_step` is F ↦ −B⁻¹F for the first matrix B, and `steps` have led from there to `point`.
    """
    lengths = [norm(dz) for dz in steps]
    while point.residual < math.inf and all(lengths) and len(steps) <= _MOST_BROYDEN_STEPS:
        dz = first_step(point.value)
        for earlier, later, length in zip(steps, steps[1:], lengths, strict=False):
            dz += dot(earlier, dz) / length / length * later
        if steps:
            dz /= 1 - dot(steps[-1], dz) / lengths[-1] / lengths[-1]
        steps.append(dz)
        lengths.append(norm(dz))
        if not lengths[-1] < math.inf:
            return
        yield (point := oracle.evaluate(point.z + dz))
