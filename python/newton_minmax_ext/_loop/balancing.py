"""A second run of the default method, on r∘F, after F has shown that it is not monotone.

Without constraints and over bounds, weights r > 0 keep the solutions. A gradient or a saddle
operator has |Jᵢⱼ| = |Jⱼᵢ|, so the weights that restore this undo a change of the equations' units.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from .._base.result import Status
from .._base.types import Array, Matrix, Operator
from .._base.vectors import dot, irregular, norm
from .._constraints.box import PLAIN_MARGIN
from .._linear.balance import balancing_weights, with_rows_scaled
from .._linear.krylov import Map
from .._linear.model import Preconditioner
from .._stating.evaluator import ProblemEvaluator
from .._stating.structure.finder import StructureFound
from ..methods import Adaptive
from ..methods._contract import Breakdown, Iterate, Oracle, Point
from .monitor import Monitor

# Weights that differ by more than this show mixed units, which hinder the method in any case.
_MIXED_UNITS = 100


def may_balance(verdict: Status | None, oracle: Oracle, monitor: Monitor) -> bool:
    """Weights are tried once, and not across a row or a ball, where they change the solution."""
    if verdict is not Status.NOT_MONOTONE or isinstance(monitor, Balanced):
        return False
    return not oracle.feasible or oracle.feasible.lifted_box.lower.size == oracle.problem.dim


class Balanced(Monitor):
    """Keeps the best point in the user's units, and leaves the diagnosis to a monitor of r∘F."""

    def __init__(self, oracle: Oracle, first: Monitor) -> None:
        super().__init__(oracle, first.best)
        self.last, self._judge = first.last, first

    def diagnose(self, patient: bool = False) -> Status | None:
        return None

    def is_not_monotone(self) -> bool:
        return self._judge.is_not_monotone()

    def iterates(self) -> Iterator[Iterate]:
        """They begin at the start again, so that they do not depend on the units."""
        stated, start = self._oracle, self._judge._start
        if (r := _promising_weights(stated, start, *self._judge._suspects or ())) is None:
            raise Breakdown(Status.NOT_MONOTONE, "")
        if feasible := stated.feasible:
            stated.member_at(start)  # so that the last phase has no Jacobian from the first run
        oracle = Oracle(stated.problem, 0.0, stated.max_iter)  # only the loop judges success
        oracle.evaluator, oracle.is_watched = _WeightedEvaluator(stated.evaluator, r), True
        self._judge = judge = Monitor(oracle, oracle.start(start.z, None))
        while True:
            with contextlib.suppress(StructureFound):
                for iterate in Adaptive()._iterates(oracle, judge.best):
                    verdict = judge.observe(iterate.point, iterate.kind == "interior")
                    z, F = iterate.point.z, iterate.point.value / r
                    G, residual = feasible.lifting.evaluate(z, F) if feasible else (F, norm(F))
                    yield iterate._replace(
                        point=Point(z, F, residual, (z, G) if feasible else None)
                    )
                    if verdict:
                        raise Breakdown(verdict, "")


def _promising_weights(oracle: Oracle, start: Point, a: Point, b: Point) -> Array | None:
    """Those of J near the start, if they clear the suspects a and b, or show mixed units."""
    # At 0 and on a bound, J is often 0 or infinite.
    z = np.where(start.z == 0, PLAIN_MARGIN * abs(irregular(start.z.size)), start.z)
    z = oracle.feasible.box.off_the_bounds(z, PLAIN_MARGIN) if oracle.feasible else z
    F = oracle.value_at(z)
    while True:
        with contextlib.suppress(StructureFound):
            J, _ = oracle.evaluator.jacobian(z, F, math.inf)
            r = balancing_weights(J, oracle.problem._has_either_sign)
            break
    if r is None or not math.isfinite(norm(r * start.value) + norm(1 / r)):
        return None
    is_cleared = dot(b.z - a.z, r * (b.value - a.value)) >= 0
    return r if is_cleared or abs(r).max() > _MIXED_UNITS * abs(r).min() else None


class _WeightedEvaluator(ProblemEvaluator):
    """That of r∘F. The evaluator of F does the work, and counts it."""

    def __init__(self, stated: ProblemEvaluator, r: Array) -> None:
        super().__init__(stated.problem)
        self._stated, self._r, self._jacobians = stated, r, stated._jacobians

    def counted(self, operator: Operator, z: Array) -> Array:
        return self._r * self._stated.counted(operator, z)

    def jacobian(
        self, z: Array, value: Array, residual: float, keeps_blocks: bool = True
    ) -> tuple[Matrix, bool]:
        J, _ = self._stated.jacobian(z, value / self._r, residual, keeps_blocks)
        return with_rows_scaled(J, self._r), False

    def preconditioner(self, u: Array) -> Preconditioner | None:
        def weighted(shift: float) -> Matrix:
            assert make is not None
            P = make(shift / float(np.median(self._r)))
            return Map(lambda v: P @ (v / self._r))

        return weighted if (make := self._stated.preconditioner(u)) else None
