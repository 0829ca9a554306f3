"""Measures the noise in an operator, which limits both its differences and its residual."""

import math
from typing import NamedTuple

import numpy as np

from .._base.types import EPS, EPS_FLOAT32, Array, Operator
from .._base.vectors import irregular, norm
from .._constraints.box import Box

# The relative spacing at which noise is measured.
_PROBE = 1e-4
# A probe is too long if the share _BENT of F's change is not linear, and too short if the share
# _COARSE is rounding. Either would leave a difference fewer than six digits.
_BENT, _COARSE = 1e-2, 1e-8
_UNIT_FACTOR, _MOST_ROUNDS = 100, 12


def _is_float32(operator: Operator, z: Array, unit: float) -> bool:
    """Whether the operator rounds its argument or its result to float32."""
    direction = irregular(z.size)
    nearby = z + _PROBE * direction * np.clip(np.abs(z), 1e-3 * unit, 100 * unit)
    with np.errstate(over="ignore"):
        if np.array_equal(value := operator(nearby), value.astype(np.float32)):
            return True
        rounded = nearby.astype(np.float32).astype(np.float64)
    # Rounding the argument undoes the first nudge, but not the second. A flat F ignores both.
    value = operator(rounded)
    ignores = (np.array_equal(operator(rounded * (1 + h * direction)), value) for h in (1e-8, 1e-5))
    return next(ignores) and not next(ignores)


def central_differences(
    operator: Operator, z: Array, value: Array, offset: Array
) -> tuple[float, float]:
    """The norms of the first and second central differences."""
    ahead, behind = operator(z + offset), operator(z - offset)
    return norm(ahead - behind) / 2, norm(ahead + behind - 2 * value)


class _Probe(NamedTuple):
    """F's `change` over an offset, of which the share `bent` is not linear.

    `noise` is 0 if curvature hides it, and `rounding` is the least that z and F must have.
    """

    change: float
    bent: float
    noise: float
    rounding: float


def _probed(operator: Operator, z: Array, value: Array, offset: Array) -> _Probe:
    """Over an eighth of the offset, a second difference that is curvature falls 64-fold."""
    change, bend = central_differences(operator, z, value, offset)
    small_change, small_bend = central_differences(operator, z, value, offset / 8)
    noise = max(bend, small_bend) if bend / 8 <= small_bend < math.inf else 0.0
    if not change + bend + small_change < math.inf:
        return _Probe(math.inf, math.inf, noise, 0.0)
    bent = max(bend, abs(change - 8 * small_change)) / change if change else math.inf
    return _Probe(change, bent, noise, EPS * (norm(value) + change * norm(z) / (norm(offset) or 1)))


def length_of_change(
    operator: Operator, z: Array, value: Array, force: Array, guess: float
) -> float:
    """The distance along −force in which F changes by ‖force‖, at its rate over a part of the way.

    A monotone F with a zero does change so much. If F shows no such length, it is ‖z‖, or else 1.
    """
    default = norm(z) or 1.0
    size, length, low, high, linear = (
        norm(force),
        min(guess or math.inf, default),
        0.0,
        math.inf,
        0.0,
    )
    for count in range(_MOST_ROUNDS if 0 < size < math.inf else 0):
        share = norm(operator(z - length / 8 / size * force) - value) / size
        if 1 / 64 < share < 1 / 2:
            return length / 8 / share
        if share < 1 / 2:
            low, linear = length, length / 8 / (share or math.inf)
        else:
            high, is_edge = length, not share < math.inf
        if high < 2 * low:  # a jump, or the edge of F's domain, which says nothing of a length
            return max(high, linear) if is_edge else high
        if high == math.inf:
            length /= max(8 * share, _PROBE)
        else:
            length = math.sqrt(low) * math.sqrt(high) if low else length / 8 ** (1 + count)
    return default


def probe_sizes(z: Array, unit: float) -> Array:
    """The size of each unknown, within the range where F's features are likely to lie."""
    return np.clip(np.abs(z), unit, 100 * unit)


