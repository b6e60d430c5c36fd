"""What a model claims where nothing was measured.

Missing cells cost a model nothing. So a component can gain a little at the edge of a gap by growing without bound
inside it, and the fit converges all the same (Thygesen, Rinnan, Barsberg and Moller 2004).
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mwdask._errors import DegeneracyWarning, listing
from mwdask.arrays._algebra import Array, Window, khatri_rao, windows
from mwdask.arrays._blocks import Piece
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask.arrays._operand import Operand
from mwdask.fitting._fit import Fit
from mwdask.fitting._solver import Params

# Tyrosine peaks in the Raman band of water. With that cut out, half of its sum of squares is unmeasured, and its peak
# is 1.1 times its highest measured value. These limits are well above that.
_MOST_UNMEASURED_SHARE = 0.75
_MOST_PEAK_RATIO = 1.5

_MOST_EXTRAPOLATION = 5  # the largest value of a model in the gaps, over that of the data
_CELLS_AT_ONCE = 1 << 16


def unmeasured_warning(fit: Fit[Params], operand: AnyOperand) -> DegeneracyWarning | None:
    """If the model, or some of its components, rest on cells that are missing from `operand`."""
    if operand.n_observed == operand.size:
        return None
    model = fit.model
    has_components = isinstance(model, Multilinear) and model.core is None
    if has_components:
        adrift = _components_in_unseen_cells(Multilinear(model.factors), operand)
        if adrift.size:
            return DegeneracyWarning(
                f"{_named(adrift)} mostly in cells that no sample has, so the data fix neither the peak nor the size "
                "there. Fit fewer components, or crop that region. For fluorescence, set the emission below the "
                "excitation to zero with RemoveScatter(below='zero') (--scatter-below zero)"
            )
    if fit.quantification is not None:  # then the model is not in the units of the data
        return None
    if has_components and _is_surely_bounded(fit, operand):
        return None

    in_gaps, in_data = _largest_values(fit, operand)
    if in_gaps <= _MOST_EXTRAPOLATION * in_data:
        return None
    culprits = ""
    if has_components:
        too_high = np.flatnonzero(_peaks(model) > _MOST_EXTRAPOLATION * in_data)
        culprits = f", and {_named(too_high)} mostly there" if too_high.size else ""
    return DegeneracyWarning(
        f"in the missing cells the model reaches {in_gaps / in_data:.3g} times the largest observed value{culprits}. "
        "Its values for those cells mean nothing. Fit fewer components, or leave out the slices that are mostly missing"
    )


def _peaks(model: Parameters) -> Array:
    """The largest magnitude of each component."""
    return np.prod([np.abs(F).max(axis=0) for F in Multilinear(model.factors).matrices], axis=0)


def _is_surely_bounded(fit: Fit[Params], operand: AnyOperand) -> bool:
    """Whether the peaks are so low that the model's values need not be computed."""
    if not operand.in_memory or fit.standardisation.scales or fit.standardisation.offsets:
        return False
    return bool(_peaks(fit.model).sum() <= _MOST_EXTRAPOLATION * operand.data.max())


def _named(components: Array) -> str:
    if len(components) == 1:
        return f"component {components[0] + 1} lies"
    return f"components {listing(components + 1)} lie"


def _components_in_unseen_cells(model: Multilinear, operand: AnyOperand) -> Array:
    """The positions of those whose peak, or most of whose sum of squares, lies in cells that no sample has."""
    in_some_sample = operand.weights.any(axis=0, keepdims=True) if operand.in_memory else operand.presence.seen
    if in_some_sample is None or in_some_sample.all():
        return np.empty(0, int)
    seen = np.broadcast_to(in_some_sample, (1, *operand.shape[1:]))[0]
    landscapes = Multilinear(model.factors[1:])
    measured = _squares_in(seen, landscapes)
    unmeasured = _squares_in(~seen, landscapes)

    peaks_outside = unmeasured.largest > _MOST_PEAK_RATIO**2 * measured.largest
    mostly_outside = unmeasured.total > _MOST_UNMEASURED_SHARE * (measured.total + unmeasured.total)
    denser_outside = unmeasured.total / unmeasured.n_cells > measured.total / measured.n_cells  # for very large regions
    return np.flatnonzero(peaks_outside | (mostly_outside & denser_outside))


class _Squares(NamedTuple):
    """Of each component, in some cells of a sample."""

    largest: Array
    total: Array
    n_cells: int


def _squares_in(cells: Array, landscapes: Multilinear) -> _Squares:
    rank = landscapes.factor(0).shape[1]
    largest = np.zeros(rank)
    total = np.zeros(rank)
    for window in windows(cells.shape, _CELLS_AT_ONCE):
        squares = khatri_rao(landscapes.part(window).matrices)[cells[window].ravel()] ** 2
        largest = np.maximum(largest, squares.max(axis=0, initial=0.0))
        total += squares.sum(axis=0)
    return _Squares(largest, total, int(cells.sum()))


def _largest_values(fit: Fit[Params], operand: AnyOperand) -> tuple[float, float]:
    """The largest magnitudes of the model in the gaps and of the data, scaled, and about the observed means."""
    job = partial(_largest_in_block, fit)
    if operand.in_memory:
        pieces = [{name: value for name, _, value in job(block, window)} for window, block in operand.blocks()]
    else:
        pieces = [dict(operand.sum_blocks(job))]
    in_gaps = max(float(piece["max in gaps"]) for piece in pieces)
    in_data = max(float(piece["max in data"]) for piece in pieces)
    return in_gaps, in_data


def _largest_in_block(fit: Fit[Params], block: Operand, window: Window) -> Iterator[Piece]:
    fitted = fit.standardisation.part(window)
    reference = (fit.by_observed_means or fit.standardisation).part(window)
    values = fit.model.part(window).dense()
    if fit.by_observed_means is not None:
        values = reference.forward(fitted.undo(values))
    yield "max in gaps", (), np.abs(values.take(block.missing)).max(initial=0.0)
    yield "max in data", (), np.abs(reference.apply(block).data).max()
