"""The balls of a feasible set, as the proof of emptiness and the gap see them."""

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Indices, Matrix
from .box import Box


class Balls(NamedTuple):
    """Each entry of `members` is a variable, with its ball in `owners` and its centre."""

    members: Indices
    owners: Indices
    centers: Array
    radii: Array

    def violations(self, z: Array) -> tuple[Array, Array]:
        """How far z is outside each ball, and the sum of its offsets from their nearest points."""
        normals, distances = self._normals(z)
        beyond = np.maximum(distances - self.radii, 0)
        offsets = np.bincount(self.members, normals * beyond[self.owners], z.size)
        return beyond, offsets.astype(np.float64)

    def outer_rows(self, z: Array) -> tuple[Matrix, Box]:
        """Rows that hold in the balls: each one's tangent plane facing z, and its bounding box."""
        from scipy import sparse

        normals, count = self._normals(z)[0], self.radii.size
        planes = sparse.csr_array((normals, (self.owners, self.members)), shape=(count, z.size))
        heights = np.bincount(self.owners, normals * self.centers, count) + self.radii
        sides, reach = sparse.eye_array(z.size, format="csr")[self.members], self.radii[self.owners]
        lower = np.append(np.full(count, -np.inf), self.centers - reach)
        return sparse.vstack([planes, sides]), Box(lower, np.append(heights, self.centers + reach))

    def closed(self, box: Box) -> Box:
        """The box, with the balls' bounds on their members where it has none."""
        lower, upper, reach = box.lower.copy(), box.upper.copy(), self.radii[self.owners]
        lower[self.members], upper[self.members] = self.centers - reach, self.centers + reach
        return Box(*np.where(np.isinf(own := (box.lower, box.upper)), (lower, upper), own))

    def _normals(self, z: Array) -> tuple[Array, Array]:
        """The direction from each centre to z, or 0, and the distances."""
        offsets = z[self.members] - self.centers
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        distances = np.hypot.reduceat(np.abs(offsets), starts)
        return offsets / np.where(distances > 0, distances, 1)[self.owners], distances
