"""The paper's subproblem over a box: 0 ∈ G + J·dw + 6ρ‖dw‖dw + N(w + dw), N the normal cone."""

import math

import numpy as np

from .._base.native import core
from .._base.step import SubproblemResult
from .._base.types import Array
from .._base.vectors import norm
from .._linear.model import LinearModel
from .active_set import Guess, active_set_step
from .barrier import Barrier
from .box import Box
from .scaled_system import Scaling

# The residual allowed, as a share of λ‖dw‖: half for the root λ, and half for the solve at λ.
_ACCURACY = 0.4
# Newton's method on the active set ends within a few rounds, or else it is likely to cycle.
_ROUNDS = 5
_MOST_INTERIOR_STEPS = 60


def step_in_box(
    model: LinearModel, box: Box, w: Array, G: Array, rho: float
) -> tuple[SubproblemResult, Array]:
    """The step, and its end with each resting unknown exactly on its bound."""
    problem = _AffineProblem(model, box, w, G)
    weight = 6 * rho
    largest = math.sqrt(weight) * math.sqrt(norm(box.unresisted(w, G)))
    if 0 < largest < math.inf:
        core.search_for_shift(problem.length_at, weight, largest, largest, _ACCURACY / 2)
    dw = problem.end - w
    shift = weight * norm(dw)
    error = problem.error(problem.end, shift)
    is_solved = error <= _ACCURACY * shift * norm(dw)
    return SubproblemResult(dw, shift, error, is_solved, problem.method, 0, 0), problem.end


class _AffineProblem:
    """0 ∈ G + (J + λI)dw + N(w + dw), solved for one λ after another."""

    def __init__(self, model: LinearModel, box: Box, w: Array, G: Array) -> None:
        self._model, self._box, self._w, self._G = model, box, w, G
        self.end, self.method = w, "lu"

    def length_at(self, shift: float) -> float:
        unit = np.full(self._w.size, (self._model.gain + shift) ** -0.5)
        scaling = Scaling(self._model, unit, 0.0)
        if not self._by_active_set(scaling, shift, self._guess(self.end, scaling, shift), _ROUNDS):
            self._by_interior_point(scaling, shift)
        return norm(self.end - self._w)

    def error(self, end: Array, shift: float) -> float:
        return norm(self._box.unresisted(end, self._force(end, shift)))

    def _force(self, end: Array, shift: float) -> Array:
        dw = end - self._w
        return self._G + self._model.apply(dw) + shift * dw

    def _guess(self, end: Array, scaling: Scaling, shift: float) -> Guess:
        return Guess.at(self._box, end, scaling.unit**2 * self._force(end, shift))

    def _by_active_set(self, scaling: Scaling, shift: float, guess: Guess, rounds: int) -> bool:
        for _ in range(rounds):
            end, self.method = active_set_step(scaling, self._box, guess, self._w, self._G, shift)
            self.end = self._box.clip(end)
            if self.error(self.end, shift) <= _ACCURACY / 2 * shift * norm(self.end - self._w):
                return True
            guess, earlier = self._guess(end, scaling, shift), guess
            if not guess.differences(earlier):  # only rounding is left
                return True
        return False

    def _by_interior_point(self, scaling: Scaling, shift: float) -> None:
        scaling = scaling._replace(damping=shift * float(scaling.unit[0]) ** 2)
        barrier, exact = Barrier(self._box), scaling._replace(damping=0.0)
        end, size = barrier.first_point(scaling, self._w, self._G)
        barrier.start_at(end, self._force(end, shift), scaling.unit, size)
        for _ in range(_MOST_INTERIOR_STEPS):
            _, direction = barrier.step(scaling, self._force(end, shift), 0.0)
            if not norm(direction.w) < math.inf:
                return
            barrier.advance(direction, direction.length)
            end = end + direction.length * direction.w
            if barrier.is_settled and self._by_active_set(exact, shift, barrier.guess, 2):
                return
