"""What a problem's functions may know of the solve that calls them, however they are wrapped."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any


class OutOfTime(BaseException):
    """Unwinds an iteration whose time is up. No handler of a user's errors should catch it."""


class Scope:
    """One solve. It is current inside a `with` block.

    Attributes:
        cache: What a function has prepared for this solve, under the function itself.
        confirmations: Called with tol before a success is reported. Each may raise.
        explanations: Called with tol before a failure is reported. Each may raise.
        has_called_back: Whether a callback has had the chance to change the problem's data.
        is_at_trial_point: Whether the function last called was past the user's own start.
        deadline: The `perf_counter` reading at which work inside an iteration must stop.
    """

    def __init__(self, is_at_trial_point: bool = False) -> None:
        self.cache: dict[object, Any] = {}
        self.confirmations: list[Callable[[float], None]] = []
        self.explanations: list[Callable[[float], None]] = []
        self.has_called_back, self.is_at_trial_point = False, is_at_trial_point
        self.deadline = math.inf

    def confirm(self, tol: float) -> None:
        for confirmation in self.confirmations:
            confirmation(tol)

    def explain(self, tol: float) -> None:
        for explanation in self.explanations:
            explanation(tol)

    def __enter__(self) -> "Scope":
        self._token = _current.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        _current.reset(self._token)
        self.cache.clear()
        self.confirmations.clear()
        self.explanations.clear()


_current: ContextVar[Scope | None] = ContextVar("scope", default=None)
current_scope = _current.get


def seconds_left() -> float:
    scope = current_scope()
    return math.inf if scope is None else scope.deadline - time.perf_counter()


def check_deadline() -> None:
    scope = current_scope()
    if scope is not None and scope.deadline < math.inf and time.perf_counter() > scope.deadline:
        raise OutOfTime
