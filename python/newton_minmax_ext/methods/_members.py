"""Answers the questions of the core's `Member`s, which are the default method with constraints."""

from typing import NamedTuple

import numpy as np

from .._base.native import core
from .._base.result import Status
from .._base.types import Array
from .._stating.evaluator import Evaluator, ProblemEvaluator
from ._points import Breakdown, Iterate, Point

# These two follow the enumerations of cpp/box/member.hpp.
_VALUE, _SECOND_VALUE, _JACOBIAN, _REPORT = range(4)
_STEPS = "start", "projection", "newton", "interior", "trial", "damped", "extragradient"
_KINDS = *_STEPS, "stalled", "stuck", "refined", "unrefined"
JACOBIAN_NOT_FINITE = Status.NON_FINITE, "The Jacobian holds NaN or infinity."
NO_FINITE_STEP = Status.NON_FINITE, "F is not finite at any step from here."
MODEL_FAILED = (
    Status.LIMITED_BY_ROUNDING,
    "F does not follow its Jacobian over even the shortest step.",
)
_BREAKDOWNS = JACOBIAN_NOT_FINITE, NO_FINITE_STEP, (Status.SUBPROBLEM_FAILED, ""), MODEL_FAILED
_SHARED_SET = np.empty((1, 0))


class Options(NamedTuple):
    """`Member::Options`."""

    tol: float
    max_steps: int
    nonlinear_rows: int
    is_affine: bool = False
    is_noisy: bool = False
    reports: bool = False
    reports_every_step: bool = False
    takes_newton_steps: bool = True
    may_be_singular: bool = True
    hides_zero: bool = False
    has_exact_jacobian: bool = True
    finds_face: bool = False


def advance(batch: "core.Batch", evaluator: Evaluator) -> bool:
    """Goes on until a member reports or all have ended, and says whether one reports."""
    need, rows, z = batch.next(None)
    while need < _REPORT:
        asked = evaluator if rows is None else evaluator.only(rows)
        if need == _JACOBIAN:
            answer = asked.jacobians(z, batch.residual())
        else:
            answer = asked.values(z) if need == _VALUE else asked.second_values(z)
        need, rows, z = batch.next(answer)
    return need == _REPORT


class Member:
    """A batch of one, which reports its iterates. `entries` are multipliers to start from."""

    def __init__(
        self, evaluator: ProblemEvaluator, z0: Array, entries: Array | None, options: Options
    ) -> None:
        assert evaluator.feasible is not None
        self._evaluator = evaluator
        self.batch = core.Batch(evaluator.feasible.lifting, _SHARED_SET, z0, entries, options)
        self.start = self.next().point

    def next(self) -> Iterate:
        """The next iterate, or the best point of a run of Newton's method that has failed."""
        if not advance(self.batch, self._evaluator):
            (events,) = self.batch.news()  # none if F was not finite at the start
            cause = _BREAKDOWNS[events[-1][0] - len(_KINDS)] if events else NO_FINITE_STEP
            raise Breakdown(*cause)
        return self._reported()

    def finish(self, point: Point) -> Iterate | None:
        """The last phase. Returns None if no unknown is beside a bound on which F is infinite."""
        assert point.lifted is not None
        self.batch.finish(point.lifted[0], point.value, point.residual)
        return self._reported() if advance(self.batch, self._evaluator) else None

    def _reported(self) -> Iterate:
        (*earlier, (event, residual)), w, F, G, path = self.batch.news()
        point, kind = Point(w[: F.size], F, residual, (w, G)), _KINDS[event]
        if kind in ("damped", "extragradient"):
            anchor, rho = self.batch.proximal_term()
            return Iterate(point, kind, anchor, None, rho, None, path)
        unreported = [(_KINDS[event], residual) for event, residual in earlier]
        return Iterate(point, kind, None, None, None, None, path, unreported)
