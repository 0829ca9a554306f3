"""The linear model of a Jacobian without constraints, in the form that the core chooses."""

import numpy as np

from .._base import checks
from .._base.native import core
from .._base.types import Matrix
from .blocks import BlockMatrix
from .compiled import CompiledModel, blocks_for_core
from .dense import DenseModel, ReferenceModel
from .krylov import KrylovModel
from .model import OVERFLOW, LinearModel, NonFiniteError, Preconditioner


def linear_model(
    J: Matrix,
    method: str = "auto",
    preconditioner: Preconditioner | None = None,
    earlier: LinearModel | None = None,
) -> LinearModel:
    """The model that suits `J`, a result of `checks.square_matrix`, which it does not copy.

    `earlier` is the previous model of the same problem, whose analysis may still hold.
    """
    if isinstance(J, np.ndarray):
        if method == "reference":
            return ReferenceModel(J)
        model = DenseModel(J, "lu" if method in ("auto", "krylov") else method)
        if type(earlier) is DenseModel:
            model.solver.learn_from(earlier.solver)
        if method == "krylov":
            return KrylovModel(model.apply, len(J), preconditioner, model.norm)
        return model
    if method not in ("auto", "krylov"):
        raise TypeError(
            f"J must be dense for method {method!r}, got {type(J).__name__}: "
            "use 'auto', or convert J with toarray()"
        )
    blocks = BlockMatrix.of(J)
    if blocks.is_opaque:
        return KrylovModel(blocks.times if J is blocks else J.matvec, blocks.size, preconditioner)
    compiled = _compiled(blocks, preconditioner, earlier, stays_sparse=True)
    assert compiled is not None
    return compiled.krylov if method == "krylov" else compiled


def structured_model(
    J: Matrix, preconditioner: Preconditioner | None, earlier: LinearModel | None
) -> LinearModel:
    """As `linear_model`, but free to eliminate a diagonal block or to change J's storage."""
    is_small = not isinstance(J, BlockMatrix) and J.shape[0] < core.SMALLEST_STRUCTURED
    if is_small or (blocks := BlockMatrix.of(J)).is_opaque:
        return linear_model(J, "auto", preconditioner, earlier)
    if model := _compiled(blocks, preconditioner, earlier, stays_sparse=False):
        if model.jacobian.order < blocks.size <= core.LARGEST_FALLBACK * model.jacobian.order:
            model.whole = blocks
        return model
    if checks.is_sparse(J):  # the corners of a dense matrix may show a diagonal block
        return structured_model(J.toarray().astype(np.float64, copy=False), preconditioner, earlier)
    if J is blocks:
        checks.dense_dimension("the Jacobian", blocks.size, "return sparse Hessian blocks")
        J = blocks.dense()
    return linear_model(J, "auto", preconditioner, earlier)


def _compiled(
    J: BlockMatrix, make: Preconditioner | None, earlier: LinearModel | None, stays_sparse: bool
) -> CompiledModel | None:
    """The model, or None if J is best factored as one dense matrix."""
    known = earlier.jacobian if isinstance(earlier, CompiledModel) else None
    jacobian = core.unconstrained_jacobian(blocks_for_core(J), stays_sparse, known)
    try:
        return CompiledModel(jacobian, make) if jacobian else None
    except NonFiniteError:
        raise NonFiniteError(_why_not_finite(J)) from None


def _why_not_finite(J: BlockMatrix) -> str:
    entries = J.sparse().tocoo()
    for k in np.flatnonzero(~np.isfinite(entries.data))[:1]:
        return f"J must be finite, but J[{entries.row[k]}, {entries.col[k]}] is {entries.data[k]}"
    if J.low_rank and not all(np.isfinite(part).all() for part in J.low_rank):
        return "J must be finite, but its low-rank part is not"
    return OVERFLOW
