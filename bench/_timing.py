"""Timing and tables for the benchmarks."""

import collections
import math
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

T = TypeVar("T")
# OpenBLAS's threads spin for about this long after a call, and would slow the next contestant.
_POOL_SETTLING_SECONDS = 0.15


def median_seconds(
    run: Callable[[], object],
    *,
    before: Callable[[], object] = lambda: None,
    budget: float = 0.1,
    settle: bool = True,
) -> float:
    """The median of at least 5 calls after a warm-up: 3 if one takes 0.3 s, and 1 if it takes 2 s.

    `before` runs ahead of every call, off the clock.
    """

    def once() -> float:
        before()
        start = time.perf_counter()
        run()
        return time.perf_counter() - start

    if settle:
        time.sleep(_POOL_SETTLING_SECONDS)
    first = once()
    if first > 2:
        return first
    times = [first, once(), once()] if first > 0.3 else [once() for _ in range(5)]
    spent = sum(times)
    while spent < budget and len(times) < 2000:
        times.append(once())
        spent += times[-1]
    return statistics.median(times)


def timed(function: Callable[[], T], budget: float = 0.3) -> tuple[float, T]:
    """The median seconds, and the last value."""
    values: collections.deque[T] = collections.deque(maxlen=1)
    return median_seconds(lambda: values.append(function()), budget=budget), values[0]


def geometric_mean(values: Iterable[float]) -> float:
    return math.exp(statistics.fmean(map(math.log, values)))


def duration(seconds: float) -> str:
    for unit, name in ((1, "s"), (1e-3, "ms")):
        if seconds >= 0.9995 * unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds / 1e-6:.3g} µs"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
