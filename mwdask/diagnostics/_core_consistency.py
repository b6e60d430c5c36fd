"""Core consistency: how near the least-squares Tucker core of a model's loadings is to its own core.

Bro and Kiers, Journal of Chemometrics 17 (2003) 274-286; Bro (1998), section 5.4.
"""

import numpy as np
import xarray as xr

from mwdask._types import Data, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.fitting._core import least_squares_core
from mwdask.fitting._pipelines import AnyModel
from mwdask.runner._blas import serial_blas
from mwdask.view._open import decomposition_view

_MOST_STEPS = 300  # of conjugate gradients, where cells are missing


def core_consistency(model: AnyModel, X: Data, weights: Weights | None = None) -> float:
    """Compute the core consistency of a PARAFAC, PARAFAC2, PARATUCK2 or restricted Tucker model.

    It is ``100 (1 - sum (g - t)^2 / sum t^2)``, with g the least-squares core and t the model's
    own, and with the sample mode carrying the size. What rank-deficient loadings leave undetermined
    counts as consistent.

    Parameters
    ----------
    model : fitted decomposition, Pipeline, Selection or GridSearch
    X : array-like or DataArray
        What it was fitted to.
    weights : optional
        Those of the fit.

    Returns
    -------
    float
        In percent. Near 100 the model is appropriate, and below 50 it is not.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(n_components=3).X
    >>> round(mw.diagnostics.core_consistency(mw.PARAFAC(3).fit(X), X))
    100
    """
    view = decomposition_view(model, "core consistency")
    with serial_blas():
        return consistency(*view.as_tucker(view.prepare(X), weights))


def consistency_core(model: AnyModel, X: Data, weights: Weights | None = None) -> xr.Dataset:
    """Compute the two cores that `core_consistency` compares.

    Parameters
    ----------
    model, X, weights
        As for `core_consistency`.

    Returns
    -------
    Dataset
        The least-squares ``core`` and the model's own, ``target``, with a dim ``<dim>_component`` for
        each mode; and the ``consistency``.
    """
    view = decomposition_view(model, "core consistency")
    with serial_blas():
        core, target = _cores(*view.as_tucker(view.prepare(X), weights))
    dims = [f"{dim}_component" for dim in view.layout.modes]
    coords = {dim: np.arange(1, size + 1) for dim, size in zip(dims, core.shape, strict=True)}
    variables = {"core": (dims, core), "target": (dims, target.copy()), "consistency": _percent(core, target)}
    return xr.Dataset(variables, coords).transpose(*(dims[axis] for axis in view.layout.outward))


def consistency(operand: AnyOperand | Compressed, model: Multilinear) -> float:
    """`core_consistency` on plain arrays."""
    return _percent(*_cores(operand, model))


def _cores(operand: AnyOperand | Compressed, model: Multilinear) -> tuple[Array, Array]:
    """The least-squares core, and the model's own."""
    if model.core is None:
        model = _with_size_in_scores(model)
    target = model.full_core()
    return least_squares_core(operand, Multilinear(model.factors, target), _MOST_STEPS), target


def _with_size_in_scores(model: Multilinear) -> Multilinear:
    """A constraint may have pinned the size to another mode, which would change the measure."""
    scores, *loadings = model.matrices
    lengths = [np.linalg.norm(F, axis=0) for F in loadings]
    unit_loadings = [F / np.where(own > 0, own, 1.0) for F, own in zip(loadings, lengths, strict=True)]
    return Multilinear((scores * np.prod(lengths, axis=0), *unit_loadings))


def _percent(core: Array, target: Array) -> float:
    total = np.sum(target**2)
    if not total:
        return 0.0
    return float(100 * (1 - np.sum((core - target) ** 2) / total))
