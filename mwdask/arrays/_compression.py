"""Compress an array to a small core, on which starts can be searched cheaply (Bro 1998, section 4.8)."""

from collections.abc import Sequence
from math import prod

import numpy as np

from mwdask.arrays._algebra import Array, chained, multi_product
from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._chunked_compression import compress_chunked
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._operand import Operand, compact
from mwdask.arrays._subspaces import leading_vectors, strong_part, truncate
from mwdask_kernels.gaps import move_to_data

_LEAST_SAVING = 4  # a core that is not this many times smaller than the data is not worth making
_LEAST_FILL_ROUNDS = 3
_MOST_FILL_ROUNDS = 25
_WORTH_A_ROUND = 0.7  # the filling goes on while the loss falls below this share of the round before
_FEW = 0.02  # the share of variables, missing in every sample, that can still be filled in
_OVERSAMPLING = 3  # further vectors in a subspace iteration, which make the leading ones more exact


def compress(operand: AnyOperand, ranks: Sequence[int], rng: np.random.Generator, is_final: bool = False) -> Compressed:
    """Compress the modes along which the weights are constant, to at most `ranks`.

    Cells that are missing here and there are first filled in from the compression itself. A region
    that is missing in every sample cannot be, so it stays missing and its modes stay whole.
    `is_final` says that a fit to the compression will not be polished on the data.
    """
    if not operand.in_memory:
        return compress_chunked(operand, ranks, rng, is_final)
    pattern = _weights_after_filling(operand)
    core_shape = _core_shape(operand, pattern, ranks)
    if prod(core_shape) > operand.size / _LEAST_SAVING:
        return Compressed.whole(operand)
    if pattern is not operand.weights:
        return _fill_and_compress(operand, pattern, core_shape, rng)
    core, bases = truncate(operand.stored, core_shape, rng)
    return Compressed(Operand(core, pattern, operand.binary), bases, operand.ssq, operand.mean_weight)


def filled_in(operand: Operand, ranks: Sequence[int], rng: np.random.Generator) -> Compressed | None:
    """`compress` for the sake of the filling, however little it saves. None if there is nothing to fill, or no way."""
    pattern = _weights_after_filling(operand)
    core_shape = _core_shape(operand, pattern, ranks)
    if pattern is operand.weights or prod(core_shape) == operand.size:
        return None
    return _fill_and_compress(operand, pattern, core_shape, rng)


def narrowed(data: Compressed, ranks: Sequence[int], rng: np.random.Generator) -> Compressed:
    """The same with the compressed modes cut down to `ranks`."""
    core = data.core
    shape = [size if basis is None else rank for size, rank, basis in zip(core.shape, ranks, data.bases, strict=True)]
    values, inner_bases = truncate(core.data, shape, rng)
    bases = tuple(chained(outer, inner) for outer, inner in zip(data.bases, inner_bases, strict=True))
    return data._replace(core=Operand(values, core.weights, core.binary), bases=bases)


def singular_start(data: Compressed, axis: int, rank: int, rng: np.random.Generator) -> Array:
    """The leading singular vectors of a mode of the core, filled up with random ones to `rank`."""
    core = data.core.weighted
    size = core.shape[axis]
    vectors = leading_vectors(core, axis, min(rank + _OVERSAMPLING, size), rng)[:, :rank]
    random_vectors = rng.standard_normal((size, rank - vectors.shape[1])) / np.sqrt(size)
    return np.hstack([vectors, random_vectors])


def _weights_after_filling(operand: Operand) -> Array:
    """The operand's own weights, unless they vary along every mode."""
    weights = operand.weights
    if weights.size != operand.size or operand.size <= 1:
        return weights
    seen = _sum_across_samples(weights) > 0
    nearly_all_seen = seen.mean() > 1 - _FEW
    return compact((seen | nearly_all_seen) * operand.heaviest)


def _core_shape(operand: Operand, pattern: Array, ranks: Sequence[int]) -> list[int]:
    """A mode along which the weights in `pattern` vary stays whole."""
    modes = zip(ranks, operand.shape, pattern.shape, strict=True)
    return [min(rank, size) if n_weights == 1 else size for rank, size, n_weights in modes]


def _sum_across_samples(array: Array) -> Array:
    """Where there is only one sample, the sum is across the next mode that has several slices."""
    first_long_mode = int(np.argmax(np.greater(array.shape, 1)))
    return array.sum(axis=first_long_mode, keepdims=True)


def _fill_and_compress(operand: Operand, pattern: Array, ranks: Sequence[int], rng: np.random.Generator) -> Compressed:
    """Compress, fill in from the result, and again for as long as that gains much (Kiers 1997)."""
    missing_share = 1 - operand.mean_weight / float(pattern.mean())
    total_weights = _sum_across_samples(operand.weights)
    filled = np.empty(operand.shape)
    filled[...] = _sum_across_samples(operand.weighted) / np.where(total_weights > 0, total_weights, 1.0)
    bases: tuple[Array | None, ...] = ()
    previous_loss = np.inf
    for n_rounds in range(1, _MOST_FILL_ROUNDS + 1):
        loss = move_to_data(filled.ravel(), operand.data.ravel(), operand.weights.ravel(), 1 / operand.heaviest)
        core, bases = truncate(filled, ranks, rng, near=bases)
        gained_little = n_rounds >= _LEAST_FILL_ROUNDS and loss >= _WORTH_A_ROUND * previous_loss
        if gained_little or n_rounds == _MOST_FILL_ROUNDS:
            break
        del filled  # before the next one is made, since each has the size of the data
        filled = np.ascontiguousarray(multi_product(strong_part(core, bases, loss, missing_share), bases))
        previous_loss = loss
    ssq = float(pattern.max() * np.vdot(filled, filled))
    return Compressed(Operand(core, pattern, operand.binary), bases, ssq, float(pattern.mean()))
