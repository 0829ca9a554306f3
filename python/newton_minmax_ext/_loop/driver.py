"""The one loop: stopping, counting, history, callback and progress, for every method."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.result import Record, Result, State, Status, built
from .._base.scope import OutOfTime, Scope
from .._base.types import Array
from .._stating.problem import Problem
from .._stating.structure.finder import StructureFound
from ..methods import Adaptive
from ..methods._contract import Breakdown, Iterate, Method, Oracle, Point
from ..methods._units import PLAIN_TOL
from . import messages
from .balancing import Balanced, may_balance
from .monitor import Monitor
from .progress import progress_bar
from .tolerance import AutomaticTolerance

# A solve may also stall beside a singular bound, where steps in the logarithm can finish it.
_WORTH_REFINING = Status.SOLVED, Status.LIMITED_BY_ROUNDING, Status.SUBPROBLEM_FAILED


def solve(
    problem: Problem,
    z0: ArrayLike | Result | None = None,
    method: Method | None = None,
    tol: float | None = None,
    max_iter: int = 10_000,
    callback: Callable[[State], bool | None] | None = None,
    progress: bool = False,
    *,
    max_time: float | None = None,
    rtol: float = 0.0,
    args: tuple[Any, ...] = (),
) -> Result:
    """Find z with ‖F(z)‖₂ ≤ tol: a saddle point, or a zero of a monotone operator.

    With constraints the residual is ‖z − Π(z − F(z))‖₂, or that of the optimality conditions.

    Args:
        problem: What to solve.
        z0: The starting point; zero by default. Given an earlier `Result`, the solve starts from
            its point and, if the constraints have the same shapes, from its multipliers.
        method: An object from `methods` or `baselines`; `methods.Adaptive()` by default.
        tol: The absolute bound on the residual that counts as success. By default it is 1e-8,
            or less where the problem's units are small, or more where rounding is larger.
        max_iter: The most iterations to take.
        callback: Called with a `State` after each iteration. It stops the solve by returning True
            or raising `StopIteration`.
        progress: Whether to show a progress bar on standard error.
        max_time: The most seconds to take. A call of F or a dense factorisation that has begun
            is finished first.
        rtol: A residual of this fraction of the start's also counts as success.
        args: Further arguments for each of the problem's functions.

    Returns:
        A `Result` with the best point found. Missing `tol` is a status, not an exception.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")
    method = Adaptive() if method is None else method
    if not isinstance(method, Method):
        raise TypeError(f"method must be an object such as methods.Adaptive(), got {method!r}")
    earlier, z0 = (z0, z0.z) if isinstance(z0, Result) else (None, z0)
    z = np.zeros(problem.dim) if z0 is None else checks.finite_vector("z0", z0, problem.dim).copy()
    tol = None if tol is None else checks.non_negative("tol", tol)
    max_iter = checks.integer("max_iter", max_iter, 0)
    checks.function("callback", callback, optional=True)
    max_time = checks.optional_positive("max_time", max_time)

    rtol = checks.non_negative("rtol", rtol)
    if args := args if isinstance(args, tuple) else (args,):
        problem = problem._with_args(args)
    _check_constraints(problem, method)
    oracle = Oracle(problem, tol, max_iter)
    return run_method(oracle, method, z, earlier, callback, progress, max_time, rtol)


def run_method(
    oracle: Oracle,
    method: Method,
    z: Array,
    earlier: Result | None = None,
    callback: Callable[[State], bool | None] | None = None,
    progress: bool = False,
    max_time: float | None = None,
    rtol: float = 0.0,
) -> Result:
    """`solve`, once its arguments are checked."""
    oracle.is_watched = callback is not None
    users_errors: Any = np.geterr() if callback else {}
    with Scope() as scope, np.errstate(all="ignore"):  # a trial point may leave F's domain
        run = _Run(oracle, method, z, earlier, rtol, max_time or math.inf, scope)
        with progress_bar(progress, run.history[0].residual_norm, oracle.tol) as show:
            while (status := run.reason_to_stop()) is None:
                iterate = run.advance()
                if iterate is None:
                    continue
                show(run.history[-1])
                if callback is not None:
                    scope.has_called_back = True
                    with np.errstate(**users_errors):
                        run.report_to(callback, iterate)
        status = run.settled(status)
        if status in _WORTH_REFINING and run.refine():
            status = Status.SOLVED
        if status is Status.SOLVED:
            scope.confirm(oracle.tol)
        elif status not in (Status.STOPPED_BY_CALLBACK, Status.TIME_LIMIT):
            scope.explain(oracle.tol)
        return run.result(status)


