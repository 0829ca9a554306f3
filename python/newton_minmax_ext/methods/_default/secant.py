"""Anderson's multisecant iteration, which needs no new Jacobian."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from ..._base import checks
from ..._base.step import SubproblemResult
from ..._base.types import Array, Operator
from ..._base.vectors import norm
from ..._linear.model import LinearModel
from .._contract import Iterate, Oracle, Point
from .incumbent import Incumbent
from .newton_step import FIRST_DAMPING

# Added to the unit diagonal of the normal equations, so that repeated directions are harmless.
_RIDGE = 1e-11
# A ΔF at this cosine to an earlier one says the same more freshly, so the memory starts again.
_PARALLEL = 0.999
# A step that multiplies the residual by this much has left the region that the memory describes.
_BLOW_UP = 1e3
# The steps remembered, and fewer above the size at which reading them costs more than they save.
_DEPTH, _SHALLOW_DEPTH, _LARGEST_DEEP = 20, 6, 50_000
# Below these sizes a Jacobian, or its LU alone, costs too little to be worth avoiding.
SMALLEST_COSTLY_JACOBIAN, _SMALLEST_COSTLY_LU = 64, 1000
# On a small problem a Jacobian costs about six steps, which at this rate gain more than it does.
_CHORD_RATE = 0.1
# The first probe's length, relative to the start's size.
_PROBE = 1e-3
# Prices are counts of secant steps, never times, so that runs repeat exactly. A Jacobian with its
# LU takes one for this many unknowns, up to a limit above which products replace it.
_UNKNOWNS_PER_STEP, _HIGHEST_PRICE = 5, 80
# The fall of log‖F‖ that a Jacobian is expected to buy: the first, and each later one.
_FIRST_JACOBIAN_GAIN, _JACOBIAN_GAIN = 12, 5
# The steps over which the rate is first judged: with no Jacobian, with one, and with a cheap one.
_BLIND_PATIENCE, _PATIENCE, _CHEAP_PATIENCE, _CHEAP_PRICE = 4, 3, 1, 6


class SecantMemory:
    """The last few steps Δz and their ΔF, scaled so that ‖ΔF‖ = 1."""

    def __init__(self, size: int) -> None:
        depth = min(size, _DEPTH if size <= _LARGEST_DEEP else _SHALLOW_DEPTH)
        self._moves = np.empty((depth, size))
        self._changes = np.empty((depth, size))
        self._gram = np.empty((depth, depth))
        self._added = 0

    def add(self, before: Point, after: Point) -> bool:
        """Remember a step, unless F did not change."""
        slot = self._added % len(self._gram)
        change = np.subtract(after.value, before.value, out=self._changes[slot])
        size = norm(change)
        if not 1e-300 < size < math.inf:
            self._added = 0  # the slot is spoiled
            return False
        self._added += 1
        change *= 1 / size
        move = np.subtract(after.z, before.z, out=self._moves[slot])
        move *= 1 / size
        products = self._changes[: self._added] @ change
        if np.count_nonzero(np.abs(products) > _PARALLEL) > 1:
            self._changes[0], self._moves[0], slot, self._added = change, move, 0, 1
            products = np.ones(1)
        products[slot] += _RIDGE
        self._gram[slot, : products.size] = self._gram[: products.size, slot] = products
        return True

    def extrapolate(self, point: Point) -> tuple[Array, Array]:
        """The z in reach of the steps with the least predicted F, and that F, in new arrays."""
        count = min(self._added, len(self._gram))
        if count == 0:
            return point.z.copy(), point.value.copy()
        weights = np.linalg.solve(self._gram[:count, :count], self._changes[:count] @ point.value)
        z, value = weights @ self._moves[:count], weights @ self._changes[:count]
        return np.subtract(point.z, z, out=z), np.subtract(point.value, value, out=value)


def without_jacobian(oracle: Oracle, incumbent: Incumbent) -> Iterator[Iterate]:
    """Secant steps from the preconditioner, or else from a multiple of the identity.

    They are enough for a problem that is then well conditioned.
    """
    start, size = incumbent.point, incumbent.point.z.size
    is_cheap = oracle.problem._has_cheap_jacobian
    if size < (_SMALLEST_COSTLY_LU if is_cheap else SMALLEST_COSTLY_JACOBIAN):
        return
    memory, length = SecantMemory(size), _PROBE * (1 + norm(start.z))
    probe = oracle.evaluate(start.z - (length / start.residual) * start.value)
    if not memory.add(start, probe):
        return
    step = -length / norm(probe.value - start.value)
    incumbent.expect_flat_slope(FIRST_DAMPING / -step, start)
    price = min(max(size / _UNKNOWNS_PER_STEP, oracle.difference_price), _HIGHEST_PRICE)
    make = oracle.preconditioner(start)
    inverse = make(FIRST_DAMPING / -step) if make else None

    def correction(value: Array) -> Array:
        if inverse is None:
            return np.multiply(value, step, out=value)
        return -checks.vector("a product with the preconditioner", inverse @ value, size)

    yield from _secant_steps(
        oracle,
        incumbent,
        memory,
        probe,
        correction,
        patience=_BLIND_PATIENCE,
        worthwhile_rate=_FIRST_JACOBIAN_GAIN / price,
        method="krylov" if make else None,  # Anderson's iteration is GMRES if F is linear
    )


def chord_steps(
    oracle: Oracle, model: LinearModel, last: Point, step: SubproblemResult, point: Point
) -> tuple[Point, Point]:
    """Newton steps on the old factors, while they gain fast. Returns the last two points."""
    while oracle.tol < point.residual <= _CHORD_RATE * last.residual and model.price_in_solves:
        reached = oracle.evaluate(point.z + model.rough_step(point.value, step.shift))
        if not reached.residual < point.residual:
            break
        last, point = point, reached
    return last, point


def after_newton(
    oracle: Oracle,
    incumbent: Incumbent,
    model: LinearModel,
    point: Point,
    step: SubproblemResult,
    end: Point,
) -> Generator[Iterate, None, Point]:
    """Secant steps on the factors that gave Newton's step from `point` to `end`."""
    memory, has_fallen = SecantMemory(point.z.size), end.residual < point.residual
    if has_fallen:
        memory.add(point, end)
    price = max(model.price_in_solves, oracle.difference_price)
    return _secant_steps(
        oracle,
        incumbent,
        memory,
        end,
        lambda value: model.rough_step(value, step.shift),
        patience=_CHEAP_PATIENCE if price < _CHEAP_PRICE and has_fallen else _PATIENCE,
        worthwhile_rate=_JACOBIAN_GAIN / price,
        method=step.method,
    )


