"""The checks for faulty cells and slices."""

import numpy as np

from mwdask._types import Label, Mode
from mwdask.arrays._algebra import TINY, Array, unfold
from mwdask.preprocessing._faults import SPIKE_LIMIT, Mask, RemoveSpikes
from mwdask.preprocessing._typical import typical_model
from mwdask.preprocessing._usual import FEWEST_SAMPLES
from mwdask.screening._findings import Examination

# A detector's limit shows as so many cells at the very top, and so many times as many as have any value just below.
_LEAST_SATURATED = 5
_PILED_UP = 5
_NEXT_VALUES = 20
_LEAST_DISTINCT = 100  # values. Fewer are grades, of which the highest may well be common

# A noisy slice has so many times the noise of the usual one, and so many times its ratio of noise to signal.
_NOISY = 4.0
_NOISY_FOR_ITS_SIGNAL = 2.0
_LEAST_SHARE_OF_NOISE = 0.15, 0.5  # a smaller ratio of noise to signal is never enough, and a larger one always
_FEWEST_SLICES = 6
_FILLING_ROUNDS = 6
_MOST_ROWS = 100  # of a slice, from which its noise is found
_LIVE = 0.1  # of the largest slice: a constant slice is dead if both its neighbours vary more than this


def check_saturation(examined: Examination) -> None:
    if "saturation" in examined.skipped:
        return
    values = examined.values
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < _LEAST_DISTINCT or distinct[-1] <= 0:
        return
    if counts[-1] < max(_LEAST_SATURATED, _PILED_UP * counts[-1 - _NEXT_VALUES : -1].max()):
        return
    limit = float(distinct[-1])
    cells = values == limit
    is_scaled_to_peaks = any((unfold(cells, axis).sum(axis=1) == 1).all() for axis in range(cells.ndim))
    if is_scaled_to_peaks:
        return
    evidence = f"{counts[-1]} cells have exactly the largest value, {limit:g}"
    examined.note("saturation", examined.name_cells(cells), evidence, "make them missing")
    examined.recommend(Mask(saturation=limit, sample_dim=examined.sample_dim))


def check_spikes(examined: Examination) -> None:
    if "spikes" in examined.skipped:
        return
    step = RemoveSpikes(sample_dim=examined.sample_dim)
    before = examined.values
    after = examined.mended_by(step)
    faulty = np.isnan(after) & ~np.isnan(before)
    kinds = {"spikes": (faulty & (before != 0), "single cell"), "zeros": (faulty & (before == 0), "zero")}
    for kind, (cells, subject) in kinds.items():
        if cells.any():
            counted = f"1 {subject} lies" if cells.sum() == 1 else f"{cells.sum()} {subject}s lie"
            evidence = f"{counted} over {SPIKE_LIMIT:g} times the noise from what the rest suggest"
            examined.note(kind, examined.name_cells(cells), evidence, "make them missing")
    if faulty.any():
        examined.values = after
        examined.steps.append(step)


def check_slices(examined: Examination) -> None:
    if "slices" in examined.skipped:
        return
    layout = examined.layout
    values = examined.values[examined.kept]
    faulty: dict[Mode, list[Label]] = {}
    for axis, dim in enumerate(layout.modes):
        if axis == 0 or values.shape[axis] < _FEWEST_SLICES:
            continue
        has_names = layout.index(dim).dtype.kind not in "iuf"  # then they have no neighbours, and may differ in unit
        dead = np.empty(0, int) if has_names else _dead_slices(values, axis, layout.steps(axis))
        if dead.size:
            evidence = "the values never change, unlike those on both sides"
            examined.note("dead slices", layout.describe(axis, dead), evidence, "make them missing")
        ratios = _noise_ratios(values, axis)
        noisy = np.flatnonzero(ratios)
        if noisy.size:
            evidence = f"the noise is up to {ratios.max():.0f} times that of the usual {dim}"
            action = f"scale within {dim!r} yourself, or leave them out" if has_names else "make them missing"
            examined.note("noisy slices", layout.describe(axis, noisy), evidence, action)
        if not has_names and (dead.size or noisy.size):
            faulty[dim] = layout.index(dim)[np.union1d(dead, noisy)].tolist()
    if faulty:
        examined.recommend(Mask(faulty, sample_dim=examined.sample_dim))


