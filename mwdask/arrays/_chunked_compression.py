"""Compress a chunked array in a few passes.

The first pass over the array has left a random sketch of each unfolding, which gives rough bases.
Each further pass extends them by what the residuals have beyond them, and truncates them again.
"""

from collections.abc import Sequence

import numpy as np

from mwdask.arrays._algebra import Array, chained
from mwdask.arrays._chunked import Chunked
from mwdask.arrays._compressed import SPARE_RANK, Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand, slice_products
from mwdask.arrays._subspaces import orthonormal, strong_part, truncate
from mwdask.arrays._tangent import Mixers, measure, orthonormal_slices, plan_core

_LARGEST_UNFOLDING = 1 << 22  # cells that a pass may return for one mode
_LEAST_PASSES_IF_UNIFORM = 2
_LEAST_PASSES = 3
_MOST_PASSES = 12
# Gaps are filled in again while the loss falls below this share of the pass before.
_WORTH_A_PASS = 0.25
_WORTH_A_PASS_IF_FINAL = 0.7
_NO_GAPS = 1e-9  # a share of missing cells that is only rounding error


def compress_chunked(operand: Chunked, ranks: Sequence[int], rng: np.random.Generator, is_final: bool) -> Compressed:
    """Improve the bases of the first pass's sketch by a few more passes, which also fill in missing cells.

    With `is_final` no polishing on the data will mend a poor filling, so it takes more passes.
    """
    worth_a_pass = _WORTH_A_PASS_IF_FINAL if is_final else _WORTH_A_PASS
    pattern, axes = plan_core(operand, ranks)
    core_shape = [ranks[axis] if axis in axes else size for axis, size in enumerate(operand.shape)]
    bases = tuple(
        _basis_from_sketch(operand.sketch(axis), rank, rng) if axis in axes else None
        for axis, rank in enumerate(core_shape)
    )
    missing_share = 1 - operand.mean_weight / float(pattern.mean())
    has_gaps = missing_share > _NO_GAPS
    least_passes = _LEAST_PASSES_IF_UNIFORM if operand.uniform else _LEAST_PASSES

    model: Multilinear | None = None
    core = rng.standard_normal(core_shape)  # for the first mixers
    previous_loss = np.inf
    for n_passes in range(1, _MOST_PASSES + 1):
        tangent = measure(operand, model, pattern, bases, _mixers(operand.shape, core, axes))
        local = tangent.approximation(tangent.natural_step if model is None else 1.0)
        core, inner_bases = truncate(local.core.data, core_shape, rng)
        bases = tuple(chained(outer, inner) for outer, inner in zip(local.bases, inner_bases, strict=True))
        filling_gains = has_gaps and tangent.loss < worth_a_pass * previous_loss
        if (n_passes >= least_passes and not filling_gains) or (operand.uniform and _holds_all(core, bases, local)):
            break
        trusted_core = strong_part(core, bases, tangent.loss, missing_share) if has_gaps else core
        model = Multilinear(bases, trusted_core)
        previous_loss = tangent.loss
    return local._replace(core=Operand(core, pattern, local.core.binary), bases=bases)


def _holds_all(core: Array, bases: Sequence[Array | None], local: Compressed) -> bool:
    """Whether all that the core lacks is less than the weakest direction in it that is not a spare one."""
    remainder = local.ssq / local.core.heaviest - np.vdot(core, core)
    for axis, basis in enumerate(bases):
        if basis is not None:
            squares = np.linalg.eigvalsh(slice_products(core, core, axis))  # the smallest first
            if squares[min(SPARE_RANK, len(squares) - 1)] <= remainder:
                return False
    return True


def _basis_from_sketch(sketch: Array, rank: int, rng: np.random.Generator) -> Array:
    """The sketch's leading singular vectors, filled up with random ones to `rank`."""
    leading = np.linalg.svd(sketch, full_matrices=False).U[:, :rank]
    random_vectors = rng.standard_normal((len(leading), rank - leading.shape[1]))
    return orthonormal(np.hstack([leading, random_vectors]))


def _mixers(shape: tuple[int, ...], core: Array, axes: list[int]) -> Mixers:
    """The slices of the last `core`, which make the next pass a step of subspace iteration.

    A mode needs none if all modes are compressed, and its unfolding is then small enough to return whole.
    """
    all_compressed = len(axes) == len(shape)
    mixers: dict[int, Array | None] = {}
    for axis in axes:
        unfolding_size = shape[axis] * core.size // core.shape[axis]
        is_small = all_compressed and unfolding_size <= _LARGEST_UNFOLDING
        mixers[axis] = None if is_small else orthonormal_slices(core, axis)
    return mixers
