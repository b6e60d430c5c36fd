"""An array as a small core and a basis for each mode, with the passes of an operand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, chained, transposed
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask.arrays._operand import Operand, gram_matrices, slice_products

SPARE_RANK = 3  # the least by which the compressed data exceed the model's rank, in each mode


class Compressed(NamedTuple):
    """An operand that equals ``core`` times ``bases``, plus a remainder that no model fits."""

    core: Operand
    bases: tuple[Array | None, ...]  # orthonormal (size, compressed size), or None for a mode that is whole
    ssq: float  # the remainder's included
    mean_weight: float

    @classmethod
    def whole(cls, operand: Operand) -> "Compressed":
        """An operand as it is, with no mode compressed."""
        return cls(operand, (None,) * len(operand.shape), operand.ssq, operand.mean_weight)

    @property
    def reduced(self) -> bool:
        """Whether any mode is compressed."""
        return any(basis is not None for basis in self.bases)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the full array."""
        modes = zip(self.core.shape, self.bases, strict=True)
        return tuple(size if basis is None else len(basis) for size, basis in modes)

    @property
    def inner(self) -> "Compressed":
        """The same problem for models in the space of the core."""
        return self._replace(bases=(None,) * len(self.bases))

    def transposed(self, order: Sequence[int]) -> "Compressed":
        """With the modes in another order."""
        core = Operand(self.core.data.transpose(order), self.core.weights.transpose(order), self.core.binary)
        return self._replace(core=core, bases=tuple(self.bases[axis] for axis in order))

    # The passes of an operand, for models in the full space

    @property
    def uniform(self) -> bool:
        return self.core.uniform

    def project(self, matrices: Sequence[Array | None]) -> Array:
        return self.core.project([chained(matrix, basis) for matrix, basis in zip(matrices, self.bases, strict=True)])

    def project_model(self, model: Parameters, matrices: Sequence[Array | None]) -> Array:
        return self.core.project_model(model, matrices)  # it needs only the weights, constant in compressed modes

    def project_residuals(self, model: Parameters, matrices: Sequence[Array | None]) -> Array:
        if not self.reduced:
            return self.core.project_residuals(model, matrices)
        return self.project(matrices) - self.project_model(model, matrices)

    def regression(self, axis: int, model: Multilinear) -> tuple[Array, Array]:
        """The Gram matrices and the right-hand sides for the loadings of a mode."""
        if not self.reduced:
            return self.core.normal_equations(axis, model.design(axis))
        in_core = model.times(transposed(self.bases))
        rhs = slice_products(self.core.weighted, in_core.design(axis), axis)
        basis = self.bases[axis]
        if basis is not None:
            rhs = basis @ rhs
        shortened = list(model.factors)
        for mode, loadings in enumerate(model.factors):
            if loadings is not None and self.bases[mode] is not None:
                shortened[mode] = _with_few_rows(loadings)
        design = Multilinear(tuple(shortened), model.core).design(axis)
        return gram_matrices(self.core.weights, design, axis), rhs

    def loss(self, model: Parameters) -> float:
        """The weighted sum of squared residuals, the remainder's included."""
        remainder = self.ssq - self.core.ssq
        if not self.reduced:
            return remainder + self.core.loss(model)
        in_core = model.times(transposed(self.bases))
        return remainder + self.core.loss(in_core) + self._ssq_outside_bases(model, in_core)

    def _ssq_outside_bases(self, model: Parameters, in_core: Multilinear) -> float:
        """The model less its part within the bases, as a difference in a small space that holds both."""
        whole = list(model.factors)
        inside = list(model.factors)
        for axis, (loadings, basis) in enumerate(zip(model.factors, self.bases, strict=True)):
            if loadings is not None and basis is not None:
                both = np.hstack([loadings, basis @ in_core.factor(axis)])
                whole[axis], inside[axis] = np.hsplit(_with_few_rows(both), 2)
        outside = Multilinear(tuple(whole), model.core).dense() - Multilinear(tuple(inside), model.core).dense()
        return float(np.vdot(outside, outside * self.core.weights))


def _with_few_rows(matrix: Array) -> Array:
    """A matrix with the same cross-products, and no more rows than columns: the R of its QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
