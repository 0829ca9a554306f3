"""The paper's Algorithm 3."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ..._base import checks
from ..._base.matrices import spectral_norm
from ..._base.result import Status
from ..._linear.model import LinearModel
from ..._sums import sampling as sampling_rules
from ..._sums.problem import Sum, finite_sum_of
from .._contract import Breakdown, FeasibleMethod, Iterate, Oracle, Point
from .extragradient import newton_extragradient
from .inexact import MODEL_ERROR, STEP_CONSTANT, allowed_error
from .safeguarded import Sampler, safeguarded_iterates

_SCHEDULES = ("safeguarded", "theory", "empirical")


@dataclass(frozen=True)
class SubsampledNewtonMinMax(FeasibleMethod):
    """Algorithm 3: exact operator values, and Jacobians from a sample of a finite sum's terms.

    Attributes:
        rho: As for `NewtonMinMax`.
        sampling: "uniform", or "importance" for probabilities proportional to ‖DFᵢ(z)‖.
        seed: Makes the run reproducible.
        sample_size: The rule for the size of the sample. A size of N or more means the exact
            Jacobian.
            "safeguarded" checks each step against F, and enlarges the sample if it spoilt a step.
            A number takes the same checked steps with a sample of that size.
            "theory" is the paper's algorithm with its sizes Θᵁ and Θᴺ, and T = `max_iter`.
            "empirical" is the paper's algorithm with the size 20·log(d)/‖F‖² of its experiments,
            which can diverge.
        replace: Whether a row may be drawn twice. By default only importance sampling does so.
        delta: For "theory", the probability that the guarantee fails at some iteration.
        kappa_m: As for `InexactNewtonMinMax`.
    """

    rho: float | None = None
    sampling: str = "uniform"
    seed: int | None = None
    _: KW_ONLY
    sample_size: str | int = "safeguarded"
    replace: bool | None = None
    delta: float = 0.01
    kappa_m: float = 1e-6

    def __post_init__(self) -> None:
        checks.optional_positive("rho", self.rho)
        sampling_rules.with_replacement(self.sampling, self.replace)
        sampling_rules.check_seed(self.seed)
        if isinstance(self.sample_size, str):
            checks.one_of("sample_size, unless an integer,", self.sample_size, _SCHEDULES)
        else:
            checks.integer("sample_size", self.sample_size, 1)
        checks.fraction("delta", self.delta)
        checks.fraction("kappa_m", self.kappa_m)

    def _steps(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        whole = finite_sum_of(oracle.problem, self)
        replace = sampling_rules.with_replacement(self.sampling, self.replace)
        rng = np.random.default_rng(self.seed)

        def sampler(point: Point, size: int) -> tuple[LinearModel, Sum]:
            if size >= sum(whole.sizes):
                return oracle.linearize(point), whole
            try:
                sample = whole.sample(point.z, size, self.sampling, replace, rng)
            except sampling_rules.NonFiniteNormsError:
                raise Breakdown(Status.NON_FINITE, "A term's Jacobian is not finite.") from None
            oracle.evaluator.njev += 1
            return oracle.linearize(point, sample.jacobian(point.z)), sample

        if self.sample_size in ("theory", "empirical"):
            return self._as_printed(oracle, start, whole, sampler)
        return safeguarded_iterates(
            oracle,
            start,
            sampler,
            terms=sum(whole.sizes),
            fixed_size=None if isinstance(self.sample_size, str) else int(self.sample_size),
            stated_rho=self.rho or oracle.problem.rho,
            kappa_m=self.kappa_m,
        )

    def _as_printed(
        self, oracle: Oracle, start: Point, whole: Sum, sampler: Sampler
    ) -> Iterator[Iterate]:
        size, last = 0, start

        def linearize(anchor: Point, rho: float) -> LinearModel:
            nonlocal size
            if self.sample_size == "theory":
                size = self._theory_size(oracle, whole, anchor, rho)
            else:
                residual = min(anchor.residual, last.residual)
                size = sampling_rules.empirical_size(residual, anchor.z.size, sum(whole.sizes))
            return sampler(anchor, size)[0]

        for iterate in newton_extragradient(
            oracle,
            start,
            linearize,
            rho=self.rho,
            kappa_m=self.kappa_m,
            step_constant=STEP_CONSTANT,
            model_error=MODEL_ERROR,
        ):
            last = iterate.point
            yield iterate._replace(sample_size=size)

    def _theory_size(self, oracle: Oracle, whole: Sum, anchor: Point, rho: float) -> int:
        largest, mean = whole.bounds
        if largest == 0:
            return 1
        kappa_J = largest + spectral_norm(whole.regularizer_jacobian(anchor.z))
        if not math.isfinite(kappa_J):
            raise Breakdown(Status.NON_FINITE, "The regularizer's Jacobian is not finite.")
        tau = allowed_error(oracle, anchor, rho, kappa_J, self.kappa_m, None)
        delta = -math.expm1(math.log1p(-self.delta) / oracle.max_iter)  # 1 − (1 − δ)^(1/T)
        bound = largest if self.sampling == "uniform" else mean
        return sampling_rules.theory_size(
            self.sampling, bound, tau, delta, anchor.z.size, sum(whole.sizes)
        )
