"""A function of PyTorch tensors, differentiated."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base.types import EPS, EPS_FLOAT32, Array, Indices, Operator
from .._base.vectors import dot, irregular
from .._constraints.box import Box
from .autodiff import Differentiated, Program
from .cut_graph import GradientTest
from .edges import off_zero
from .structure.products import Columns, even_parts
from .torch_modules import KeepingModules, torch

# Columns of a Jacobian made at once, which bounds the memory of the batched graph.
_BATCH = 256
# The measured best size for a stack of a border's columns.
_COLUMN_NUMBERS = 2**22
_CUTS = "torch.no_grad(), .detach(), .item(), .numpy() or torch.tensor() of a tensor"
_IS_CUT = f"so the graph from its arguments to its value is cut. Look for {_CUTS}"


class TorchFunctions(Differentiated):
    def _count_values(self, fun: Callable[..., Any], x: Array) -> int:
        with _differentiating(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a NumPy function that is given a tensor
            values = _as_vector(KeepingModules(fun)(torch.tensor(x, requires_grad=True).clone()))
        if not values.requires_grad:
            raise ValueError(f"a constraint's fun has no gradient, {_IS_CUT}")
        return values.numel()

    @staticmethod
    def _weighted(fun: Callable[..., Any], x: Any, v: Any) -> Any:
        return (v * _as_vector(fun(x))).sum()

    def _new_program(self, args: tuple[Any, ...]) -> Program:
        f = KeepingModules(lambda x, y: self.f(x.clone(), y.clone(), *args))
        return _OfPlayers(f, self.m, self.n)


class TorchProgram(Program):
    """`function` is f, or F if there is no objective. It is given tensors on `device`."""

    cuts = _CUTS
    casts = ".float(), or a tensor made with the default dtype and then written to"

    def __init__(
        self, function: Callable[[Any], Any], has_objective: bool = True, device: Any = "cpu"
    ) -> None:
        self._function, self._has_objective, self._device = function, has_objective, device
        self._can_batch = True

    def value(self, z: Array) -> float:
        with _differentiating():
            return self._function(self._tensor(z)).item() if self._has_objective else 0.0

    def evaluate(self, z: Array) -> tuple[float, Array]:
        with _differentiating():
            value, gradient = self._evaluated(self._leaf(z), False)
            return value.item() if self._has_objective else 0.0, as_array(gradient)

    def hessian(self, z: Array) -> Array:
        rows, matrix = self.transposed_product(z), np.eye(z.size)
        for first in range(0, z.size, _BATCH):
            matrix[first : first + _BATCH] = rows(matrix[first : first + _BATCH])
        return matrix

    def hessian_product(self, z: Array) -> Operator:
        if self._has_objective:  # the Hessian is symmetric
            return self.transposed_product(z)
        with _differentiating():
            leaf, weights = self._leaf(z), self._leaf(np.zeros(z.size))
            linear = _pullback(self._evaluated(leaf, True)[1], leaf, weights, create_graph=True)
        return self._on_arrays(functools.partial(_pullback, linear, weights))

    def transposed_product(self, z: Array) -> Operator:
        with _differentiating():
            leaf = self._leaf(z)
            return self._on_arrays(
                functools.partial(_pullback, self._evaluated(leaf, True)[1], leaf)
            )

    def narrows(self, z: Array) -> bool:
        with _differentiating():
            leaf = self._leaf(z)
            return passes_through_narrow_floats(self._function(leaf.clone()), leaf)

    def hides_slopes(self, z: Array, box: Box | None, tol: float) -> bool:
        """Whether autograd leaves out a part of the Hessian, or of a mixed second derivative."""
        with _differentiating():
            leaf = self._leaf(z)
            value = self._function(leaf.clone())
            # `once_differentiable` marks the graph only if the seed has one.
            if self._has_objective:
                value = _pullback(value, leaf, torch.ones_like(value, requires_grad=True), True)
        if any(node.name().endswith("::Error") for node in nodes(value)):
            return True
        weights, precision = irregular(z.size), EPS_FLOAT32 if self.narrows(z) else EPS

        def along(z: Array) -> tuple[float, Array]:
            z = off_zero(z, box)
            return dot(weights, self.gradient(z)), self.transposed_product(z)(weights)

        with np.errstate(all="ignore"):
            test = GradientTest(along, z, *along(z), box, tol, precision)
            return test.cut_player(z.size) is not None

    def _evaluated(self, leaf: Any, is_recorded: bool) -> tuple[Any, Any]:
        value = self._function(leaf.clone())
        if not self._has_objective:
            return None, value
        if not torch.is_tensor(value):
            raise ValueError(f"f returns a {type(value).__name__}, not a tensor, {_IS_CUT}")
        if value.ndim:
            raise RuntimeError(f"f must return a scalar, got shape {tuple(value.shape)}")
        return value, _pullback(value, leaf, None, create_graph=is_recorded)

    def _on_arrays(self, pullback: Callable[[Any], Any]) -> Operator:
        """`pullback`, for a vector or for each row of a stack."""

        def product(v: Array) -> Array:
            with _differentiating():
                if v.ndim == 1:
                    return as_array(pullback(self._tensor(v)))
                if self._can_batch and len(v) > 2:
                    try:
                        with warnings.catch_warnings():
                            warnings.simplefilter("ignore")  # of a loop inside some operations
                            stack = torch.from_numpy(v).to(self._device)
                            return torch.func.vmap(pullback)(stack).numpy(force=True)
                    except RuntimeError:  # as with sparse tensors
                        self._can_batch = False
                return np.array([product(row) for row in v])

        return product

    def _tensor(self, z: Array) -> Any:
        return torch.from_numpy(np.array(z)).to(self._device)

    def _leaf(self, z: Array) -> Any:
        return self._tensor(z).requires_grad_()


class _OfPlayers(TorchProgram):
    """f(x, y). Products with one player's columns skip the graph of the other's gradient."""

    def __init__(self, f: Callable[[Any, Any], Any], m: int, n: int) -> None:
        # The derivatives of `split` cost less than those of slices.
        super().__init__(lambda z: f(*z.split([m, n])))
        self._f, self._m = f, m
        # The last point, with the players' tensors and gradients there.
        self._graph: tuple[Array, list[Any], list[Any]] | None = None

    def gradient(self, z: Array) -> Array:
        # Once products are in use they usually follow at the same point, and can share its graph.
        # They are never taken at an exact zero.
        if self._graph is None or not z.all():
            return super().gradient(z)
        return np.concatenate([part.numpy(force=True) for part in self._graph_at(z)[1]])

    def hessian_products(self, z: Array) -> Operator:
        def products(stack: Array) -> Array:
            x, y = stack[:, : self._m], stack[:, self._m :]
            if x.any() and y.any():
                return self._with_players(z, [0, 1])(stack)
            return self._with_players(z, [0])(x) if x.any() else self._with_players(z, [1])(y)

        return products

    def hessian_columns(self, z: Array, signs: Array) -> Columns:
        def columns(indices: Indices) -> Iterator[Array]:
            players = np.unique(indices >= self._m).astype(int).tolist()
            edges = 0, self._m, z.size
            places = np.arange(edges[players[0]], edges[players[-1] + 1])
            products = self._with_players(z, players)
            for part in even_parts(indices, z.size, _COLUMN_NUMBERS):
                stack = products((part[:, None] == places).astype(np.float64))
                stack *= signs
                yield stack

        return columns

    def _with_players(self, z: Array, players: list[int]) -> Operator:
        """Products with the Hessian's columns for these players, of whom x is 0 and y is 1."""
        leaves, gradients = self._graph_at(z)
        outputs = [gradients[player] for player in players]
        sizes = [output.numel() for output in outputs]
        return self._on_arrays(lambda v: torch.cat(_pullbacks(outputs, leaves, v.split(sizes))))

    def _graph_at(self, z: Array) -> tuple[list[Any], list[Any]]:
        """The players' tensors at z, and their gradients, which can be differentiated again."""
        if self._graph is None or not np.array_equal(self._graph[0], z):
            with _differentiating():
                leaves = [self._leaf(part) for part in np.split(z, [self._m])]
                gradients = _pullbacks([self._f(*leaves)], leaves, [None], True)
            self._graph = z.copy(), leaves, gradients
        return self._graph[1:]


