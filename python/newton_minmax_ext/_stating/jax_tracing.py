"""Traces a JAX function afresh in float64, apart from the caches that the user's code relies on.

Two caches would give a wrong answer. A function under `jax.jit` keeps the data that it closed over
when it was first traced. And some versions of JAX remember the conversion of a NumPy array whatever
`enable_x64` says, so we would get the user's float32 copy, and the user our float64 one.
"""

import contextlib
import functools
import hashlib
import itertools
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.optional import require

jax = require("jax", "jax", "Solving a JAX function")

enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64
# An import from jax.extend adds to every cache's key, and so recompiles the user's functions.
Primitive = type(jax.lax.add_p)
# This setting is part of every cache's key, and means nothing to a trace. A key of our own, from
# make_user_context, makes each of the user's functions compile once more. An old JAX has neither.
_cache_key: Any = None
if hasattr(jax, "make_user_context"):
    _cache_key = getattr(jax._src.config, "jax_xla_profile_version", None)
    _cache_key = jax.make_user_context() if _cache_key is None else _cache_key
_trace_numbers = itertools.count(10**9)
_lock = threading.RLock()
# The sources of JAX's functions, such as softplus, whose custom derivatives read no other data.
_PLAIN_RULES = [f"/jax/_src/{name}" for name in ("nn/", "numpy/", "lax/other", "scipy/special")]


@contextlib.contextmanager
def fresh(x64: bool = True) -> Iterator[None]:
    with _lock, enable_x64(x64), jax.disable_jit(False), contextlib.ExitStack() as stack:
        if _cache_key is None:
            jax.clear_caches()
            stack.callback(jax.clear_caches)
        else:
            stack.enter_context(_cache_key(next(_trace_numbers)))
            if _remembers_conversions():
                stack.enter_context(_converting_views(jax._src.dtypes))
        yield


@functools.cache
def _remembers_conversions() -> bool:
    """Whether a trace gets the float32 copy of an array that an earlier trace still holds."""
    array = np.zeros(2)
    with enable_x64(False):
        _earlier = jax.make_jaxpr(lambda: jax.lax.neg(array))()
        array += 1
        return any(
            0 in constant for constant in jax.make_jaxpr(lambda: jax.lax.neg(array))().consts
        )


@contextlib.contextmanager
def _converting_views(dtypes: Any) -> Iterator[None]:
    """On this thread, JAX converts a view of each NumPy array, which is a key of our own.

    This replaces a private function, since nothing public avoids that cache or clears it.
    """
    convert, thread = dtypes.canonicalize_value, threading.get_ident()
    views: dict[int, tuple[Any, Any]] = {}

    def convert_view(value: Any) -> Any:
        if type(value) is np.ndarray and threading.get_ident() == thread:
            value = views.setdefault(id(value), (value, value.view()))[1]
        return convert(value)

    dtypes.canonicalize_value = convert_view
    try:
        yield
    finally:
        dtypes.canonicalize_value = convert


class Trace(NamedTuple):
    """A jaxpr of z and further data, and the setting of `enable_x64` that it was made with."""

    jaxpr: Any
    x64: bool

    @property
    def z(self) -> Any:
        """Its abstract value."""
        return self.jaxpr.invars[0].aval

    @property
    def inputs(self) -> list[Any]:
        """The abstract values of what it closes over, and then of its arguments after z."""
        return [variable.aval for variable in self.jaxpr.constvars + self.jaxpr.invars[1:]]

    def __call__(self, inputs: list[Any], z: Any) -> list[Any]:
        count = len(self.jaxpr.constvars)
        return jax.core.eval_jaxpr(self.jaxpr, inputs[:count], z, *inputs[count:])


def trace(
    function: Callable[..., Any], z: Any, args: tuple[Any, ...], is_wide: bool = True
) -> tuple[Trace, list[Any]]:
    """function(z, *args) for an abstract z, and its inputs: what it closes over, then args' data.

    The first attempt has z in float64, if `is_wide`, and Python's floats as data. A function that
    needs float32, or a float's value, is traced more nearly as the user would call it. So is one
    that would draw other random numbers with x64 on.
    """
    own_x64 = bool(jax.config.jax_enable_x64)
    precisions = [(np.float64, True)] * is_wide + [(np.float32, own_x64)]
    for data_types, (dtype, x64) in itertools.product((jax.Array | float, jax.Array), precisions):
        try:
            traced, inputs = _trace(function, z.update(dtype=dtype), args, x64, data_types)
        except Exception:
            if data_types is jax.Array and dtype is np.float32:
                raise
        else:
            if x64 == own_x64 or not uses(traced.jaxpr, "random_"):
                break
    return traced, inputs


