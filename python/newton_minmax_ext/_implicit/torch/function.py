"""A user's function, with every tensor that it reads made an argument.

The solver needs those tensors in float64, and free of the wrappers of `torch.func`. It cannot edit
a module or a closure, so a `TorchFunctionMode` swaps each tensor just before an operation uses it.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

from ..._stating.torch_modules import KeepingModules, torch
from . import trees

# The operations whose numbers, for one seed, can depend on the dtype.
_DRAWS = {"rand", "randn", "rand_like", "randn_like", "normal", "log_normal", "uniform", "cauchy"}
_DRAWS |= {"exponential", "bernoulli", "binomial", "poisson", "multinomial", "geometric", "rrelu"}
_DRAWS |= {"standard_gamma", "sample_dirichlet", "gumbel_softmax"}
_HAS_HOOKS = "hooks on saved tensors are in use"


class Closed:
    """`function` is (z, *args) ↦ f, or F. It is called once at `z`, to see what it reads.

    Attributes:
        tensors: Those in `args`, and those that it reaches in any other way.
        may_cut: Whether a part of it is hidden from autograd, as in a custom `Function`.
    """

    def __init__(
        self, function: Callable[..., Any], z: Any, args: Any, has_objective: bool
    ) -> None:
        self.has_objective = has_objective
        self._function, self._args, self._has_hooks = KeepingModules(function), args, False
        given = {id(leaf): leaf for leaf in trees.leaves(args) if torch.is_tensor(leaf)}
        with torch.inference_mode(False), torch.enable_grad():
            wide = {key: widened(tensor) for key, tensor in given.items()}
            try:
                with torch.autograd.graph.disable_saved_tensors_hooks(_HAS_HOOKS):
                    self._run(mode := _Swapping(wide, is_watching=True), z.clone())
            except RuntimeError as error:
                if _HAS_HOOKS not in str(error):
                    raise
                self._has_hooks = True
            if self._has_hooks:
                self._run(mode := _Swapping(wide, is_watching=True), z.clone())
        # What the function made for itself has been freed by now.
        own = {*map(id, wide.values())} - {*given}
        self._reached = {key: t for key, t in mode.seen.items() if key not in own}
        self._mixes_dtypes, self._draws, self.may_cut = mode.has_widened, mode.draws, mode.may_cut
        self.tensors = list((given | self._reached).values())

    def __call__(self, tensors: Sequence[Any], z: Any) -> Any:
        """The function at z, with `tensors` in place of its own."""
        swaps = {id(old): new for old, new in zip(self.tensors, tensors, strict=True)}
        if not self._mixes_dtypes and all(swaps[key] is t for key, t in self._reached.items()):
            return self._function(z, *_with(swaps, self._args))
        return self._run(_Swapping(swaps, saves_all=self._has_hooks), z)

    def gradient(self, tensors: Sequence[Any], z: Any) -> Any:
        """∇f, or F if there is no objective."""
        if not self.has_objective:
            return self(tensors, z)
        # Under vmap, `torch.func.grad` would give each member a seed of its own. With one seed, the
        # parts of a Hessian that the members share are computed only once.
        value, pull_back = torch.func.vjp(lambda z: self(tensors, z), z)
        return pull_back(torch.ones((), dtype=value.dtype, device=value.device))[0]

    def check_draws(self, z: Any, dtype: Any) -> None:
        """Raise if it draws other random numbers in float64 than from a start of that dtype."""
        if not self._draws:
            return
        own, wide = _Swapping({}), _Swapping({id(t): widened(t) for t in self.tensors})
        self._run(own, z.to(dtype, copy=True))
        self._run(wide, z.clone())
        if own.draws != wide.draws:
            raise ValueError(
                "The function draws random numbers in the dtype of its tensors, which the solve "
                "makes float64, so a seed would give other numbers than in your own call. Draw "
                "them outside the function"
            )

    def _run(self, mode: "_Swapping", z: Any) -> Any:
        with mode:
            return self._function(z, *_with(mode.swaps, self._args))


def _with(swaps: dict[int, Any], tree: Any) -> Any:
    return trees.mapped(lambda leaf: swaps.get(id(leaf), leaf), tree)


def widened(tensor: Any) -> Any:
    """The tensor in float64 if it is floating, and in a form that autograd can save."""
    with torch.inference_mode(False):
        tensor = tensor.clone() if tensor.is_inference() else tensor
        if not tensor.is_floating_point() or tensor.dtype == torch.float64:
            return tensor
        if tensor.requires_grad and tensor.ndim == 2 and tensor.layout == torch.strided:
            # A sum passes back the sparse gradient of an `Embedding`, which a cast does not.
            return tensor + tensor.new_zeros(1, dtype=torch.float64)
        return tensor.double()


def widening() -> Any:
    """A context in which an operation on tensors of mixed precision takes them all in float64."""
    return _Swapping({}, is_watching=True)


class _Swapping(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
    """Swaps tensors by their ids, and widens those that an operation mixes with float64 ones.

    `saves_all` overrides a `checkpoint`, which would run its part again without the swaps.
    """

    def __init__(
        self, swaps: dict[int, Any], is_watching: bool = False, saves_all: bool = False
    ) -> None:
        super().__init__()
        self.swaps, self._is_watching, self._saves_all = swaps, is_watching, saves_all
        self.has_widened = self.may_cut = False
        self.draws: list[set[Any]] = []  # the dtypes of each
        self.seen: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        dtypes: set[Any] = set()
        args = [self._swapped(arg, dtypes) for arg in args]
        kwargs = self._swapped(kwargs, dtypes) if kwargs else {}
        name = getattr(func, "__name__", "")
        if self._is_watching:
            self.may_cut |= (
                name in ("detach", "custom_function_call") or not torch.is_grad_enabled()
            )
            if func == torch.Tensor.dtype.__get__ and dtypes and _is_weight(args[0]):
                return torch.float64  # as it will be once swapped. A `GRU` checks this
        if len(dtypes) > 1 and not _writes(name, kwargs):
            self.has_widened = True
            args, kwargs = trees.mapped(
                lambda leaf: widened(leaf) if torch.is_tensor(leaf) else leaf, (args, kwargs)
            )
        if self._saves_all:
            with torch.autograd.graph.saved_tensors_hooks(torch.detach, lambda saved: saved):
                value = func(*args, **kwargs)
        else:
            value = func(*args, **kwargs)
        if name.strip("_") in _DRAWS:
            self.draws.append({value.dtype, *dtypes})
        return value

    def _swapped(self, value: Any, dtypes: set[Any]) -> Any:
        """Also notes the floating dtypes. This runs for each argument of each operation."""
        if not isinstance(value, torch.Tensor):
            if isinstance(value, trees.CONTAINERS):
                return trees.mapped(lambda leaf: self._swapped(leaf, dtypes), value)
            return value
        if self._is_watching:
            self.seen[id(value)] = value
        value = self.swaps.get(id(value), value)
        if (dtype := value.dtype).is_floating_point:
            dtypes.add(dtype)
        return widened(value) if self._is_watching and value.is_inference() else value


def _is_weight(tensor: Any) -> bool:
    return tensor.requires_grad or isinstance(tensor, torch.nn.Parameter)


def _writes(name: str, kwargs: dict[str, Any]) -> bool:
    """Whether it works in place, so that a widened copy would take the result."""
    if name.startswith("__"):
        return name.startswith(("__set", "__i"))
    return name.endswith("_") or kwargs.get("out") is not None
