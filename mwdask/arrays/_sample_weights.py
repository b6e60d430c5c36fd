"""To weigh a sample is the same as to multiply it by the root of its weight, for a model whose scores can follow.

The weights that remain are then often the same for all samples, so that the array can be compressed without loss.
"""

from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from mwdask.arrays._algebra import Array, Window, cut
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask.arrays._operand import Operand, compact

Model = TypeVar("Model", bound=Parameters)


class Absorbed(NamedTuple):
    operand: AnyOperand
    roots: Array | None  # (sample, 1) by which the samples were multiplied, or None if they are unchanged


def with_sample_weights_absorbed(operand: AnyOperand) -> Absorbed:
    """The weight of a sample is that of its heaviest cell."""
    if operand.in_memory:
        weights = None if operand.binary else operand.weights
    else:
        weights = operand.sample_weights
    if weights is None:
        return Absorbed(operand, None)
    weights = weights.max(axis=tuple(range(1, weights.ndim)), keepdims=True)
    if np.ptp(weights) == 0 or not weights.all():
        return Absorbed(operand, None)
    if operand.in_memory:
        absorbed: AnyOperand = _absorb(weights, operand, (slice(None),))
    else:
        absorbed = operand.then(partial(_absorb, weights), same_presence=False).without_given_weights()
    return Absorbed(absorbed, np.sqrt(weights).reshape(-1, 1))


def scores_times(model: Model, factors: Array | None) -> Model:
    """`factors` are (sample, 1), or None for no change."""
    if factors is None:
        return model
    assert isinstance(model, Multilinear)
    return cast(Model, model.with_factor(0, model.factor(0) * factors))


def _absorb(sample_weights: Array, block: Operand, window: Window) -> Operand:
    own = cut(sample_weights, window)
    weights = compact(block.weights / own)
    return Operand(block.data * np.sqrt(own), weights, binary=bool(((weights == 0) | (weights == 1)).all()))