def _secant_steps(
    oracle: Oracle,
    incumbent: Incumbent,
    memory: SecantMemory,
    last: Point,
    correction: Operator,
    *,
    patience: int,
    worthwhile_rate: float,
    method: str | None = None,
) -> Generator[Iterate, None, Point]:
    """Step from `last` while log‖F‖ falls by `worthwhile_rate` a step, or is about to reach tol.

    `correction` maps F to roughly −J⁻¹F. The steps that gain one digit make one iteration.
    Returns the best point reached, whether or not the incumbent took it.
    """
    best, least = last, [min(last.residual, incumbent.residual)]
    while True:
        z, value = memory.extrapolate(last)
        z += correction(value)
        point = oracle.evaluate(z)
        if not (point.residual < _BLOW_UP * last.residual and memory.add(last, point)):
            break
        has_gained_digit = point.residual <= max(incumbent.residual / 10, oracle.tol)
        if has_gained_digit and incumbent.offer(point, last):
            yield Iterate(point, "secant", subproblem_method=method)
        last, best = point, point if point.residual < best.residual else best
        least.append(min(least[-1], point.residual))
        if len(least) > patience:
            window = min(len(least) - 1, patience + len(least) // 4)
            rate = math.log(least[-1 - window] / least[-1]) / window
            remaining = math.log(least[-1] / max(oracle.tol, 1e-300))
            if rate < worthwhile_rate * min(1, max(remaining, 1) / _JACOBIAN_GAIN):
                break
    if incumbent.offer(best):
        yield Iterate(best, "secant", subproblem_method=method)
    return best