def _dead_slices(values: Array, axis: int, steps: Array) -> Array:
    """The positions of constant slices amid others that vary. At the edge of a spectrum they are no fault."""
    slices = unfold(values, axis)
    spans = np.fmax.reduce(slices, axis=1) - np.fmin.reduce(slices, axis=1)
    rising = np.argsort(steps)
    varying = rising[spans[rising] > 0]
    dead = []
    for position in np.flatnonzero(spans == 0):
        place = np.searchsorted(steps[varying], steps[position])
        if 0 < place < len(varying) and spans[varying[place - 1 : place + 1]].min() > _LIVE * np.nanmax(spans):
            dead.append(position)
    return np.array(dead, int)


def _noise_ratios(values: Array, axis: int) -> Array:
    """For each noisy slice its noise over the usual one, and 0 for the others."""
    noise, signal = _noise_and_signal(values, axis)
    is_measured = noise > 0
    if is_measured.sum() < _FEWEST_SLICES:
        return np.zeros(len(noise))
    ratios = noise / np.median(noise[is_measured])
    shares = noise / (signal + TINY)
    least_share = np.clip(_NOISY_FOR_ITS_SIGNAL * np.median(shares[is_measured]), *_LEAST_SHARE_OF_NOISE)
    return ratios * ((ratios > _NOISY) & (shares > least_share))


def _noise_and_signal(values: Array, axis: int) -> tuple[Array, Array]:
    """The standard deviation of each slice's noise, and the root mean square of the slice."""
    sizes = np.sqrt(np.nansum(values**2, axis=tuple(range(1, values.ndim))))
    some = values[np.argsort(sizes)[:: 1 + len(values) // _MOST_ROWS]]
    slices = np.moveaxis(some, axis, 0).reshape(values.shape[axis], len(some), -1)
    counts = np.maximum(np.sum(~np.isnan(slices), axis=(1, 2)), 1)
    signal = np.sqrt(np.nansum(slices**2, axis=(1, 2)) / counts)
    if min(slices.shape[1:]) >= _FEWEST_SLICES:
        return np.array([_noise_of_matrix(matrix) for matrix in slices]), signal
    if len(some) >= FEWEST_SAMPLES:
        return _noise_of_residuals(some, axis), signal
    return np.zeros(len(signal)), signal


def _noise_of_matrix(matrix: Array) -> float:
    """From its median singular value, which a few components do not reach (Gavish and Donoho 2014)."""
    matrix = matrix[:, np.nan_to_num(matrix).any(axis=0)]
    if min(matrix.shape) < _FEWEST_SLICES:
        return 0.0
    gaps = np.isnan(matrix)
    filled = np.where(gaps, np.nanmean(matrix, axis=0), matrix)
    for _ in range(_FILLING_ROUNDS if gaps.any() else 0):
        left, singular_values, right = np.linalg.svd(filled, full_matrices=False)
        singular_values = np.maximum(singular_values - 2 * np.median(singular_values), 0)
        filled = np.where(gaps, left * singular_values @ right, matrix)
    return float(np.median(np.linalg.svd(filled, compute_uv=False)) / np.sqrt(max(matrix.shape)))


def _noise_of_residuals(values: Array, axis: int) -> Array:
    """For slices that are too thin to have singular values of noise. Variables are scaled, so that none takes over."""
    matrix = values.reshape(len(values), -1)
    seen = np.nan_to_num(matrix).any(axis=0)
    scales = np.sqrt(np.nanmean(matrix[:, seen] ** 2, axis=0))
    squares = np.full(matrix.shape, np.nan)
    squares[:, seen] = (matrix[:, seen] - scales * typical_model(matrix[:, seen] / scales).fitted) ** 2
    slices = unfold(squares.reshape(values.shape), axis)
    return np.sqrt(np.nansum(slices, axis=1) / np.maximum(np.sum(~np.isnan(slices), axis=1), 1))