@np.errstate(all="ignore")
def unit_and_precision(
    operator: Operator, z: Array, value: Array, box: Box | None, unit: float = 1.0
) -> tuple[float, float]:
    """A unit of z that suits F, and the share of `probe_sizes` below which noise hides a change.

    The given unit shrinks if F is far from linear over a probe, and a smaller one mends that. It
    grows while z or F is so large that a probe loses digits, and F stays linear.
    """

    def probed(unit: float) -> _Probe:
        offset = _PROBE * irregular(z.size) * probe_sizes(z, unit)
        return _probed(*with_room(operator, z, value, box, unit), offset)

    widest = math.inf if box is None else (box.upper - box.lower).max() or math.inf
    unit = trial = min(unit, max(np.abs(z).max(), 1), widest)
    best = probe = probed(unit)
    for _ in range(_MOST_ROUNDS):
        # Beside far smaller unknowns, what looks like noise may be F's features.
        is_rough = probe.noise > 1e3 * EPS * probe.change > _UNIT_FACTOR * probe.rounding / 10
        if not (probe.bent > _BENT or is_rough) or probe.rounding > _BENT * probe.change / 100:
            break
        probe = probed(trial := trial / _UNIT_FACTOR)
        if probe.bent <= _BENT and (best.bent > _BENT or probe.noise < best.noise / 100):
            unit, best = trial, probe
    for _ in range(_MOST_ROUNDS if trial == unit else 0):
        if not best.rounding > max(_COARSE, best.bent / 1e3) * best.change > 0:
            break
        if (probe := probed(unit * _UNIT_FACTOR)).bent > _BENT / 10:
            break
        unit, best = unit * _UNIT_FACTOR, probe
    if _is_float32(*with_room(operator, z, value, box, unit)[:2], unit):
        return unit, EPS_FLOAT32
    return unit, max(_PROBE * best.noise / best.change, EPS) if best.bent < 1 / 2 else EPS


def rounding_level(operator: Operator, z: Array, value: Array, box: Box | None) -> float:
    """How much of ‖F(z)‖ rounding can account for, in z or inside the operator."""
    unit, precision = unit_and_precision(operator, z, value, box)
    precision, offset = precision if precision == EPS_FLOAT32 else EPS, irregular(z.size) * z
    if box is not None:
        operator = _kept_inside(operator, z, box, _PROBE * np.minimum(np.abs(z), 100 * unit))
    levels = [norm(operator(z + 2 * precision * offset) - value)]
    # At these spacings curvature is below rounding, so a second difference is all noise.
    offset = np.clip(offset, -1e3 * unit, 1e3 * unit)
    for spacing in (precision**0.8, precision**0.6):
        levels.append(central_differences(operator, z, value, spacing * offset)[1])
    probe = _probed(operator, z, value, _PROBE * np.clip(offset, -100 * unit, 100 * unit))
    levels.append(probe.noise if probe.bent < 1 / 2 else 0.0)
    return max((level for level in levels if math.isfinite(level)), default=0.0)


def _kept_inside(operator: Operator, z: Array, box: Box, reach: Array) -> Operator:
    """`operator` for the probes about z. Unknowns that they would take out of `box` stay at z.

    Clipping them would make a kink, which would pass for noise.
    """
    is_held = box.room(z) <= reach
    return lambda w: operator(np.where(is_held, z, box.clip(w)))


def with_room(
    operator: Operator, z: Array, value: Array, box: Box | None, unit: float
) -> tuple[Operator, Array, Array]:
    """`operator` within `box`, the probes' centre and F there. It is z, unless that has no room."""
    if box is None:
        return operator, z, value
    if not (box.room(z) > (reach := _PROBE * probe_sizes(z, unit))).any():
        value = operator(z := box.inside(z, 2 * reach))
    return _kept_inside(operator, z, box, reach), z, value
