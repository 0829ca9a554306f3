"""Anderson's multisecant iteration, which needs no new Jacobian."""

import math
from collections.abc import Generator

import numpy as np

from ..._base.types import Array, Operator
from ..._base.vectors import norm
from .._contract import Iterate, Oracle, Point
from .incumbent import Incumbent

# Added to the unit diagonal of the normal equations, so that repeated directions are harmless.
_RIDGE = 1e-11
# A step that multiplies the residual by this much has left the region that the memory describes.
_BLOW_UP = 1e3


class SecantMemory:
    """The last few steps Δz and their ΔF, scaled so that ‖ΔF‖ = 1."""

    def __init__(self, size: int) -> None:
        depth = min(size, 20 if size <= 50_000 else 6)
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


def secant_steps(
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
            if rate < worthwhile_rate * min(1, max(remaining, 1) / 5):
                break
    if incumbent.offer(best):
        yield Iterate(best, "secant", subproblem_method=method)
    return best
