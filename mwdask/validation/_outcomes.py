"""Run the items of a `GridStudy`, keep them in the journal, and gather their outcomes in arrays over the grid."""

from array import array
from collections.abc import Callable, Sequence
from math import prod
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import xarray as xr

from mwdask._errors import ConvergenceWarning, DataWarning, DegeneracyWarning, InputError, MwdaskWarning, warn
from mwdask.arrays._algebra import Array
from mwdask.runner._journal import Journal, current_journal, resuming
from mwdask.runner._run import stream
from mwdask.validation._digest import digest
from mwdask.validation._grid import Point
from mwdask.validation._grid_study import GridStudy, Item, Outcome, WarningTexts, is_transient
from mwdask.validation._user_code import code_digest

if TYPE_CHECKING:
    from distributed import Client

_MOST_NUMBERS = 200_000_000  # that the driver holds
_GB_PER_NUMBER = 8e-9
_SPLITS_DIGEST_LENGTH = 8  # characters in a key of the journal
_WARNING_CLASSES = {kind.__name__: kind for kind in (ConvergenceWarning, DataWarning, DegeneracyWarning)}

_Record = tuple[Array, str, WarningTexts, Array | None]  # an `Outcome` for one candidate, as the journal holds it


class _Message(NamedTuple):
    """The text of an error or a warning. Of several, the smallest is kept, which is that of the earliest run."""

    run: int
    text: str


class Outcomes:
    """What is known of each candidate. Whatever the order in which items arrive, this ends up the same."""

    def __init__(self, study: GridStudy) -> None:
        shape = (*study.grid.shape, study.n_runs, study.n_measures)
        if prod(shape) > _MOST_NUMBERS:
            size = _GB_PER_NUMBER * prod(shape)
            raise InputError(f"the results would take {size:.1f} GB: use a smaller grid, or fewer segments")
        self.grid = study.grid
        self._measures = np.full(shape, np.nan)
        self._errors: dict[Point, _Message] = {}
        self._warnings: dict[Point, dict[str, _Message]] = {}  # by the name of their class
        self._predictions: dict[Point, dict[int, Array]] = {}  # by run

    def add(self, item: Item, outcome: Outcome) -> None:
        for member, (point, error) in enumerate(zip(item.points, outcome.errors, strict=True)):
            self._measures[(*point, item.run)] = outcome.measures[member].sum(axis=0)
            if error:
                message = _Message(item.run, error)
                self._errors[point] = min(self._errors.get(point, message), message)
            for kind, text in outcome.warnings[member]:
                message = _Message(item.run, text)
                known = self._warnings.setdefault(point, {})
                known[kind] = min(known.get(kind, message), message)
            if outcome.predictions is not None:
                self._predictions.setdefault(point, {})[item.run] = outcome.predictions[member]

    @property
    def measures(self) -> Array:
        """The sums over the segments (*grid, measures), with NaN for a candidate that failed or is not finished."""
        total = self._measures.sum(axis=-2)
        for point in self._errors:
            total[point] = np.nan
        return total

    def predictions(self, point: Point) -> Array:
        """Those of one candidate (left-out samples, responses), in the order of the segments."""
        by_run = self._predictions[point]
        return np.concatenate([by_run[run] for run in sorted(by_run)])

    def error(self, point: Point) -> str:
        """Why a candidate failed, or ""."""
        return self._errors[point].text if point in self._errors else ""

    def error_table(self) -> Array:
        """The `error` of every candidate, in the shape of the grid."""
        table = np.full(self.grid.shape, "", object)
        for point, message in self._errors.items():
            table[point] = message.text
        return table

    def warning_table(self) -> Array:
        """The warnings of every candidate as one text, in the shape of the grid."""
        table = np.full(self.grid.shape, "", object)
        for point, known in self._warnings.items():
            table[point] = "; ".join(known[kind].text for kind in sorted(known))
        return table

    def warn(self, point: Point) -> None:
        """Issue what the segments of one candidate warned of."""
        for kind, message in sorted(self._warnings.get(point, {}).items()):
            warning_class = _WARNING_CLASSES.get(kind, MwdaskWarning)
            warn(warning_class(f"in cross-validation, {message.text}"))


def run_study(
    study: GridStudy, client: "Client | None", tabulate: Callable[[Outcomes], xr.Dataset] | None = None
) -> Outcomes:
    """Run the items that the current journal lacks, or all of them if there is no journal.

    `tabulate` makes the Dataset of the results so far, which readers of the journal's store see.
    """
    outcomes = Outcomes(study)
    journal = current_journal()
    records = None if journal is None else _StudyRecords(journal, study)
    numbers = range(study.n_items) if records is None else records.recall_into(outcomes)

    def publish(force: bool) -> None:
        if journal is not None and tabulate is not None:
            journal.snapshot(lambda: tabulate(outcomes), force=force)

    def receive(position: int, outcome: Outcome) -> None:
        item = study.item(numbers[position])
        outcomes.add(item, outcome)
        if records is not None and not any(map(is_transient, outcome.errors)):
            records.write(item, outcome)
            publish(force=False)

    with resuming(None):  # a study within an item must not write to this journal
        stream(
            _evaluate,
            study,
            numbers,
            receive,
            seconds=study.seconds,
            client=client,
            title="segments",
            reads=study.reads,
        )
    publish(force=True)
    return outcomes


def _evaluate(study: GridStudy, number: int) -> Outcome:
    return study.evaluate(number)


class _StudyRecords:
    """A study's part of a journal, with a record for each candidate and run of segments.

    A key holds the values of the parameters and not their positions, which shift as a grid widens.
    """

    def __init__(self, journal: Journal, study: GridStudy) -> None:
        self._journal = journal
        self._study = study
        self._splits_digest = digest(study.splits)[:_SPLITS_DIGEST_LENGTH]
        self._value_digests = []
        for name, values in zip(study.grid.names, study.grid.values, strict=True):
            self._value_digests.append([digest([name, value]) + code_digest(value) for value in values])

    def recall_into(self, outcomes: Outcomes) -> Sequence[int]:
        """Add the finished items to `outcomes`, and give the numbers of the others."""
        unfinished = array("q")  # far smaller than a list, for millions of items
        for number in range(self._study.n_items):
            item = self._study.item(number)
            outcome = self._read(item)
            if outcome is None:
                unfinished.append(number)
            else:
                outcomes.add(item, outcome)
        return unfinished

    def write(self, item: Item, outcome: Outcome) -> None:
        for member, point in enumerate(item.points):
            predictions = None if outcome.predictions is None else outcome.predictions[member]
            record: _Record = (outcome.measures[member], outcome.errors[member], outcome.warnings[member], predictions)
            self._journal.record(self._key(point, item.segments), record)

    def _read(self, item: Item) -> Outcome | None:
        """None unless every candidate of the item has a record."""
        stored = [self._journal.take(self._key(point, item.segments)) for point in item.points]
        if any(record is None for record in stored):
            return None
        records = cast(list[_Record], stored)  # they come back as `write` gave them
        measures, errors, warnings, predictions = zip(*records, strict=True)
        stacked = None if predictions[0] is None else np.array(predictions)
        return Outcome(np.array(measures), errors, warnings, stacked)

    def _key(self, point: Point, segments: range) -> str:
        settings = sorted(digests[at] for digests, at in zip(self._value_digests, point, strict=True))
        return f"{'+'.join(settings)} {self._splits_digest} {segments.start}-{segments.stop}"
