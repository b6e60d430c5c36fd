"""The checks for samples that are empty, lie far from the others, or outweigh them by their size or noise."""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.preprocessing._sample_norms import NormalizeSamples
from mwdask.preprocessing._usual import FEWEST_SAMPLES, outlying
from mwdask.screening._findings import Examination
from mwdask.screening._measures import SampleMeasures


class _Weakness(NamedTuple):
    """A sample is that weak if it is below both limits."""

    share: float  # of the usual sample's signal
    signal_to_noise: float


_BLANK = _Weakness(share=0.02, signal_to_noise=3.0)
_TOO_WEAK_TO_NORMALISE = _Weakness(share=0.1, signal_to_noise=1.0)

# An unusual residual can mislead if it is this share of the sample's signal, or if the sample has so many times the
# usual leverage (a "bad leverage point": Hubert, Rousseeuw and Vanden Branden 2005).
_HARMFUL_SHARE = 0.1
_HARMFUL_LEVERAGE = 4.0
_NEGLIGIBLE_SHARE = 0.01  # whatever the leverage

_STRONGEST_SHARE = 0.1  # of the samples. They dominate if they hold this share of the sum of squares:
_DOMINANT = 0.5
_FEWEST_TO_DOMINATE = 4
_NOISE_DOMINATES = 0.3  # the same for their noise
_FULL_WEIGHT = 0.25  # the share of the samples that have it. Or the cleanest few would take over


def check_empty_samples(examined: Examination) -> None:
    matrix = examined.values.reshape(len(examined.values), -1)
    set_aside_as_empty(examined, np.flatnonzero(~np.nan_to_num(matrix).any(axis=1)))


def set_aside_as_empty(examined: Examination, samples: Array) -> None:
    for sample in samples:
        if sample not in examined.set_aside:  # no option keeps it, since it has nothing to give
            examined.set_aside[int(sample)] = "blank"
            examined.note("blank", examined.layout.describe(0, sample), "every cell is zero or missing", "set it aside")


def check_samples(examined: Examination, measures: SampleMeasures) -> None:
    examined.is_nonnegative = measures.is_nonnegative
    examined.may_normalise &= examined.is_nonnegative  # in signed data, a sample near zero is like any other
    is_blank = _check_blanks(examined, measures)
    if "outliers" not in examined.skipped:
        _check_outliers(examined, measures, is_blank)

    is_kept = np.isin(measures.rows, examined.kept)
    mean_squares = measures.mean_squares[is_kept]
    is_normalised = "sizes" not in examined.skipped and _check_sizes(examined, mean_squares)
    if is_normalised and "noise" not in examined.skipped:
        _check_noise(examined, measures.model.usual[is_kept] / mean_squares)


def _check_blanks(examined: Examination, measures: SampleMeasures) -> Array:
    """Returns whether each measured sample is one."""
    model = measures.model
    shares = model.sizes / np.median(model.sizes)
    signal_to_noise = model.sizes / np.sqrt(model.squares)
    limits = [_BLANK] if examined.is_nonnegative else []
    may_normalise = examined.may_normalise and "sizes" not in examined.skipped
    if may_normalise and _share_of_strongest(model.sizes**2 + model.squares) >= _DOMINANT:
        limits.append(_TOO_WEAK_TO_NORMALISE)
    is_blank = np.zeros(len(shares), bool)
    for limit in [] if "blanks" in examined.skipped else limits:
        is_blank |= (shares < limit.share) & (signal_to_noise < limit.signal_to_noise)
    for at in np.flatnonzero(is_blank):
        evidence = f"it has {shares[at]:.1%} of the usual signal, and that is {signal_to_noise[at]:.1f} times its noise"
        examined.leave_out(int(measures.rows[at]), "blank", evidence)
    return is_blank


def _check_outliers(examined: Examination, measures: SampleMeasures, is_blank: Array) -> None:
    model = measures.model
    ratios = model.ratios
    excess = np.sqrt(np.maximum(model.squares - model.usual, 0))
    can_mislead = (excess > _HARMFUL_SHARE * model.sizes) | (model.leverages > _HARMFUL_LEVERAGE)
    suspects = outlying(ratios)
    is_outlier = suspects & can_mislead & (excess > _NEGLIGIBLE_SHARE * model.sizes)
    if is_outlier.any():
        is_outlier &= measures.confirmed(suspects)
    outliers = np.flatnonzero(is_outlier & ~is_blank)
    for at in outliers[np.argsort(-ratios[outliers])]:
        evidence = f"its residual is {ratios[at]:.1f} times that of other samples of its size"
        examined.leave_out(int(measures.rows[at]), "outlier", evidence)
    if len(ratios) < FEWEST_SAMPLES:
        evidence = f"outliers cannot be told among fewer than {FEWEST_SAMPLES} samples"
        examined.note("few samples", f"{len(ratios)} samples", evidence, "look at the residuals yourself")


def _check_sizes(examined: Examination, mean_squares: Array) -> bool:
    """Of the samples that are kept. Returns whether they are normalised now."""
    share = _share_of_strongest(mean_squares)
    if share < _DOMINANT:
        return False
    strongest = _strongest(examined, mean_squares)
    evidence = f"{len(strongest)} of {len(mean_squares)} samples hold {share:.0%} of the sum of squares"
    action = "normalise the samples" if examined.may_normalise else "none, since the data are signed or standardised"
    examined.note("dominant samples", examined.layout.describe(0, strongest), evidence, action)
    if examined.may_normalise:
        examined.recommend(NormalizeSamples(sample_dim=examined.sample_dim))
    return examined.may_normalise


def _check_noise(examined: Examination, noise: Array) -> None:
    """Normalising blows up the noise of weak samples, which can then hide a minor component.

    `noise` is the mean square that is usual for the size of each sample that is kept. A sample's own residual would not
    do, since on real data much of that is signal.
    """
    share = _share_of_strongest(noise)
    if share < _NOISE_DOMINATES or len(noise) < FEWEST_SAMPLES:
        return
    noisiest = _strongest(examined, noise)
    evidence = f"once normalised, {len(noisiest)} of {len(noise)} samples hold {share:.0%} of the noise"
    examined.note("noisy samples", examined.layout.describe(0, noisiest), evidence, "weigh the samples by their noise")
    examined.weights = np.ones(len(examined.values))
    examined.weights[examined.kept] = np.minimum(np.quantile(noise, _FULL_WEIGHT) / noise, 1.0)


def _strongest(examined: Examination, squares: Array) -> Array:
    return examined.kept[np.argsort(-squares)[: _n_strongest(len(squares))]]


def _n_strongest(n_samples: int) -> int:
    return int(np.ceil(_STRONGEST_SHARE * n_samples))


def _share_of_strongest(squares: Array) -> float:
    if len(squares) < _FEWEST_TO_DOMINATE:
        return 0.0
    return float(np.sort(squares)[-_n_strongest(len(squares)) :].sum() / squares.sum())
