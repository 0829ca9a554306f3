"""Finite differences of an operator, and the rounding level that they must respect."""

import math

import numpy as np

from .._base.types import EPS, EPS_FLOAT32, Array, Matrix, Operator
from .._base.vectors import irregular, norm

# Above this, d evaluations for one difference Jacobian lose to a Krylov solve on products.
LARGEST_DIFFERENCE_MATRIX = 2000
# The relative spacing at which noise is measured.
_PROBE = 1e-4
# A change of this many units in the last place has two digits to show.
_RESOLVED = 100


def _is_float32(operator: Operator, z: Array) -> bool:
    """Whether the operator rounds its argument or its result to float32."""
    direction = irregular(z.size)
    nearby = z + _PROBE * direction * np.clip(np.abs(z), 1e-3, 100)
    with np.errstate(over="ignore"):
        if np.array_equal(value := operator(nearby), value.astype(np.float32)):
            return True
        rounded = nearby.astype(np.float32).astype(np.float64)
    # Rounding the argument undoes the first nudge, but not the second. A flat F ignores both.
    value = operator(rounded)
    ignores = (np.array_equal(operator(rounded * (1 + h * direction)), value) for h in (1e-8, 1e-5))
    return next(ignores) and not next(ignores)


def _differences(operator: Operator, z: Array, value: Array, offset: Array) -> tuple[float, float]:
    """The norms of the first and second central differences."""
    ahead, behind = operator(z + offset), operator(z - offset)
    return norm(ahead - behind) / 2, norm(ahead + behind - 2 * value)


def _noise(operator: Operator, z: Array, value: Array, offset: Array) -> tuple[float, float]:
    """F's noise, or 0 if curvature hides it, and its change over `offset`, or 0 if that is erratic.

    Over an eighth of the offset, a second difference that is curvature falls 64-fold.
    """
    change, bend = _differences(operator, z, value, offset)
    small_change, small_bend = _differences(operator, z, value, offset / 8)
    noise = max(bend, small_bend) if bend / 8 <= small_bend < math.inf else 0.0
    return noise, change if abs(change - 8 * small_change) < change / 2 else 0.0


def _probe_sizes(z: Array) -> Array:
    """The size of each unknown, within the range where F's features are likely to lie."""
    return np.clip(np.abs(z), 1.0, 100.0)


def working_precision(operator: Operator, z: Array, value: Array) -> float:
    """The relative change of z below which F's own noise hides the effect."""
    if _is_float32(operator, z):
        return EPS_FLOAT32
    with np.errstate(all="ignore"):
        noise, change = _noise(operator, z, value, _PROBE * irregular(z.size) * _probe_sizes(z))
    return max(_PROBE * noise / change, EPS) if change > 0 else EPS


def rounding_level(operator: Operator, z: Array, value: Array) -> float:
    """How much of ‖F(z)‖ rounding can account for, in z or inside the operator."""
    precision = EPS_FLOAT32 if _is_float32(operator, z) else EPS
    offset = irregular(z.size) * z
    levels = [norm(operator(z + 2 * precision * offset) - value)]
    # At these spacings curvature is below rounding, so a second difference is all noise.
    offset = np.clip(offset, -1e3, 1e3)
    for spacing in (precision**0.8, precision**0.6):
        levels.append(_differences(operator, z, value, spacing * offset)[1])
    noise, change = _noise(operator, z, value, _PROBE * np.clip(offset, -100, 100))
    levels.append(noise if change > 0 else 0.0)
    return max((level for level in levels if math.isfinite(level)), default=0.0)


def _steps(operator: Operator, z: Array, value: Array) -> Array:
    """Forward-difference steps that balance F's noise against its curvature."""
    precision = working_precision(operator, z, value)
    size = np.abs(z)
    if precision == EPS_FLOAT32:
        least = math.sqrt(precision) * size
    else:  # F's features need not grow with z, but its rounding does
        least = np.maximum(np.sqrt(EPS * size * np.minimum(size, 100)), 1e-12 * size)
    steps = math.sqrt(precision) * _probe_sizes(z)
    # Unknowns far smaller than 1 show as a change that grows faster than the step.
    for _ in range(10):
        offset = np.maximum(steps, least)
        change = operator(z + offset) - value
        if not norm(change) > 32 * norm(operator(z + offset / 8) - value) > 0:
            break
        steps = steps / 1000
    return _widened(operator, z, value, np.maximum(steps, least), change)


def _widened(operator: Operator, z: Array, value: Array, steps: Array, change: Array) -> Array:
    """Longer steps for unknowns so large that rounding swallows their equations' change.

    They are kept only if F is linear over them, which a saturated F is not.
    """
    is_lost = np.abs(change) < _RESOLVED * EPS * np.abs(value)
    residual = norm(value[is_lost])
    if residual <= norm(value) / 2:
        return steps
    downhill = np.where(is_lost, -np.sign(value) * steps, 0.0)

    def gain(factor: float) -> float:
        return norm((operator(z + factor * downhill) - value)[is_lost]) / residual

    factor = 1e4
    while (found := gain(factor)) < _RESOLVED * EPS and factor < 1e128:
        factor *= factor
    if not 0 < found < math.inf:
        return steps
    factor *= math.sqrt(EPS) / found
    is_linear = factor > 1 and abs(gain(factor) / math.sqrt(EPS) - 1) < 0.1
    return np.where(is_lost, factor * steps, steps) if is_linear else steps


def difference_jacobian(operator: Operator, z: Array, value: Array) -> Matrix:
    """The Jacobian at z, where F is `value`: a matrix, or products if it would be large."""
    if z.size > LARGEST_DIFFERENCE_MATRIX:
        return _difference_operator(operator, z, value)
    return _difference_matrix(operator, z, value)


def _difference_matrix(operator: Operator, z: Array, value: Array) -> Array:
    """The Jacobian by forward differences, or backward ones at the edge of F's domain."""
    steps = _steps(operator, z, value)
    jacobian = np.empty((z.size, z.size), order="F")
    shifted = z.copy()
    for j, step in enumerate(np.copysign(steps, z)):
        for signed_step in (step, -step):
            shifted[j] = z[j] + signed_step
            jacobian[:, j] = (operator(shifted) - value) / (shifted[j] - z[j])
            if np.isfinite(jacobian[:, j]).all():
                break
        shifted[j] = z[j]
    return jacobian


def _difference_operator(operator: Operator, z: Array, value: Array) -> Matrix:
    """The Jacobian as a LinearOperator whose products are forward differences."""
    from scipy.sparse.linalg import LinearOperator

    z = z.copy()
    distance = norm(_steps(operator, z, value))

    def product(v: Array) -> Array:
        v = v.ravel()
        length = norm(v)
        if length == 0:
            return np.zeros(z.size)
        return (operator(z + (distance / length) * v) - value) * (length / distance)

    return LinearOperator((z.size, z.size), matvec=product, dtype=np.float64)
