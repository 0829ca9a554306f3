"""The last stage of a solve: relative accuracy beside a bound on which F is infinite.

The residual accepts any unknown that is within tol of a bound and is pushed towards it, so it
cannot tell a probability of 1e-9 from one of 1e-90. But a bound on which F is infinite is never
active. This stage therefore solves those unknowns' equations, together with all the others, by
Newton's method in the logarithm of their distance r from the bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array, Mask
from .._base.vectors import irregular, norm
from .._constraints.box import Box
from .._constraints.feasible_set import FeasibleSet
from .._constraints.scaled_system import Scaling, ShiftedSystem
from .._constraints.singularities import NearBounds, singular_powers
from .._linear.compiled import CompiledModel
from .._linear.model import LinearModel, NonFiniteError
from .._stating.autodiff import Differentiated
from ..methods._contract import Breakdown, Oracle, Point

MOST_STEPS = 40
# The error in log r that is wanted, and the most that is accepted if rounding stops the progress.
_WANTED, _ACCEPTED = 1e-10, 1e-6
# Steps aim this far inside in log r. Rounding then leaves F pushing towards the bound, where the
# residual is r, and not away from it, where the residual is F's noise.
_MARGIN = 1e-12
# Unknowns further than this from a bound, and than ten times tol, take ordinary Newton steps.
_NEAR = 1e-6
# The shift of the scaled Jacobian, which lets a step exist when constraints are redundant.
_DAMPING = 1e-12


class Refined(NamedTuple):
    """A point whose value is 0 for the singular unknowns, as at the solution.

    If it `is_accurate`, its residual is within tolerance. Otherwise it is the point given.
    """

    point: Point
    is_accurate: bool


class _Lifted:
    """The oracle's problem in w = (z, multipliers)."""

    def __init__(self, oracle: Oracle, feasible: FeasibleSet) -> None:
        self.problem, self.tol, self._evaluator = oracle.problem, oracle.tol, oracle.evaluator
        self.has_exact_jacobian, self._set = oracle.evaluator.has_exact_jacobian, feasible

    def evaluate(self, w: Array) -> Point:
        if np.isnan(w := self._set.lifted_box.clip(w)).any():
            return Point(w, w, math.inf)
        return Point(w, *self._set.lifting.evaluate(w, self._evaluator.value(w[: self._set.dim])))

    def linearize(self, point: Point) -> LinearModel:
        blocks = self._evaluator.jacobians(point.z[None, : self._set.dim], point.residual)
        if blocks is None:
            raise NonFiniteError
        return CompiledModel(self._set.lifting.jacobian(blocks, point.z, None), blocks)


def refined(oracle: Oracle, point: Point) -> Refined | None:
    """None if no unknown of `point` is beside a singular bound."""
    feasible, evaluator = oracle.feasible, oracle.evaluator
    if feasible is None or point.lifted is None or evaluator.is_affine:
        return None
    if oracle.problem._has_constant_jacobian and evaluator.differenced_constraint:
        return None  # differences cannot follow a gradient as it grows without limit
    found = _refined(_Lifted(oracle, feasible), feasible.lifted_box, Point(*point.lifted, point[2]))
    if found is None:
        return None
    w, G, residual, _ = found.point
    return found._replace(point=Point(w[: feasible.dim], point.value, residual, (w, G)))


def _refined(oracle: _Lifted, box: Box, point: Point) -> Refined | None:
    problem = oracle.problem
    room = box.room(point.z)[: problem.dim]
    is_inside = room > 0  # or else F has been found finite on the bound
    if isinstance(getattr(problem._given_operator, "__self__", None), Differentiated):
        # Automatic differentiation replaces a NaN at 0 by the value just beside it.
        is_inside |= ((point.z == 0) & ~box.is_fixed)[: problem.dim]
    is_near = is_inside & (room <= max(_NEAR, 10 * oracle.tol))
    if not is_near.any():
        return None
    tried = np.append(is_near, np.zeros(point.z.size - problem.dim, dtype=bool))
    powers = singular_powers(lambda w: oracle.evaluate(w).value, box, point.z, point.value, tried)
    if np.isnan(powers).all():
        return None
    logarithms = Logarithms(box, point.z, powers)
    try:
        found = _LogarithmicNewton(oracle, box, logarithms).solution(point)
    except (Breakdown, NonFiniteError):
        found = None
    value = (found or point).value.copy()
    value[logarithms.near.unknowns] = 0  # so that these bounds get no multiplier
    return Refined((found or point)._replace(value=value), found is not None)


