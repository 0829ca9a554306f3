"""The members of a batch as compiled code, which takes the numbers of the members to evaluate."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.types import Array, Indices
from ..._stating.autodiff import Program
from ..._stating.jax_program import Code
from ..._stating.jax_tracing import jax, uses
from ..members import Axes, Members
from ..task import Task

# A stack of Jacobians with this few entries costs less than the call from the host that would
# fetch it, so it is evaluated with each value of F.
_FEW_ENTRIES = 2**17


class StackCode(Code):
    """Its `stack_methods` take `width` members, so that each is compiled only once.

    `off_zero` holds the numbers that take the place of zeros in z when a Hessian is evaluated.
    """

    def __init__(self, code: Code, axes: Axes, width: int, off_zero: bytes) -> None:
        super().__init__(code.traced)
        self.axes, self.width, self.off_zero = axes, width, np.frombuffer(off_zero)
        is_small = width * self.off_zero.size**2 <= _FEW_ENTRIES
        self.stack_methods = ["both"] if is_small else ["gradients", "hessians"]
        # A call out of JAX need not have a rule for vmap.
        self._is_sequential = uses(code.traced.jaxpr, "pure_callback", "ffi_call")

    def gradients(self, inputs: list[Any], z: Any, rows: Any) -> Any:
        return self._mapped(lambda own, z: self.evaluate(own, z)[1], inputs, z, rows)

    def hessians(self, inputs: list[Any], z: Any, rows: Any) -> Any:
        return self._mapped(self.hessian, inputs, z, rows)

    def both(self, inputs: list[Any], z: Any, rows: Any) -> Any:
        beside = jax.numpy.where(z == 0, self.off_zero, z)
        return self.gradients(inputs, z, rows), self.hessians(inputs, beside, rows)

    def _mapped(self, method: Callable[..., Any], inputs: list[Any], z: Any, rows: Any) -> Any:
        def one(member: tuple[Any, Any]) -> Any:
            return method(self.axes.taken(inputs, member[1]), member[0])

        members = z, rows.astype(np.int32)
        return jax.lax.map(one, members) if self._is_sequential else jax.vmap(one)(members)


stack_code = functools.lru_cache(maxsize=32)(StackCode)


class JaxMembers(Members):
    """`run(name, z, rows)` calls a stacked method of `code`, and `member` gives one's program."""

    def __init__(
        self, task: Task, code: StackCode, run: Callable[..., Any], member: Callable[[int], Program]
    ) -> None:
        super().__init__(task, code.axes)
        self._code, self._run, self._member = code, run, member
        self._ahead: tuple[Array, Indices, Array] | None = None  # Hessians not yet asked for

    def program(self, row: int) -> Program:
        return self._member(int(row))

    def _at_once(self, name: str, z: Array, rows: Indices) -> Array:
        if name == "hessian":
            return self._hessians(z, rows)
        gradients, *hessians = self._padded(self._code.stack_methods[0], z, rows)
        if hessians:
            self._ahead = np.where(z == 0, self._code.off_zero, z), rows, hessians[0]
        return gradients

    def _hessians(self, z: Array, rows: Indices) -> Array:
        if self._ahead is not None:
            (points, known, hessians), self._ahead = self._ahead, None
            places = np.searchsorted(known, rows).clip(max=known.size - 1)
            if np.array_equal(known[places], rows) and np.array_equal(points.take(places, 0), z):
                return hessians if np.array_equal(known, rows) else hessians.take(places, 0)
        return self._padded(self._code.stack_methods[-1], z, rows)[-1]

    def _padded(self, name: str, z: Array, rows: Indices) -> list[Array]:
        if (count := len(rows)) < self.width:
            places = np.minimum(np.arange(self.width), count - 1)  # spare ones repeat the last
            z, rows = z.take(places, 0), rows.take(places)
        found = jax.tree_util.tree_leaves(self._run(name, z, rows.astype(np.float64)))
        return [np.require(np.asarray(stack)[:count], requirements="W") for stack in found]
