"""Block elimination of a range of unknowns on which J is diagonal.

With J = [[A, B], [C, E]], E diagonal and C made of mirror images of B's parts, a solve needs only
the Schur complement A − BE⁻¹C: one weighted Gram matrix, and one LU of its small order.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from .._base import _data, checks
from .._base.matrices import kernel_rows, times
from .._base.native import core
from .._base.types import EPS, Array, Matrix, Operator
from .._base.vectors import irregular, norm
from .blocks import Block, BlockMatrix, diagonal_if_possible
from .dense import DenseModel
from .model import NonFiniteError

# A sparse B is eliminated into a dense matrix only if BBᵀ has this many products for each entry.
_LEAST_FILL = 0.1
# A block mirrors another if their products with a vector agree this well.
_MIRROR_ERROR = 1e-13
# From this order the Gram matrix costs more than the refinement that float32 needs.
_SMALLEST_SINGLE = 500


class Elimination:
    """J's blocks, sorted about the range `inner`. The other unknowns are numbered from 0."""

    def __init__(
        self, size: int, inner: slice, pivots: Array, couplings: list[Block], rest: list[Block]
    ) -> None:
        self.inner, self.pivots, self.couplings = inner, pivots, couplings
        self.rest = BlockMatrix(size - pivots.size, rest)
        # A large Gram matrix is taken in float32, until refinement once fails to mend that.
        self.may_use_single = self.rest.size >= _SMALLEST_SINGLE
        self._last_single: DenseModel | None = None
        # Whether the Gram matrix has proved too inaccurate even in float64.
        self.needs_qr = False

    def factor(
        self, scale: Array, added: Array, least_pivot: float, in_single: bool
    ) -> Operator | None:
        """b ↦ (diag(scale)·J·diag(scale) + diag(added))⁻¹b, or None if that overflows."""
        inner, couplings = self.inner, self.couplings
        inner_scale, outer_scale = scale[inner], np.delete(scale, inner)
        pivots = np.maximum(inner_scale**2 * self.pivots + added[inner], least_pivot)
        schur = self._complement(inner_scale**2 / pivots, in_single)
        # Partial pivoting, and the choice of float32 factors, want rows of like size.
        sizes = outer_scale**2 * np.abs(schur.diagonal()) + (outer := np.delete(added, inner))
        unit = 1 / np.sqrt(np.maximum(sizes, float(np.median(sizes)) or 1.0))
        outer_scale *= unit
        schur *= outer_scale
        schur *= outer_scale[:, None]
        # Rounding in the Gram matrix can swamp `added`, and leave a B of low rank no pivots at all.
        diagonal = np.einsum("ii->i", schur)
        diagonal += outer * unit**2 + len(schur) * EPS * np.abs(diagonal)
        try:
            complement = DenseModel(schur, "lu")
        except NonFiniteError:
            return None
        if self._last_single is not None:
            complement.solver.learn_from(self._last_single.solver)
        self._last_single = complement if in_single else self._last_single
        complement.solver.factor()

        def solve(b: Array) -> Array:
            inside, coupled = b[inner] / pivots, np.zeros(unit.size)
            for part in couplings:
                coupled[part.rows] += part.factor * times(part.matrix, inner_scale * inside)
            outside = complement.rough_step(outer_scale * coupled - unit * np.delete(b, inner), 0)
            for part in couplings:
                response = times(part.transposed, (outer_scale * outside)[part.rows])
                inside -= part.mirror * inner_scale / pivots * response
            outside *= unit
            return np.concatenate([outside[: inner.start], inside, outside[inner.start :]])

        return solve

    def _complement(self, weights: Array, in_single: bool) -> Array:
        """A − B·diag(weights)·C."""
        schur = self.rest.dense()
        for part in self.couplings:
            _add_gram(part, weights, schur[part.rows, part.rows], in_single)
        by_size = sorted(self.couplings, key=lambda part: part.matrix.shape[0])
        for small, large in itertools.combinations(by_size, 2):
            cross = _cross(large.matrix, _weighted(small.matrix, weights))
            schur[large.rows, small.rows] -= large.factor * small.mirror * cross
            schur[small.rows, large.rows] -= small.factor * large.mirror * cross.T
        return schur


def best_elimination(J: BlockMatrix) -> Elimination | None:
    """The elimination that leaves least, if it is quicker than factoring J whole."""
    blocks = [part for block in J.blocks for part in _revealed(block)]
    spans = {(s.start, s.stop) for b in blocks if b.mirror for s in (b.rows, b.columns)}
    for start, stop in sorted(spans, key=lambda span: (span[0] - span[1], -span[0])):
        remaining = J.size - (stop - start)
        if remaining > min(2 * J.size / 3, checks.MAX_DENSE_DIM):
            break
        found = _sorted_about(slice(start, stop), blocks, J.size)
        if found and _fill(found) >= _LEAST_FILL * remaining**2:
            return found
    return None


