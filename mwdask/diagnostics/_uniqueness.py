"""Whether other parameters could give the same fitted values (Bro 1998, section 5.7).

A PARAFAC model of R components and N modes is unique if its k-ranks add up to ``2 R + N - 1``
(Kruskal 1977; Sidiropoulos and Bro 2000). Any model is locally unique if its Jacobian loses no
more rank than its free scales explain.
"""

from itertools import combinations, islice
from math import comb

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask._settings import not_negative
from mwdask.arrays._algebra import TINY, Array, rows_of
from mwdask.diagnostics._jacobian import (
    ParameterCounts,
    column_basis,
    count_multilinear,
    count_paratuck2,
    numerical_rank,
)
from mwdask.fitting._pipelines import AnyModel
from mwdask.runner._blas import serial_blas
from mwdask.view._decomposition import FittedDecomposition
from mwdask.view._open import decomposition_view

_MOST_SUBSETS = 200_000  # of the columns, for a k-rank
_SUBSETS_AT_ONCE = 2000


def uniqueness(model: AnyModel, *, tol: float = 1e-6) -> xr.Dataset:
    """Find what the structure of a PARAFAC, Tucker or PARATUCK2 model says about its uniqueness.

    Constraints on the loadings can only add to it, and missing cells only take from it. Neither
    is counted here; `agreement` tries both.

    Parameters
    ----------
    model : fitted decomposition, Pipeline, Selection or GridSearch
    tol : float, default 1e-6
        A singular value below this share of the largest counts as zero. Raise it to about the
        relative error of the loadings to see dependence that noise hides.

    Returns
    -------
    Dataset
        Along ``mode``, the ``rank`` and ``k_rank`` of the loadings. ``kruskal``: whether Kruskal's
        condition proves the model unique, which it can only for PARAFAC. ``n_parameters``,
        ``jacobian_rank``, and ``n_rotations``: the directions besides scaling that leave the fit
        unchanged. ``locally_unique``: whether there are none.
    """
    if not 0 < not_negative(tol, "tol") < 1:
        raise InputError(f"tol must lie between 0 and 1, such as 1e-6, not {tol!r}")
    view = decomposition_view(model, "uniqueness")
    fitted_rows = [loadings.dropna(dim).values for dim, loadings in view.loadings.items()]
    unit_loadings = [F / np.maximum(np.linalg.norm(F, axis=0), TINY) for F in fitted_rows]
    with serial_blas():
        counts = _parameter_counts(view, tol)
        k_ranks = [k_rank(F, tol) for F in unit_loadings]

    n_components = unit_loadings[0].shape[1]
    enough = n_components == 1 or sum(k_ranks) >= 2 * n_components + len(k_ranks) - 1
    n_rotations = max(counts.parameters - counts.jacobian_rank - counts.scales, 0)
    variables = {
        "rank": ("mode", [numerical_rank(F, tol) for F in unit_loadings]),
        "k_rank": ("mode", k_ranks),
        "kruskal": view.parameters.core is None and enough and min(k_ranks) > 0,
        "n_parameters": counts.parameters,
        "jacobian_rank": counts.jacobian_rank,
        "n_rotations": n_rotations,
        "locally_unique": n_rotations == 0,
    }
    return xr.Dataset(variables, {"mode": list(view.loadings)})


def _parameter_counts(view: FittedDecomposition, tol: float) -> ParameterCounts:
    fitted = rows_of(view.kept)
    if view.plain_multilinear is not None:
        return count_multilinear(view.plain_multilinear.part(fitted), view.free_core_elements, tol)
    structure = view.interaction_structure
    if structure is not None and view.multilinear is not None:
        return count_paratuck2(view.multilinear.part(fitted), structure, tol)
    raise InputError(
        f"uniqueness needs a PARAFAC, Tucker or PARATUCK2 model, not {view.name}: "
        "use agreement(model, X) to compare fits from several starts"
    )


def k_rank(loadings: Array, tol: float) -> int:
    """The largest k for which every k columns are independent."""
    small = column_basis(loadings) @ loadings
    for k in range(numerical_rank(small, tol), 0, -1):
        if _all_subsets_independent(small, k, tol):
            return k
    return 0


def _all_subsets_independent(matrix: Array, k: int, tol: float) -> bool:
    n_columns = matrix.shape[1]
    if comb(n_columns, k) > _MOST_SUBSETS:
        raise InputError(f"the k-rank of {n_columns} dependent components takes too long to find: fit fewer")
    subsets = combinations(range(n_columns), k)
    while batch := list(islice(subsets, _SUBSETS_AT_ONCE)):
        smallest_singular_values = np.linalg.svd(matrix.T[batch], compute_uv=False)[:, -1]
        if smallest_singular_values.min() <= tol:
            return False
    return True
