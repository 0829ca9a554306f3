"""Whether a residual is only the rounding of F's own terms, at a point that is a true solution."""

import math

import numpy as np

from .._base.types import EPS, Array
from .._base.vectors import dot, irregular, norm
from ..methods._contract import Oracle, Point
from ..methods._units import PLAIN_TOL

# The terms show in the change of a row when each unknown changes by this share, in so many ways.
_NUDGE, _NUDGES = 1e-11, 3
# The slope towards the origin is taken over this share of the way.
_INWARD = 1e-4
# The residual must be this share of the force that holds z back, or of any force that z causes.
_OF_RESTORING_FORCE, _OF_ANY_FORCE = 1e-7, 1e-11


def probed(oracle: Oracle, z: Array) -> Array:
    """F at a point that no method has asked for, and so may be outside its domain."""
    try:
        return oracle.value_at(z)
    except (ValueError, ArithmeticError):
        return np.full(z.size, math.nan)


class Weighted:
    """A point of the problem whose forces, multipliers among them, are `weight` times the user's.

    The residual with constraints compares forces with distances, and this gives them one unit.

    Attributes:
        residual: That of the weighted problem, which is a distance.
    """

    def __init__(self, oracle: Oracle, point: Point, weight: float) -> None:
        self._oracle, self._point, self._weight = oracle, point, weight
        w, size = point.lifted[0] if point.lifted else point.z, point.z.size
        # The entries of G that go with multipliers are distances.
        self._is_force = np.arange(w.size) < size - oracle.evaluator.nonlinear_rows
        self._of_w, self._of_F = np.where(self._is_force, 1, weight), np.ones(size)
        self._of_F[self._is_force[:size]] = weight
        self._w, F = self._of_w * w, self._of_F * point.value
        if oracle.feasible and oracle.feasible.lifting.has_projection:
            self._w = oracle.feasible.lifting.lifted(self._w[:size], F, None)
        self._G, self.residual = self._evaluated(self._w, F)

    def is_within_rounding(self, roundings: int, length: float, most_force: float) -> bool:
        """Whether each row's error is, apart from errors that would do in any case.

        Far along a direction in which F is flat, the rounding of z exceeds any residual. So the
        forces that are excused must also be negligible beside those that hold z where it is, and
        beside `most_force`.
        """
        w, G, feasible = self._w, self._G, self._oracle.feasible
        sizes = np.abs(w) + length / math.sqrt(w.size)
        rounding, slack = EPS * self._terms(sizes), roundings * EPS * sizes
        excess = G - np.clip(G, -roundings * rounding, roundings * rounding)
        # What is excused includes the rounding, behind which a true error may hide.
        excused: Array = np.where(excess == 0, np.abs(G) + rounding, 0)
        errors = excess
        if feasible:  # an unknown within rounding of a bound counts as on it
            box = feasible.lifted_box
            w = np.where(w - box.lower <= slack, box.lower, w)
            errors = box.residual(np.where(box.upper - w <= slack, box.upper, w), excess)
        is_force, of_z = (errors == excess) == self._is_force, self._is_force
        stiffness = norm(of_z * rounding) / EPS / norm(of_z * sizes)
        force = norm(excused[of_z]) / self._weight
        # A nonlinear row has a unit of its own, in which no miss is known to be small.
        misses = (errors * ~is_force * ~of_z)[: self._of_F.size]
        return (
            not misses.any()
            and norm(np.where(is_force, errors / self._weight, errors)) <= PLAIN_TOL
            and norm(errors) <= PLAIN_TOL * length
            and norm(is_force * of_z * errors) <= PLAIN_TOL * length * stiffness
            and force <= _OF_RESTORING_FORCE * most_force
            and force <= self._negligible_force()
            and not self._hides_an_empty_set(norm(excused * ~of_z))
        )

    def _hides_an_empty_set(self, miss: float) -> bool:
        """The limits of the constraints are to the distance `miss` what F is to a force."""
        oracle, feasible, zeros = self._oracle, self._oracle.feasible, 0 * self._point.z
        if feasible is None or miss <= PLAIN_TOL:
            return False
        if miss <= _OF_ANY_FORCE * norm(self._evaluated(0 * self._w, zeros)[0]):
            return False
        from .._constraints.emptiness import is_proven_empty

        near = feasible.box.clip(zeros)
        return is_proven_empty(feasible, near) or oracle.is_infeasible(self._point)

    def _terms(self, sizes: Array) -> Array:
        """About |DG|·sizes. Where G is about 0, that also bounds its constant term."""
        w, feasible, terms = self._w, self._oracle.feasible, np.zeros(self._w.size)
        for signs in irregular(_NUDGES * w.size).reshape(_NUDGES, -1):
            nearby = w + (nudge := _NUDGE * signs * sizes)
            if feasible:
                box = feasible.lifted_box
                nearby = box.clip(np.where(box.room(nearby) < 0, w - nudge, nearby))
            F = self._of_F * probed(self._oracle, (nearby / self._of_w)[: self._of_F.size])
            terms = np.fmax(terms, np.abs(self._evaluated(nearby, F)[0] - self._G))
        return np.where(terms < math.inf, terms / _NUDGE, 0)

    def _negligible_force(self) -> float:
        (z, F), is_force = self._point[:2], self._is_force[: self._of_F.size]
        pull = is_force * (F - probed(self._oracle, (1 - _INWARD) * z)) / _INWARD
        if not (size := norm(is_force * z)) > 0 or not norm(pull) < math.inf:
            return math.inf
        any_force = norm(pull) + norm(is_force * F)
        return max(_OF_RESTORING_FORCE * dot(pull, z) / size, _OF_ANY_FORCE * any_force)

    def _evaluated(self, w: Array, F: Array) -> tuple[Array, float]:
        feasible = self._oracle.feasible
        return feasible.lifting.evaluate(w, F) if feasible else (F, norm(F))