def _fill(elimination: Elimination) -> float:
    """The entries of the Schur complement that its blocks and the products in BBᵀ can reach."""
    counts = np.zeros(elimination.pivots.size)
    for part in elimination.couplings:
        if part.is_dense:
            counts += len(part.matrix)
        else:
            counts += np.diff(part.columns_compressed.indptr)
    dense = sum(block.matrix.size for block in elimination.rest.blocks if block.is_dense)
    return float(np.einsum("i,i", counts, counts)) + dense


def _sorted_about(inner: slice, blocks: list[Block], size: int) -> Elimination | None:
    count = inner.stop - inner.start
    pivots, couplings, rest = np.zeros(count), [], []

    def renumbered(index: int) -> int:
        return index - count if index >= inner.stop else index

    for block in blocks:
        overlaps = [len(_cuts(span, inner)[1]) > 0 for span in (block.rows, block.columns)]
        if all(overlaps) and not block.is_diagonal:
            return None
    for block in (part for whole in blocks for part in _split(whole, inner)):
        is_row_inside = inner.start <= block.row < inner.stop
        is_column_inside = inner.start <= block.column < inner.stop
        row, column = renumbered(block.row), renumbered(block.column)
        if is_row_inside and is_column_inside:
            pivots[row - inner.start :][: block.matrix.size] += block.factor * block.matrix
        elif not (is_row_inside or is_column_inside):
            rest.append(Block(block.matrix, row, column, block.factor, block.mirror))
        elif not block.mirror or inner not in (block.rows, block.columns):
            return None
        elif is_column_inside:
            couplings.append(Block(block.matrix, row, 0, block.factor, block.mirror))
        else:
            couplings.append(Block(block.transposed, column, 0, block.mirror, block.factor))
    return Elimination(size, inner, pivots, couplings, rest)


def _cuts(span: slice, inner: slice) -> list[range]:
    """The parts of `span` before, inside and after `inner`, counted from its start."""
    whole = range(span.stop - span.start)
    low, high = (max(edge - span.start, 0) for edge in (inner.start, inner.stop))
    return [whole[:low], whole[low:high], whole[high:]]


def _split(block: Block, inner: slice) -> Iterator[Block]:
    """`block` in parts, none of which crosses an end of `inner`."""
    rows, columns = (
        [slice(cut.start, cut.stop) for cut in _cuts(span, inner) if cut]
        for span in (block.rows, block.columns)
    )
    if len(rows) == len(columns) == 1:
        yield block
    elif block.is_diagonal:
        for r in rows:
            yield Block(block.matrix[r], block.row + r.start, block.row + r.start, block.factor)
    else:
        matrix = block.matrix if block.is_dense else block.rows_compressed
        for r, c in itertools.product(rows, columns):
            corner = block.row + r.start, block.column + c.start
            yield Block(matrix[r, c], *corner, block.factor, block.mirror)


def _revealed(block: Block) -> list[Block]:
    """A dense block as three, if one of its corners is diagonal and the rest mirrors itself."""
    M, size = block.matrix, block.matrix.shape[0]
    if not block.is_dense or block.mirror or size < 2 or (M[0, 1] and M[-1, -2]):
        return [block]
    # The zeros beside the first and last diagonal entries show how far a diagonal corner reaches.
    leading, trailing = (1 + int(np.argmax(row != 0)) for row in (M[0, 1:], M[-1, -2::-1]))
    for cut, reach in ((size - trailing, trailing), (leading, leading)):
        if 3 * reach < size:
            continue
        coupling, probe = M[:cut, cut:], irregular(cut)
        above, below = times(coupling.T, probe), times(M[cut:, :cut], probe)
        for sign in (1, -1):
            if norm(below - sign * above) <= _MIRROR_ERROR * norm(above):
                at, factor = block.row, block.factor
                return [
                    Block(diagonal_if_possible(M[:cut, :cut]), at, at, factor),
                    Block(coupling, at, at + cut, factor, sign * factor),
                    Block(diagonal_if_possible(M[cut:, cut:]), at + cut, at + cut, factor),
                ]
    return [block]


def _add_gram(part: Block, weights: Array, total: Array, in_single: bool) -> None:
    sign = -part.factor * part.mirror
    if part.is_dense:
        core.add_weighted_gram(np.require(part.matrix, None, "A"), weights, sign, total, in_single)
    else:
        rows, size = kernel_rows(part.columns_compressed), len(total)
        sums, gram = np.zeros((3, size)), np.zeros((size, size))
        _data.sparse_moments(rows, np.ones(weights.size, bool), weights, sums[:2], sums[2], gram)
        total += sign * gram


def _weighted(matrix: Matrix, weights: Array) -> Matrix:
    return matrix * weights if isinstance(matrix, np.ndarray) else matrix.multiply(weights).tocsr()


def _cross(large: Matrix, small: Matrix) -> Array:
    """large·smallᵀ, dense."""
    if isinstance(small, np.ndarray) and len(small) == 1:
        return times(large, small[0])[:, None]
    product = large @ small.T
    return product if isinstance(product, np.ndarray) else product.toarray()
