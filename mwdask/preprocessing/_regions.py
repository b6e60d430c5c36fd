"""Make a region of some samples, or of all, missing."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from mwdask._errors import InputError, listing
from mwdask._types import Label, Mode
from mwdask.arrays._algebra import Array, replaced
from mwdask.arrays._labelled import Labelled
from mwdask.arrays._layout import Layout
from mwdask.preprocessing._base import Learnt, Transformer
from mwdask.preprocessing._pairing import texts

Selector: TypeAlias = slice | Label | Sequence[Label]
Region: TypeAlias = Mapping[Mode, Selector]


class MaskRegion(Transformer):
    """Make the cells within a region missing, such as a contamination in one sample.

    Parameters
    ----------
    regions : dict, or a list of dicts
        Each gives for some dims a ``slice(first, last)`` with both ends included, a label, or a list of labels. The
        region spans all labels of the other dims. New data need not hold the samples that it names.
    sample_dim : dim, optional
        The dim of the samples; the first by default.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence(4).X
    >>> region = {"sample": "s2", "emission": slice(300, 310), "excitation": slice(None, 250)}
    >>> masked = mw.preprocessing.MaskRegion(region).fit_transform(X)
    >>> masked.isnull().any(["emission", "excitation"]).values
    array([False,  True, False, False])
    """

    def __init__(self, regions: Region | Sequence[Region], *, sample_dim: Mode | None = None) -> None:
        self.regions = regions
        self.sample_dim = sample_dim

    def _learn(self, data: Labelled) -> Learnt:
        """Nothing. But a region that holds no cell is a mistake."""
        for region in self._all_regions():
            for mode, selector in region.items():
                axis = data.layout.axis(mode, "regions")
                if axis:  # a fit to some of the samples may lack those that are named
                    check_selector(data.layout.index(data.layout.modes[axis]), selector)
        return {}

    def _apply(self, data: Labelled) -> Array:
        values = data.values.astype(np.float64)
        for region in self._all_regions():
            of_samples, of_variables = _cells_of(region, data.layout)
            is_masked_sample = np.zeros_like(values[(slice(None), *[slice(1)] * (values.ndim - 1))], bool) | of_samples
            values = np.where(is_masked_sample & of_variables, np.nan, values)
        return values

    def _all_regions(self) -> Sequence[Region]:
        regions = [self.regions] if isinstance(self.regions, Mapping) else self.regions
        if not is_list_like(regions) or not all(isinstance(region, Mapping) and region for region in regions):
            raise InputError(f"regions must be dicts such as {{'emission': slice(300, 320)}}, not {self.regions!r:.40}")
        return regions


def _cells_of(region: Region, layout: Layout) -> tuple[Array, Array]:
    """Which samples, and which cells of each. Both broadcast to the data, and are apart so that lazy data stay so."""
    n_modes = len(layout.modes)
    inside = [np.ones((1,) * n_modes, bool), np.ones((1,) * n_modes, bool)]
    for mode, selector in region.items():
        axis = layout.axis(mode, "regions")
        selected = _selected(layout.index(layout.modes[axis]), selector)
        inside[axis > 0] = inside[axis > 0] & selected.reshape(replaced([1] * n_modes, axis, -1))
    return inside[0], inside[1]


def _selected(index: pd.Index, selector: Selector) -> Array:
    if not isinstance(selector, slice):
        wanted = _labels_in(selector)
        return np.asarray(index.isin(wanted) | texts(index).isin(texts(np.array(wanted, object))))
    if index.dtype.kind not in "iuf" or selector.step is not None:
        raise InputError(f"a range of {index.name!r} needs numbers as labels, and has no step: list the labels")
    first = -np.inf if selector.start is None else selector.start
    last = np.inf if selector.stop is None else selector.stop
    return np.asarray((index >= first) & (index <= last))


def _labels_in(selector: Selector) -> list[object]:
    return list(selector) if isinstance(selector, list | tuple | np.ndarray | pd.Index) else [selector]


def check_selector(index: pd.Index, selector: Selector) -> None:
    """Refuse a range that holds no label, and labels that are unknown."""
    for part in [selector] if isinstance(selector, slice) else _labels_in(selector):
        if not _selected(index, part).any():
            shown = f"from {part.start} to {part.stop}" if isinstance(part, slice) else repr(part)
            raise InputError(f"to mask, {index.name!r} has no label {shown}: choose among {listing(index)}")
