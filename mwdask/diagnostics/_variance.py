"""Where a model's explained sum of squares lies: in which labels, components and elements of the core.

Henrion, Chemometrics and Intelligent Laboratory Systems 25 (1994) 1-23, section 3; Bro (1998), section 5.8.
"""

from functools import reduce

import numpy as np
import xarray as xr

from mwdask._errors import InputError
from mwdask._types import Data, Mode, Modes, Weights
from mwdask.arrays._algebra import Array
from mwdask.arrays._multilinear import Multilinear
from mwdask.decomposition.tucker._rotation import diagonal_mask, diagonal_modes
from mwdask.fitting._factors import label_core
from mwdask.fitting._pipelines import AnyModel
from mwdask.runner._blas import serial_blas
from mwdask.view._decomposition import FittedDecomposition
from mwdask.view._open import decomposition_view

_NOTHING = 1e-26  # of the largest sum of squares
_RIDGE = 1e-13  # it keeps the cosines of dependent components invertible


def explained_by_label(
    model: AnyModel, X: Data, dim: Modes | None = None, *, weights: Weights | None = None
) -> xr.DataArray:
    """Compute the share of each label's own sum of squares that a model fits, after its centring and scaling.

    Parameters
    ----------
    model : fitted decomposition, Pipeline, Selection or GridSearch
    X : array-like or DataArray
        What it was fitted to.
    dim : dim, position or a list of them, optional
        The samples by default. A list gives a value for each combination of their labels.
    weights : optional
        Those of the fit.

    Returns
    -------
    DataArray
        Over the dims in `dim`. It is NaN where there is nothing to explain.
    """
    view = decomposition_view(model, "explained_by_label")
    layout = view.layout
    axes = (0,) if dim is None else layout.axes(dim, "dim")
    across = tuple(axis for axis in range(len(layout.modes)) if axis not in axes)
    with serial_blas():
        data, parameters = view.training_part(view.prepare(X), weights)
        *_, total = data.operand.moments(across)
        *_, unexplained = data.operand.residuals(parameters).moments(across)
    shares = 1 - unexplained / np.where(total > _NOTHING * total.max(), total, np.nan)
    dims = [layout.modes[axis] for axis in axes]
    return xr.DataArray(data.pad(shares.squeeze(across), axes), layout.coords_on(*dims), dims, name="explained")


def explained_by_component(
    model: AnyModel, X: Data, dim: Mode | None = None, *, weights: Weights | None = None
) -> xr.Dataset:
    """Compute what each component explains, as shares of the data's sum of squares over the observed cells.

    Parameters
    ----------
    model : fitted decomposition, Pipeline, Selection or GridSearch
    X : array-like or DataArray
        What it was fitted to.
    dim : dim or position, optional
        The mode whose components are meant, where the modes differ. By default the first that is reduced.
    weights : optional
        Those of the fit.

    Returns
    -------
    Dataset
        Along ``component``. ``share`` is the component's own sum of squares; the shares add up to
        ``explained_`` only if the components are orthogonal. ``unique`` is the part that the others
        cannot take over.
    """
    view = decomposition_view(model, "explained_by_component")
    with serial_blas():
        operand, parameters = view.as_tucker(view.prepare(X), weights)
        reduced = [axis for axis, F in enumerate(parameters.factors) if F is not None]
        axis = reduced[0] if dim is None else view.layout.axis(dim, "dim")
        if axis not in reduced:
            raise InputError(f"{dim!r} is not reduced, so it has no components: name a mode that is")
        grams, _ = operand.normal_equations(axis, parameters.design(axis))

    loadings = parameters.factor(axis)
    inner_products = np.sum(loadings[:, :, None] * grams * loadings[:, None], axis=0) / view.total_ssq
    shares = inner_products.diagonal().copy()
    lengths = np.sqrt(np.where(shares > 0, shares, 1.0))
    cosines = inner_products / np.outer(lengths, lengths)
    inflation = np.linalg.inv(cosines + _RIDGE * np.eye(len(cosines))).diagonal()
    return xr.Dataset(
        {"share": ("component", shares), "unique": ("component", shares / inflation)},
        {"component": np.arange(1, len(shares) + 1)},
    )


def explained_by_core(model: AnyModel) -> xr.DataArray:
    """Compute the share of the data's sum of squares that each element of the core stands for.

    Parameters
    ----------
    model : fitted PARAFAC or Tucker model, Pipeline, Selection or GridSearch

    Returns
    -------
    DataArray
        With the dims of ``core_``. With orthogonal loadings the shares add up to ``explained_``.
    """
    view = decomposition_view(model, "explained_by_core")
    parameters = _loadings_and_core(view, "explained_by_core")
    # On the scale of the whole model, since with missing cells the data's sum covers only some of it.
    triangles = tuple(None if F is None else np.linalg.qr(np.nan_to_num(F)).R for F in parameters.factors)
    model_ssq = np.sum(Multilinear(triangles, np.nan_to_num(parameters.full_core())).dense() ** 2)
    per_unit = view.model_of_x.explained_ / model_ssq if model_ssq else 0.0
    shares = Multilinear(parameters.factors, term_squares(parameters) * per_unit)
    return label_core(view.layout, shares).rename("explained")


def diagonality(model: AnyModel, dim: Mode | None = None) -> float:
    """Measure how much of the core lies on its diagonal.

    Parameters
    ----------
    model : fitted PARAFAC or Tucker model, Pipeline, Selection or GridSearch
    dim : dim or position, optional
        Take the diagonals of the slices along this mode. By default it is the body diagonal.

    Returns
    -------
    float
        The percentage of the core's sum of squares.
    """
    view = decomposition_view(model, "diagonality")
    parameters = _loadings_and_core(view, "diagonality")
    tied = diagonal_modes(parameters, view.layout, "diagonal" if dim is None else "slices", dim)
    squares = np.nan_to_num(term_squares(parameters))
    on_diagonal = squares[diagonal_mask(squares.shape, tied)].sum()
    return float(100 * on_diagonal / (squares.sum() or 1.0))


def term_squares(model: Multilinear) -> Array:
    """For each element of the core, the sum of squares of its term of the model."""
    core = model.full_core()
    squared_lengths = [
        np.ones(size) if F is None else np.nansum(F * F, axis=0)
        for F, size in zip(model.factors, core.shape, strict=True)
    ]
    return core**2 * reduce(np.multiply.outer, squared_lengths)


def _loadings_and_core(view: FittedDecomposition, purpose: str) -> Multilinear:
    if view.plain_multilinear is None:
        raise InputError(f"{purpose} needs a PARAFAC or a Tucker model, not {view.name}")
    return view.plain_multilinear
