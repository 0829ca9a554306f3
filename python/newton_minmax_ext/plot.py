"""Plots, drawn with matplotlib. Each function returns its axes, and neither shows nor saves."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._base.labels import two_classes
from ._base.optional import require
from ._base.result import Result
from ._learn.roc import roc_auc, roc_curve

__all__ = ["convergence", "roc"]

_ABSCISSAE = {
    "nit": "iterations",
    "elapsed": "seconds",
    "nfev": "operator evaluations",
    "njev": "Jacobian evaluations",
}
_MOST_MARKERS = 50


def convergence(
    results: Result | Iterable[Result] | Mapping[str, Result], *, x: str = "nit", ax: Any = None
) -> Any:
    """Plot the residual, which without constraints is ‖F‖, on a logarithmic axis.

    Args:
        results: One result, several, or a mapping from each one's name in the legend to it.
        x: The field of the history to plot against: "nit", "elapsed", "nfev" or "njev".
        ax: The axes to draw on; those of a new figure by default. A logarithmic x omits x = 0.
    """
    checks.one_of("x", x, _ABSCISSAE)
    named = _named(results)
    ax = _new_axes() if ax is None else ax
    for name, result in named.items():
        shown = [r for r in result.history if getattr(r, x) > 0 or ax.get_xscale() != "log"]
        residuals = np.array([record.residual_norm for record in shown])
        abscissae = np.array([getattr(record, x) for record in shown])
        is_exact = residuals == 0
        marker = "." if residuals.size <= _MOST_MARKERS else ""
        (line,) = ax.plot(
            abscissae, np.where(is_exact, np.nan, residuals), marker=marker, label=_as_typed(name)
        )
        if is_exact.any():  # a logarithmic axis has no 0, so point at it from the lower edge
            edge = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(abscissae[is_exact][0], 0, "v", color=line.get_color(), **edge)
    if not np.isfinite(ax.dataLim.intervaly).all():
        ax.set_ylim(1e-16, 1)
    is_constrained = any(result.multipliers_x or result.multipliers_y for result in named.values())
    ylabel = "residual" if is_constrained else "residual ‖F(z)‖"
    ax.set(xlabel=_ABSCISSAE[x], ylabel=ylabel, yscale="log")
    if x != "elapsed" and "integer" in getattr(ax.xaxis.get_major_locator(), "default_params", ()):
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.grid(True, alpha=0.3)
    if any(named):
        ax.legend()
    return ax


def roc(y: ArrayLike, scores: ArrayLike, *, label: str | None = None, ax: Any = None) -> Any:
    """Plot the ROC curve of `scores`, with its area in the legend.

    Args:
        y: Two distinct labels, of which the larger is positive.
        scores: A score for each label.
        label: The curve's name in the legend.
        ax: The axes to draw on; those of a new figure by default.
    """
    scores = checks.finite_vector("scores", scores)
    positive = two_classes(y, scores.size)[1]
    ax = _new_axes() if ax is None else ax
    if not ax.lines:
        ax.plot([0, 1], [0, 1], ":", color="gray")  # chance
    area = f"AUC {roc_auc(positive, scores):.4f}"
    ax.plot(*roc_curve(positive, scores), label=_as_typed(f"{label}: {area}" if label else area))
    ax.set(xlabel="false positive rate", ylabel="true positive rate", aspect="equal")
    ax.grid(True, alpha=0.3)
    ax.legend(loc="lower right")
    return ax


def _as_typed(label: str) -> str:
    """matplotlib reads $…$ as maths, and leaves a label that starts with _ out of the legend."""
    return "\N{ZERO WIDTH SPACE}" * label.startswith("_") + label.replace("$", r"\$")


def _named(results: Any) -> Mapping[str, Result]:
    if isinstance(results, Result):
        return {"": results}
    if isinstance(results, Iterable) and not isinstance(results, Mapping):
        results = {f"solve {number}": result for number, result in enumerate(results, 1)}
    for result in results.values() if isinstance(results, Mapping) else [results]:
        if not isinstance(result, Result):
            raise TypeError(f"results must be what solve returns, got {type(result).__name__}")
    if not results:
        raise ValueError("results must hold at least one Result")
    return {str(name): result for name, result in results.items()}


def _new_axes() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]
