"""The progress bar: the only thing that a solve prints."""

import contextlib
import math
from collections.abc import Callable, Iterator

from .._base.result import Record


@contextlib.contextmanager
def progress_bar(enabled: bool, start: float, tol: float) -> Iterator[Callable[[Record], None]]:
    """Yield a function that shows a record. The bar measures digits gained toward `tol`."""
    if not enabled or not tol < start < math.inf:
        yield lambda record: None
        return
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
