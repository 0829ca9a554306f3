"""A method's access to the problem during one solve."""

import functools
import math

import numpy as np

from .._base.result import Result, Status
from .._base.types import Array, Matrix
from .._base.vectors import distance, norm
from .._constraints.box import HUGE
from .._constraints.feasible_set import ByItem, FeasibleSet
from .._constraints.set_model import SetModel
from .._linear.blocks import Block, BlockMatrix
from .._linear.choice import linear_model, structured_model
from .._linear.krylov import KrylovModel
from .._linear.model import LinearModel, NonFiniteError, Preconditioner
from .._stating.evaluator import ProblemEvaluator
from .._stating.noise import length_of_change, rounding_level
from .._stating.problem import Problem
from .._stating.structure.finder import StructureFound
from ._members import JACOBIAN_NOT_FINITE, Member, Options
from ._points import Breakdown, Iterate, Point, solved
from ._units import PLAIN_TOL

# The way to a solution is longer than `Oracle.length` by up to J's condition number.
_REACH = 10


class Oracle:
    """Points, linear models and projections. With constraints, a model's steps end in the set.

    Attributes:
        evaluator: It gives F and its Jacobian, and counts them.
        feasible: The set that the points lie in, or None.
        tol: The residual that the steps aim at. It may change while they are under way.
        is_watched: Whether a callback wants to see every iterate.
        finds_face: Whether `finish` is to find `face`, for a derivative.
        linear_length: ‖F‖ over a slope of F, or 0. It is free, but huge where F saturates.
        nit: The iterations so far.
    """

    is_watched, finds_face, linear_length, nit = False, False, 0.0, 0
    _model: LinearModel | None = None
    # The last member that was made, and whether it is still at its start.
    _member: Member
    _is_unused = True
    # Whether the set is proven empty, and the residual of the last point from which that was tried.
    _is_empty, _searched_at = False, math.inf
    # The last model that took a step in the set. A point that follows gets its multipliers.
    _last_used: SetModel

    def __init__(self, problem: Problem, tol: float | None, max_iter: int) -> None:
        self.problem, self.max_iter, self.is_tol_automatic = problem, max_iter, tol is None
        self.tol = PLAIN_TOL if tol is None else tol
        self.evaluator = ProblemEvaluator(problem)
        self.feasible: FeasibleSet | None = None

    def start(self, z0: Array, earlier: Result | None) -> Point:
        z0, known = self.evaluator.start(z0, earlier)
        self.feasible = feasible = self.evaluator.feasible
        if feasible is not None:
            self._member = self._new_member(z0, known and feasible.joined(*known))
        self._start = self.evaluate(z0) if feasible is None else self._member.start
        return self._start

    def size_at(self, z: Array, length: float | None = None) -> float:
        """A typical length at z, in any units. `length` stands in for the measured one."""
        return _REACH * (self.length if length is None else length) + distance(z, self._start.z)

    @functools.cached_property
    def length(self) -> float:
        """The distance from the start, along −F, over which F changes by its own norm."""
        start, force = self._start, self.unbalanced_force(self._start)
        return length_of_change(self.value_at, start.z, start.value, force, self.linear_length)

    def aim_at(self, tol: float) -> None:
        self.tol = tol
        if self.feasible:
            self._member.batch.set_tol(tol)

    def member_at(self, start: Point) -> Member:
        """The default method with constraints, from a point that this oracle has given."""
        if not (self._is_unused and self._member.start is start):
            self._member = self._new_member(start.z, self._entries(start))
        self._is_unused = False
        self._member.batch.set_tol(self.tol)
        return self._member

    def finish(self, best: Point) -> Iterate | None:
        """The last phase of any method with constraints, as `Member.finish` returns it."""
        if self.feasible is None or not (self.finds_face or self.evaluator.may_be_singular):
            return None
        while True:
            try:
                self._member.batch.set_tol(self.tol)
                return self._member.finish(best)
            except StructureFound:  # factors can now take the place of GMRES
                self._member = self._new_member(best.z, self._entries(best))

    @property
    def face(self) -> Array:
        """That of the solution, as `Batch.faces` gives it."""
        return self._member.batch.faces()

    def projected_start(self, start: Point) -> Point:
        """The start for a method whose points stay in the set."""
        if self.feasible is None or start.lifted is None:
            return start
        self._last_used = self._projector
        z = self.projected_step(start.z, no_force := np.zeros(start.z.size), 1.0)
        known = start.lifted[0][z.size :]
        _, miss = self.feasible.lifting.evaluate(np.append(z, 0 * known), no_force)
        if miss > self.tol and self.is_infeasible(start):
            raise Breakdown(Status.INFEASIBLE, "")
        self._projector.multipliers = known
        return self.evaluate(z)

    def evaluate(self, z: Array) -> Point:
        """The multipliers are the projection's if it is direct, and otherwise the last step's."""
        evaluator, feasible = self.evaluator, self.feasible
        if feasible is None:
            residual = norm(F := evaluator.counted(self.problem.operator, z))
            return Point(z, F, math.inf if math.isnan(residual) else residual)
        z, lifting, known = feasible.box.clip(z), feasible.lifting, self._last_used.multipliers
        F = evaluator.value(z) if norm(z) < math.inf else np.full(z.size, math.inf)
        known = None if lifting.has_projection else known
        w = lifting.lifted(z, F, None) if known is None else np.append(z, known)
        G, residual = lifting.evaluate(w, F)
        return Point(z, F, residual, (w, G))

    def value_at(self, z: Array) -> Array:
        """F at the nearest point within the bounds."""
        return self.evaluator.value(self.feasible.box.clip(z) if self.feasible else z)

    def projected_step(self, z: Array, force: Array, length: float) -> Array:
        """Π(z − length·force), where Π projects onto the set."""
        if self.feasible is None:
            return z - length * force
        if not norm(move := length * force) + norm(z) < math.inf:
            return np.full(z.size, math.nan)
        if self.feasible.lifting.has_projection:
            return self.feasible.lifting.projected(z, move)
        return z + solved(self._used(self._projector, z).shifted_step(force, 1 / length)).dz

    def natural_residual(self, point: Point) -> float:
        """‖z − Π(z − F(z))‖."""
        if self.feasible is None or self.feasible.lifting.has_projection:
            return point.residual
        return norm(point.z - self.projected_step(point.z, point.value, 1.0))

    def linearize(
        self, point: Point, jacobian: Matrix | None = None, subproblem: str = "auto"
    ) -> LinearModel:
        """The model at `point`. A method that passes its own `jacobian` counts it in `njev`."""
        if self.feasible and subproblem != "auto":
            raise ValueError(f"subproblem must be 'auto' with constraints, got {subproblem!r}")
        evaluator, model, is_same = self.evaluator, self._model, False
        may_restructure = jacobian is None and subproblem == "auto"
        try:
            if jacobian is None:
                jacobian, is_same = evaluator.jacobian(*point[:3], may_restructure)
            make = evaluator.preconditioner(point.z)
            if model is None or make or not is_same:
                model = self._new_model(point, jacobian, make, subproblem, may_restructure)
        except NonFiniteError:
            raise Breakdown(*JACOBIAN_NOT_FINITE) from None
        except OverflowError as error:
            raise Breakdown(Status.NON_FINITE, f"The Jacobian overflows: {error}.") from None
        self._model = self._used(model, point.z) if isinstance(model, SetModel) else model
        if isinstance(model, KrylovModel) and evaluator.difference_cost:
            model.max_products = evaluator.difference_cost
        if self.problem.has_jacobian and not math.isfinite(model.gain):
            raise Breakdown(Status.NON_FINITE, "A product with the Jacobian is not finite.")
        return model

    def unbalanced_force(self, point: Point) -> Array:
        """The part of F that no constraint resists."""
        if self.feasible is None or point.lifted is None:
            return point.value
        return self.feasible.box.residual(point.z, point.lifted[1][: point.z.size])

    def rounding_level(self, point: Point) -> float:
        """How much of the point's residual rounding can account for."""
        if self.feasible is None or point.lifted is None:
            return rounding_level(self.value_at, point.z, point.value, None)
        (w, G), box, lifting = point.lifted, self.feasible.lifted_box, self.feasible.lifting
        # An unknown that rests on its bound adds nothing to the residual, however noisy its force.
        weights = np.where(box.residual(w, G) == G, lifting.units(), 0)

        def weighted(at: Array) -> Array:
            return weights * lifting.evaluate(at, self.value_at(at[: point.z.size]))[0]

        return rounding_level(weighted, w, weights * G, box)

    def is_infeasible(self, point: Point) -> bool:
        """Whether the set is proven empty. Only a much better point is worth another search."""
        if self.feasible and not self._is_empty and point.residual <= self._searched_at / 2:
            from .._constraints.emptiness import is_proven_empty

            is_first, suspects = self._searched_at == math.inf, self.evaluator.suspects()
            self._searched_at = min(point.residual, HUGE)
            self._is_empty = is_first and is_proven_empty(self.feasible, point.z)
            self._is_empty = self._is_empty or bool(suspects and suspects.have_no_point(point.z))
        return self._is_empty

    def cause_of(self, status: Status, point: Point) -> str:
        """What nonlinear constraints have to do with a failure whose best point is `point`."""
        if status is Status.LIMITED_BY_ROUNDING and (name := self.evaluator.differenced_constraint):
            return f"{name} has no jac, and differences lose digits. Give it one."
        suspects = self.evaluator.suspects()
        return suspects.cause_of(status, point.z, self.tol) if suspects else ""

    def multipliers(self, point: Point) -> ByItem:
        """An array for each item of `constraints_x`, and of `constraints_y`."""
        if self.feasible is None:
            return (), ()
        return self.evaluator.multipliers(point.z, self.feasible.split(self._entries(point)))

    def _entries(self, point: Point) -> Array:
        assert self.feasible is not None
        assert point.lifted is not None
        return self.feasible.lifting.multipliers(*point.lifted)

    def _new_member(self, z0: Array, entries: Array | None) -> Member:
        evaluator = self.evaluator
        options = Options(
            self.tol,
            min(self.max_iter - self.nit, 2**62),
            evaluator.nonlinear_rows,
            evaluator.is_affine,
            is_noisy=bool(evaluator.differenced_constraint),
            reports=True,
            reports_every_step=self.is_watched,
            may_be_singular=evaluator.may_be_singular,
            hides_zero=evaluator.hides_zero,
            has_exact_jacobian=evaluator.has_exact_jacobian,
            finds_face=self.finds_face,
        )
        while True:
            try:
                return Member(evaluator, z0, entries, options)
            except StructureFound:  # the start's residual needs the nonlinear rows' gradients
                continue

    def _new_model(
        self, point: Point, J: Matrix, make: Preconditioner | None, path: str, is_free: bool
    ) -> LinearModel:
        if self.feasible:
            return SetModel(self.feasible, point.z, J, make)
        earlier = None if isinstance(self._model, KrylovModel) else self._model
        return (
            structured_model(J, make, earlier) if is_free else linear_model(J, path, make, earlier)
        )

    @functools.cached_property
    def _projector(self) -> SetModel:
        """A projection is the subproblem with J = 0 and a fixed shift."""
        assert self.feasible is not None
        zeros = np.zeros(self.problem.dim)
        return SetModel(self.feasible, zeros, BlockMatrix(zeros.size, [Block(zeros)]))

    def _used(self, model: SetModel, z: Array) -> SetModel:
        model.origin, model.multipliers = z, self._last_used.multipliers
        self._last_used = model
        return model
