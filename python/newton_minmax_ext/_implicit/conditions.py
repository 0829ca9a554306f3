"""The optimality conditions, written in any framework, which differentiates them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._constraints.box import HUGE
from .._stating.edges import steps_off
from .operations import Operations
from .task import Task


def off_edges(
    task: Task, ops: Operations, z: Any, probe: Callable[[Any], Any], dtype: Any = np.float64
) -> Any:
    """z, a rounding error inside any bound that it is on, and off exact zeros.

    A term such as √(az) has an infinite slope there. The chain rule multiplies it by 0 for a held
    entry, which would put NaN in the gradient of each parameter that the term reads. A fixed
    unknown moves only if that happens. `probe(z)` tells: it gives the gradient of f, or F, and a
    number that is finite if its derivative in the parameters is.
    """
    bounds = (task.box.lower, task.box.upper) if task.box else ()
    edges = (np.where(np.abs(bound) < HUGE, bound, 0.0) for bound in bounds)
    for edge in (np.zeros(task.dim), *filter(np.any, edges)):
        z = ops.where(z == ops.array(edge), z + ops.array(steps_off(edge, task.box, dtype)), z)
    if task.box is None or not task.box.is_fixed.any():
        return z
    steps = steps_off(np.where(task.box.is_fixed, task.box.lower, 0), None, dtype)
    steps = ops.array(steps * task.box.is_fixed)
    up = ops.where(abs(probe(z)[1]) < np.inf, z, z + steps)
    # If F is undefined above, go below: with the unknowns whose own terms show it, or else all.
    value, slope = probe(up)
    is_undefined = (steps > 0) & ~(abs(value) < np.inf)
    goes_down = ~(abs(slope) < np.inf) & (is_undefined | ~is_undefined.any())
    return ops.where(goes_down, z - steps, up)


def conditions(task: Task, ops: Operations, w: Any, gradient: Any, data: Any) -> Any:
    """The conditions at w = (z, multipliers), less the terms linear in w.

    Only two things are taken from them: how they change with the parameters, and how their
    Jacobian changes. The linear terms have no part in either.
    """
    faces, signs = task.faces, np.ones(task.dim)
    signs[task.functions.maximising] = -1
    force = gradient * ops.array(signs) if task.functions.has_objective else gradient
    if faces.size > task.dim:
        force = ops.concatenate([force, ops.array(np.zeros(faces.size - task.dim))])
    if faces.feasible is None or not (faces.feasible.balls.radii.size or task.sets.size):
        return force
    constants, places = task.numbers_of_sets
    numbers = ops.concatenate([ops.array(constants), data])[places]
    simplices, balls = faces.feasible.totals.size, faces.feasible.balls.radii.size
    if simplices:
        at, lengths = faces.simplex_multipliers()
        force = ops.add_at(force, at, numbers[:simplices] / ops.array(lengths))
    if not balls:
        return force
    radii, first = numbers[simplices : simplices + balls], faces.size - balls
    members, owners = faces.feasible.balls.members, first + faces.feasible.balls.owners
    force = ops.add_at(force, np.arange(first, faces.size), radii / 2)
    radii = radii[owners - first]
    outward = (w[members] - numbers[simplices + balls :]) / radii
    force = ops.add_at(force, members, w[owners] * outward)
    return ops.add_at(force, owners, -radii * outward**2 / 2)
