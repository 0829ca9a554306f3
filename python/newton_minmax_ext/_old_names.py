"""Lets pickles that name the private modules of earlier versions open."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = f"{__package__}."
_MOVED = {
    "_auc_fit": "_learn.fit",
    "_autodiff": "_stating.autodiff",
    "_ball": "_gap.ball",
    "_checks": "_base.checks",
    "_constraints.groups": "_constraints.feasible_set",
    "_constraints.projection": "_constraints.feasible_set",
    "_derivative_check": "_stating.derivative_check",
    "_differences": "_stating.differences",
    "_driver": "_loop.driver",
    "_estimator": "_learn.estimator",
    "_gradients": "_stating.gradients",
    "_linear.subproblem": "_subproblems",
    "_low_rank": "_linear.low_rank",
    "_matrices": "_base.matrices",
    "_messages": "_loop.messages",
    "_method": "methods._contract",
    "_model": "_linear.choice",
    "_model._base": "_linear.model",
    "_model._dense": "_linear.dense",
    "_model._krylov": "_linear.krylov",
    "_model._sparse": "_linear.compiled",
    "_model._sparse_lu": "_linear.sparse_lu",
    "_monitor": "_loop.monitor",
    "_native": "_base.native",
    "_optional": "_base.optional",
    "_problem": "_stating.problem",
    "_progress": "_loop.progress",
    "_result": "_base.result",
    "_roc": "_learn.roc",
    "_step": "_base.step",
    "_subproblem": "_subproblems",
    "_types": "_base.types",
    "_vectors": "_base.vectors",
    "methods._adaptive": "methods._default.adaptive",
    "methods._extragradient": "methods._paper.extragradient",
    "methods._inexact": "methods._paper.inexact",
    "methods._newton_minmax": "methods._paper.newton_minmax",
    "methods._proximal": "methods._default.proximal",
    "methods._safeguarded": "methods._paper.safeguarded",
    "methods._secant": "methods._default.secant",
    "methods._subsampled": "methods._paper.subsampled",
    "problems._finite_sum": "_sums.finite_sum",
    "problems._generalized_linear": "_sums.generalized_linear",
    "problems._generalized_linear_terms": "_sums.generalized_linear_terms",
}


class _OldModules:
    """An import hook. An old module is empty, and asks its successor for every name."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not (name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MOVED):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        successor = importlib.import_module(_PREFIX + _MOVED[module.__name__.removeprefix(_PREFIX)])
        vars(module)["__getattr__"] = lambda name: getattr(successor, name)


def install() -> None:
    # First, because an upgrade in place may leave an old folder behind, holding only its caches.
    sys.meta_path.insert(0, _OldModules())
