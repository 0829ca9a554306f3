"""Leaves PyTorch's modules as they were, so that a function which calls them does not drift."""

import contextlib
import threading
import warnings
from collections.abc import Callable
from typing import Any

from .._base.optional import require

torch = require("torch", "torch", "Solving a PyTorch function")

# Held while a module has copies for its buffers, which another thread must not take for its own.
_lock = threading.RLock()
_hooked_threads: set[int] = set()
_hooks = torch.nn.modules.module
# `torch.compile` would trace the hooks too. The test for it was private before PyTorch 2.3.
_is_compiling = getattr(torch.compiler, "is_compiling", None) or torch._utils.is_compiling


class KeepingModules:
    """`function`, with each module in training mode working on copies of its buffers.

    Tensors that a module sets as attributes, as `weight_norm` does, are put back too. If the first
    call changes nothing, the later ones are not watched.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._is_watched, self._has_changed = function, True, False

    def __call__(self, *args: Any) -> Any:
        if not self._is_watched or (thread := threading.get_ident()) in _hooked_threads:
            return self._function(*args)
        calls: list[Any] = []  # the buffers and attributes of each module that has yet to return
        copies: dict[Any, Any] = {}  # for each buffer, its value so far in this call

        def before(module: Any, _: Any) -> None:
            if _is_compiling() or threading.get_ident() != thread:
                return
            if module.training and list(module.buffers(recurse=False)):
                at_exit.enter_context(_lock)
            buffers = dict(module.named_buffers(recurse=False)) if module.training else {}
            calls.append((buffers, dict(vars(module))))
            for name, buffer in buffers.items():
                setattr(module, name, copies[buffer] if buffer in copies else buffer.clone())
            if buffers and getattr(module, "track_running_stats", False):
                module.running_mean = module.running_var = None  # vmap cannot update them

        def after(module: Any, *_: Any) -> None:
            if _is_compiling() or threading.get_ident() != thread:
                return
            buffers, attributes = calls.pop()
            for name, old in buffers.items():
                copies[old] = getattr(module, name)
                self._has_changed = self._has_changed or not _equal(copies[old], old)
                setattr(module, name, old)
            for name, old in attributes.items():
                if vars(module).get(name) is not old and torch.is_tensor(old):
                    self._has_changed = True
                    at_exit.callback(setattr, module, name, old)

        with contextlib.ExitStack() as at_exit, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using `torch.compile.* global hooks")
            _hooked_threads.add(thread)
            at_exit.callback(_hooked_threads.remove, thread)
            at_exit.enter_context(_hooks.register_module_forward_pre_hook(before))
            at_exit.enter_context(_hooks.register_module_forward_hook(after, always_call=True))
            value = self._function(*args)
        self._is_watched = self._has_changed
        return value


def _equal(new: Any, old: Any) -> bool:
    try:
        return new is not None and torch.equal(new, old)
    except RuntimeError:  # as for sparse or batched tensors
        return False
