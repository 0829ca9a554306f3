"""AUC maximisation as a scikit-learn estimator."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.labels import two_classes
from .._base.optional import require
from .._base.result import Result, Status
from .._base.types import Array, Matrix
from ..problems import AUCMaximization
from ..problems._auc.samples import feature_matrix
from .fit import intercept, solve_scaled, without_empty_columns

require("sklearn", "sklearn", "AUCClassifier")

from sklearn.base import BaseEstimator, ClassifierMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


class AUCClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A linear two-class classifier that maximises a surrogate of the area under the ROC curve.

    It solves `problems.AUCMaximization`. The threshold of `predict` lies midway between the mean
    training scores of the two classes, so it treats both alike however rare one is.

    Args:
        rho: The strength of the cubic penalty; by default 1/N, where N is the rows' total weight.
        tol: The bound on the residual, which is measured in rescaled variables. It must hold
            both absolutely and relative to the first residual.
        max_iter: The most iterations to take.

    Attributes:
        classes_: The two labels in order. The second is the positive class.
        coef_: θ, of shape (1, n_features).
        intercept_: Minus the threshold, of shape (1,).
        n_iter_: The iterations taken.
        n_features_in_: The number of features.
        feature_names_in_: Their names, if X had them.
    """

    __module__ = "newton_minmax_ext"

    def __init__(
        self, rho: float | None = None, *, tol: float = 1e-10, max_iter: int = 1000
    ) -> None:
        self.rho = rho
        self.tol = tol
        self.max_iter = max_iter

    def fit(
        self, X: Matrix, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "AUCClassifier":
        """Fit to dense, sparse or DataFrame rows. A row of weight k counts as k rows."""
        tol = checks.fraction("tol", self.tol)
        max_iter = checks.integer("max_iter", self.max_iter, 1)
        X, y = _checked_rows(X), checks.unmasked("y", y)
        # NaN and infinity show up in the sums over rows, so X need not be scanned for them here.
        X, y = validate_data(self, X, y, accept_sparse="csr", ensure_all_finite=False)
        classes, positive = _binary_target(y)
        rows, used = without_empty_columns(feature_matrix(X))
        problem = AUCMaximization(rows, positive, self.rho, sample_weight=sample_weight)
        z, _, result, converged = solve_scaled(problem, tol, max_iter)
        self.classes_ = classes
        self.coef_ = np.zeros((1, X.shape[1]))
        self.coef_[0, used] = z[:-3]
        self.intercept_ = np.array([intercept(problem, z[:-3])])
        self.n_iter_ = result.nit
        if not converged:
            warnings.warn(_shortfall(result, tol), ConvergenceWarning, stacklevel=2)
        return self

    def decision_function(self, X: Matrix) -> Array:
        """The score of each row. It is above 0 where `predict` gives `classes_[1]`."""
        check_is_fitted(self, "coef_")
        X = validate_data(self, _checked_rows(X), accept_sparse=("csr", "csc"), reset=False)
        return X @ self.coef_[0] + self.intercept_[0]

    def predict(self, X: Matrix) -> NDArray[Any]:
        """The label of each row."""
        is_positive = self.decision_function(X) > 0
        return self.classes_[is_positive.astype(np.intp)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.classifier_tags.multi_class = False
        return tags


def _binary_target(y: Any) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    try:
        classes, positive = two_classes(y, len(y))
    except ValueError as error:
        check_classification_targets(y)
        raise ValueError(f"Only binary classification is supported. {error}") from None
    check_classification_targets(classes)  # the metrics would refuse labels such as 0.5
    return classes, positive


def _checked_rows(X: Matrix) -> Matrix:
    if checks.is_sparse(X):
        checks.sparse_indices("X", X)
    return checks.unmasked("X", X)


def _shortfall(result: Result, tol: float) -> str:
    if result.status is Status.SUBPROBLEM_FAILED:
        return f"AUCClassifier did not converge. {result.message}"
    remedy = "max_iter" if result.status is Status.ITERATION_LIMIT else "tol"
    return (
        f"AUCClassifier did not converge ({result.status}): after {result.nit} iterations the "
        f"residual is {result.residual_norm:.3g}, with tol = {tol:.3g}. Raise {remedy} or rho."
    )