def _as_vector(values: Any) -> Any:
    return (torch.stack(values) if isinstance(values, list | tuple) else values).reshape(-1)


def _pullback(output: Any, leaf: Any, weights: Any, create_graph: bool = False) -> Any:
    """The gradient of weights·output in `leaf`, which is zero if they are not connected."""
    return _pullbacks([output], [leaf], [weights], create_graph)[0]


def _pullbacks(
    outputs: list[Any], leaves: list[Any], weights: list[Any], create_graph: bool = False
) -> list[Any]:
    """As `_pullback`, for the sum over several outputs, and for each leaf."""
    found = [None] * len(leaves)
    if pairs := [pair for pair in zip(outputs, weights, strict=True) if pair[0].requires_grad]:
        kept, factors = zip(*pairs, strict=True)
        found = torch.autograd.grad(
            kept, leaves, factors, retain_graph=True, create_graph=create_graph, allow_unused=True
        )
    return [torch.zeros_like(v) if g is None else g for v, g in zip(leaves, found, strict=True)]


def nodes(output: Any) -> set[Any]:
    """Those of the graph that leads to `output`."""
    seen, pending = set(), [output.grad_fn]
    while pending:
        if (node := pending.pop()) is not None and node not in seen:
            seen.add(node)
            pending.extend(parent for parent, _ in node.next_functions)
    return seen


