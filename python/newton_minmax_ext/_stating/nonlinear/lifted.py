"""A problem's nonlinear constraints, as terms of the operator in u = (z, ν) of sides.py."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.result import Result
from ..._base.types import Array, Matrix
from ..._constraints.box import Box, is_infinite
from ..._constraints.feasible_set import ByItem, FeasibleSet
from ..._constraints.sides import Sides, joined_box
from ..._linear.blocks import Block
from ..problem import Problem
from .terms import Term, term_of


class _Constraint(NamedTuple):
    """It constrains u[variables], and its multipliers are u[place]."""

    term: Term
    sides: Sides
    variables: slice
    place: slice

    def multipliers(self, u: Array) -> Array:
        """An entry for each row, which is the sum of those of its limits."""
        return np.bincount(self.sides.rows, u[self.place], self.term.rows).astype(np.float64)

    def blocks(self, u: Array) -> list[Block]:
        hessian, gradients = self.term.derivatives(u[self.variables], self.multipliers(u))
        if gradients is None:
            return [Block(self._products(hessian[0].matrix, u.size))]
        left, rows = self.variables.start, self.sides.rows
        blocks = [
            Block(b.matrix, left + b.row, left + b.column, b.factor, b.mirror) for b in hessian
        ]
        normals = gradients[rows] if isinstance(gradients, np.ndarray) else gradients.tocsr()[rows]
        return [*blocks, Block(normals, self.place.start, left, -1, 1)]

    def _products(self, whole: Matrix, size: int) -> Matrix:
        from scipy.sparse.linalg import LinearOperator

        def product(move: Array) -> Array:
            own, result = move.ravel()[self.variables], np.zeros(size)
            change = whole @ np.concatenate([own, self.multipliers(move.ravel())])
            result[self.variables] = change[: own.size]
            result[self.place] = change[own.size :][self.sides.rows]
            return result

        return LinearOperator((size, size), product, dtype=np.float64)


class LiftedConstraints:
    """Those of `stated` during one solve. Only a value, here at z, shows how many rows one has.

    Attributes:
        sides: Those of each constraint.
        terms: The term of each.
        feasible: The set of u.
    """

    def __init__(self, problem: Problem, stated: FeasibleSet, z: Array) -> None:
        self._dim, self._box, size = z.size, stated.box, z.size
        # Each is under its place among the items of both players.
        self._constraints: dict[int, _Constraint] = {}
        for index, item in stated.nonlinear.items():
            box = Box(self._box.lower[item.variables], self._box.upper[item.variables])
            term = term_of(item, problem, z[item.variables], box, may_restart=True)
            sides = Sides(item.name, item.lower, item.upper, term.rows)
            place = slice(size, size := size + sides.rows.size)
            self._constraints[index] = _Constraint(term, sides, item.variables, place)
        self.sides = [constraint.sides for constraint in self._constraints.values()]
        self.terms = [constraint.term for constraint in self._constraints.values()]
        box = joined_box(self.sides)
        self.feasible = stated.with_unknowns(box.lower, box.upper)

    def operator(self, u: Array) -> Array:
        """(∇cᵀν, b − c). A constraint that is not finite there has infinity for b − c."""
        force = np.zeros(u.size)
        for own in self._constraints.values():
            try:
                push, value = own.term.force(u[own.variables], own.multipliers(u))
            except (ValueError, ArithmeticError) as error:
                if not is_infinite(error, self._box, u[: self._dim]):
                    raise
                push = value = np.array(math.nan)
            is_finite = np.isfinite(push).all()
            force[own.variables] += push
            force[own.place] = own.sides.limits - value[own.sides.rows] if is_finite else math.inf
        return force

    def blocks(self, u: Array) -> list[Block]:
        """The Jacobian of `operator`."""
        return [block for own in self._constraints.values() for block in own.blocks(u)]

    def start(self, z: Array, earlier: Result | None) -> tuple[Array, ByItem | None]:
        """u, and the multipliers of the items of `feasible`, as far as they are known."""
        u = np.append(z, np.zeros(self.feasible.dim - z.size))
        if earlier is None:
            return u, None
        arrays = list(earlier.multipliers_x + earlier.multipliers_y)
        for index, own in self._constraints.items():
            if index < len(arrays) and arrays[index].size == own.term.rows:
                u[own.place], arrays[index] = (
                    own.sides.box.clip(arrays[index][own.sides.rows]),
                    z[:0],
                )
        count = len(earlier.multipliers_x)
        return u, (tuple(arrays[:count]), (*arrays[count:], u[z.size :]))

    def multipliers(self, u: Array, of_x: tuple[Array, ...], of_y: tuple[Array, ...]) -> ByItem:
        """The inverse of `start`. The last item of `feasible` is the bounds on ν."""
        arrays = list(of_x + of_y[:-1])
        for index, own in self._constraints.items():
            arrays[index] = own.multipliers(u)
        return tuple(arrays[: len(of_x)]), tuple(arrays[len(of_x) :])
