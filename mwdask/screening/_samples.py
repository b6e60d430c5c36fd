"""The checks for samples that are empty, that lie far from the others, or that outweigh them."""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.preprocessing._sample_norms import NormalizeSamples
from mwdask.preprocessing._typical import Typical, left_out_ratios, typical_model
from mwdask.preprocessing._usual import FEWEST_SAMPLES, outlying
from mwdask.screening._findings import Examination


class _Weakness(NamedTuple):
    """A sample is that weak if it is below both limits."""

    share: float  # of the usual sample's signal
    signal_to_noise: float


_BLANK = _Weakness(share=0.02, signal_to_noise=3.0)
_TOO_WEAK_TO_NORMALISE = _Weakness(share=0.1, signal_to_noise=1.0)
_NEGATIVE = 0.02  # of the sum of squares: data with less are non-negative but for their noise

# An unusual residual can mislead if it is this share of the sample's signal, or if the sample has so many times the
# usual leverage (a "bad leverage point": Hubert, Rousseeuw and Vanden Branden 2005).
_HARMFUL_SHARE = 0.1
_HARMFUL_LEVERAGE = 4.0
_NEGLIGIBLE_SHARE = 0.01  # whatever the leverage

_STRONGEST_SHARE = 0.1  # of the samples. They dominate if they hold this share of the sum of squares:
_DOMINANT = 0.5
_FEWEST_TO_DOMINATE = 4


def check_empty_samples(examined: Examination) -> None:
    matrix = examined.values.reshape(len(examined.values), -1)
    for sample in np.flatnonzero(~np.nan_to_num(matrix).any(axis=1)):
        if sample not in examined.set_aside:  # no option keeps it, since it has nothing to give
            examined.set_aside[int(sample)] = "blank"
            examined.note("blank", examined.layout.describe(0, sample), "every cell is zero or missing", "set it aside")


def check_blanks_and_outliers(examined: Examination) -> None:
    kept = examined.kept
    matrix = _matrix(examined)
    model = typical_model(matrix)
    shares = model.sizes / np.median(model.sizes)
    signal_to_noise = model.sizes / np.sqrt(model.squares)
    examined.is_nonnegative = bool(np.sum(np.minimum(model.fitted, 0) ** 2) <= _NEGATIVE * np.sum(model.fitted**2))
    examined.may_normalise &= examined.is_nonnegative  # in signed data, a sample near zero is like any other
    limits = [_BLANK] if examined.is_nonnegative else []
    if (
        examined.may_normalise
        and "sizes" not in examined.skipped
        and _share_of_strongest(model.sizes**2 + model.squares) >= _DOMINANT
    ):
        limits.append(_TOO_WEAK_TO_NORMALISE)
    is_blank = np.zeros(len(kept), bool)
    for limit in [] if "blanks" in examined.skipped else limits:
        is_blank |= (shares < limit.share) & (signal_to_noise < limit.signal_to_noise)
    for at in np.flatnonzero(is_blank):
        evidence = f"it has {shares[at]:.1%} of the usual signal, and that is {signal_to_noise[at]:.1f} times its noise"
        examined.leave_out(int(kept[at]), "blank", evidence)

    if "outliers" not in examined.skipped:
        _check_outliers(examined, matrix, model, kept, is_blank)


def _check_outliers(examined: Examination, matrix: Array, model: Typical, kept: Array, is_blank: Array) -> None:
    """`matrix`, `model` and `is_blank` are of the samples at the positions `kept`."""
    excess = np.sqrt(np.maximum(model.squares - model.usual, 0))
    can_mislead = (excess > _HARMFUL_SHARE * model.sizes) | (model.leverages > _HARMFUL_LEVERAGE)
    suspects = outlying(model.ratios)
    is_outlier = suspects & can_mislead & (excess > _NEGLIGIBLE_SHARE * model.sizes)
    if is_outlier.any():
        is_outlier &= outlying(left_out_ratios(matrix, model, suspects))
    outliers = np.flatnonzero(is_outlier & ~is_blank)
    for at in outliers[np.argsort(-model.ratios[outliers])]:
        evidence = f"its residual is {model.ratios[at]:.1f} times that of other samples of its size"
        examined.leave_out(int(kept[at]), "outlier", evidence)
    if len(kept) < FEWEST_SAMPLES:
        evidence = f"outliers cannot be told among fewer than {FEWEST_SAMPLES} samples"
        examined.note("few samples", f"{len(kept)} samples", evidence, "look at the residuals yourself")


def check_sizes(examined: Examination) -> None:
    squares = np.nanmean(_matrix(examined) ** 2, axis=1)
    share = _share_of_strongest(squares)
    if share < _DOMINANT or "sizes" in examined.skipped:
        return
    strongest = examined.kept[np.argsort(-squares)[: _n_strongest(len(squares))]]
    evidence = f"{len(strongest)} of {len(squares)} samples hold {share:.0%} of the sum of squares"
    action = "normalise the samples" if examined.may_normalise else "none, since the data are signed or standardised"
    examined.note("dominant samples", examined.layout.describe(0, strongest), evidence, action)
    if examined.may_normalise:
        examined.recommend(NormalizeSamples(sample_dim=examined.sample_dim))


def _n_strongest(n_samples: int) -> int:
    return int(np.ceil(_STRONGEST_SHARE * n_samples))


def _share_of_strongest(squares: Array) -> float:
    if len(squares) < _FEWEST_TO_DOMINATE:
        return 0.0
    return float(np.sort(squares)[-_n_strongest(len(squares)) :].sum() / squares.sum())


def _matrix(examined: Examination) -> Array:
    """The samples that are kept, by the variables that some of them have."""
    matrix = examined.values[examined.kept].reshape(len(examined.kept), -1)
    return matrix[:, np.nan_to_num(matrix).any(axis=0)]
