"""Each component's fluorescence at its peak (Murphy, Stedmon, Graeber and Bro 2013)."""

import numpy as np
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask._types import Data
from mwdask.arrays._layout import Layout
from mwdask.fitting._pipelines import AnyModel
from mwdask.fitting._traits import Traits
from mwdask.view._fitted import FittedFactors
from mwdask.view._open import factors_view


def fmax(model: AnyModel, X: Data | None = None) -> xr.DataArray:
    """Compute each component's fluorescence at its peak, in each sample.

    Parameters
    ----------
    model : fitted PARAFAC, Pipeline or Selection
        Of data with the dims ``emission`` and ``excitation``.
    X : array-like or DataArray, optional
        Any samples, as the first step of `model` takes them. By default the training samples.

    Returns
    -------
    DataArray (sample, component)
        In the units of the data, with any `NormalizeSamples` undone.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence().X
    >>> model = mw.PARAFAC(3, constraints="nonneg").fit(X)
    >>> mw.fluorescence.fmax(model, X[:2]).shape
    (2, 3)
    """
    view = factors_view(model, "Fmax")
    if not has_fluorescence_spectra(view.traits, view.layout):
        raise InputError(
            f"Fmax needs a PARAFAC model with the dims 'emission' and 'excitation', not a {view.name} of "
            f"{listing(view.layout.dims)}: fit one, and name the dims so"
        )
    if X is None:
        return at_peaks(view, view.training_scores())
    scores = view.new_scores(X)
    if not isinstance(scores, xr.DataArray):
        coords = {"component": view.training_scores()["component"]}
        scores = xr.DataArray(np.asarray(scores), coords, (view.layout.sample_dim, "component"))
    return at_peaks(view, scores)


def has_fluorescence_spectra(traits: Traits, layout: Layout) -> bool:
    """Whether each component has an emission and an excitation spectrum."""
    return traits.outer_products and {"emission", "excitation"} <= set(layout.modes[1:])


def at_peaks(view: FittedFactors, scores: xr.DataArray) -> xr.DataArray:
    """Scores times the highest value of their component's landscape, with any scaling by the model undone."""
    layout = view.layout
    scales = view.standardisation.scales
    patterns = view.patterns
    assert patterns is not None
    for scale in scales:
        in_own_units = xr.Variable(layout.modes, scale).squeeze()
        if layout.sample_dim in in_own_units.dims:
            scores = scores * in_own_units
        else:
            patterns = patterns * in_own_units
    peaks = patterns.max(layout.modes[1:]).variable
    return (scores * peaks).rename("fmax").assign_attrs({"units": view.units} if view.units else {})