def recorded_gradient(f: Callable[[Any], Any], z: Any) -> Any:
    """∇f(z), with a graph only if f reads a tensor that has one."""
    leaf = torch.zeros_like(z, requires_grad=True)
    value = f(z + leaf)
    has_parameters = any(getattr(node, "variable", leaf) is not leaf for node in nodes(value))
    return _pullback(value, leaf, None, create_graph=has_parameters)


def passes_through_narrow_floats(output: Any, leaf: Any) -> bool:
    """Watches a backward pass, which visits only the nodes between `leaf` and `output`."""
    if not output.requires_grad:
        return False
    dtypes: set[Any] = set()
    with contextlib.ExitStack() as hooks:
        for node in nodes(output):
            hook = node.register_prehook(
                lambda gs: dtypes.update(g.dtype for g in gs if g is not None)
            )
            hooks.callback(hook.remove)
        ones = torch.ones_like(output)
        torch.autograd.grad(output, leaf, ones, retain_graph=True, allow_unused=True)
    return bool(dtypes - {torch.float64, torch.complex128})


@contextlib.contextmanager
def _differentiating() -> Iterator[None]:
    """Turns autograd on, whatever mode the caller is in, and explains its obscure errors."""
    try:
        with torch.inference_mode(False), torch.enable_grad():
            yield
    except RuntimeError as error:
        words = str(error).lower()
        if "double" in words and any(name in words for name in ("float", "half")):
            raise TypeError(
                "f is given float64 tensors, and mixes them with narrower ones. Call .double() on "
                f"the modules and tensors that it uses. PyTorch says: {error}"
            ) from error
        if "call numpy()" in words or "doesn't have storage" in words:
            raise ValueError(f"f leaves PyTorch, {_IS_CUT}. PyTorch says: {error}") from error
        raise


def as_array(tensor: Any) -> Array:
    return np.array(tensor.numpy(force=True), order="C")
