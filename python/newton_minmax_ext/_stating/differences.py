"""The Jacobian by finite differences: a dense matrix, a sparse one, or products."""

import math
from typing import Any

import numpy as np

from .._base.types import EPS, EPS_FLOAT32, Array, Matrix, Operator
from .._base.vectors import irregular, norm
from .._constraints.box import Box
from .colouring import Colouring
from .noise import probe_sizes, unit_and_precision, with_room
from .structure.products import Products, raised_sizes, stack_width

# Above this, a dense matrix of differences is never made.
LARGEST_DIFFERENCE_MATRIX = 2000
# A change of this many units in the last place has two digits to show.
_RESOLVED = 100
# F may be singular on a bound, so a step is at most this share of the distance to one.
_SHARE_OF_ROOM = 1e-3
# A difference may be this many times less accurate than the noise in F suggests.
_SAFETY = 100


class Differences:
    """Differences of `operator`, which is never evaluated outside `box`.

    Without a box, those of `jacobian` are central if `is_central` is set.
    """

    is_central = False

    def __init__(self, operator: Operator, box: Box | None, colouring: Colouring | None) -> None:
        self._operator, self._box, self._colouring = operator, box, colouring
        self._precision: float | None = None
        self._unit = 1.0

    def jacobian(self, z: Array, value: Array) -> Matrix:
        """The Jacobian at z, where F is `value`: a matrix, or products if it would be large."""
        if self._colouring is None and z.size > LARGEST_DIFFERENCE_MATRIX:
            return self.products(z, value)
        steps = self._turned_inward(z, self._shortened(z, self._steps(z, value)[0]))
        shifted = z.copy()

        def difference(columns: Any) -> tuple[Array, Any]:
            """Forward, or backward at the edge of F's domain."""
            for sign in (1, -1) if self._box is None else (1,):
                shifted[columns] = z[columns] + sign * steps[columns]
                change = self._evaluate(shifted) - value
                if np.isfinite(change).all():
                    break
            taken = shifted[columns] - z[columns]
            if self.is_central and self._box is None:
                shifted[columns] = z[columns] - taken
                if np.isfinite(other := value - self._evaluate(shifted)).all():
                    change = (change + other) / 2
            shifted[columns] = z[columns]
            return change, taken + (taken == 0)  # a fixed unknown gets a column of zeros

        if self._colouring is not None:
            return self._colouring.matrix(difference)
        matrix = np.empty((z.size, z.size), order="F")
        for j in range(z.size):
            np.divide(*difference(j), out=matrix[:, j])
        return matrix

    def products(self, z: Array, value: Array) -> Matrix:
        """The Jacobian as a LinearOperator whose products are forward differences."""
        from scipy.sparse.linalg import LinearOperator

        z, box = z.copy(), self._box
        distance = norm(self._steps(z, value)[0])

        def product(v: Array) -> Array:
            v = v.ravel()
            if (length := norm(v)) == 0:
                return np.zeros(z.size)
            move, base = (distance / length) * v, value
            if box is not None and (is_out := box.clip(z + move) != z + move).any():
                base = self._evaluate(np.where(is_out, z - move, z))  # these step backward
                move[is_out] = 0
            return (self._evaluate(z + move) - base) * (length / distance)

        return LinearOperator((z.size, z.size), matvec=product, dtype=np.float64)

    def stacked(self, z: Array, value: Array, earlier: Products | None) -> Products:
        """Products for the search for a structure, with the steps of `earlier` if it is given.

        F's working precision is measured once, and each row's error at every new point.
        """
        if earlier is not None:
            accuracy, bend = earlier.accuracy, earlier.noise
            steps = self._turned_inward(z, np.abs(earlier.steps))
        else:
            lengths, precision = self._steps(z, value, self._precision)
            accuracy = min(_SAFETY * math.sqrt(precision), _SHARE_OF_ROOM)
            steps, bend = self._shortened_where_singular(z, value, lengths, accuracy)
            bend = 4 * bend + _SAFETY * precision * np.abs(value)
        steps = (z + steps) - z

        def times(stack: Array) -> Array:
            changes = stack * steps
            for row in changes:
                np.subtract(self._evaluate(z + row), value, out=row)
            return changes

        return Products(times, stack_width(z.size), steps, accuracy, bend)

    def _evaluate(self, z: Array) -> Array:
        return self._operator(z if self._box is None else self._box.clip(z))

    def _steps(self, z: Array, value: Array, precision: float | None = None) -> tuple[Array, float]:
        """The lengths of the steps, and F's precision, which is measured unless it is given."""
        at = self._operator, z, value, self._box
        if precision is None:
            self._unit, precision = unit_and_precision(*at, self._unit)
        self._precision = precision
        return _steps(*with_room(*at, self._unit), precision, self._unit), precision

    def _turned_inward(self, z: Array, lengths: Array) -> Array:
        """Steps away from the nearer bound and within the other, or else away from zero."""
        if (box := self._box) is None:
            return np.copysign(lengths, z)
        above, below = box.upper - z, z - box.lower
        return np.where(above >= below, np.minimum(lengths, above), -np.minimum(lengths, below))

    def _shortened(self, z: Array, lengths: Array) -> Array:
        """Lengths that are safe if F is singular on the bounds."""
        if self._box is None:
            return lengths
        room = self._box.room(z)
        near = np.maximum(_SHARE_OF_ROOM * room, math.sqrt(EPS) * np.abs(z))
        return np.minimum(lengths, np.where(room > 0, near, lengths))

    def _shortened_where_singular(
        self, z: Array, value: Array, lengths: Array, accuracy: float
    ) -> tuple[Array, Array]:
        """Steps, and the size of F's second difference along them, which shows each row's error.

        A short step loses digits, so is taken only where the unknown's own equation bends.
        """

        def differences(steps: Array) -> tuple[Array, Array]:
            move = steps * np.abs(irregular(z.size))  # equal steps would cancel in a stencil
            far, near = (self._evaluate(z + share * move) - value for share in (1, 0.5))
            return np.abs(far), np.abs(far - 2 * near)

        long, short = (self._turned_inward(z, h) for h in (lengths, self._shortened(z, lengths)))
        change, bend = differences(long)
        rounding = _SAFETY**2 * EPS * (np.abs(value) + np.abs(value).mean())
        allowed = max(_SHARE_OF_ROOM / 4, 10 * accuracy) * raised_sizes(change) + rounding
        steps = np.where(bend <= allowed, long, short)
        return steps, bend if np.array_equal(steps, long) else differences(steps)[1]


