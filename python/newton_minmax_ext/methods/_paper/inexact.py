"""The paper's Algorithm 2."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass

from ..._base import checks
from ..._base.types import Array, Matrix
from ..._linear.model import LinearModel
from .._contract import FeasibleMethod, Iterate, Oracle, Point
from .extragradient import SUBPROBLEM_METHODS, admissible_kappa, newton_extragradient

STEP_CONSTANT = 1 / 14
# The linear model may err by this times ρ‖dz‖²: 1/2 from curvature, and the 1/4 that the paper
# allows for the Jacobian's own error.
MODEL_ERROR = 3 / 4


def tau_bound(
    residual_norm: float,
    rho: float,
    kappa_J: float,
    kappa_m: float = 1e-6,
    tau_0: float | None = None,
) -> float:
    """The Jacobian error that the paper allows: min{τ₀, ρ(1 − κₘ)‖F‖ / (4(κ_J + 6ρ))}.

    `kappa_J` bounds ‖J‖₂. `tau_0` must be below ρ/4, and is ρ/8 by default.
    """
    residual_norm = checks.non_negative("residual_norm", residual_norm)
    rho = checks.positive("rho", rho)
    kappa_J = checks.positive("kappa_J", kappa_J)
    kappa_m = checks.fraction("kappa_m", kappa_m)
    tau_0 = rho / 8 if tau_0 is None else checks.non_negative("tau_0", tau_0)
    if tau_0 >= rho / 4:
        raise ValueError(f"tau_0 must be below rho/4 = {rho / 4:g}, got {tau_0:g}")
    return min(tau_0, rho * (1 - kappa_m) * residual_norm / (4 * (kappa_J + 6 * rho)))


def allowed_error(
    oracle: Oracle, anchor: Point, rho: float, kappa_J: float, kappa_m: float, tau_0: float | None
) -> float:
    """`tau_bound` at the anchor, in a form that also holds with constraints.

    The proof needs τ ≤ ρ‖dz‖/4, and so a lower bound on ‖dz‖. With constraints ‖F‖ gives none, but
    the natural residual r does: r ≤ (2 + κ_J + 6ρ‖dz‖)‖dz‖ for an exact step.
    """
    if oracle.feasible is not None:
        kappa_J += 2
    residual = oracle.natural_residual(anchor)
    return tau_bound(residual, rho, kappa_J, admissible_kappa(kappa_m, rho), tau_0)


@dataclass(frozen=True)
class InexactNewtonMinMax(FeasibleMethod):
    """Algorithm 2: inexact Jacobians, inexact subproblems, and the step 1/(14ρ‖dz‖).

    Attributes:
        rho: As for `NewtonMinMax`.
        kappa_m: The subproblem is solved to a residual of κₘ·min(‖dz‖², ‖F‖), which is the paper's
            Condition 4.2. A κₘ above ρ/4 is lowered to just under that.
        jacobian: (z, tau) ↦ a matrix within `tau` of DF(z) in the 2-norm, where `tau` is
            `tau_bound` at z. With constraints, ‖z − Π(z − F(z))‖ takes the place of ‖F‖ in that
            bound, and κ_J + 2 that of κ_J. None uses the problem's Jacobian.
        kappa_J: A bound on the 2-norm of those matrices; needed with `jacobian`.
        tau_0: The cap on `tau`; see `tau_bound`. It needs a stated ρ.
        subproblem: The subproblem solver: "auto", or without constraints "schur" or "reference".
    """

    rho: float | None = None
    kappa_m: float = 1e-6
    _: KW_ONLY
    jacobian: Callable[[Array, float], Matrix] | None = None
    kappa_J: float | None = None
    tau_0: float | None = None
    subproblem: str = "auto"

    def __post_init__(self) -> None:
        checks.optional_positive("rho", self.rho)
        checks.fraction("kappa_m", self.kappa_m)
        checks.function("jacobian", self.jacobian, optional=True)
        checks.optional_positive("kappa_J", self.kappa_J)
        if self.tau_0 is not None:
            checks.non_negative("tau_0", self.tau_0)
        checks.one_of("subproblem", self.subproblem, SUBPROBLEM_METHODS)
        if self.jacobian is not None and self.kappa_J is None:
            raise ValueError("kappa_J, a bound on the norm of J, must be given with jacobian")

    def _steps(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        if self.tau_0 is not None and not (self.rho or oracle.problem.rho):
            raise ValueError("tau_0 must be below rho/4, so give rho with it")

        def linearize(anchor: Point, rho: float) -> LinearModel:
            if self.jacobian is None or self.kappa_J is None:
                return oracle.linearize(anchor, subproblem=self.subproblem)
            tau = allowed_error(oracle, anchor, rho, self.kappa_J, self.kappa_m, self.tau_0)
            oracle.evaluator.njev += 1
            given = self.jacobian(anchor.z.copy(), tau)
            matrix = checks.square_matrix("the output of jacobian", given, anchor.z.size)
            return oracle.linearize(anchor, matrix, self.subproblem)

        return newton_extragradient(
            oracle,
            start,
            linearize,
            rho=self.rho,
            kappa_m=self.kappa_m,
            step_constant=STEP_CONSTANT,
            model_error=MODEL_ERROR,
        )
