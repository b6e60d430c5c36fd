"""One HTML file that works offline: the answer, its evidence, and the model."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from mwdask._errors import collect_warnings
from mwdask._paths import FilePath, locate
from mwdask._types import Data
from mwdask.arrays._labelled import take_labels
from mwdask.fitting._pipelines import AnyModel
from mwdask.io._output import write_text
from mwdask.io._tables import FurtherTables, further_tables
from mwdask.regression._discriminant import NO_CLASS, Classes
from mwdask.regression._response import as_predictors
from mwdask.report import _evidence, _monitoring, _tables, _words
from mwdask.report._methods import methods
from mwdask.report._models import model_parts
from mwdask.report._page import page
from mwdask.report._repeat import python_for
from mwdask.report._subject import Subject
from mwdask.validation.samples._classifiers import confusion_matrix
from mwdask.view._settings import is_classification, sample_dim_of


def write_report(
    result: AnyModel,
    path: FilePath,
    X: Data | None = None,
    y: Data | None = None,
    *,
    title: str = "",
    tables: FurtherTables | None = None,
) -> None:
    """Write an interactive report as one HTML file, which needs no network.

    Parameters
    ----------
    result : fitted estimator, Pipeline, Selection, GridSearch or Monitor
        For a Selection or a GridSearch, the report begins with the choice and its evidence.
    path : str or path
        The file. Its folder is made if need be.
    X, y : optional
        What it was fitted to. With them the report shows residuals, predictions and suspect samples. It then also
        fits a decomposition in its other plausible sizes, and to two halves of the samples. For a Monitor,
        X holds new samples to check.
    title : str, optional
        Such as the name of the data.
    tables : dict of Datasets or DataFrames, optional
        Further tables by their heading, such as ``{"Indices": mw.fluorescence.indices(X)}``.

    Examples
    --------
    >>> import mwdask as mw
    >>> X = mw.datasets.fluorescence().X
    >>> mw.write_report(mw.PARAFAC(3).fit(X), "report.html", X, title="three fluorophores")
    """
    target = locate(path)
    write_text(render(result, X, y, title=title, tables=tables), target)


def render(
    result: AnyModel,
    X: Data | None,
    y: Data | None,
    *,
    title: str,
    tables: FurtherTables | None = None,
    notes: Sequence[str] = (),
    command: str = "",
    is_running: bool = False,
) -> str:
    """The page. `notes` are the warnings that the work gave. `is_running` says that a Monitor is to follow X."""
    subject = Subject.of(result)
    with collect_warnings() as caught:
        if subject.monitor is None:
            answer = _words.answer(subject)
            evidence = _evidence.figures(subject)
            verdicts = _confusion(subject, X, y)
            models = model_parts(subject, X, y)
        else:
            answer, evidence, verdicts = _monitoring.describe(subject.monitor, X, is_running)
            models = model_parts(subject, None, None)
    heading = "Choice of components" if subject.model is None else subject.model.name
    halves = next((model.halves for model in models if model.is_chosen), None)
    return page(
        title=f"{heading}: {title}" if title else heading,
        answer=answer,
        warnings=_words.warnings(subject, [*notes, *map(str, caught)]),
        findings=_tables.findings(subject),
        verdicts=verdicts,
        evidence=evidence,
        candidates=_tables.candidates(subject),
        models=models,
        further={name: _tables.plain(table) for name, table in further_tables(tables).items()},
        methods=methods(subject, halves),
        repeat=command or python_for(result),
        settings=_words.settings(subject),
        versions=_words.versions(),
        today=date.today().isoformat(),
    )


def _confusion(subject: Subject, X: Data | None, y: Data | None) -> dict[str, _tables.Table]:
    """Of a classifier, under its heading."""
    if subject.selection is not None and subject.selection.confusion is not None:
        return {"Classes of the samples when left out": _tables.confusion(subject.selection.confusion)}
    view = subject.model
    if view is None or X is None or y is None or not is_classification(view.estimator):
        return {}
    prepared = view.prepare(X)
    labels, true = Classes.of(y, take_labels(as_predictors(prepared), sample_dim_of(view.estimator)).layout)
    predicted = pd.Index(labels).get_indexer(np.asarray(view.estimator.predict(prepared)))
    known = (true != NO_CLASS) & (predicted != NO_CLASS)
    counts = confusion_matrix(labels, true[known], predicted[known])
    return {"Classes of the training samples, which flatter the model": _tables.confusion(counts)}
