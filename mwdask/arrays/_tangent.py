"""A local approximation of a chunked array: a small array that can replace it near a given model, from one pass.

It is the model plus those parts of the weighted residuals that lie within a basis in every mode,
or in every mode but one. With the model's loadings inside those bases, it has the same gradient as
the data, so a fit that does not move on it is at an optimum of the data.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, Window, fold, mode_product, replaced, transposed, unfold
from mwdask.arrays._blocks import Piece, along_all_but_one, columns_in, mixed_unfolding, origin_of
from mwdask.arrays._chunked import Chunked
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand
from mwdask.arrays._subspaces import orthonormal

_LARGEST_CORE = 1 << 23  # cells

# For each compressed mode, orthonormal combinations of the other modes' cells, folded to the shape of the core.
# A pass returns that mode's unfolding times these. With None it returns the whole unfolding.
Mixers = Mapping[int, Array | None]


class _Extension(NamedTuple):
    """What the residuals have outside the basis of one mode, and within those of the others."""

    vectors: Array  # (size, count), orthogonal to the basis
    slices: Array  # of the residuals along them


class Tangent(NamedTuple):
    """What one pass finds of the residuals of a model. Without a model they are the data."""

    model: Parameters | None
    loss: float
    pattern: Array  # the weights of the approximation
    mean_weight: float  # of the data
    bases: tuple[Array | None, ...]
    inside: Array  # the weighted residuals in the bases
    outside: Mapping[int, _Extension]  # by compressed mode

    @property
    def natural_step(self) -> float:
        """The step that is right if the weights differ from `pattern` at random."""
        return float(self.pattern.mean()) / self.mean_weight

    def approximation(self, step: float) -> Compressed:
        """The model plus `step` times the residuals. Changes of its loss are about `step` times those of the data's."""
        core, bases = self._extended_residuals()
        core *= np.divide(step, self.pattern, out=np.zeros(self.pattern.shape), where=self.pattern > 0)
        for axis, basis in enumerate(bases):
            # The kernels know a compressed mode by its smaller size, so a square basis is multiplied out.
            if basis is not None and basis.shape[1] == len(basis):
                core = mode_product(core, basis, axis)
                bases[axis] = None

        binary = bool(np.isin(self.pattern, (0, 1)).all())
        if self.model is None:
            operand = Operand(core, self.pattern, binary)
            loss_in_core = np.vdot(core, core * self.pattern)
        else:
            in_core = self.model.times(transposed(bases))
            core += in_core.dense() * (self.pattern > 0)
            operand = Operand(core, self.pattern, binary)
            loss_in_core = operand.loss(in_core)
        remainder = max(step * self.loss - loss_in_core, 0.0)
        return Compressed(operand, tuple(bases), operand.ssq + remainder, step * self.mean_weight)

    def _extended_residuals(self) -> tuple[Array, list[Array | None]]:
        """`inside` and `outside` as one core, which is zero where two modes leave their bases, and its bases."""
        bases = list(self.bases)
        shape = list(self.inside.shape)
        for axis, basis in enumerate(self.bases):
            if basis is not None:
                extended = np.hstack([basis, self.outside[axis].vectors])
                bases[axis] = extended
                shape[axis] = extended.shape[1]
        core = np.zeros(shape)
        corner = tuple(slice(size) for size in self.inside.shape)
        core[corner] = self.inside
        for axis, extension in self.outside.items():
            beyond_corner = slice(self.inside.shape[axis], None)
            core[replaced(corner, axis, beyond_corner)] = extension.slices
        return core, bases


