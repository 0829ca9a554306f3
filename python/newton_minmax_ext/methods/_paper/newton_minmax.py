"""The paper's Algorithm 1."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

from ..._base import checks
from .._contract import FeasibleMethod, Iterate, Oracle, Point
from .extragradient import SUBPROBLEM_METHODS, newton_extragradient


@dataclass(frozen=True)
class NewtonMinMax(FeasibleMethod):
    """Algorithm 1: exact Jacobians, exact subproblems, and the step 1/(13ρ‖dz‖).

    With constraints, the subproblem is solved over the set and the extragradient step is projected.

    Attributes:
        rho: A Lipschitz constant of the Jacobian. None takes the problem's, or finds one by
            backtracking if the problem states none.
        subproblem: The subproblem solver: "auto", or without constraints "schur" or "reference".
    """

    rho: float | None = None
    _: KW_ONLY
    subproblem: str = "auto"

    def __post_init__(self) -> None:
        checks.optional_positive("rho", self.rho)
        checks.one_of("subproblem", self.subproblem, SUBPROBLEM_METHODS)

    def _steps(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        return newton_extragradient(
            oracle,
            start,
            lambda anchor, _: oracle.linearize(anchor, subproblem=self.subproblem),
            rho=self.rho,
            kappa_m=0.0,
            step_constant=1 / 13,
            model_error=1 / 2,
        )