def _steps(operator: Operator, z: Array, value: Array, precision: float, unit: float) -> Array:
    """Forward-difference steps that balance F's noise against its curvature."""
    size = np.abs(z)
    if precision == EPS_FLOAT32:
        least = math.sqrt(precision) * size
    else:  # F's features need not grow with z, but its rounding does
        least = np.maximum(np.sqrt(EPS * size * np.minimum(size, 100 * unit)), 1e-12 * size)
    steps = math.sqrt(precision) * probe_sizes(z, unit)
    # Unknowns far smaller than the unit show as a change that grows faster than the step.
    for _ in range(10):
        offset = np.maximum(steps, least)
        change = operator(z + offset) - value
        if not norm(change) > 32 * norm(operator(z + offset / 8) - value) > 0:
            break
        steps = steps / 1000
    return _widened(operator, z, value, np.maximum(steps, least), change)


def _widened(operator: Operator, z: Array, value: Array, steps: Array, change: Array) -> Array:
    """Longer steps for unknowns so large that rounding swallows their equations' change.

    They are kept only if F is linear over them, which a saturated F is not.
    """
    is_lost = np.abs(change) < _RESOLVED * EPS * np.abs(value)
    residual = norm(value[is_lost])
    if residual <= norm(value) / 2:
        return steps
    downhill = np.where(is_lost, -np.sign(value) * steps, 0.0)

    def gain(factor: float) -> float:
        return norm((operator(z + factor * downhill) - value)[is_lost]) / residual

    factor = 1e4
    while (found := gain(factor)) < _RESOLVED * EPS and factor < 1e128:
        factor *= factor
    if not 0 < found < math.inf:
        return steps
    factor *= math.sqrt(EPS) / found
    is_linear = factor > 1 and abs(gain(factor) / math.sqrt(EPS) - 1) < 0.1
    return np.where(is_lost, factor * steps, steps) if is_linear else steps
