"""The second-order generalised optimistic method of Jiang and Mokhtari."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._base import checks
from .._base.result import Status
from .._base.vectors import norm
from ..methods._contract import Breakdown, Iterate, Method, Oracle, Point
from ..methods._paper.extragradient import operator_noise
from ._implicit_step import implicit_step

_STEP_RANGE = (1e-100, 1e100)


@dataclass(frozen=True)
class OGDA2(Method):
    """Solve (I + ηJ)s = −ηF(z) − v, backtracking until η‖e‖ ≤ α‖s‖/2; then z ← z + s and v ← ηe.

    Here e = F(z + s) − F(z) − Js. The method needs no ρ.

    Attributes:
        step_size: The first η to try. Each later iteration first tries the last η over β.
        alpha: α.
        beta: β, the factor by which a rejected η shrinks.
    """

    step_size: float = 1.0
    _: KW_ONLY
    alpha: float = 0.5
    beta: float = 0.8

    def __post_init__(self) -> None:
        checks.positive("step_size", self.step_size)
        checks.fraction("alpha", self.alpha)
        checks.fraction("beta", self.beta)

    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        anchor, eta, correction = start, float(self.step_size), np.zeros(start.z.size)
        while True:
            model = oracle.linearize(anchor)
            noise = operator_noise(model, anchor)
            while True:
                step = implicit_step(model, anchor.value + correction / eta, eta)
                point = oracle.evaluate(anchor.z + step.dz)
                error = point.value - anchor.value - model.apply(step.dz)
                if norm(error) <= self.alpha * norm(step.dz) / (2 * eta) + 10 * noise:
                    break
                eta *= self.beta
                if eta < _STEP_RANGE[0]:
                    raise Breakdown(Status.NON_FINITE, "No step size makes the Jacobian predict F.")
            yield Iterate(point, "optimistic", step_size=eta, subproblem_method=step.method)
            anchor, correction, eta = point, eta * error, min(eta / self.beta, _STEP_RANGE[1])
