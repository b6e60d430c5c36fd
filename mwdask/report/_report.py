"""One HTML file that works offline: the answer, its evidence, and the model."""

from collections.abc import Sequence
from datetime import date
from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr
from jinja2 import Environment
from sklearn.base import BaseEstimator, is_regressor

from mwdask._display import in_words
from mwdask._errors import collect_warnings
from mwdask._paths import FilePath, locate
from mwdask._types import Data
from mwdask.arrays._labelled import take_labels
from mwdask.fitting._pipelines import AnyModel
from mwdask.io._output import write_text
from mwdask.io._tables import FurtherTables, further_tables
from mwdask.plot._fit import influence_of_modes
from mwdask.plot._regression import Predictions, pair_up
from mwdask.regression._discriminant import NO_CLASS, Classes
from mwdask.regression._response import take_response
from mwdask.report import _evidence, _figures, _monitoring, _tables, _words
from mwdask.report._figures import Figure
from mwdask.report._subject import Subject
from mwdask.report._suspects import Suspects, find_suspects
from mwdask.report._svg import to_svg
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
    """Write a report as one HTML file, which needs no network and runs no script.

    Parameters
    ----------
    result : fitted estimator, Pipeline, Selection, GridSearch or Monitor
        For a Selection or a GridSearch, the report begins with the choice and its evidence.
    path : str or path
        The file. Its folder is made if need be.
    X, y : optional
        What it was fitted to. With them the report shows residuals, predictions and suspect samples.
        For a Monitor, X holds new samples to check.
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
            figures, suspects = _examine(subject, X, y)
        else:
            answer, evidence, verdicts = _monitoring.describe(subject.monitor, X, is_running)
            figures, suspects = _examine(subject, None, None)
    heading = "Choice of components" if subject.model is None else subject.model.name

    source = files(__package__).joinpath("report.html").read_text("utf-8")
    template = Environment(autoescape=True, trim_blocks=True).from_string(source)
    return template.render(
        title=f"{heading}: {title}" if title else heading,
        answer=answer,
        warnings=_words.warnings(subject, [*notes, *map(str, caught)]),
        findings=_tables.findings(subject),
        candidates=_tables.candidates(subject),
        evidence=evidence,
        verdicts=verdicts,
        figures=figures,
        to_svg=to_svg,
        facts={} if subject.model is None else in_words(subject.model.statistics),
        suspects=suspects,
        further={name: _tables.plain(table) for name, table in further_tables(tables).items()},
        command=command,
        settings=_words.settings(subject),
        versions=_words.versions(),
        today=date.today().isoformat(),
    )


def _examine(subject: Subject, X: Data | None, y: Data | None) -> tuple[list[Figure], Suspects | None]:
    """The figures of the fitted model, and with data its suspects."""
    if subject.model is None:
        return [], None
    view = subject.factor_model
    if view is not None:
        view.review()
    prepared = None if X is None else subject.model.prepare(X)

    figures = []
    predictions = None
    if prepared is not None and y is not None and is_regressor(subject.model.estimator):
        predictions = _predict(subject.model.estimator, prepared, y)
        figures.append(_figures.of_predictions(predictions, _evidence.rmsecv(subject)))
    influence = {}
    if view is not None:
        figures += _figures.of_model(view)
        if prepared is not None:
            training_data = view.training_data(prepared)
            influence = influence_of_modes(view, training_data)
            figures += _figures.of_fit(view, training_data, influence)
    if not influence and predictions is None:
        return figures, None
    return figures, find_suspects(influence, predictions)


def _confusion(subject: Subject, X: Data | None, y: Data | None) -> dict[str, _tables.Table]:
    """Of a classifier, under its heading."""
    if subject.selection is not None and subject.selection.confusion is not None:
        return {"Classes of the samples when left out": _tables.confusion(subject.selection.confusion)}
    view = subject.model
    if view is None or X is None or y is None or not is_classification(view.estimator):
        return {}
    prepared = view.prepare(X)
    labels, true = Classes.of(y, take_labels(prepared, sample_dim_of(view.estimator)).layout)
    predicted = pd.Index(labels).get_indexer(np.asarray(view.estimator.predict(prepared)))
    known = (true != NO_CLASS) & (predicted != NO_CLASS)
    counts = confusion_matrix(labels, true[known], predicted[known])
    return {"Classes of the training samples, which flatter the model": _tables.confusion(counts)}


def _predict(regression: BaseEstimator, X: Data, y: Data) -> Predictions:
    layout = take_labels(X, sample_dim_of(regression)).layout
    values, y_layout = take_response(y, layout)
    measured = y_layout.label(values.reshape(y_layout.shape)).transpose(*y_layout.modes)
    if isinstance(y, xr.DataArray | pd.Series):
        measured.name = y.name
    predicted = regression.predict(X)
    if isinstance(predicted, xr.DataArray):
        predicted = predicted.transpose(layout.sample_dim, ...)
    return pair_up(measured, predicted)
