"""Tells a jump in F, such as that of the gradient of |t|, from rounding."""

from .._base.vectors import norm
from ..methods._contract import Oracle, Point

# Pairs of lengths, relative to a typical one: within the first F jumps, and from there to the
# second it is nearly affine. Rounding makes small steps everywhere, so fails the second test.
_LENGTHS = (1e-10, 1e-6), (1e-8, 1e-5), (1e-6, 1e-4), (1e-4, 1e-2)


def jumps_near(oracle: Oracle, point: Point) -> bool:
    """Whether F has an isolated jump, of the residual's size, just along −F from `point`."""
    force = oracle.unbalanced_force(point)
    if not 0 < (size := norm(force)) < float("inf"):
        return False
    direction = -(oracle.length + oracle.size_at(point.z, 0.0)) * (force / size)
    for short, long in _LENGTHS:
        first, second, far = (
            oracle.value_at(point.z + length * direction) for length in (short, 2 * short, long)
        )
        jump = first - point.value - (second - first)
        bend = norm(far - first - (long / short - 1) * (second - first))
        # An entry that is constant after its jump may be rounded in steps longer than `long`.
        largest = abs(jump).argmax()
        is_undecided = far[largest] == first[largest] and long < _LENGTHS[-1][1]
        if norm(jump) > size / 10 and bend < norm(jump) / 10 and not is_undecided:
            return True
    return False
