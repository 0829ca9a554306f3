"""The built-in problems, and the two forms of finite sum."""

from .._base.public import publish as _publish
from .._sums.finite_sum import FiniteSum
from .._sums.generalized_linear import GeneralizedLinearSum
from ._auc.problem import AUCMaximization
from ._cubic_bilinear import CubicBilinear
from ._fair_logistic import FairLogistic
from ._matrix_game import MatrixGame

__all__ = [
    "AUCMaximization",
    "CubicBilinear",
    "FairLogistic",
    "FiniteSum",
    "GeneralizedLinearSum",
    "MatrixGame",
]

_publish(globals())
