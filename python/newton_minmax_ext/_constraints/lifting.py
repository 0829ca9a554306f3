"""The reduction of a feasible set to a box, by making its multipliers unknowns.

With w = (z, μ, ν), rows scaled to unit length and u = (z − c)/r, the operator

    G(w) = (F(z) + Aᵀμ + Σ νu,  b − Az,  r(1 − ‖u‖²)/2)

is monotone on the box where μ has the sign of its side and ν ≥ 0, and has the same solutions.
"""

import functools
import itertools
import math

import numpy as np

from .._base.types import Array, Matrix
from .._base.vectors import norm, summed_at
from .._linear.blocks import Block, BlockMatrix
from .box import HUGE, Box
from .feasible_set import FeasibleSet, Multipliers

# Rows with this share of their places filled are kept dense.
_DENSE_SHARE = 0.5


class Lifting:
    """G, its Jacobian and its box; and the residual and multipliers that the user sees."""

    def __init__(self, feasible: FeasibleSet) -> None:
        self.feasible, A = feasible, feasible.A
        lower, upper, d = feasible.row_lower, feasible.row_upper, feasible.dim
        counts, is_equality = np.diff(A.indptr), lower == upper
        is_of_y = np.append(A.indices, 0)[A.indptr[:-1]] >= feasible.dim_x
        # Side 0 is an equality, 1 an upper limit and −1 a lower one. Empty rows need no unknown.
        wanted = {
            0: is_equality,
            1: ~is_equality & (upper < HUGE),
            -1: ~is_equality & (lower > -HUGE),
        }
        chosen = [np.flatnonzero(is_wanted & (counts > 0)) for is_wanted in wanted.values()]
        rows, sides = np.concatenate(chosen), np.repeat(list(wanted), list(map(len, chosen)))
        kinds = 2 * (sides != 0) + is_of_y[rows]
        order = np.argsort(kinds, kind="stable")
        self._rows, sides = rows[order], sides[order]
        self._kind_starts = np.searchsorted(kinds[order], range(5)).tolist()
        self._targets = np.where(sides > 0, upper[self._rows], lower[self._rows])
        lengths = np.ones(counts.size)
        lengths[counts > 0] = np.hypot.reduceat(np.abs(A.data), A.indptr[:-1][counts > 0])
        self._lengths = lengths[self._rows]
        balls = feasible.balls.count
        self._mu, self._nu = slice(d, d + rows.size), slice(d + rows.size, None)
        self.box = Box(
            np.concatenate([feasible.box.lower, np.where(sides > 0, 0, -np.inf), np.zeros(balls)]),
            np.concatenate([feasible.box.upper, np.where(sides < 0, 0, np.inf), [np.inf] * balls]),
        )
        # What turns each entry of G into the user's units.
        self.units = np.concatenate([np.ones(d), self._lengths, np.ones(balls)])

    def lifted(self, z: Array, F: Array) -> Array:
        """z with multipliers: those of the projection if there is one, and otherwise 0."""
        w = np.append(z, np.zeros(self.units.size - z.size))
        if self.feasible.projection and np.isfinite(F).all():
            found = self.feasible.projection(z, F, np.zeros(self.feasible.totals.size))
            w[self._mu], w[self._nu] = found.simplices[self._rows] * self._lengths, found.balls
        return w

    def evaluate(self, w: Array, F: Array) -> tuple[Array, float]:
        """G(w) and the user's residual, from F at w's z."""
        feasible, G = self.feasible, np.empty(w.size)
        z, (A, transposed), rows = w[: F.size], feasible.for_products, self._row_multipliers(w)
        heights = A @ z
        force = np.add(F, transposed @ rows, out=G[: F.size])
        G[self._mu] = (self._targets - heights[self._rows]) / self._lengths
        if feasible.balls.count:
            outward = self._outward(z)
            force += self._ball_forces(outward, w[self._nu])
            distances = feasible.balls.norms(outward)
            G[self._nu] = feasible.radii * (1 - distances) * (1 + distances) / 2
        if not math.isfinite(norm(G)):
            return G, math.inf
        if feasible.projection:
            found = feasible.projection(z, F, rows)
            return G, norm(found.step) + found.miss
        errors = [feasible.box.residual(z, force)]
        errors.append(Box(feasible.row_lower, feasible.row_upper).residual(heights, -rows))
        if feasible.balls.count:
            errors.append(np.minimum(w[self._nu], feasible.radii * (1 - distances)))
        return G, math.hypot(*map(norm, errors))

    def multipliers(self, w: Array, G: Array) -> Multipliers:
        """Those for which the residual was computed."""
        feasible, transposed = self.feasible, self.feasible.for_products[1]
        z, force = w[: feasible.dim], G[: feasible.dim]
        rows, balls, outward = self._row_multipliers(w), w[self._nu], self._outward(z)
        if feasible.projection and np.isfinite(force).all():
            F = force - transposed @ rows - self._ball_forces(outward, balls)
            _, _, rows, balls = feasible.projection(z, F, rows)
            force = F + transposed @ rows + self._ball_forces(outward, balls)
        return Multipliers(feasible.box.residual(z, force) - force, rows, balls)

    def jacobian(self, w: Array, J: Matrix) -> Matrix:
        """DG(w), from DF at w's z."""
        blocks = self._row_blocks
        if self.feasible.balls.count:
            blocks = blocks + self._ball_blocks(w)
        return BlockMatrix.of(J).extended(w.size, blocks) if blocks else J

    def _row_multipliers(self, w: Array) -> Array:
        size = self.feasible.row_lower.size
        return summed_at(self._rows, w[self._mu] / self._lengths, size)

    def _outward(self, z: Array) -> Array:
        """u, for each member of each ball."""
        balls = self.feasible.balls
        return (z[balls.members] - self.feasible.centers) / balls.spread(self.feasible.radii)

    def _ball_forces(self, outward: Array, nu: Array) -> Array:
        balls = self.feasible.balls
        return summed_at(balls.members, balls.spread(nu) * outward, self.feasible.dim)

    @functools.cached_property
    def _row_blocks(self) -> list[Block]:
        """A block for each player's equalities and inequalities, so that any can be eliminated."""
        if not self._rows.size:
            return []
        scaled = self.feasible.A[self._rows]
        scaled.data /= np.repeat(self._lengths, np.diff(scaled.indptr))
        spans = enumerate(itertools.pairwise(self._kind_starts))
        arrays = scaled.data, scaled.indices, scaled.indptr
        return [
            self._coupling(arrays, start, stop, kind % 2, self._mu.start)
            for kind, (start, stop) in spans
            if stop > start
        ]

    def _ball_blocks(self, w: Array) -> list[Block]:
        feasible, balls = self.feasible, self.feasible.balls
        curvature = self._ball_forces(1 / balls.spread(feasible.radii), w[self._nu])
        arrays = self._outward(w), balls.members, np.append(balls.starts, balls.members.size)
        of_x = int(np.count_nonzero(balls.members[balls.starts] < feasible.dim_x))
        return [Block(curvature)] + [
            self._coupling(arrays, start, stop, player, self._nu.start)
            for player, (start, stop) in enumerate([(0, of_x), (of_x, balls.count)])
            if stop > start
        ]

    def _coupling(
        self, arrays: tuple[Matrix, ...], start: int, stop: int, player: int, first_row: int
    ) -> Block:
        """Rows `start` to `stop` of a CSR matrix of gradients, all of which concern one player."""
        from scipy import sparse

        left, right = (0, self.feasible.dim_x, self.feasible.dim)[player : player + 2]
        data, columns, starts = arrays
        entries, shape = slice(starts[start], starts[stop]), (stop - start, right - left)
        own = data[entries], columns[entries] - left, starts[start : stop + 1] - entries.start
        matrix = sparse.csr_array(own, shape=shape)
        is_full = matrix.nnz >= _DENSE_SHARE * math.prod(shape)
        return Block(matrix.toarray() if is_full else matrix, first_row + start, left, -1, 1)
