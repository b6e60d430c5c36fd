"""`permutation_test`: whether a model predicts y better than it predicts the same y in a random order."""

from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._errors import InputError, collect_warnings
from mwdask._settings import MOST_REPEATS, seed_from, whole_number
from mwdask._types import Data, SampleLabels, Seed, Weights
from mwdask.arrays._algebra import Array
from mwdask.fitting._pipelines import AnyModel, model_to_refit
from mwdask.runner._passes import reading_on
from mwdask.runner._run import run
from mwdask.validation._cross_validate import cross_validate
from mwdask.validation._estimators import with_fixed_seed
from mwdask.validation.samples._classifiers import ClassifiedSamples
from mwdask.validation.samples._samples import Samples
from mwdask.view._settings import is_classification, is_regression, joined, sample_dim_of

if TYPE_CHECKING:
    from distributed import Client

# A guess at the time of one cross-validation.
_SECONDS_PER_PERMUTATION = 0.02
_SECONDS_PER_CELL = 3e-7

_TIE = 1e-10  # scores that differ by less are equal


class _Validation(NamedTuple):
    """All that the permutations share."""

    model: BaseEstimator
    samples: Samples
    cv: object
    weights: Weights | None
    measure: str
    seed: int

    def score(self, order: Array | None, client: "Client | None" = None) -> float:
        """That of the responses in this order: its mean, if there are several."""
        samples = self.samples
        y = samples.y_at(order)
        result = cross_validate(
            self.model, samples.X, y, self.cv, weights=self.weights, groups=samples.groups, client=client
        )
        return float(result[self.measure].mean())


def permutation_test(
    model: AnyModel,
    X: Data,
    y: Data,
    cv: object = None,
    *,
    n_permutations: int = 199,
    weights: Weights | None = None,
    groups: SampleLabels | None = None,
    random_state: Seed = 0,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Cross-validate a model on its y, and on many random orders of y, which no model can predict.

    Parameters
    ----------
    model : regression, classifier, Pipeline, Selection or GridSearch
        As for `cross_validate`. A GridSearch is repeated for each order, so the test allows for its choosing.
    X, y, cv, weights, client
        As for `cross_validate`.
    n_permutations : int, default 199
        The number of random orders. The p-value cannot be below ``1 / (n_permutations + 1)``.
    groups : array-like or str, optional
        As for `cross_validate`. If each group has one y, as replicates do, whole groups exchange it. Otherwise
        y is shuffled within each group.
    random_state : int or Generator, default 0
        Of the orders.

    Returns
    -------
    Dataset
        ``score`` is the mean ``q2`` of the responses, or for a classifier the ``balanced_accuracy``; its attribute
        ``long_name`` says which. ``permuted`` (permutation) has the scores of the random orders. ``p_value`` is the
        share of all orders, the true one too, that score at least as high.

    Examples
    --------
    >>> import mwdask as mw
    >>> data = mw.datasets.fluorescence()
    >>> float(mw.permutation_test(mw.PLS(3), data.X, data.y, cv=5, n_permutations=19).p_value)
    0.05
    """
    model = model_to_refit(model, repeat_search=True)
    n_permutations = whole_number(n_permutations, "n_permutations", most=MOST_REPEATS)
    classifies = is_classification(model)
    if not classifies and not is_regression(model):
        raise InputError(f"permutation_test shuffles y, so it needs a regression or a classifier, not {model!r:.60}")
    X, weights = joined(model, X, weights)
    kind = ClassifiedSamples if classifies else Samples
    with collect_warnings(), reading_on(client):  # the first validation gives the warnings
        samples = kind(X, y, weights=weights, groups=groups, sample_dim=sample_dim_of(model))
    measure = "balanced_accuracy" if classifies else "q2"
    validation = _Validation(model, samples, with_fixed_seed(cv, None), weights, measure, seed_from(random_state))

    score = validation.score(None, client)
    permuted = run(
        _score_at_random,
        validation,
        range(n_permutations),
        seconds=_SECONDS_PER_PERMUTATION + _SECONDS_PER_CELL * prod(samples.layout.shape),
        client=client,
        title="permutations",
        reads=not samples.in_memory,
    )
    n_as_high = np.count_nonzero(np.array(permuted) >= score - _TIE)
    attrs = {"long_name": measure}
    variables = {
        "score": ((), score, attrs),
        "permuted": ("permutation", permuted, attrs),
        "p_value": (1 + n_as_high) / (1 + n_permutations),
    }
    return xr.Dataset(variables)


def _score_at_random(validation: _Validation, number: int) -> float:
    rng = np.random.default_rng([validation.seed, number])
    with collect_warnings():
        return validation.score(_random_order(validation.samples, rng))


def _random_order(samples: Samples, rng: np.random.Generator) -> Array:
    """For each sample the position of the one whose y it gets. Samples that are not usable keep their own."""
    order = np.arange(len(samples.y))
    rows = np.flatnonzero(samples.usable)
    if samples.groups is None:
        order[rows] = rng.permutation(rows)
        return order

    group_of = pd.factorize(samples.groups[rows])[0]
    _, first_members = np.unique(group_of, return_index=True)
    representatives = rows[first_members]
    if np.array_equal(samples.y[rows], samples.y[representatives[group_of]], equal_nan=True):
        order[rows] = rng.permutation(representatives)[group_of]
    else:
        for group in range(len(representatives)):
            members = rows[group_of == group]
            order[members] = rng.permutation(members)
    return order
