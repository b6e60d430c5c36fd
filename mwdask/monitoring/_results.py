"""A verdict as the Dataset that the user gets."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from mwdask._errors import InputError, listing
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.monitoring._baseline import Verdict
from mwdask.monitoring._running import Batches

Variables = dict[str, tuple[tuple[str, ...], Array]]
Coords = Mapping[Hashable, xr.Variable]

_NAMES = ("q", "t2", "q_limit", "t2_limit", "flagged", "prediction", "lower", "upper", "scores", "residual", "measured")


def refuse_taken_names(layout: Layout) -> None:
    taken = [name for name in _NAMES if name in layout.dims or name in layout.coords]
    if taken:
        raise InputError(f"a Monitor's results are named {listing(taken)}, and so are labels of the data: rename those")


def of_whole_samples(verdict: Verdict, samples: Layout, responses: Layout | None, has_scores: bool) -> xr.Dataset:
    """A sample with no observed cell is flagged, since nothing says that it belongs."""
    dims = (samples.sample_dim,)
    variables: Variables = {}
    if has_scores:
        variables = {
            "q": (dims, verdict.q[:, 0]),
            "t2": (dims, verdict.t2[:, 0]),
            "q_limit": ((), verdict.limits.q[0]),
            "t2_limit": ((), verdict.limits.t2[0]),
            "flagged": (dims, (verdict.flagged | np.isnan(verdict.q))[:, 0]),
        }
    coords = samples.coords_on(*dims)
    return _with_predictions(variables, coords, dims, verdict.predictions[:, 0], verdict.half_width[:, 0], responses)


def of_running_batches(verdict: Verdict, scores: Array, batches: Batches, responses: Layout | None) -> xr.Dataset:
    """The verdict has all the model's times, and the result those that the batches have reached."""
    (_, _, layout), along, times = batches
    dims = (layout.sample_dim, along)
    so_far = slice(len(times))
    variables: Variables = {
        "q": (dims, verdict.q[:, so_far]),
        "t2": (dims, verdict.t2[:, so_far]),
        "q_limit": ((along,), verdict.limits.q[so_far]),
        "t2_limit": ((along,), verdict.limits.t2[so_far]),
        "flagged": (dims, verdict.flagged[:, so_far]),
        "scores": ((*dims, "component"), scores[:, so_far]),
    }
    coords = layout.coords_on(layout.sample_dim) | {name: at[times] for name, at in layout.coords_on(along).items()}
    coords["component"] = xr.Variable("component", np.arange(1, scores.shape[2] + 1))
    predictions = verdict.predictions[:, so_far]
    return _with_predictions(variables, coords, dims, predictions, verdict.half_width[:, so_far], responses)


def _with_predictions(
    variables: Variables,
    coords: Coords,
    dims: tuple[str, ...],
    predictions: Array,
    half_width: Array,
    responses: Layout | None,
) -> xr.Dataset:
    """A dim or coordinate of y whose name X has too gets the prefix y_."""
    if responses is None or not predictions.shape[-1]:
        return xr.Dataset(variables, coords)

    def distinct(name: Hashable) -> str:
        return f"y_{name}" if name in dims or name in coords else str(name)

    response_dims = responses.modes[1:]
    all_dims = (*dims, *map(distinct, response_dims))
    shape = (*predictions.shape[:-1], *responses.shape[1:])
    bounds = {"prediction": predictions, "lower": predictions - half_width, "upper": predictions + half_width}
    labelled = {name: xr.Variable(all_dims, values.reshape(shape), responses.attrs) for name, values in bounds.items()}
    response_coords = {
        distinct(name): xr.Variable(distinct(coord.dims[0]), coord.values, coord.attrs)
        for name, coord in responses.coords_on(*response_dims).items()
    }
    return xr.Dataset({**variables, **labelled}, {**coords, **response_coords})