class Logarithms:
    """The unknowns of w whose power is not NaN, in the variables log r. w may be a stack."""

    def __init__(self, box: Box, w: Array, powers: Array) -> None:
        self._box = box
        self.near = near = NearBounds.of(box, w, ~np.isnan(powers))
        self._powers, self._least = np.maximum(powers[near.unknowns], 1e-12), near.least_distances

    def off_the_bounds(self, w: Array) -> Array:
        return self.near.placed(w, np.maximum(self.near.distances(w), self._least))

    def have_underflowed(self, w: Array, value: Array) -> Mask:
        return (self.near.distances(w) <= self._least) & (self.near.inward(value) >= 0)

    def errors(self, w: Array, value: Array, slopes: Array, dim: int) -> Array:
        """The errors in log r, beyond what the spacing of numbers allows. z has length `dim`."""
        near = self.near
        spacing = np.abs(np.spacing(w[near.unknowns])) / near.distances(w)
        # The residual of the other unknowns can pass to these, through the multipliers.
        others = np.abs(self._box.residual(w, value)[..., :dim]).max(axis=-1, keepdims=True)
        others = np.broadcast_to(others, w.shape)[near.unknowns]
        errors = (np.abs(near.inward(value)) + others) / slopes - 2 * spacing
        return np.where(self.have_underflowed(w, value), 0, errors)

    def stepped(self, w: Array, dw: Array, logs: Array) -> Array:
        """w + dw, but with Newton's step `logs` in log r for these unknowns."""
        distances = self.near.distances(w)
        # Along F = c − r⁻ᵖ the exact step is this function of Newton's, which it equals for p = 0.
        logs = -np.log1p(np.maximum(-self._powers * logs, -0.999)) / self._powers
        wanted = distances * np.exp(np.minimum(logs + _MARGIN, 700))
        # Far from the bound the logarithm is no model of F, so r grows slowly there.
        most = np.maximum(2 * distances, _NEAR)
        return self.near.placed(w + dw, np.clip(wanted, self._least, most))


def has_converged(error: Any, earlier: Any) -> Any:
    """Whether the largest error in log r is small enough, given the one a step before."""
    return (error <= _WANTED) | ((earlier / 2 < error) & (error <= _ACCEPTED))


class _LogarithmicNewton:
    def __init__(self, oracle: _Lifted, box: Box, logarithms: Logarithms) -> None:
        self._oracle, self._box = oracle, box
        self._logarithms, self._near = logarithms, logarithms.near

    def solution(self, point: Point) -> Point | None:
        oracle, near, earlier = self._oracle, self._near, math.inf
        if not np.array_equal(inside := self._logarithms.off_the_bounds(point.z), point.z):
            point = oracle.evaluate(inside)
        for _ in range(MOST_STEPS):
            if not math.isfinite(point.residual):
                break
            clear = near.for_jacobian(point.z)
            base = point if np.array_equal(clear, point.z) else oracle.evaluate(clear)
            model = oracle.linearize(base)
            slopes, is_exact = self._slopes(model, base)
            point = self._step(point, model, near.distances(clear), slopes, is_exact)
            error = self._logarithms.errors(point.z, point.value, slopes, oracle.problem.dim).max()
            if point.residual <= oracle.tol and has_converged(error, earlier):
                return point
            earlier = error
        return None

    def _slopes(self, model: LinearModel, point: Point) -> tuple[Array, bool]:
        """Each ∂F/∂(log r), and whether the model has them. Differences of F step too far."""
        near = self._near
        distances = near.distances(point.z)
        slopes = model.diagonal()[near.unknowns] * distances
        if self._oracle.has_exact_jacobian and (slopes > 0).all():
            return slopes, True
        further = self._oracle.evaluate(near.placed(point.z, 1.01 * distances))
        changes = np.abs(near.inward(further.value - point.value))
        return changes / np.log(near.distances(further.z) / distances), False

    def _step(
        self, point: Point, model: LinearModel, distances: Array, slopes: Array, is_exact: bool
    ) -> Point:
        """`distances` are those at which the model was made."""
        box, near, w, value = self._box, self._near, point.z, point.value
        is_held = box.is_fixed | (box.residual(w, value) != value)
        is_held[near.unknowns] = self._logarithms.have_underflowed(w, value) if is_exact else True
        probe = irregular(w.size) * np.minimum(box.room(w), 1)
        probe[near.unknowns] = 0
        gain = norm(model.apply(probe)) / norm(probe) if probe.any() else 1.0
        scaling = Scaling(model, np.full(w.size, (gain or 1.0) ** -0.5), _DAMPING)
        dw = ShiftedSystem(scaling, 0.0, is_held).step(value)
        # That solve is accurate in norm only. A Jacobi sweep makes each tiny entry accurate too.
        logs = near.inward(dw) / distances - near.inward(value + model.apply(dw)) / slopes
        return self._oracle.evaluate(self._logarithms.stepped(w, dw, logs))
