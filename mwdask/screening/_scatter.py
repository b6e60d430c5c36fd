"""The check for scatter, in arrays that have an emission and an excitation mode."""

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.preprocessing._scatter import BANDS, WATER_SHIFT, RemoveScatter, band_centres
from mwdask.preprocessing._wavelengths import SPECTRAL
from mwdask.screening._bands import Band, Scatter, measure_scatter
from mwdask.screening._findings import Examination

_MOST_LANDSCAPES = 100  # that are measured
_LEAST_LEFT = 0.2  # of the cells. If the bands would leave fewer, these are no landscapes
_WEAK_BAND = 0.65  # its least reach, as a share of that of the first Rayleigh band
_IMPLIED = "it is too weak to measure, but comes with the Rayleigh band and through the same slits"
_TITLES = dict(
    zip(BANDS, ("Rayleigh", "Raman", "second-order Rayleigh", "second-order Raman"), strict=True),
)


def check_scatter(examined: Examination) -> None:
    grids = _wavelengths(examined)
    if grids is None or "scatter" in examined.skipped:
        return
    scatter = measure_scatter(_some_landscapes(examined), *grids)
    if not scatter.bands and not scatter.is_dark_missing:
        return
    scatter = scatter._replace(bands=_with_implied_bands(scatter.bands, *grids))
    step = _step_for(scatter).set_params(sample_dim=examined.sample_dim)
    one_sample = examined.layout.take([[0]]).label(np.ones((1, *examined.values.shape[1:])))
    if np.mean(np.asarray(step.fit_transform(one_sample)) == 1) < _LEAST_LEFT:
        return

    for name, band in scatter.bands.items():
        examined.note(
            "scatter",
            f"the {_TITLES[name]} band, from {band.below:g} nm below its line to {band.above:g} nm above",
            f"the spectra are {band.roughness:.0f} times as rough there as their noise" if band.roughness else _IMPLIED,
            "make the band missing",
        )
    if step.below == "zero" and grids[0].min() < grids[1].max() - step.rayleigh[0]:
        examined.note(
            "below the excitation",
            f"emission over {step.rayleigh[0]:g} nm below the excitation",
            "nothing fluoresces there, and a gap would let a component put its peak there",
            "set it to zero",
        )
    examined.recommend(step)


def _wavelengths(examined: Examination) -> tuple[Array, Array] | None:
    """Of the emission and the excitation, if the array has both."""
    layout = examined.layout
    grids = []
    for dim in SPECTRAL:
        index = layout.index(dim) if dim in layout.modes[1:] and dim in layout.coords else None
        if index is None or index.dtype.kind not in "iuf" or not index.is_unique or not (index > 0).all():
            return None
        grids.append(index.to_numpy(float))
    return grids[0], grids[1]


def _some_landscapes(examined: Examination) -> Array:
    """(landscape, emission, excitation), spread evenly from the weakest to the strongest."""
    axes = [examined.layout.modes.index(dim) for dim in SPECTRAL]
    moved = np.moveaxis(examined.values[examined.kept], axes, [-2, -1])
    landscapes = moved.reshape(-1, *moved.shape[-2:])
    by_size = np.argsort(np.nansum(np.abs(landscapes), axis=(1, 2)))
    return landscapes[by_size[:: 1 + len(by_size) // _MOST_LANDSCAPES]]


def _with_implied_bands(bands: dict[str, Band], emission: Array, excitation: Array) -> dict[str, Band]:
    """Where light is scattered, it is in these bands too. One that is lost in the noise can still take a component."""
    if "rayleigh" not in bands:
        return bands
    least = float(np.ceil(_WEAK_BAND * bands["rayleigh"].above))
    complete = {}
    for name, line in zip(BANDS, band_centres(excitation, WATER_SHIFT), strict=True):
        is_in_range = ((line > emission.min() - least) & (line < emission.max() + least)).any()
        if name in bands or (name in ("raman", "rayleigh2") and is_in_range):
            band = bands.get(name, Band(0.0, 0.0, roughness=0.0))
            complete[name] = band._replace(below=max(band.below, least), above=max(band.above, least))
    return complete


def _step_for(scatter: Scatter) -> RemoveScatter:
    widths = {name: (band.below, band.above) for name, band in scatter.bands.items()}
    below, above = widths.get("rayleigh", (0.0, 0.0))
    if scatter.dark_from is not None:
        widths["rayleigh"] = max(below, scatter.dark_from), above
    step = RemoveScatter(below="keep" if scatter.dark_from is None else "zero")
    return step.set_params(**dict.fromkeys(BANDS, (0.0, 0.0)) | widths)
