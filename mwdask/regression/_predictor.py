"""What a linear regression keeps in order to predict, and how it finds the scores of samples with gaps.

A model has A orthogonal scores. It holds slopes for `count` sizes: 1 to A if smaller models nest in it, or else one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._unfolding import times
from mwdask.regression._filling import expected_scores
from mwdask.regression._training import Training

Places = Sequence[int] | Array  # positions among the sizes that a predictor holds
LARGEST_ONLY = [-1]

_LEAST_NOISE = 1e-11  # of the sum of squares of X, so that an exact fit leaves the filler a finite length


class Filler(NamedTuple):
    """The loadings L with which the gaps of new samples are filled, as in `_filling`."""

    directions: Array  # (k, p)
    lengths: Array  # (count, k): the multipliers of the directions, for each size


class Predictor(NamedTuple):
    """All that new samples need. Arrays span every variable, with zeros where none was seen.

    The names of the fields are part of the store's format.
    """

    emphasis: Array  # (*variables): the root of each one's weight
    rotations: Array  # (A, *variables), which give orthogonal scores
    mixing: Array  # (A, A): the user's scores are those times this
    slopes: Array  # (count, A, *responses) in y's units
    intercepts: Array  # (count, *responses)
    y_scales: Array  # (*responses)
    filler: Array  # (k, *variables)
    filler_lengths: Array  # (count, k)

    @classmethod
    def of(
        cls, data: Training, *, rotations: Array, mixing: Array, slopes: Array, intercepts: Array, filler: Filler
    ) -> "Predictor":
        """From unfolded arrays in standardised units. `filler` serves if training had no gaps to learn from."""
        count, n_scores, _ = slopes.shape
        if data.filler is not None:
            filler = Filler(data.filler, np.ones((count, len(data.filler))))
        emphasis = np.broadcast_to(data.emphasis, (1, *data.plain.shape[1:])).reshape(1, -1)
        responses = data.targets.shape
        return cls(
            emphasis=data.pad(emphasis)[0],
            rotations=data.pad(rotations),
            mixing=mixing,
            slopes=(slopes * data.y_scales).reshape(count, n_scores, *responses),
            intercepts=(intercepts * data.y_scales + data.y_means).reshape(count, *responses),
            y_scales=data.y_scales.reshape(responses),
            filler=data.pad(filler.directions),
            filler_lengths=filler.lengths,
        )

    @property
    def n_sizes(self) -> int:
        return len(self.slopes)

    @property
    def seen(self) -> Array:
        """The variables that some training sample had."""
        return self.emphasis > 0

    @property
    def emphasis_or_nan(self) -> Array:
        """As a factor, it makes a result NaN for the variables that were not seen."""
        return np.where(self.seen, self.emphasis, np.nan)

    def complete_scores(self, operand: AnyOperand, places: Places) -> Array:
        """The orthogonal scores (n, places, A) of standardised samples without gaps. All sizes have the same."""
        scores = times(operand, self.rotations.reshape(len(self.rotations), -1)).T
        return np.repeat(scores[:, None], len(places), axis=1)

    def filled_scores(self, operand: AnyOperand, places: Places) -> Array:
        """The same for samples with gaps: the scores of the observed cells, plus those of the expected values."""
        gram, rhs = operand.normal_equations(0, self.design)
        return self.scores_from(gram, rhs, places)

    @property
    def design(self) -> Array:
        """The rotations and the filler together, so that one pass serves both."""
        return np.concatenate([self.rotations, self.filler])

    def scores_from(self, gram: Array, rhs: Array, places: Places) -> Array:
        """`filled_scores`, from the normal equations of the observed cells on `design`."""
        A = len(self.rotations)
        observed_scores = rhs[:, :A]
        filler_gram = gram[:, A:, A:]
        filler_rhs = rhs[:, A:]

        # The products of the filler and the rotations over each sample's gaps: over all cells, less the observed.
        rotations = self.rotations.reshape(A, -1)
        filler = self.filler.reshape(len(self.filler), rotations.shape[1])
        products_in_gaps = filler @ rotations.T - gram[:, A:, :A]

        scores = np.empty((len(rhs), len(places), A))
        for position, lengths in enumerate(self.filler_lengths[places]):
            expected = expected_scores(filler_gram * np.outer(lengths, lengths), filler_rhs * lengths)
            scores_in_gaps = ((expected * lengths)[:, None] @ products_in_gaps)[:, 0]
            scores[:, position] = observed_scores + scores_in_gaps
        return scores

    def responses(self, scores: Array, places: Places) -> Array:
        """The predictions (places, n, M) from orthogonal scores (n, places, A)."""
        slopes = self.slopes.reshape(*self.slopes.shape[:2], -1)[places]
        intercepts = self.intercepts.reshape(self.n_sizes, 1, -1)[places]
        return scores.transpose(1, 0, 2) @ slopes + intercepts


def inverse_noise(data: Training, residual_ssq: Array | float) -> Array:
    """One over the norm of a variable's noise across the samples, if a model of X leaves `residual_ssq`."""
    return np.sqrt(data.seen.sum() / np.maximum(residual_ssq, _LEAST_NOISE * data.norm**2))
