"""Smoothing and derivatives by local polynomials: Savitzky and Golay, Analytical Chemistry 36 (1964) 1627-1639.

Each point gets the value, or a derivative, of the polynomial that fits its window by least squares.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from mwdask._errors import InputError
from mwdask._settings import whole_number
from mwdask._types import Mode
from mwdask.arrays._algebra import Array, replaced
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.preprocessing._base import Learnt, Transformer, by_fibres, variable_axes

_WINDOWS_AT_ONCE = 20_000  # of those with gaps, each of which has a design matrix of its own


class _Settings(NamedTuple):
    axis: int
    window: int
    order: int
    derivative: int


class SavitzkyGolay(Transformer):
    """Smooth or differentiate each spectrum by local polynomials (Savitzky and Golay 1964).

    It follows the coordinate, even if that is uneven, descending or unsorted, and a derivative is per mean step. Points
    near an end use the first or last whole window. Missing cells stay missing, and a window with too few observed cells
    gives NaN.

    Parameters
    ----------
    window : int, default 5
        The number of points in each fit, which must be odd.
    order : int, default 2
        Of the polynomial.
    derivative : int, default 0
        0 smooths.
    dim : dim, optional
        Along which a spectrum runs; the last by default.
    sample_dim : dim, optional
        The dim of the samples; the first by default.

    Examples
    --------
    >>> from mwdask.preprocessing import SavitzkyGolay
    >>> SavitzkyGolay(window=3, derivative=1).fit_transform([[1, 4, 9, 16, 25]]).round(6)
    array([[ 2.,  4.,  6.,  8., 10.]])
    """

    def __init__(
        self,
        window: int = 5,
        order: int = 2,
        derivative: int = 0,
        dim: Mode | None = None,
        *,
        sample_dim: Mode | None = None,
    ) -> None:
        self.window = window
        self.order = order
        self.derivative = derivative
        self.dim = dim
        self.sample_dim = sample_dim

    def _checked_settings(self, layout: Layout) -> _Settings:
        axis, *further_axes = variable_axes(layout, self.dim, self)
        window = whole_number(self.window, "window")
        order = whole_number(self.order, "order", least=0)
        derivative = whole_number(self.derivative, "derivative", least=0)
        if further_axes or window % 2 == 0 or not derivative <= order < window <= layout.shape[axis]:
            raise InputError(
                f"SavitzkyGolay needs one dim, an odd window of at most its size (n_features={layout.shape[axis]}), "
                f"and derivative <= order < window; but window={window}, order={order}, derivative={derivative}"
            )
        return _Settings(axis, window, order, derivative)

    def _learn(self, data: Labelled) -> Learnt:
        axis = self._checked_settings(data.layout).axis
        shape = replaced([1] * len(data.layout.dims), axis, -1)
        return {"steps": data.layout.steps(axis).reshape(shape)}

    def _apply(self, data: Labelled) -> Array:
        settings = self._checked_settings(data.layout)
        polynomials = _LocalPolynomials(self._steps(data.layout, settings.axis), settings)
        return by_fibres(polynomials.filtered, data.values, (settings.axis,))

    def _steps(self, layout: Layout, axis: int) -> Array:
        steps = layout.steps(axis)
        if "steps" in self._learnt or (np.diff(steps) > 0).all():
            return steps
        # A stored step that lacks them ran along the array, and the model after it was fitted to that result.
        if (np.diff(steps) < 0).all():
            return steps[0] - steps
        return np.arange(len(steps), dtype=float)


class _LocalPolynomials:
    """The window and the design matrix of each point of a spectrum. `steps` say where the points lie."""

    def __init__(self, steps: Array, settings: _Settings) -> None:
        self.settings = settings
        window = settings.window
        rising = np.argsort(steps)
        ranks = np.argsort(rising)
        first_members = np.clip(ranks - window // 2, 0, len(steps) - window)
        self.members = rising[first_members[:, None] + np.arange(window)]  # (point, window)
        distances = (steps[self.members] - steps[:, None]) / window  # below 1, which keeps the fit well conditioned
        self.designs = distances[..., None] ** np.arange(settings.order + 1)  # (point, window, power)

    def filtered(self, values: Array) -> Array:
        moved = np.moveaxis(values, self.settings.axis, -1)
        spectra = moved.reshape(-1, len(self.members))

        filters = self._filters(self.designs)
        result = np.zeros(spectra.shape)
        for place in range(self.settings.window):
            result += spectra[:, self.members[:, place]] * filters[:, place]

        beside_a_gap = np.argwhere(np.isnan(result) & ~np.isnan(spectra))
        for start in range(0, len(beside_a_gap), _WINDOWS_AT_ONCE):
            rows, points = beside_a_gap[start : start + _WINDOWS_AT_ONCE].T
            result[rows, points] = self._from_observed_cells(spectra, rows, points)
        return np.moveaxis(result.reshape(moved.shape), -1, self.settings.axis)

    def _filters(self, designs: Array) -> Array:
        """For each design matrix, the weights of its window's cells."""
        derivative = self.settings.derivative
        per_step = factorial(derivative) / self.settings.window**derivative
        return per_step * np.linalg.pinv(designs)[:, derivative]

    def _from_observed_cells(self, spectra: Array, rows: Array, points: Array) -> Array:
        neighbours = spectra[rows[:, None], self.members[points]]
        observed = ~np.isnan(neighbours)
        filters = self._filters(self.designs[points] * observed[..., None])
        fitted = np.sum(filters * neighbours, axis=1, where=observed)
        determined = observed.sum(axis=1) > self.settings.order
        return np.where(determined, fitted, np.nan)