def _trace(
    function: Callable[..., Any], z: Any, args: tuple[Any, ...], x64: bool, data_types: Any
) -> tuple[Trace, list[Any]]:
    """NumPy's numbers and `data_types` are inputs of the code. The rest may decide its shape."""
    leaves, tree = jax.tree_util.tree_flatten(args)

    def is_data(leaf: Any) -> bool:
        is_numpy = isinstance(leaf, np.ndarray | np.generic)
        return leaf.dtype.kind in "fiubc" if is_numpy else isinstance(leaf, data_types)

    def promoted(value: Any) -> Any:
        is_float = jax.dtypes.issubdtype(value.dtype, np.floating)
        is_narrower = is_float and value.dtype.itemsize <= z.dtype.itemsize
        return jax.lax.convert_element_type(value, z.dtype) if is_narrower else value

    def of_data(z: Any, data: dict[int, Any]) -> Any:
        given = [promoted(data[i]) if i in data else leaf for i, leaf in enumerate(leaves)]
        return function(z, *tree.unflatten(given))

    with fresh(x64):
        data = {i: _canonical(leaf) for i, leaf in enumerate(leaves) if is_data(leaf)}
        closed = jax.make_jaxpr(of_data)(z, data)
        return Trace(closed.jaxpr, x64), [*map(_canonical, closed.consts), *data.values()]


def with_gradient(f: Trace) -> tuple[Trace, list[Any]]:
    """The value and the gradient in z. Its inputs are the constants returned, and then f's."""

    def value(z: Any, inputs: list[Any]) -> Any:
        outputs = f(inputs, z)
        return outputs[0] if len(outputs) == 1 else outputs

    with fresh(f.x64):
        closed = jax.make_jaxpr(jax.value_and_grad(value))(f.z, f.inputs)
        return Trace(closed.jaxpr, f.x64), [*map(_canonical, closed.consts)]


def has_users_rules(jaxpr: Any) -> bool:
    """Whether it has a custom derivative that may read data which the jaxpr does not show."""
    for equation in _equations(jaxpr):
        if equation.primitive.name.startswith(("custom_jvp", "custom_v")):
            inner, _ = next(inner_jaxprs(equation), (None, None))
            source = getattr(getattr(inner, "debug_info", None), "func_src_info", None)
            if not any(folder in str(source) for folder in _PLAIN_RULES):
                return True
    return False


def _canonical(value: Any) -> Any:
    """A copy, which the user cannot change, and which JAX's cache of conversions has not seen."""
    if isinstance(value, jax.Array):
        return value
    array = np.asarray(value)
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype))


def signature(traced: Trace, constants: Iterable[Any] = ()) -> Hashable:
    """Equal for two traces that compile to the same code. Its own constants are inputs to that.

    The text of a jaxpr may shorten an array, omits meshes, and shows a callback by its `repr`.
    """
    digest = hashlib.sha256(str(traced.jaxpr).encode())
    parameters = [getattr(aval, "sharding", None) for aval in (traced.z, *traced.inputs)]
    values, atoms = list(constants), list(traced.jaxpr.outvars)
    for equation in _equations(traced.jaxpr):
        atoms += equation.invars
        for inner, own in (inners := list(inner_jaxprs(equation))):
            values += own
            atoms += inner.outvars
        parameters += [] if inners else jax.tree_util.tree_leaves(equation.params)
    for value in values + [atom.val for atom in atoms if hasattr(atom, "val")]:
        if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        digest.update(np.asarray(value).tobytes())
    key = digest.digest(), traced.x64, jax.config.jax_threefry_partitionable, *parameters
    try:
        hash(key)
    except TypeError:
        return object()  # which equals no other
    return key


def _equations(jaxpr: Any) -> Iterator[Any]:
    """Its own, and those of every jaxpr inside it."""
    for equation in jaxpr.eqns:
        yield equation
        for inner, _ in inner_jaxprs(equation):
            yield from _equations(inner)


def inner_jaxprs(equation: Any) -> Iterator[tuple[Any, list[Any]]]:
    for parameter in equation.params.values():
        for item in parameter if isinstance(parameter, tuple | list) else (parameter,):
            if hasattr(inner := getattr(item, "jaxpr", item), "eqns"):
                yield inner, getattr(item, "consts", [])


def uses(jaxpr: Any, *prefixes: str) -> bool:
    """Whether the name of any of its primitives starts with one of those."""
    return any(equation.primitive.name.startswith(prefixes) for equation in _equations(jaxpr))


def narrows(jaxpr: Any, depends: list[bool]) -> bool:
    """Whether a float narrower than float64 is computed from an input marked in `depends`."""
    marked = {id(variable) for variable, flag in zip(jaxpr.invars, depends, strict=True) if flag}
    for equation in jaxpr.eqns:
        flags = [id(operand) in marked for operand in equation.invars]
        if not any(flags):
            continue
        inners = [inner for inner, _ in inner_jaxprs(equation)]
        for inner in inners:
            is_aligned = len(inner.invars) == len(flags) and equation.primitive.name != "scan"
            if narrows(inner, flags if is_aligned else list(map(_is_float64, inner.invars))):
                return True
        if not inners and any(map(_is_narrow_float, equation.outvars)):
            return True
        marked.update(map(id, filter(_is_float64, equation.outvars)))
    return False


def _is_float64(variable: Any) -> bool:
    return getattr(variable.aval, "dtype", None) in (np.float64, np.complex128)


def _is_narrow_float(variable: Any) -> bool:
    dtype = getattr(variable.aval, "dtype", bool)
    return jax.dtypes.issubdtype(dtype, np.inexact) and not _is_float64(variable)
