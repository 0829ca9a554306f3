"""Levenberg and Marquardt's steps, which reduce ‖F‖ even if F is not monotone."""

from collections.abc import Iterator

import numpy as np

from ..._base.types import EPS
from ..._base.vectors import norm
from .._contract import PROGRESS, Breakdown, Iterate, Oracle
from .newton import RTOL
from .searches import ARMIJO
from .watchdog import Watchdog

# These steps need J as a dense matrix, and its singular values.
_MOST_UNKNOWNS = 200
# So many steps in a row may fail to cut ‖F‖ by a tenth.
_PATIENCE = 16


def least_squares_steps(oracle: Oracle, watchdog: Watchdog) -> Iterator[Iterate]:
    """Each minimises ‖F + J·dz‖² + (damping·‖J‖·‖dz‖)². Only those that make progress count."""
    point, record, stalls, damping = watchdog.point, watchdog.point.residual, 0, RTOL
    while stalls < _PATIENCE and point.z.size <= _MOST_UNKNOWNS:
        try:
            model = oracle.linearize(point)
            U, s, Vt = np.linalg.svd(np.array([model.apply(e) for e in np.eye(point.z.size)]).T)
        except (Breakdown, np.linalg.LinAlgError):
            return
        while True:
            shares = 1 / (1 + (damping * s[0] / s) ** 2)  # those of Newton's step that are kept
            parts = shares * (point.value @ U)
            if not (expected := point.residual - norm(point.value - U @ parts)) > EPS * record:
                return
            trial = oracle.evaluate(point.z - (parts / np.where(s > 0, s, 1)) @ Vt)
            if point.residual - trial.residual > ARMIJO * expected:
                break
            damping *= 2
        point, stalls, damping = trial, stalls + 1, max(damping / 3, EPS)
        if point.residual <= PROGRESS * record:
            record, stalls = point.residual, 0
        if watchdog.is_progress(point) and watchdog.move(point):
            yield Iterate(point, "damped")
