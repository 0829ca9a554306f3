"""The progress bar: the only thing that a solve prints."""

import contextlib
import math
from collections.abc import Callable, Iterator

from .._base.result import Record

_NO_BAR = contextlib.nullcontext(lambda record: None)


def progress_bar(
    enabled: bool, start: float, tol: float
) -> contextlib.AbstractContextManager[Callable[[Record], None]]:
    """Gives a function that shows a record. The bar measures digits gained toward `tol`."""
    return _bar(start, tol) if enabled and tol < start < math.inf else _NO_BAR


@contextlib.contextmanager
def _bar(start: float, tol: float) -> Iterator[Callable[[Record], None]]:
    from tqdm.auto import tqdm

    def digits_gained(residual: float) -> float:
        return math.log10(start) - math.log10(min(max(residual, tol, 1e-300), start))

    layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=digits_gained(tol), bar_format=layout, miniters=0) as bar:

        def show(record: Record) -> None:
            text = f"iteration {record.nit}, |F| = {record.residual_norm:.2e}"
            bar.set_postfix_str(text, refresh=False)
            bar.n = max(bar.n, digits_gained(record.residual_norm))
            bar.update(0)

        yield show
