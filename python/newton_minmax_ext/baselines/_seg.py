"""The stochastic extragradient method."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..methods._contract import Iterate, Oracle, Point
from ._minibatches import MinibatchMethod


@dataclass(frozen=True)
class SEG(MinibatchMethod):
    """`EG1` on independent minibatches of a finite sum, with η = c/√(k + 1) at step k.

    One iteration is one pass over the rows, so that checking the true ‖F‖ costs little.

    Attributes:
        step_size: c. None takes 1/L, with L measured on minibatches at the start.
        batch_size: The rows in a minibatch.
        seed: Makes the run reproducible.
    """

    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        batches = self._minibatches(oracle)
        z = start.z
        scale = self.step_size or 1 / batches.lipschitz_in_mean(z)
        step_sizes = (scale / math.sqrt(k + 1) for k in itertools.count())
        while True:
            for eta in itertools.islice(step_sizes, batches.per_pass):
                ahead = z - eta * batches.draw(z).operator(z)
                z = z - eta * batches.draw(ahead).operator(ahead)
            yield Iterate(oracle.evaluate(z), "epoch", step_size=eta, sample_size=batches.size)
