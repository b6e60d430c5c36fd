"""Keep a few of very many samples, so that a search has fewer scores to solve for."""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._algebra import Array, mode_product
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand
from mwdask.arrays._share import evenly

_N_KEPT = 256
_N_UNUSUAL = 64  # of those. They have the highest leverage, so a component that few samples hold is among them
_LEAST_SAVING = 2  # times fewer scores


class FewSamples(NamedTuple):
    rows: Array
    n_samples: int

    @classmethod
    def among(cls, data: Compressed) -> "FewSamples | None":
        """None if there are not many, or if they are not compressed."""
        basis = data.bases[0]
        if basis is None or len(basis) < _LEAST_SAVING * _N_KEPT:
            return None
        by_leverage = np.argsort(-np.vecdot(basis, basis))
        unusual, usual = np.split(by_leverage, [_N_UNUSUAL])
        return cls(np.concatenate([unusual, usual[evenly(len(usual), _N_KEPT - _N_UNUSUAL)]]), len(basis))

    def of(self, data: Compressed) -> Compressed:
        basis, *other_bases = data.bases
        assert basis is not None
        smaller_basis, triangle = np.linalg.qr(basis[self.rows])
        core = Operand(mode_product(data.core.data, triangle, 0), data.core.weights, data.core.binary)
        remainder = (data.ssq - data.core.ssq) * len(self.rows) / self.n_samples
        return Compressed(core, (smaller_basis, *other_bases), core.ssq + remainder, data.mean_weight)

    def spread(self, model: Multilinear) -> Multilinear:
        """A start for all the samples. Each has the mean scores, until a sweep gives it its own."""
        scores = np.tile(model.factor(0).mean(axis=0), (self.n_samples, 1))
        return model._replace(factors=(scores, *model.factors[1:]))
