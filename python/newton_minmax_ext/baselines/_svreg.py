"""The variance-reduced extragradient method of Alacaoglu and Malitsky."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ..methods._contract import Iterate, Oracle, Point
from ._minibatches import MinibatchMethod


@dataclass(frozen=True)
class SVREG(MinibatchMethod):
    """u = (1 − p)z + pw; h = u − τF(w); z ← u − τ(F(w) + F_ξ(h) − F_ξ(w)); w ← z with chance p.

    p is about 2·`batch_size`/N, so the minibatches cost as much as the snapshots F(w). One
    iteration runs from one snapshot w to the next.

    Attributes:
        step_size: τ. None takes the authors' 0.99√p/L, with L measured on minibatches at the start.
        batch_size: The rows in a minibatch.
        seed: Makes the run reproducible.
    """

    def _iterates(self, oracle: Oracle, start: Point) -> Iterator[Iterate]:
        batches = self._minibatches(oracle)
        p = 1 / batches.per_pass
        tau = self.step_size or 0.99 * math.sqrt(p) / batches.lipschitz_in_mean(start.z)
        snapshot, z = start, start.z
        while True:
            for _ in range(batches.rng.geometric(p)):
                ahead = (1 - p) * z + p * snapshot.z - tau * snapshot.value
                batch = batches.draw(ahead)
                z = ahead - tau * (batch.operator(ahead) - batch.operator(snapshot.z))
            snapshot = oracle.evaluate(z)
            yield Iterate(snapshot, "epoch", step_size=tau, sample_size=batches.size)
