"""Chooses the linear model that suits a Jacobian."""

from .._base import checks
from .._base.types import Matrix
from .dense import DenseModel, ReferenceModel
from .krylov import KrylovModel
from .model import LinearModel, Preconditioner


def linear_model(
    J: Matrix,
    method: str = "auto",
    preconditioner: Preconditioner | None = None,
    earlier: LinearModel | None = None,
) -> LinearModel:
    """The model that suits `J`, a result of `checks.square_matrix`, which it does not copy.

    `earlier` is the previous model of the same problem, whose analysis may still hold.
    """
    is_dense = not (checks.is_sparse(J) or checks.is_linear_operator(J))
    if is_dense:
        if method == "reference":
            return ReferenceModel(J)
        model = DenseModel(J, "lu" if method in ("auto", "krylov") else method)
        if isinstance(earlier, DenseModel):
            model.solver.learn_from(earlier.solver)
        if method == "krylov":
            return KrylovModel(model.apply, len(J), preconditioner, model.norm)
        return model
    if method not in ("auto", "krylov"):
        raise TypeError(
            f"J must be dense for method {method!r}, got {type(J).__name__}: "
            "use 'auto', or convert J with toarray()"
        )
    from .low_rank import SparsePlusLowRank

    if checks.is_sparse(J) or isinstance(J, SparsePlusLowRank):
        from .sparse import SparseModel

        sparse_model = SparseModel(J, preconditioner, earlier)
        return sparse_model.krylov if method == "krylov" else sparse_model
    return KrylovModel(J.matvec, J.shape[0], preconditioner)
