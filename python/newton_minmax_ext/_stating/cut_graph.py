"""Tests a gradient against the values of f, which shows whether autodiff has lost a part of f.

Along a segment, the change of f is the integral of its slope. Where the slope is monotone, the
trapezoid rule is in error by at most half the change of the slope, even across a kink.
"""

from collections.abc import Callable

import numpy as np

from .._base.types import Array
from .._base.vectors import dot, irregular, norm
from .._constraints.box import Box

# The relative lengths of the segments. Curvature hides a small term from the long ones. Rounding
# hides a term from the short ones if it is in float32 or float16, or beside a large constant.
_LENGTHS = (1e-7, 1e-4, 1e-1)
# One more, for a gradient of exactly zero, which is what a graph that is cut entirely gives.
_LONGEST = 1e2
# A suspect segment is divided into this many pieces.
_PIECES = 16


class GradientTest:
    """The test at z, where f is `value` and its gradient is `at_z`.

    `evaluate` gives those two at any other point, and is never called outside `box`.
    A slope may be wrong by `tol`, and the terms of f by the relative error `precision`.
    """

    def __init__(
        self,
        evaluate: Callable[[Array], tuple[float, Array]],
        z: Array,
        value: float,
        at_z: Array,
        box: Box | None,
        tol: float,
        precision: float,
    ) -> None:
        self._evaluate, self._z, self._value, self._at_z = evaluate, z, value, at_z
        self._box, self._tol, self._precision = box, tol, precision
        # Away from the nearer bound, or else away from zero, where most domains end.
        side = z if box is None else np.where(box.upper - z < z - box.lower, -1.0, 1.0)
        self._direction = np.copysign(irregular(z.size) * (1 + np.abs(z)), side)

    def cut_player(self, dim_x: int) -> str | None:
        """The name of a player with whom f changes in a way that the gradient does not show."""
        players = {"x": slice(0, dim_x), "y": slice(dim_x, None)}
        is_flat = any((part := self._at_z[p]).size and not part.any() for p in players.values())
        for length in (*_LENGTHS, _LONGEST) if is_flat else _LENGTHS:
            if self._is_missed(slice(None), length, 1):
                for name, player in players.items():
                    if all(self._is_missed(player, length, pieces) for pieces in (1, _PIECES)):
                        return name
        return None

    def _is_missed(self, unknowns: slice, length: float, pieces: int) -> bool:
        """Whether f drifts from the integral of its slope steadily, as noise and jumps do not."""
        z, move = self._z, np.zeros(self._z.size)
        move[unknowns] = length * self._direction[unknowns]
        if self._box is not None:
            move = self._box.clip(z + move) - z
        if not move.any():
            return False
        values, slopes = [self._value], [dot(self._at_z, move)]
        for share in np.arange(1, pieces + 1) / pieces:
            point = z + share * move if self._box is None else self._box.clip(z + share * move)
            try:
                value, gradient = self._evaluate(point)
            except (ValueError, ArithmeticError, RuntimeError):  # f's domain ends sooner
                return False
            values.append(value)
            slopes.append(dot(gradient, move))
        if min(values) == max(values):  # rounding inside f may have swallowed the change
            return False
        half_steps = np.array(slopes) / (2 * pieces)
        drifts = np.diff(values) - half_steps[1:] - half_steps[:-1]
        terms = max(map(abs, values)) + dot(np.abs(self._at_z), np.abs(z))
        allowed = self._tol * norm(move) + 10 * self._precision * terms
        allowed += np.abs(np.diff(half_steps)).sum() + 3 * np.ptp(drifts)
        return bool(abs(drifts.sum()) > allowed)
