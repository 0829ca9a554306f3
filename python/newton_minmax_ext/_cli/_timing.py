"""Timing, for `newton-minmax bench` and the scripts in bench/."""

import statistics
import time
from collections.abc import Callable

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


def duration(seconds: float) -> str:
    for unit, name in ((1, "s"), (1e-3, "ms")):
        if seconds >= 0.9995 * unit:
            return f"{seconds / unit:.3g} {name}"
    return f"{seconds / 1e-6:.3g} µs"