def linearise(operand: Chunked, model: Parameters, earlier: Parameters | None) -> Tangent:
    """One pass around a model. The bases span an `earlier` one too, which carries momentum from step to step."""
    spans = list(model.factors)
    if earlier is not None:
        for axis, (now, before) in enumerate(zip(model.factors, earlier.factors, strict=True)):
            if now is not None and before is not None:
                spans[axis] = np.hstack([now, before])
    widths = [size if span is None else span.shape[1] for span, size in zip(spans, operand.shape, strict=True)]
    pattern, compressed_axes = plan_core(operand, widths)
    bases = tuple(
        orthonormal(span) if span is not None and axis in compressed_axes else None for axis, span in enumerate(spans)
    )
    in_core = model.times(transposed(bases))
    # Whatever a mixer had in a missing region would be lost from the gradient.
    mixers = {axis: orthonormal_slices(in_core.design(axis) * (pattern > 0), axis) for axis in compressed_axes}
    return measure(operand, model, pattern, bases, mixers)


def plan_core(operand: Chunked, widths: Sequence[int]) -> tuple[Array, list[int]]:
    """The weights of the approximation, and the modes to compress to bases of these `widths`.

    Only a mode along which the weights are constant can be compressed. If that leaves too large a
    core, the weights are made constant along all modes.
    """
    pattern = operand.pattern
    axes = _compressible_axes(operand.shape, widths, pattern)
    # An extension at most doubles a basis.
    core_shape = [min(2 * widths[axis], size) if axis in axes else size for axis, size in enumerate(operand.shape)]
    if prod(core_shape) > _LARGEST_CORE:
        pattern = np.full((1,) * len(widths), operand.heaviest)
        axes = _compressible_axes(operand.shape, widths, pattern)
    return pattern, axes


def _compressible_axes(shape: tuple[int, ...], widths: Sequence[int], pattern: Array) -> list[int]:
    return [axis for axis, size in enumerate(shape) if widths[axis] < size and pattern.shape[axis] == 1]


def orthonormal_slices(array: Array, axis: int) -> Array:
    """Orthonormal slices along `axis` that span those of `array`."""
    columns, _ = np.linalg.qr(unfold(array, axis).T)
    return fold(columns.T, axis, _other_sizes(array, axis))


def _other_sizes(array: Array, axis: int) -> tuple[int, ...]:
    return array.shape[:axis] + array.shape[axis + 1 :]


def measure(
    operand: Chunked, model: Parameters | None, pattern: Array, bases: tuple[Array | None, ...], mixers: Mixers
) -> Tangent:
    """Do the pass. Every mode that has a basis has an entry in `mixers`."""
    residuals = operand if model is None else operand.residuals(model)
    sums = residuals.sum_blocks(partial(_projections, transposed(bases), mixers))
    inside = sums["inside"]
    outside = {}
    for axis, basis in enumerate(bases):
        if basis is None:
            continue
        unfolding = sums[axis]
        vectors = _further_vectors(basis, unfolding)
        slices = vectors.T @ unfolding
        mixer = mixers[axis]
        if mixer is not None:
            slices = slices @ unfold(mixer, axis)
        outside[axis] = _Extension(vectors, fold(slices, axis, _other_sizes(inside, axis)))
    return Tangent(model, float(sums["loss"]), pattern, operand.mean_weight, bases, inside, outside)


def _further_vectors(basis: Array, unfolding: Array) -> Array:
    """The leading directions of `unfolding` that are orthogonal to `basis`, and at most as many as it has."""
    size, width = basis.shape
    count = min(width, size - width, unfolding.shape[1])
    beyond_basis = unfolding - basis @ (basis.T @ unfolding)
    leading = np.linalg.svd(beyond_basis, full_matrices=False).U[:, :count]
    return orthonormal(np.hstack([basis, leading]))[:, width:]


def _projections(matrices: Sequence[Array | None], mixers: Mixers, block: Operand, window: Window) -> Iterator[Piece]:
    """A block's share of the pass."""
    yield "loss", (), block.ssq
    origin = origin_of(window, [matrix is None for matrix in matrices])
    projected = along_all_but_one(block, window, matrices, mixers)
    inside = block.weighted
    for axis, matrix in enumerate(columns_in(matrices, window)):
        if matrix is not None:
            inside = mode_product(projected[axis], matrix, axis)
            break
    yield "inside", origin, inside
    for axis, mixer in mixers.items():
        yield axis, (window[axis].start, 0), mixed_unfolding(projected[axis], window, axis, matrices, mixer)
