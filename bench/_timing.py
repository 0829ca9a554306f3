"""Timing and tables for the benchmarks."""

import collections
import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from newton_minmax_ext._cli._timing import duration as duration
from newton_minmax_ext._cli._timing import median_seconds as median_seconds

T = TypeVar("T")


def timed(function: Callable[[], T], budget: float = 0.3) -> tuple[float, T]:
    """The median seconds, and the last value."""
    values: collections.deque[T] = collections.deque(maxlen=1)
    return median_seconds(lambda: values.append(function()), budget=budget), values[0]


def geometric_mean(values: Iterable[float]) -> float:
    return math.exp(statistics.fmean(map(math.log, values)))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, a row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
