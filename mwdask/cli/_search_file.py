"""The TOML file that describes the model and the grid of a search. A name in it only selects a public class."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, cast

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline, make_pipeline

import mwdask
from mwdask._errors import InputError, listing
from mwdask.cli._parse import parse_cv
from mwdask.cli._preprocessing import PreprocessingOptions
from mwdask.validation._grid import MODEL_ITSELF
from mwdask.view._settings import sample_dim_of

_MOST_KINDS_LISTED = 60
_MODEL_STEP = "model"


class SearchFile(NamedTuple):
    """The arguments of a `GridSearch`, which checks them."""

    model: object
    grid: dict[str, Iterable[object]]
    cv: object

    def after(self, preprocessing: PreprocessingOptions) -> "SearchFile":
        """With the steps of the command line before the model, which becomes the step "model" of a Pipeline."""
        steps = preprocessing.steps(sample_dim_of(self.model))
        if not steps:
            return self
        pipeline = Pipeline([*make_pipeline(*steps).steps, (_MODEL_STEP, self.model)])
        grid = {}
        for name, values in self.grid.items():
            grid[_MODEL_STEP if name == MODEL_ITSELF else f"{_MODEL_STEP}__{name}"] = values
        return SearchFile(pipeline, grid, self.cv)


def read_search(path: Path) -> SearchFile:
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path.name} is not a TOML file in UTF-8 ({error}): correct it") from error
    unknown = set(document) - {"model", "grid", "cv"}
    if unknown:
        raise InputError(f"{path.name} has {listing(sorted(unknown))}: use only 'model', 'grid' and 'cv'")
    if "model" not in document or not isinstance(document.get("grid"), dict) or not document["grid"]:
        raise InputError(f'{path.name} needs a [model] with a kind such as "PLS", and a [grid] of lists')

    grid = {name: _candidates(given) for name, given in document["grid"].items()}
    model = document["model"]
    if isinstance(model, str):
        model = {"kind": model}
    return SearchFile(_value(model), grid, _cv(document.get("cv")))


def _cv(given: object) -> object:
    """Text is as for ``--cv``, also where it is the `cv` of another splitter."""
    if isinstance(given, str):
        return parse_cv(given)
    if isinstance(given, dict) and "cv" in given:
        return _value(given | {"cv": _cv(given["cv"])})
    return _value(given)


def _candidates(given: object) -> Iterable[object]:
    """The values of one parameter: a list, a range of whole numbers, or values by label."""
    if isinstance(given, list):
        return [_value(item) for item in given]
    if not isinstance(given, dict):
        return cast(Iterable[object], given)  # the search says what is wrong with it
    if set(given) - {"step"} != {"from", "to"}:
        return {label: _value(item) for label, item in given.items()}

    first = given["from"]
    last = given["to"]
    step = given.get("step", 1)
    if not all(type(number) is int for number in (first, last, step)) or step < 1:
        raise InputError(f"a range needs whole numbers and a step of at least 1, not {given}: list the values")
    return range(first, last + 1, step)


def _value(given: object) -> object:
    """A table with a ``kind`` is an object, a list of estimators is a Pipeline, and "none" is None."""
    if isinstance(given, list):
        return _pipeline_or_tuple(given)
    if isinstance(given, dict):
        return _object_or_dict(given)
    return None if given == "none" else given


def _pipeline_or_tuple(given: Sequence[object]) -> Pipeline | tuple[object, ...]:
    items = [_value(item) for item in given]
    if not items or not all(isinstance(item, BaseEstimator) for item in items):
        return tuple(items)
    steps = []
    for written, (automatic_name, step) in zip(given, make_pipeline(*items).steps, strict=True):
        name = written.get("name") if isinstance(written, dict) else None
        steps.append((name or automatic_name, step))
    return Pipeline(steps)


def _object_or_dict(table: Mapping[str, object]) -> object:
    settings = {name: _value(item) for name, item in table.items() if name not in ("kind", "name")}
    if "kind" not in table:
        return settings
    kind = _public_class(table["kind"])
    try:
        return kind(**settings)
    except TypeError as error:
        raise InputError(f"{kind.__name__} cannot take these settings ({error}): correct the file") from error


def _public_class(name: object) -> type:
    """The class of this name, in any letter case."""
    homes = _homes_of_classes()
    for known, home in homes.items():
        if isinstance(name, str) and name.lower() == known.lower():
            return getattr(home, known)
    raise InputError(f"kind is {name!r}: use one of {listing(sorted(homes), _MOST_KINDS_LISTED)}")


def _homes_of_classes() -> dict[str, ModuleType]:
    """The module of each public class but the errors and warnings. Going by their names spares importing them all."""
    homes = {}
    for home in (mwdask.constraints, mwdask.preprocessing, mwdask):
        for name in home.__all__:
            if name[0].isupper() and not name.endswith(("Error", "Warning")):
                homes[name] = home
    return homes
