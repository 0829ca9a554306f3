"""What a solve needs in a program that runs on several devices."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .jax_tracing import jax

type_of = jax.typeof if hasattr(jax, "typeof") else jax.core.get_aval
_WHOLE = jax.sharding.PartitionSpec()


def varying_axes(aval: Any) -> frozenset[Any]:
    """The axes of an enclosing `shard_map` along which the devices hold different values."""
    return aval.mat.varying if hasattr(aval, "mat") else getattr(aval, "vma", frozenset())


def varying(array: Any, axes: frozenset[Any]) -> Any:
    """The array, marked as varying along those axes too."""
    if not (missing := tuple(axes - varying_axes(type_of(array)))):
        return array
    if hasattr(jax.lax, "pcast"):
        return jax.lax.pcast(array, missing, to="varying")
    return jax.lax.pvary(array, missing)


def unsharded(aval: Any, shape: tuple[int, ...]) -> Any:
    """The type of an array of that shape, with the dtype, mesh and varying axes of `aval`."""
    if not _axis_names(aval):
        return jax.core.ShapedArray(shape, aval.dtype)
    sharding = jax.sharding.NamedSharding(aval.sharding.mesh, _WHOLE)
    return aval.update(shape=shape, weak_type=False, sharding=sharding)


def gathered(array: Any) -> Any:
    """An array of numbers that is on several devices is brought to the host."""
    is_spread = isinstance(array, jax.Array) and len(array.devices()) > 1
    return np.asarray(array) if is_spread and isinstance(array.dtype, np.dtype) else array


def placed_with(array: Any, others: Any) -> Any:
    """The whole array, on the devices of the first of `others` that is committed to some."""
    default = {jax.devices()[0]}  # an old JAX does not say which arrays are committed
    placed = (a for a in others if getattr(a, "committed", a.devices() != default))
    place = next((a.sharding for a in placed), None)
    if isinstance(place, jax.sharding.NamedSharding):
        return jax.device_put(array, jax.sharding.NamedSharding(place.mesh, _WHOLE))
    return jax.device_put(array, place if place and len(place.device_set) == 1 else None)


def sharded_like(stack: Any, other: Any) -> Any:
    """Where shardings are part of types, `stack` with its first axis split as that of `other`."""
    if not _axis_names(aval := type_of(other)) or aval.sharding.spec[0] is None:
        return stack
    split = jax.sharding.PartitionSpec(aval.sharding.spec[0])
    return jax.sharding.reshard(stack, jax.sharding.NamedSharding(aval.sharding.mesh, split))


def on_each_device(function: Callable[..., Any], count: int, avals: Any) -> Callable[..., Any]:
    """Each device gets whole arrays, and does all the work.

    XLA cannot partition a callback. If one device alone ran it, an error there would leave the
    others waiting.
    """
    mesh = next((aval.sharding.mesh for aval in avals if _axis_names(aval)), None)
    mesh = mesh or jax.sharding.Mesh(np.array(jax.devices()[:count]), "devices")
    if hasattr(jax, "shard_map"):
        return jax.shard_map(
            function, mesh=mesh, in_specs=_WHOLE, out_specs=_WHOLE, check_vma=False
        )
    from jax.experimental.shard_map import shard_map

    return shard_map(function, mesh, _WHOLE, _WHOLE, check_rep=False)


def whole(context: Any) -> Any:
    """The context of a lowering rule, with its operands as one device sees them."""
    avals = [jax.core.ShapedArray(aval.shape, aval.dtype) for aval in context.avals_in]
    return context.replace(avals_in=avals)


def mesh_of(aval: Any) -> Any:
    """Sets the mesh that a trace was made under, which its equations expect."""
    if hasattr(jax.sharding, "use_abstract_mesh"):
        return jax.sharding.use_abstract_mesh(aval.sharding.mesh)
    return contextlib.nullcontext()


def _axis_names(aval: Any) -> tuple[Any, ...]:
    return aval.sharding.mesh.axis_names if getattr(aval, "sharding", None) else ()
