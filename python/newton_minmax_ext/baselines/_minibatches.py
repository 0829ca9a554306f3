"""What the two stochastic baselines share."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._base import checks
from .._base.matrices import spectral_norm
from .._base.types import Array
from .._sums.problem import Sum, finite_sum_of
from .._sums.sampling import check_seed
from ..methods._contract import Method, Oracle

_PROBED_BATCHES = 4


class Minibatches:
    """Unbiased estimates of a finite sum, each from rows drawn uniformly with replacement.

    Attributes:
        size: The rows in each.
        per_pass: How many extragradient steps, of two estimates each, cost one pass over the rows.
    """

    def __init__(self, whole: Sum, size: int, seed: int | None) -> None:
        self.size = min(size, sum(whole.sizes))
        self.per_pass = math.ceil(sum(whole.sizes) / (2 * self.size))
        self._whole = whole
        self.rng = np.random.default_rng(seed)

    def draw(self, z: Array) -> Sum:
        return self._whole.sample(z, self.size, "uniform", True, self.rng)

    def lipschitz_in_mean(self, z: Array) -> float:
        """L at z, where E‖F_ξ(u) − F_ξ(v)‖² ≤ L²‖u − v‖²: the root mean square of ‖DF_ξ‖₂."""
        norms = [spectral_norm(self.draw(z).jacobian(z)) for _ in range(_PROBED_BATCHES)]
        constant = math.hypot(*norms) / math.sqrt(_PROBED_BATCHES)
        if not 0 < constant < math.inf:
            raise ValueError(f"step_size must be given, as the Jacobian's norm at z0 is {constant}")
        return constant


@dataclass(frozen=True)
class MinibatchMethod(Method):
    """The options of a stochastic baseline."""

    step_size: float | None = None
    _: KW_ONLY
    batch_size: int = 256
    seed: int | None = None

    def __post_init__(self) -> None:
        checks.optional_positive("step_size", self.step_size)
        checks.integer("batch_size", self.batch_size, 1)
        check_seed(self.seed)

    def _minibatches(self, oracle: Oracle) -> Minibatches:
        return Minibatches(finite_sum_of(oracle.problem, self), self.batch_size, self.seed)
