"""One call of `saddle_point` or `root`, in NumPy: its settings, and the solve of one member."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Array, Indices, Matrix
from .._constraints.feasible_set import FeasibleSet
from .._constraints.reading import Limits, read
from .._constraints.sides import joined_box
from .._loop.batch import group_size
from .._loop.driver import run_method
from .._loop.orientation import solve_either_sign
from .._stating.autodiff import Differentiated, Program
from .._stating.edges import gradient_near
from .._stating.jacobians import exact_jacobian
from .._stating.problem import Problem
from ..methods import Adaptive
from ..methods._contract import Oracle
from ..methods._units import PLAIN_TOL
from .face import Faces
from .lagrangian import Lagrangian
from .layout import Layout
from .learned_sets import LearnedSets

# Above this order the full method, which reuses its factors, gains more than a stack does.
_LARGEST_STACKED = 200


class Task:
    """All of a problem but its function.

    Here z is all the unknowns of `lagrangian`. A member's outcome is the vector that face.py
    describes, or NaN after a failure. The task outlives a trace, so it must hold no tracer.

    Attributes:
        faces: Those of the feasible set, with placeholders for the data of `sets`.
        multipliers: The places in z of the nonlinear constraints' multipliers.
        box: The bounds on z, or None if nothing is constrained. The data do not change them.
    """

    def __init__(
        self,
        layout: Layout,
        sets: LearnedSets,
        lagrangian: Lagrangian,
        tol: float | None,
        max_iter: int,
        matrix_free: bool | None,
        throw: bool,
    ) -> None:
        self.stated_tol = None if tol is None else checks.non_negative("tol", tol)
        self.tol = PLAIN_TOL if self.stated_tol is None else self.stated_tol  # for the checks
        self.max_iter = checks.integer("max_iter", max_iter, 0)
        self.throw, self.sets = bool(throw), sets
        m, n, of_x, of_y = lagrangian.lengths
        has_objective, self.dim = len(layout.sizes) == 2, m + n + of_x + of_y
        self.dim_x = m if has_objective else self.dim
        self._players, self._sides = (slice(0, m), slice(m, m + n)), lagrangian.sides
        self.multipliers = np.arange(m + n, self.dim)
        self.precision = np.hstack([layout.precision, np.zeros((2, of_x + of_y))])
        functions = Differentiated(Program.value, self.dim_x, self.dim - self.dim_x, matrix_free)
        functions.has_objective, functions.last_minimising = has_objective, of_y
        feasible = self._feasible_set(np.arange(1.0, 1 + sets.size))
        self.functions, self.faces = functions, Faces(feasible, self.dim)
        self.box = functions.box = feasible.box if feasible else None
        self._problem = Problem(
            functions.operator, functions.jacobian, dim_x=self.dim_x, dim_y=self.dim - self.dim_x
        )
        self._problem._feasible_set, self._problem._sides = feasible, self._sides

    @property
    def is_small(self) -> bool:
        return self.dim <= _LARGEST_STACKED and not self.functions.uses_products

    def stack_width(self, members: int) -> int:
        """The most members that are evaluated at once, or 0 if each is treated alone."""
        is_stacked = members > 1 and self.is_small
        return group_size(members, self.dim, self.faces.feasible) if is_stacked else 0

    @functools.cached_property
    def numbers_of_sets(self) -> tuple[Array, Indices]:
        """Constants, and where each of `faces.numbers` is in those constants and then the data."""
        numbers = self.faces.numbers
        # The placeholders count from 1, so a number that changes with them names its own place.
        is_learned = self._faces_of(np.arange(2.0, 2 + self.sets.size)).numbers != numbers
        places = np.where(is_learned, numbers.size + numbers - 1, np.arange(numbers.size))
        return numbers, places.astype(np.intp)

    def numbers(self, data: Array) -> Array:
        """Each member's `faces.numbers`, or empty rows if none is learned."""
        if not self.sets.size:
            return np.empty((len(data), 0))
        constants, places = self.numbers_of_sets
        return np.hstack([np.tile(constants, (len(data), 1)), data])[:, places]

    def exact_jacobian(self, program: Program, z: Array, units: Array) -> Callable[[], Matrix]:
        return exact_jacobian(self._problem._with_args((program,)), z, units)

    def confirm(self, program: Program, z: Array) -> bool:
        """The checks with which `solve` ends a success. Returns whether f uses low precision."""
        is_narrow = program.narrows(z)
        if is_narrow or self.functions.has_objective:
            with np.errstate(all="ignore"):
                gradient = gradient_near(program.gradient, z, self.box)
                if np.isfinite(gradient).all():
                    self.functions.confirm(program, z, gradient, self.tol, is_narrow)
        return is_narrow

    def solve(self, program: Program, z0: Array, data: Array, steps_taken: int = 0) -> Array:
        """One member's outcome, by the full method."""
        failure = np.full(self.faces.outcome_size, math.nan)
        try:
            checks.finite_vector("z0", z0)
            feasible = self._faces_of(data).feasible
        except ValueError:  # such as the NaN of an earlier failure
            if self.throw:
                raise
            return failure
        F, J = self.functions.operator, self.functions.jacobian
        max_iter = max(self.max_iter - steps_taken, 0)
        problem = copy.copy(self._problem)  # which keeps the Jacobian's structure for all members
        problem._feasible_set, problem._stated = feasible, self._problem
        if self.functions.has_objective or feasible:
            oracle = Oracle(problem._with_args((program,)), self.stated_tol, max_iter)
            oracle.finds_face = True
            result = run_method(oracle, Adaptive(), z0.copy())
        else:
            options: dict[str, Any] = {
                "tol": self.stated_tol,
                "max_iter": max_iter,
                "args": (program,),
            }
            result = solve_either_sign(F, J, z0, stated=self._problem, **options)
        if result.success:
            return self.faces.outcomes(oracle.face, self.precision)[0] if feasible else result.z
        if self.throw:
            raise RuntimeError(f"The solve failed, with status {result.status}. {result.message}")
        return failure

    def _faces_of(self, data: Array) -> Faces:
        return Faces(self._feasible_set(data), self.dim) if self.sets.size else self.faces

    def _feasible_set(self, data: Array) -> FeasibleSet | None:
        players = zip(self.sets.names, self.sets.items(data), self._players, strict=False)
        items = [item for player in players for item in read(*player)]
        if self.multipliers.size:
            box = joined_box(self._sides)
            items.append(Limits(slice(self.multipliers[0], self.dim), box.lower, box.upper))
        return FeasibleSet(items, len(items), self.dim_x, self.dim) if items else None
