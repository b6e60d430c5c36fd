"""The files that `analyse`, `fit`, `select` and `search` write to ``--out``."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._errors import DataWarning, InputError, warn
from mwdask._storable import State
from mwdask.arrays._labelled import take_labels
from mwdask.cli._command_line import command_line
from mwdask.cli._console import Description, say, show
from mwdask.cli._describe import describe_selection, with_halves
from mwdask.cli._files import refuse_overwriting
from mwdask.cli._inputs import TrainingData
from mwdask.cli._options import OutputOptions
from mwdask.cli._study_tables import further_results, split_in_halves
from mwdask.fitting._pipelines import AnyModel, Search, final_step
from mwdask.fitting._traits import Components
from mwdask.fluorescence._correct import before_normalising
from mwdask.io._convert import write_netcdf
from mwdask.io._export import export_tables
from mwdask.io._openfluor import check_openfluor, export_openfluor
from mwdask.io._output import write_text
from mwdask.io._store import check_target, save, save_with_limits
from mwdask.io._tables import FurtherTables
from mwdask.preprocessing import NormalizeSamples
from mwdask.regression._score_regression import ScoreRegression
from mwdask.selection._selection import Selection
from mwdask.view._settings import is_classification, is_regression, traits_of

_SEARCH_STORE = "search.zarr"
_MODEL_STORE = "model.zarr"
_REPORT = "report.html"
_CORRECTED = "corrected.nc"
_OPENFLUOR = "openfluor.txt"
_WORKBOOK = "model.xlsx"
_HEADINGS = {
    "split_half": "Split-half analysis: the congruence between the halves, which should reach 0.95",
    "indices": "Peaks and indices",
    "pairing": "What went with each sample",
}
_TABLES = ("scores", "fmax", "loadings*", "profiles", "interaction", "coefficients", "intercept", "core", *_HEADINGS)
_EXPORTED_FILES = {"csv": [f"{name}.csv" for name in _TABLES], "xlsx": [_WORKBOOK], "openfluor": [_OPENFLUOR]}
# Not every run writes these, so one that is there may belong to another model.
_OPTIONAL_FILES = (
    _SEARCH_STORE,
    _CORRECTED,
    _OPENFLUOR,
    _WORKBOOK,
    "scores.csv",
    "fmax.csv",
    "loadings*.csv",
    "indices.csv",
    "pairing.csv",
    "split_half.csv",
)


def prepare_output(output: OutputOptions, model: BaseEstimator, data: TrainingData, is_search: bool = False) -> None:
    """Make the folder. Find out before the work, and not after it, if the results cannot be written."""
    if output.split_half and (is_regression(model) or is_classification(model)):
        raise InputError("--split-half compares decompositions: leave it out for a regression or a classifier")
    if output.out is None:
        if output.export:
            raise InputError("--export needs a folder to write to: give --out")
        return
    if output.export:
        _check_export(output.export, final_step(model), data)
    if data.samples.steps and data.path == (output.out / _CORRECTED).resolve():
        raise InputError("the corrected data would replace DATA: give --out another folder")
    stores = [output.out / _MODEL_STORE]
    if is_search:
        stores.append(output.out / _SEARCH_STORE)
    files = _files_to_replace(output.out, output.export, has_corrections=bool(data.samples.steps))
    make_folder(output.out, stores, files)


def make_folder(out: Path, stores: Sequence[Path], files: Sequence[Path]) -> None:
    """Make it, unless one of the results cannot be written there."""
    refuse_overwriting([*stores, *files])
    for store in stores:
        check_target(store)
    for file in files:
        if file.is_dir():
            raise InputError(f"{file} is a folder, where a result must go: give --out another folder")
    out.mkdir(parents=True, exist_ok=True)


def present_selection(
    output: OutputOptions, selection: Selection, data: TrainingData, notes: list[str], limits: State | None = None
) -> None:
    """Print it and write its files. Its model gets the corrections that the command made."""
    if selection.model is not None:
        selection = replace(selection, model=data.samples.with_model(selection.model))
    present(output, selection, describe_selection(selection), data, notes, limits)


def present(
    output: OutputOptions,
    result: AnyModel,
    description: Description,
    data: TrainingData,
    notes: list[str],
    limits: State | None = None,
) -> None:
    """Validate, print and write. `result` is the fitted model, or the study that chose it."""
    halves = None
    if output.split_half and _model_of(result) is not None:
        try:
            halves = split_in_halves(result, data, output.split_half)
            description = with_halves(description, halves)
        except InputError as error:  # such as too few samples, which must not cost the model
            warn(DataWarning(f"the split-half analysis was not done: {error}"))
    show(description.with_warnings(notes), output.as_json)
    if output.out is not None:
        _write_results(output.out, output.export, result, halves, data, notes, limits)


def _files_to_replace(out: Path, forms: Sequence[str], has_corrections: bool) -> list[Path]:
    """Those in the folder that the results may take the place of."""
    patterns = [_REPORT, _CORRECTED] if has_corrections else [_REPORT]
    for form in forms:
        patterns += _EXPORTED_FILES[form]
    return [file for pattern in patterns for file in out.glob(pattern)]


def _check_export(forms: Sequence[str], estimator: BaseEstimator, data: TrainingData) -> None:
    model_of_x = estimator.model if isinstance(estimator, ScoreRegression | Search) else estimator
    if traits_of(model_of_x).components is Components.NONE:
        raise InputError(f"{type(estimator).__name__} has no scores or loadings: leave out --export")
    if "openfluor" in forms:
        check_openfluor(model_of_x, take_labels(data.samples.X, estimator.sample_dim).layout)


def _write_results(
    out: Path,
    forms: Sequence[str],
    result: AnyModel,
    halves: xr.Dataset | None,
    data: TrainingData,
    notes: Sequence[str],
    limits: State | None,
) -> None:
    tables = further_results(data, halves)
    model = _model_of(result)
    written = _write_stores(out, result, model, limits)
    # The report comes before the files that a spreadsheet may hold open, which on Windows locks them.
    written.append(_write_report(out, result, tables, data, notes))
    if not all(isinstance(step, NormalizeSamples) for step in data.samples.steps):
        write_netcdf(before_normalising(data.samples).to_dataset(name="X"), out / _CORRECTED)
        written.append(out / _CORRECTED)
    if model is not None:
        written += _write_tables(out, model, forms, tables)
        if "openfluor" in forms:
            export_openfluor(result, out / _OPENFLUOR, name=data.path.name, validation=halves)
            written.append(out / _OPENFLUOR)
    say(f"Wrote to {out}: {_names(written)}")
    _warn_of_earlier_files(out, written, data.path)


def _model_of(result: AnyModel) -> BaseEstimator | None:
    """None for a selection without components."""
    if isinstance(result, Selection):
        return result.model
    if isinstance(result, Search):
        return result.best_estimator_
    return result


def _write_stores(out: Path, result: AnyModel, model: BaseEstimator | None, limits: State | None) -> list[Path]:
    if model is None:
        # An earlier run's model must not pass for the result of this one.
        shutil.rmtree(out / _MODEL_STORE, ignore_errors=True)
        say("No component is supported, so there is no model to save.")
        return []
    save_with_limits(model, limits, out / _MODEL_STORE)
    if not isinstance(result, Search):
        return [out / _MODEL_STORE]
    save(result, out / _SEARCH_STORE)
    return [out / _MODEL_STORE, out / _SEARCH_STORE]


def _write_report(out: Path, result: AnyModel, tables: FurtherTables, data: TrainingData, notes: Sequence[str]) -> Path:
    from mwdask.report._report import render  # it is slow to import, and only --out needs it

    headed = {_HEADINGS[name]: table for name, table in tables.items()}
    page = render(
        result, data.samples.raw, data.y, title=data.path.name, tables=headed, notes=notes, command=command_line()
    )
    file = out / _REPORT
    write_text(page, file)
    return file


def _write_tables(out: Path, model: BaseEstimator, forms: Sequence[str], further: FurtherTables) -> list[Path]:
    written: list[Path] = []
    if "csv" in forms:
        written += map(Path, export_tables(model, out, tables=further))
    if "xlsx" in forms:
        written += map(Path, export_tables(model, out / _WORKBOOK, tables=further))
    return written


def _warn_of_earlier_files(out: Path, written: Sequence[Path], data_path: Path) -> None:
    present = [path for pattern in _OPTIONAL_FILES for path in sorted(out.glob(pattern))]
    earlier = [path for path in present if path not in written and path.resolve() != data_path]
    if earlier:
        say(f"warning: {_names(earlier)} in {out} did not come from this run")


def _names(paths: Sequence[Path]) -> str:
    return ", ".join(path.name for path in paths)
