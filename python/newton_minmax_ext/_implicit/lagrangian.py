"""Nonlinear constraints, as terms of a Lagrangian that is written in the user's framework.

The unknowns are the u = (z, ν) of _constraints/sides.py. A limit b of a constraint c adds ν·(c − b)
to the cost of its player. The framework then batches c, and differentiates it and b in all that
they depend on.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._constraints.box import HUGE
from .._constraints.reading import read
from .._constraints.sets import is_learned
from .._constraints.sides import Sides
from .operations import Operations


class _Term(NamedTuple):
    """`learned` has the lower and the upper limit, each None unless it is the framework's."""

    fun: Callable[[Any], Any]
    sides: Sides
    learned: list[Any]

    def excesses(self, ops: Operations, x: Any) -> list[Any]:
        """c − b at the upper limits, and at the lower. An infinite learned one has a slack of 1."""
        values, found, sides = ops.flattened(self.fun(x)), [], self.sides
        known = np.split(sides.limits, [sides.upper_rows.size])
        for rows, limits, learned, sign in zip(
            (sides.upper_rows, sides.lower_rows), known, self.learned[::-1], (1, -1), strict=True
        ):
            own = values if rows.size in (0, len(values)) else values[rows]
            if rows.size and learned is None:
                found.append(own - ops.array(limits))
            elif rows.size:
                is_absent = (learned := learned.reshape(-1)) == sign * math.inf
                found.append(ops.where(is_absent, -sign, own - ops.where(is_absent, 0, learned)))
        return found


class Lagrangian:
    """`constraints` has each player's nonlinear ones, by name. `sizes` is that of `Layout`.

    `shape_of(name, fun, player)` is the shape of what `fun` returns for player 0 or 1.

    Attributes:
        sides: Those of each constraint.
        lengths: Those of x, of y, of the multipliers of x, and of the multipliers of y.
    """

    def __init__(
        self,
        constraints: Sequence[dict[str, Any]],
        sizes: Sequence[int],
        shape_of: Callable[[str, Callable[[Any], Any], int], tuple[int, ...]],
    ) -> None:
        self.lengths, self._has_objective = [sizes[0], sum(sizes[1:])], len(sizes) == 2
        for size, own in zip(self.lengths, constraints, strict=True):
            if own and not size:
                raise ValueError(f"{next(iter(own))} constrains a player who has no variables")
        self._terms = [
            [_term(name, c, shape_of(name, c.fun, player)) for name, c in own.items()]
            for player, own in enumerate(constraints)
        ]
        self.sides = [term.sides for terms in self._terms for term in terms]
        self.lengths += [sum(term.sides.rows.size for term in terms) for terms in self._terms]
        self._count = sum(self.lengths[2:])

    def padded(self, ops: Operations, z: Any) -> Any:
        """u, from z and multipliers of 0."""
        return ops.concatenate([z, ops.array(np.zeros(self._count))]) if self._count else z

    def point(self, u: Any) -> Any:
        """The inverse of `padded`."""
        return u[: -self._count] if self._count else u

    def added_to(self, ops: Operations, function: Callable[..., Any]) -> Callable[..., Any]:
        """The f or the F of u, from `function`, which is that of z."""
        if not self._count:
            return function

        def objective(u: Any, *args: Any) -> Any:
            x, y, of_x, of_y = self._parts(ops, u)
            value = function(_joined(ops, [x, y]), *args)
            if of_x is not None:
                value = value + (of_x * self._excess(ops, 0, x)).sum()
            return value if of_y is None else value - (of_y * self._excess(ops, 1, y)).sum()

        def operator(u: Any, *args: Any) -> Any:
            z, _, multipliers, _ = self._parts(ops, u)
            excess, pull_back = ops.vjp(lambda z: self._excess(ops, 0, z), z)
            return ops.concatenate([function(z, *args) + pull_back(multipliers)[0], -excess])

        return objective if self._has_objective else operator

    def _parts(self, ops: Operations, u: Any) -> list[Any]:
        """Those of `lengths`, with None for any that is empty."""
        parts = iter(ops.split(u, [length for length in self.lengths if length]))
        return [next(parts) if length else None for length in self.lengths]

    def _excess(self, ops: Operations, player: int, x: Any) -> Any:
        return _joined(
            ops, [part for term in self._terms[player] for part in term.excesses(ops, x)]
        )


def _joined(ops: Operations, vectors: list[Any]) -> Any:
    vectors = [vector for vector in vectors if vector is not None]
    return vectors[0] if len(vectors) == 1 else ops.concatenate(vectors)


def _term(name: str, constraint: Any, shape: tuple[int, ...]) -> _Term:
    if len(shape) > 1:
        raise ValueError(f"{name}.fun must return a number or a vector, got shape {shape}")
    count, lb, ub = math.prod(shape), constraint.lb, constraint.ub
    for limit in filter(is_learned, (lb, ub)):
        if tuple(limit.shape) not in ((), (1,), (count,)):
            raise ValueError(
                f"a limit of {name} must be a number or have length {count}, "
                f"got shape {tuple(limit.shape)}"
            )
    learned, known = [b if is_learned(b) else None for b in (lb, ub)], copy.copy(constraint)
    known.lb, known.ub = (None if is_learned(limit) else limit for limit in (lb, ub))
    item: Any = read(name, known, slice(0, 1))[0]
    # A learned limit stands as a finite one beyond any other, or as 0 in an equality.
    far = np.array([0 if lb is ub else np.nextafter(HUGE, 0)])
    lower, upper = -far if is_learned(lb) else item.lower, far if is_learned(ub) else item.upper
    lower, upper = np.broadcast_arrays(lower, upper)
    sides = Sides(name, lower, upper, count)
    sides.limits[np.abs(sides.limits) == far] = 0
    return _Term(constraint.fun, sides, learned)
