"""The scores and profiles of new samples, which may have their own length and labels along the varying mode."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask.arrays._algebra import Array, Kept, replaced, rows_of
from mwdask.arrays._checked import Checked, KeptSlices, as_operand
from mwdask.arrays._labelled import Labelled, is_lazy
from mwdask.arrays._layout import Layout
from mwdask.decomposition.parafac2._parameters import SlabModel
from mwdask.decomposition.parafac2._solver import Parafac2Solver
from mwdask.fitting._results import without_unknown
from mwdask.preprocessing._standardise import Standardisation
from mwdask.runner._blas import serial_blas

_CELLS_AT_ONCE = 1 << 22  # of chunked samples that are loaded to find their scores
_SCORE_TOL = 1e-13
_SCORE_SWEEPS = 5000
_LABELS_IN_A_MESSAGE = 5


@dataclass(frozen=True, eq=False)
class Projector:
    """All that new samples need of a fitted model."""

    model: SlabModel
    standardisation: Standardisation
    layout: Layout  # of the training data
    kept: Kept  # the variables that took part in the fit, and None for the samples
    build_solver: Callable[[Checked, bool], Parafac2Solver]  # from data, and whether their samples are new

    def project(self, data: Labelled) -> tuple[SlabModel, Standardisation]:
        """The model of new samples, and their offsets and scales."""
        kept, learnt = self._known_variables(data.layout)
        slices = KeptSlices(data.layout, kept)
        offset = learnt.offset(0) if 0 in learnt.recipe.center else None
        if offset is not None and np.isnan(offset).any():
            data = without_unknown(data, slices.pad(offset))
            learnt = learnt.each(np.nan_to_num)

        checked = Checked(as_operand(data).take(kept), data.layout, kept)
        standardisation = learnt.for_new_samples(checked.operand)
        model = self._fit_in_batches(data, checked, standardisation)
        if offset is not None:  # with NaN again where it is unknown
            standardisation = standardisation.with_offset(0, offset)
        return model.padded(slices), standardisation.each(slices.pad)

    def _known_variables(self, layout: Layout) -> tuple[Kept, Standardisation]:
        """The slices of new data that the model knows, and their offsets and scales.

        Any row along the varying mode will do, unless an offset or a scale was learnt for each.
        """
        axis = self.model.axis
        kept = replaced(self.kept, axis, None)
        window = rows_of(kept)
        if _differs_along(self.standardisation, axis):
            positions = self._training_positions(layout)
            in_some_slab = self.model.present[:, positions].any(axis=0)
            rows = np.flatnonzero(in_some_slab)
            window = replaced(window, axis, positions[rows])
            if len(rows) < len(positions):
                kept = replaced(kept, axis, rows)
        return kept, self.standardisation.part(window)

    def _training_positions(self, layout: Layout) -> Array:
        """Where the training data have each label that new data have along the varying mode."""
        dim = layout.modes[self.model.axis]
        labels = layout.index(dim)
        known = self.layout.index(dim)
        if labels.equals(known):
            return np.arange(len(labels))
        positions = known.get_indexer_for(labels)
        if (positions < 0).any():
            unknown = listing(labels[positions < 0], _LABELS_IN_A_MESSAGE)
            raise InputError(
                f"X has the labels {unknown} along {dim!r}, for which no offset or scale "
                "was learnt: cut it to the training labels, or centre and scale along other modes"
            )
        return positions

    def _fit_in_batches(self, data: Labelled, checked: Checked, standardisation: Standardisation) -> SlabModel:
        """The samples are independent, so chunked ones are loaded a few at a time."""
        operand, layout, kept = checked
        counts = operand.counts()[0]
        if not counts.all():
            empty = layout.describe(0, np.flatnonzero(counts == 0))
            warn(DataWarning(f"no cell is observed for {empty}: its scores are NaN"))

        K = operand.shape[0]
        J = operand.shape[self.model.axis]
        scores = np.full((K, self.model.rank), np.nan)
        profiles = np.zeros((K, J, self.model.rank))
        present = np.zeros((K, J), bool)

        fitted = self.model.part(rows_of(replaced(kept, self.model.axis, None)))
        observed = np.flatnonzero(counts)
        batch_size = K if operand.in_memory else max(1, _CELLS_AT_ONCE // prod(layout.shape[1:]))
        for first in range(0, len(observed), batch_size):
            samples = observed[first : first + batch_size]
            batch = _load(data, samples, kept)
            found = self._fit_batch(batch, standardisation.part((samples,)), fitted)
            scores[samples] = found.scores
            profiles[samples] = found.profiles
            present[samples] = found.present
        return replace(fitted, scores=scores, profiles=profiles, present=present)

    def _fit_batch(self, batch: Checked, standardisation: Standardisation, fitted: SlabModel) -> SlabModel:
        """Constraints across the samples hold only for the training samples, by label."""
        operand = batch.operand
        assert operand.in_memory
        dim = batch.layout.sample_dim
        is_training = dim in batch.layout.coords and batch.inner.index(dim).equals(self.layout.index(dim))
        solver = self.build_solver(batch, not is_training).for_operand(operand)
        with serial_blas():
            return solver.fit_new_slabs(standardisation.apply(operand), fitted, _SCORE_TOL, _SCORE_SWEEPS)


def _differs_along(standardisation: Standardisation, axis: int) -> bool:
    """Whether an offset or a scale that all samples share differs along a mode."""
    recipe = standardisation.recipe
    offsets = zip(standardisation.offsets, recipe.center, strict=True)
    scales = zip(standardisation.scales, recipe.scale, strict=True)
    shared = [offset for offset, across in offsets if across == 0]
    shared += [scale for scale, within in scales if 0 not in within]
    return any(array.shape[axis] > 1 for array in shared)


def _load(data: Labelled, samples: Array, kept: Kept) -> Checked:
    """Some of the samples in memory, with the `kept` slices of the other modes."""
    values = _load_rows(data.values, samples)
    weights = None if data.weights is None else _load_rows(data.weights, samples)
    operand = as_operand(Labelled(values, weights, data.layout)).take(replaced(kept, 0, None))
    return Checked(operand, data.layout, replaced(kept, 0, samples))


def _load_rows(array: Array, samples: Array) -> Array:
    """An array that has one row for all samples, or just those asked for, needs no selection."""
    if len(array) not in (1, len(samples)):
        array = array[samples]
    return np.asarray(array) if is_lazy(array) else array
