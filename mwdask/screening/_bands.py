"""Measure the bands of Rayleigh and Raman scatter in excitation-emission matrices.

Scatter is much narrower than fluorescence. So along the emission it makes a spectrum rough: a cell differs from the
cubic through its four neighbours. A band reaches as far from its line as that roughness stands out.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import TINY, Array
from mwdask.preprocessing._scatter import BANDS, WATER_SHIFT, band_centres

_STEP = 4.0  # nm: a finer emission is averaged to about this, or its noise would hide the bands
_NEIGHBOURS = (-2, -1, 1, 2)
_FURTHEST = 45.0  # nm from its line that a band can reach
_CLEAR_OF_BANDS = 25.0  # nm from every line, where a cell shows the roughness without scatter
_UPPER_QUARTILE = 0.75  # scatter need not be there at every excitation
_MOST_SAMPLES = 0.92  # nor in every sample: a few turbid ones are enough to take a component

# Roughness stands out if it is so many times that of the noise, and more than the peaks themselves can cause.
_TIMES_NOISE = 2.5
_SHARE_OF_SIGNAL = 0.015  # of the cell's own
_SHARE_OF_PEAK = 0.002

_EMPTY = 0.01  # of the peak: below the first band, less than this counts as no light
_FURTHEST_BELOW = 60.0  # nm


class Band(NamedTuple):
    below: float  # its reach in nm
    above: float
    roughness: float  # at its highest, in times that of the noise


class Scatter(NamedTuple):
    bands: dict[str, Band]  # those that were found, by the names of `RemoveScatter`'s arguments
    dark_from: float | None  # how far below the excitation the light has gone; None if it never does
    is_dark_missing: bool  # whether the data lack that region


class _Landscapes(NamedTuple):
    values: Array  # (sample, emission, excitation), each sample in units of its own fluorescence
    emission: Array  # rising
    distances: Array  # (band, emission, excitation) in nm


def measure_scatter(values: Array, emission: Array, excitation: Array) -> Scatter:
    """`values` are (sample, emission, excitation)."""
    data = _landscapes(values, emission, excitation)
    if len(data.emission) <= len(_NEIGHBOURS):
        return Scatter({}, None, False)
    step = float(np.median(np.diff(data.emission)))
    signal = _upper_quantile(np.abs(data.values), axis=0)
    is_clear = (data.distances[0] > 0) & (np.abs(data.distances) > _CLEAR_OF_BANDS).all(axis=0)
    peak = np.nanmax(signal, where=is_clear, initial=0.0) or np.nanmax(signal)

    roughness = _roughness(data)
    in_some_samples = _upper_quantile(np.abs(roughness), axis=0, share=_MOST_SAMPLES)
    in_common = np.abs(_upper_quantile(roughness, axis=0, share=0.5))  # here the noise averages out
    of_peaks = _SHARE_OF_SIGNAL * signal + _SHARE_OF_PEAK * peak + TINY
    excess = np.fmax(_excess(in_some_samples, is_clear, of_peaks), _excess(in_common, is_clear, of_peaks))
    nearest_band = np.argmin(np.abs(data.distances), axis=0)
    bands = {}
    for number, name in enumerate(BANDS):
        band = _band(np.where(nearest_band == number, excess, np.nan), data.distances[number], step)
        if band is not None:
            bands[name] = band
    return Scatter(bands, *_dark_region(signal / (peak + TINY), data.distances[0], step))


def _landscapes(values: Array, emission: Array, excitation: Array) -> _Landscapes:
    rising = np.argsort(emission)
    n_merged = max(1, round(_STEP / np.median(np.diff(emission[rising])))) if len(emission) > 1 else 1
    groups = rising[: len(rising) // n_merged * n_merged].reshape(-1, n_merged)
    values = values[:, groups].mean(axis=2)
    emission = emission[groups].mean(axis=1)
    distances = emission[:, None] - np.array(band_centres(excitation, WATER_SHIFT))[:, None]

    is_fluorescence = (distances[0] > 0) & (np.abs(distances) > _CLEAR_OF_BANDS).all(axis=0)
    magnitudes = np.abs(values[:, is_fluorescence] if is_fluorescence.any() else values.reshape(len(values), -1))
    sizes = np.nan_to_num(_upper_quantile(magnitudes, axis=1))
    sizes = np.maximum(sizes, np.quantile(sizes, 1 - _UPPER_QUARTILE))  # or blanks would be all scatter
    return _Landscapes(values / np.where(sizes > 0, sizes, 1.0)[:, None, None], emission, distances)


def _upper_quantile(array: Array, axis: int, share: float = _UPPER_QUARTILE) -> Array:
    """Of the cells that are not NaN. It is NaN where there are none."""
    counts = np.sum(~np.isnan(array), axis=axis, keepdims=True)
    places = np.maximum(np.ceil(share * counts).astype(int) - 1, 0)
    return np.take_along_axis(np.sort(array, axis=axis), places, axis).squeeze(axis)


def _roughness(data: _Landscapes) -> Array:
    """How far each cell is above the cubic through its neighbours. It is NaN at the ends, and beside a gap."""
    inner = np.arange(len(data.emission))[max(_NEIGHBOURS) : min(_NEIGHBOURS)]
    at = data.emission
    errors = data.values[:, inner]
    for own in _NEIGHBOURS:
        others = [inner + other for other in _NEIGHBOURS if other != own]
        lagrange = np.prod([(at[inner] - at[other]) / (at[inner + own] - at[other]) for other in others], axis=0)
        errors = errors - lagrange[:, None] * data.values[:, inner + own]
    roughness = np.full(data.values.shape, np.nan)
    roughness[:, inner] = errors
    return roughness


def _excess(roughness: Array, is_clear: Array, of_peaks: Array) -> Array:
    """It is above 1 where neither the noise nor the peaks explain the roughness."""
    return roughness / (_TIMES_NOISE * _noise_by_excitation(roughness, is_clear) + of_peaks)


def _noise_by_excitation(roughness: Array, is_clear: Array) -> Array:
    """The lamp is weaker at some excitations, and the noise there larger."""
    clear = np.where(is_clear, roughness, np.nan)
    overall = _upper_quantile((roughness if np.isnan(clear).all() else clear).ravel(), axis=0)
    return np.fmax(_upper_quantile(clear, axis=0), overall)


def _profile(cells: Array, distances: Array, edges: Array) -> Array:
    """The upper quartile of the cells between each two edges; NaN where there are none."""
    groups = [cells[(distances >= low) & (distances < high)] for low, high in pairwise(edges)]
    return np.array([_upper_quantile(group, axis=0) if group.size else np.nan for group in groups])


def _band(excess: Array, distances: Array, step: float) -> Band | None:
    """`excess` is above 1 where the roughness stands out."""
    n_steps = int(np.ceil(_FURTHEST / step))
    centres = step * np.arange(-n_steps, n_steps + 1)
    profile = _profile(excess, distances, np.append(centres, centres[-1] + step) - step / 2)
    downward = _last_rough_step(profile[n_steps::-1])
    upward = _last_rough_step(profile[n_steps:])
    if downward is None and upward is None:
        return None
    # Roughness shows up to two cells beyond what causes it, so this leaves a margin.
    widest = max(downward or 0, upward or 0)
    is_unseen_below = np.isnan(profile[:n_steps]).all()
    below = widest if is_unseen_below else downward or 0
    reach = [float(np.ceil(step * max(steps, 1.5))) for steps in (below, upward or 0)]
    return Band(reach[0], reach[1], float(_TIMES_NOISE * np.nanmax(profile)))


def _last_rough_step(outward: Array) -> int | None:
    """The band ends at two smooth steps in a row: a single one may be where the roughness changes its sign."""
    last = None
    n_smooth = 0
    for steps, excess in enumerate(outward):
        if excess > 1:
            last = steps
            n_smooth = 0
        elif not np.isnan(excess):
            n_smooth += 1
        if n_smooth == 2:
            break
    return last


def _dark_region(signal: Array, distances: Array, step: float) -> tuple[float | None, bool]:
    """Nothing fluoresces below the excitation, but stray light and the tails of broad peaks reach some way into it."""
    is_below = distances < -step
    if not is_below.any():
        return None, False
    lit = is_below & (signal > _EMPTY)
    furthest = float(np.ceil(np.quantile(-distances[lit], 0.95) + step)) if lit.any() else step
    is_missing = bool(np.isnan(signal[is_below]).all())
    return (furthest if furthest <= _FURTHEST_BELOW else None), is_missing