def _check_constraints(problem: Problem, method: Method) -> None:
    if problem._feasible_set is None or isinstance(method, Adaptive):
        return
    if not method._takes_constraints:
        raise ValueError(
            f"{type(method).__name__} cannot take constraints: use the default, methods.Adaptive()"
        )
    problem._feasible_set.refuse_nonlinear(type(method).__name__)


class _Run:
    """The bookkeeping of one solve."""

    def __init__(
        self,
        oracle: Oracle,
        method: Method,
        z0: Array,
        earlier: Result | None,
        rtol: float,
        max_time: float,
        scope: Scope,
    ) -> None:
        self.history: list[Record] = []
        self._oracle = oracle
        self._max_time = max_time
        self._scope = scope
        self._clock_start = time.perf_counter()
        self._average = z0
        self._total_weight = 0.0
        self._verdict: Status | None = None
        self._cause = self._note = ""
        self._is_adaptive = oracle.evaluator.may_restart = isinstance(method, Adaptive)
        start = oracle.start(z0, earlier)
        self._automatic: AutomaticTolerance | None = None
        if math.isfinite(start.residual):
            oracle.tol = max(oracle.tol, floor := rtol * start.residual)
            if oracle.is_tol_automatic:
                self._automatic = AutomaticTolerance(oracle, start, floor, earlier)
        elif oracle.is_infeasible(start):
            self._verdict = Status.INFEASIBLE
        else:
            self._verdict, self._cause = Status.NON_FINITE, "F(z0) is not finite."
        self._monitor, self._method = Monitor(oracle, start), method
        self._iterates: Iterator[Iterate] = method._iterates(oracle, start)
        self._record(Iterate(start, "start"), "start", start.residual)

    def reason_to_stop(self) -> Status | None:
        automatic = self._automatic
        if automatic.solution if automatic else self._monitor.best.residual <= self._oracle.tol:
            return Status.SOLVED
        if self._verdict is not None:
            return self._verdict
        if self.history[-1].nit >= self._oracle.max_iter:
            return self._explained(Status.ITERATION_LIMIT)
        if self._elapsed() >= self._max_time:
            return Status.TIME_LIMIT
        return None

    def advance(self) -> Iterate | None:
        """Take one iteration, or return None if the method broke down or ran out of time."""
        self._scope.deadline = self._clock_start + self._max_time
        try:
            iterate = self._next_iterate()
            if self._is_adaptive and may_balance(self._verdict, self._oracle, self._monitor):
                self._monitor = balanced = Balanced(self._oracle, self._monitor)
                self._iterates, self._verdict = balanced.iterates(), None
            if self._verdict and self._oracle.is_infeasible(self._monitor.best):
                self._verdict, self._cause = Status.INFEASIBLE, ""
            return iterate
        except OutOfTime:
            self._verdict, self._cause = Status.TIME_LIMIT, ""
            return None
        finally:
            self._scope.deadline = math.inf

    def _next_iterate(self) -> Iterate | None:
        try:
            iterate = next(self._iterates)
        except StructureFound:  # factors can now take the place of GMRES
            self._iterates = self._method._iterates(self._oracle, self._monitor.best)
            return None
        except Breakdown as breakdown:
            self._verdict = self._monitor.diagnose() or breakdown.status
            self._cause = str(breakdown) if self._verdict is breakdown.status else ""
            return None
        except RuntimeError as error:  # how a generator passes on the user's StopIteration
            if isinstance(error.__cause__, StopIteration):
                raise error.__cause__ from None
            raise
        self._verdict = self._monitor.observe(iterate.point, iterate.kind == "interior")
        if self._automatic:
            self._automatic.observe(iterate.point)
        self._add_to_average(iterate.point, iterate.step_size)
        for kind, residual in iterate.unreported:
            self._record(iterate, kind, residual)
        self._record(iterate, iterate.kind, iterate.point.residual)
        return iterate

    def report_to(self, callback: Callable[[State], bool | None], iterate: Iterate) -> None:
        began = time.perf_counter()
        z = iterate.point.z[: self._oracle.problem.dim]
        z_hat = z if iterate.z_hat is None else iterate.z_hat[: z.size]
        record = vars(self.history[-1])
        state = State(**record, z=z.copy(), z_hat=z_hat.copy(), z_average=self._z_average())
        try:
            wants_stop = callback(state)
        except StopIteration:  # SciPy's convention
            wants_stop = True
        if isinstance(wants_stop, bool | np.bool_) and wants_stop:
            self._verdict = self._verdict or Status.STOPPED_BY_CALLBACK
        self._clock_start += time.perf_counter() - began

    def settled(self, status: Status) -> Status:
        """The status, once an automatic tolerance has had the last word."""
        if automatic := self._automatic:
            if not automatic.solution:
                automatic.settle(self._monitor.best, status)
            if automatic.solution:
                status, self._note = Status.SOLVED, automatic.note
                self._monitor.best = self._monitor.last = automatic.solution
            # The last phase and the checks are never stricter than the plain tolerance.
            self._oracle.tol = automatic.tol if automatic.tol > PLAIN_TOL else PLAIN_TOL
        return status

    def refine(self) -> bool:
        """Whether unknowns beside a bound on which F is infinite now have relative accuracy."""
        oracle, monitor = self._oracle, self._monitor
        if not (found := oracle.finish(monitor.best)):
            return False
        monitor.best = monitor.last = found.point
        if found.kind == "unrefined" and found.point.residual <= oracle.tol:
            self._note = messages.ONLY_ABSOLUTE_ACCURACY
        self.history[-1] = dataclasses.replace(
            self.history[-1],
            residual_norm=found.point.residual,
            nfev=oracle.evaluator.nfev,
            njev=oracle.evaluator.njev,
        )
        return found.kind == "refined"

    def result(self, status: Status) -> Result:
        best, oracle = self._monitor.best, self._oracle
        z, (of_x, of_y) = best.z[: oracle.problem.dim], oracle.multipliers(best)
        tol = oracle.tol
        if status is Status.SOLVED:
            if self._automatic and best.residual <= self._automatic.tol:
                tol = self._automatic.tol
            cause = messages.active_constraints(of_x + of_y, tol)
        else:
            cause = oracle.cause_of(status, best) or self._cause
        message = messages.describe(status, best.residual, tol, cause, bool(of_x + of_y))
        if self._note:
            message += f" {self._note}"
        elif self._monitor.blames_a_jump(status):
            message = messages.describe_jump(best.residual, tol, bool(of_x + of_y))
        elif status is Status.DIVERGING and not self._is_adaptive:
            message += f" {messages.TRY_THE_DEFAULT}"
        return built(
            Result,
            z=z,
            x=z[: oracle.problem.dim_x],
            y=z[oracle.problem.dim_x :],
            z_last=self._monitor.last.z[: z.size].copy(),
            z_average=self._z_average(),
            residual_norm=best.residual,
            status=status,
            message=message,
            nit=self.history[-1].nit,
            nfev=oracle.evaluator.nfev,
            njev=oracle.evaluator.njev,
            elapsed=self._elapsed(),
            history=tuple(self.history),
            multipliers_x=of_x,
            multipliers_y=of_y,
            tol=tol,
        )

    def _explained(self, limit: Status) -> Status:
        """A limit's status, or the deeper cause if the iterates showed one."""
        if self._monitor.is_not_monotone():
            return Status.NOT_MONOTONE
        if self._monitor.is_drifting():
            self._cause = messages.DRIFT
        return limit

    def _add_to_average(self, point: Point, weight: float | None) -> None:
        if weight and math.isfinite(point.residual):
            self._total_weight += weight
            share = weight / self._total_weight
            self._average = (1 - share) * self._average + share * point.z[: self._average.size]

    def _z_average(self) -> Array:
        if not self._total_weight:
            return self._monitor.best.z[: self._average.size].copy()
        z, feasible = self._average, self._oracle.problem._feasible_set
        return feasible.box.clip(z) if feasible else z.copy()  # a mean may round past a bound

    def _record(self, iterate: Iterate, kind: str, residual: float) -> None:
        evaluator, self._oracle.nit = self._oracle.evaluator, len(self.history)
        self.history.append(
            built(
                Record,
                nit=len(self.history),
                residual_norm=residual,
                elapsed=self._elapsed(),
                nfev=evaluator.nfev,
                njev=evaluator.njev,
                kind=kind,
                step_size=iterate.step_size,
                rho=iterate.rho,
                sample_size=iterate.sample_size,
                subproblem_method=iterate.subproblem_method,
            )
        )

    def _elapsed(self) -> float:
        return time.perf_counter() - self._clock_start
