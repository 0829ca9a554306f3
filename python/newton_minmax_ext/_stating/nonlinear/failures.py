"""Finds out whether nonlinear constraints are to blame for a failure, and says how."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._base.result import Status
from ..._base.types import EPS, Array, Mask, Operator
from ..._base.vectors import norm
from ..._constraints.box import Box
from ..._constraints.feasible_set import FeasibleSet
from ..._constraints.sides import Sides, joined_box

# A set counts as empty if it has no point within this many times the size of the nearest miss.
_REACH = 1e4
# A violation below this, at a gradient of length 1, may be due to rounding.
_NEGLIGIBLE = 1e-9
# Slopes and curvatures are measured along this many random directions, at this relative length.
_PROBES, _PROBE_STEP = 3, 1e-4
# A second difference is taken for curvature if it exceeds this share of the terms of c.
_NOISE = 1e4 * EPS


_Measure = Callable[[Array, FeasibleSet], tuple[float, Array]]


def _from_slopes(measure: _Measure, near: Array, feasible: FeasibleSet) -> _Measure:
    """Its change from `near` by the trapezoid rule, which keeps digits that its values lose."""
    first = measure(near, feasible)[1]

    def change(u: Array, _: FeasibleSet) -> tuple[float, Array]:
        total, gradient = measure(u, feasible)
        return (float((u - near) @ (first + gradient)) / 2 if total < math.inf else total), gradient

    return change


class Suspects:
    """The constraints of `sides`. `operator` is u ↦ (∇cᵀν, b − c), and `feasible` the set of u."""

    def __init__(self, sides: Sequence[Sides], operator: Operator, feasible: FeasibleSet) -> None:
        self._sides, self._operator, self._feasible = sides, operator, feasible
        self._signs, self._limits = joined_box(sides), np.concatenate([s.limits for s in sides])
        self._dim = dim = feasible.dim - self._limits.size
        self._box = Box(feasible.box.lower[:dim], feasible.box.upper[:dim])

    def have_no_point(self, near: Array) -> bool:
        """Whether the constraints, if they are convex, hold nowhere within reach of that u.

        Half the sum of their squared violations is then a convex φ, so it is positive within the
        distance φ/‖∇φ‖ of any point. That distance is taken at a minimiser of φ.
        """
        from ..._constraints.emptiness import least_violating, violation

        feasible, d = self._feasible, self._dim

        def total_violation(u: Array, _: FeasibleSet) -> tuple[float, Array]:
            total, gradient = violation(u, feasible)
            excess, gradient = self._excess(u) / scales, gradient.astype(np.float64)
            total += float(excess @ excess) / 2
            gradient[:d] += self._operator(np.append(u[:d], excess / scales))[:d]
            return (total if math.isfinite(total + norm(gradient)) else math.inf), gradient

        try:
            scales = self._scales_near(near[:d])
            if not _NEGLIGIBLE**2 < total_violation(near, feasible)[0] < math.inf:
                return False
            u = feasible.box.clip(least_violating(feasible, near, total_violation))
            u = feasible.box.clip(
                least_violating(feasible, u, _from_slopes(total_violation, u, feasible))
            )
            total, gradient = total_violation(u, feasible)
        except (ValueError, ArithmeticError):  # the search has left the domain of a function
            return False
        slope = norm(feasible.box.unresisted(u, gradient))
        size = 1 + norm(u[gradient != 0])  # φ need not depend on the other player at all
        if not max(_NEGLIGIBLE**2, _REACH * size * slope) < total < math.inf:
            return False
        return not self._curve_wrongly(u[:d], self._excess(u)).any()

    def cause_of(self, status: Status, u: Array, tol: float) -> str:
        """A sentence for the message, or nothing. u is the best point."""
        if status in (Status.TIME_LIMIT, Status.STOPPED_BY_CALLBACK, Status.LIMITED_BY_ROUNDING):
            return ""
        if not np.isfinite(excess := self._excess(u)).all():
            name = self._row(np.isfinite(excess).argmin())
            return f"The value or the gradient of {name} is not finite at the start."
        if status is Status.NON_FINITE:
            return ""
        # Only limits that act, or are broken, count: the lower one of 0 ≤ ‖x‖² ≤ 1 does no harm.
        is_wrong = self._curve_wrongly(u[: self._dim], u[self._dim :] + excess)
        if status is not Status.INFEASIBLE and is_wrong.any():
            return (
                f"The set is not convex: see {self._row(is_wrong.argmax())}. Its fun must be "
                "convex under ub, concave over lb, and affine in an equality."
            )
        if (miss := np.abs(excess).max(initial=0)) > tol:
            name = self._row(np.abs(excess).argmax())
            return f"At the best point, {name} misses its limit by {miss:.3g}."
        return ""

    def _row(self, place: np.intp) -> str:
        names = [(row, sides.name) for sides in self._sides for row in sides.rows]
        return "row {} of {}".format(*names[place])

    def _values(self, z: Array) -> Array:
        """c − b."""
        return -self._operator(np.append(z[: self._dim], np.zeros(self._limits.size)))[self._dim :]

    def _excess(self, u: Array) -> Array:
        """c − b at each broken limit, or where it is not finite."""
        return np.where(np.isfinite(values := self._values(u)), self._signs.clip(values), math.nan)

    def _curve_wrongly(self, z: Array, signs: Array) -> Mask:
        """For each ν, whether its row of c, times its sign, is seen not to be convex near z."""
        is_wrong = np.zeros(signs.size, dtype=bool)
        for step in (1.0, 1e-2, _PROBE_STEP):
            value, slopes, bends, _ = self._probed(z, step)
            terms = np.abs(value) + np.abs(slopes) / step + 2 * np.abs(self._limits)
            is_wrong |= (np.sign(signs) * bends < -_NOISE * terms).any(axis=0)
        return is_wrong

    def _scales_near(self, z: Array) -> Array:
        """On the boundary of a ball, ‖∇c‖² is ‖∇c(z)‖² + 2(b − c(z)) times the curvature."""
        value, slopes, bends, length = self._probed(z, _PROBE_STEP)
        squares = np.square(slopes).mean(axis=0) + 2 * np.abs(value * bends.mean(axis=0)) / z.size
        scales = np.sqrt(squares) / length
        return np.where((scales > 0) & (scales < math.inf), scales, 1.0)

    def _probed(self, z: Array, step: float) -> tuple[Array, Array, Array, float]:
        """c − b near z, its first and second differences along random ±steps, and their length."""
        box, length = self._box, step * max(np.abs(z).mean(), 1)
        centre = box.inside(z, 2 * length)
        moves = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, z.size))
        moves *= np.minimum(length, box.room(centre) / 2)
        values = np.array([self._values(p) for p in (centre, *(centre + moves), *(centre - moves))])
        value, ahead, behind = values[0], values[1 : 1 + _PROBES], values[1 + _PROBES :]
        return value, (ahead - behind) / 2, ahead + behind - 2 * value, length
