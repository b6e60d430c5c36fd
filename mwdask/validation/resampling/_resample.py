"""Refit a model to some draws of its samples, line the replicates up, and gather their bands."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from mwdask._errors import ConvergenceWarning, InputError, warn
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.fitting._pipelines import final_step
from mwdask.validation._alignment import aligned, rotation_of_scores
from mwdask.validation._digest import digest
from mwdask.validation._subsets import Refitter, Settings, Subset
from mwdask.validation.resampling._replicates import Reference, Replicate, fit_replicates
from mwdask.view._settings import traits_of

if TYPE_CHECKING:
    from distributed import Client

# Guesses at the time of a refit, by which the runner sizes its batches
_SECONDS_A_FIT = 2e-3
_SECONDS_A_CELL = 5e-8


class Resampled(NamedTuple):
    """The loadings of one mode, or the coefficients."""

    name: str
    estimate: xr.DataArray  # from all the data
    replicates: xr.DataArray  # (replicate, the estimate's dims), lined up with it


class Band(NamedTuple):
    standard_error: xr.DataArray
    lower: xr.DataArray
    upper: xr.DataArray


def resample(
    refitter: Refitter, draws: Sequence[Array], band_of: Callable[[Resampled], Band], client: "Client | None"
) -> xr.Dataset:
    """What `jackknife` and `bootstrap` return. A draw holds the positions of its samples."""
    layout = refitter.data.layout
    one_for_each_sample = layout.sample_dim == "replicate" and len(draws) == layout.shape[0]
    if not one_for_each_sample:
        layout.refuse_dims(["replicate"], "resampling")
    reference = Reference.of(refitter.fit(), layout, subset_axis=0)
    if not reference.loadings and reference.coef is None:
        name = type(final_step(refitter.model)).__name__
        raise InputError(f"{name} has no loadings or coefficients to resample here")
    replicates = fit_replicates(
        refitter,
        [Subset(0, draw) for draw in draws],
        keys=[f"draw {digest(draw)}" for draw in draws],
        settings=_warm_start(refitter, reference),
        seconds=_SECONDS_A_FIT + _SECONDS_A_CELL * refitter.data.values.size,
        client=client,
        title="replicates",
    )
    _warn_if_unconverged(replicates)

    parameters = _resampled_loadings(reference, replicates)
    if reference.coef is not None:
        values = _aligned_coefficients(reference, replicates, draws)
        labelled = xr.DataArray(values, reference.coef.coords, ("replicate", *reference.coef.dims))
        parameters.append(Resampled("coef", reference.coef, labelled))

    variables = {}
    for parameter in parameters:
        variables.update(_result_variables(parameter, band_of(parameter)))
    variables["influence"] = _influence(parameters, draws, layout)
    return xr.Dataset(variables)


def _warm_start(refitter: Refitter, reference: Reference) -> Settings | None:
    """A replicate starts from the fit to all the data, so that it measures the noise and not the local minima."""
    if not traits_of(refitter.model).free_loadings:
        return None
    users_position = reference.layout.inward
    return {"init": {users_position[axis]: F for axis, F in reference.loadings.items()}, "n_starts": 1}


def _warn_if_unconverged(replicates: Sequence[Replicate]) -> None:
    count = sum(not replicate.converged for replicate in replicates)
    if count:
        message = f"{count} of {len(replicates)} replicates had not converged, so the bands may be too narrow"
        warn(ConvergenceWarning(f"{message}: raise max_iter, or fit fewer components"))


def _resampled_loadings(reference: Reference, replicates: Sequence[Replicate]) -> list[Resampled]:
    lined_up = [aligned(reference.loadings, dict(replicate.loadings), reference.freedom) for replicate in replicates]
    parameters = []
    for axis, loadings in reference.loadings.items():
        estimate = reference.label(axis, loadings)
        stacked = np.array([replicate[axis] for replicate in lined_up])
        parameters.append(Resampled(reference.name_of(axis), estimate, reference.label(axis, stacked, ("replicate",))))
    return parameters


def _aligned_coefficients(reference: Reference, replicates: Sequence[Replicate], draws: Sequence[Array]) -> Array:
    """Coefficients of scores follow their components, which come in an order and with signs of their own."""
    coefficients = np.array([replicate.coef for replicate in replicates])
    if reference.scores is None:
        return coefficients
    for number, (replicate, draw) in enumerate(zip(replicates, draws, strict=True)):
        assert replicate.scores is not None
        wanted = {0: reference.scores[draw], **reference.loadings}
        found = {0: replicate.scores, **dict(replicate.loadings)}
        rotation = rotation_of_scores(wanted, found, reference.freedom)
        coefficients[number] = np.tensordot(rotation.T, coefficients[number], 1)
    return coefficients


def _result_variables(parameter: Resampled, band: Band) -> dict[str, xr.DataArray]:
    name = parameter.name
    estimate_name = name if name == "coef" else f"factor_{name}"
    return {
        estimate_name: parameter.estimate,
        f"se_{name}": band.standard_error,
        f"lower_{name}": band.lower,
        f"upper_{name}": band.upper,
        f"replicates_{name}": parameter.replicates,
    }


def _influence(parameters: Sequence[Resampled], draws: Sequence[Array], layout: Layout) -> xr.DataArray:
    """How far the replicates that lack each sample lie from the mean of all, as shares of the squared distances."""
    deviations = np.hstack([_relative_deviations(parameter) for parameter in parameters])
    n_samples = layout.shape[0]
    lacking = np.array([np.bincount(draw, minlength=n_samples) == 0 for draw in draws]).T  # (sample, replicate)
    n_lacking = np.maximum(lacking.sum(axis=1, keepdims=True), 1)
    mean_deviations = lacking @ deviations / n_lacking
    squared_distances = np.sum(mean_deviations**2, axis=1)
    shares = squared_distances / (squared_distances.sum() or 1.0)
    return xr.DataArray(shares, layout.coords_on(layout.sample_dim), (layout.sample_dim,))


def _relative_deviations(parameter: Resampled) -> Array:
    """(replicate, element), relative to the size of the estimate, so that parameters in any units count alike."""
    replicates = parameter.replicates
    deviations = np.nan_to_num((replicates - replicates.mean("replicate")).values)
    size = np.sqrt(np.nansum(parameter.estimate.values**2))
    return deviations.reshape(len(replicates), -1) / (size or 1.0)
