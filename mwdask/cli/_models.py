"""From ``--model`` and its options to an estimator."""

from __future__ import annotations

import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import click

import mwdask
from mwdask._errors import InputError
from mwdask.cli._option_groups import option_group
from mwdask.cli._parse import parse_components, parse_mode

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from mwdask._types import Mode

MODELS = {
    "parafac": "PARAFAC",
    "tucker": "Tucker",
    "parafac2": "PARAFAC2",
    "paratuck2": "PARATUCK2",
    "gemanova": "GEMANOVA",
    "dtd": "DTD",
    "pca": "PCA",
    "simca": "SIMCA",
    "pls": "PLS",
    "pcr": "PCR",
    "npls": "NPLS",
    "plsda": "DiscriminantAnalysis",
    "nplsda": "DiscriminantAnalysis",
    "covariates": "CovariatesRegression",
    "scores": "ScoreRegression",
    "calibration": "SecondOrderCalibration",
}

# The regressions that hold a decomposition, and the name of the parameter that takes it.
_STRUCTURE_PARAMETERS = {"covariates": "x_model", "scores": "model"}
_DEFAULT_STRUCTURE = "tucker"
_REGRESSION_OF_CLASSIFIER = {"plsda": "pls", "nplsda": "npls"}


@dataclass(frozen=True)
class ModelOptions:
    """The kind of model and its settings. None leaves a setting at the default of the model's class."""

    model: str
    constraint: tuple[str, ...]
    center: bool | None
    center_across: tuple[str, ...]
    scale: bool
    scale_within: tuple[str, ...]
    robust: str | None
    varying: str | None
    beta: float | None
    structure: str | None
    assignments: tuple[str, ...]
    sample_dim: str | None
    starts: int | None
    tol: float | None
    max_iter: int | None
    seed: int | None

    @property
    def describes_a_model(self) -> bool:
        """Whether any option was given."""
        given = [value for value in vars(self).values() if value is not None and value is not False and value != ()]
        return given != ["parafac"]

    @property
    def classifies(self) -> bool:
        return self.model in _REGRESSION_OF_CLASSIFIER


model_options = option_group(
    "settings",
    ModelOptions,
    click.option(
        "--model",
        type=click.Choice(list(MODELS), case_sensitive=False),
        default="parafac",
        show_default=True,
        help="The kind of model.",
    ),
    click.option(
        "--constraint",
        multiple=True,
        metavar="NAME|DIM=NAME",
        help="Such as nonneg for all modes, or emission=unimodal. Repeatable.",
    ),
    click.option("--center/--no-center", default=None, help="Centre across the samples. Regressions and PCA do."),
    click.option("--center-across", multiple=True, metavar="DIM", help="Centre across this dim. Repeatable."),
    click.option("--scale", is_flag=True, help="Scale every column of the unfolding."),
    click.option("--scale-within", multiple=True, metavar="DIM", help="Scale within this dim. Repeatable."),
    click.option(
        "--robust", type=click.Choice(["huber", "bisquare", "samples"]), help="Discount outlying cells or samples."
    ),
    click.option("--varying", metavar="DIM", help="Of parafac2: the dim that shifts."),
    click.option("--beta", type=float, help="Of covariates: the weight of X, from 0 to 1."),
    click.option(
        "--structure",
        type=click.Choice(["tucker", "parafac", "pca"]),
        help="Of covariates and scores: the model of X.  [default: tucker]",
    ),
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="NAME=VALUE",
        help="Any other argument of the model, as JSON or text.",
    ),
    click.option("--sample-dim", metavar="DIM", help="The dim of the samples, if it is not the first."),
    click.option("--starts", "--n-starts", "starts", type=int, metavar="N", help="The number of starts."),
    click.option("--tol", type=float, help="The relative change of the loss at which a fit stops."),
    click.option("--max-iter", type=int, metavar="N", help="The most sweeps of a fit."),
    click.option("--seed", type=int, metavar="N", help="Of the random starts.  [default: 0]"),
)
components_option = click.option(
    "--components",
    "--n-components",
    "--terms",
    "-n",
    "components",
    metavar="N",
    help="Such as 3; 3,2,none for tucker; or '1 + dose + time*pH' for gemanova.",
)


class _Setting(NamedTuple):
    """A parameter of the estimator, and the option that gave its value."""

    option: str
    parameter: str
    value: object


def build_model(options: ModelOptions, dims: Sequence[Hashable], components: str | None = None) -> BaseEstimator:
    """The estimator for data with these dims, with the defaults of its class for whatever the options leave out."""
    model = _default_model(_REGRESSION_OF_CLASSIFIER.get(options.model, options.model))
    prefix = ""  # of the parameters of a decomposition that the model holds
    if options.model in _STRUCTURE_PARAMETERS:
        parameter = _STRUCTURE_PARAMETERS[options.model]
        model.set_params(**{parameter: _default_model(options.structure or _DEFAULT_STRUCTURE)})
        prefix = f"{parameter}__"
    elif options.structure:
        raise _does_not_apply("--structure", options)

    if options.scale and options.scale_within:
        raise InputError("--scale scales every column and --scale-within whole slices: give only one of them")
    settings = [
        _size(options, components, prefix),
        _Setting("--constraint", f"{prefix}constraints", _constraints(options.constraint, dims)),
        _Setting("--robust", "robust", options.robust),
        _Setting("--varying", "varying", _optional_mode(options.varying)),
        _Setting("--beta", "beta", options.beta),
        _Setting("--center", "center", _centring(options)),
        _Setting("--scale", "scale", _scaling(options)),
        _Setting("--sample-dim", "sample_dim", _optional_mode(options.sample_dim)),
        _Setting("--starts", "n_starts", options.starts),
        _Setting("--tol", "tol", options.tol),
        _Setting("--max-iter", "max_iter", options.max_iter),
        _Setting("--seed", "random_state", options.seed),
    ]
    given = [setting for setting in settings if setting.value is not None]
    given += [_assignment(text) for text in dict.fromkeys(options.assignments)]

    for option, parameter, value in given:
        if parameter in model.get_params():
            model.set_params(**{parameter: value})
        elif prefix + parameter in model.get_params():
            model.set_params(**{prefix + parameter: value})
        else:
            raise _does_not_apply(option, options)
    return mwdask.DiscriminantAnalysis(model) if options.classifies else model


def _default_model(name: str) -> BaseEstimator:
    return getattr(mwdask, MODELS[name])()


def _does_not_apply(option: str, options: ModelOptions) -> InputError:
    return InputError(f"{option} does not apply to --model {options.model}: leave it out")


def _size(options: ModelOptions, components: str | None, prefix: str) -> _Setting:
    option = "--components"
    if options.model != "gemanova":
        return _Setting(option, f"{prefix}n_components", parse_components(components, option))
    if components and not components.isdecimal():  # a formula
        return _Setting(option, "terms", components)
    return _Setting(option, "terms", parse_components(components, option))


def _constraints(given: Sequence[str], dims: Sequence[Hashable]) -> str | list[str] | dict[Hashable, list[str]] | None:
    """Each is NAME for all modes, or DIM=NAME for one."""
    everywhere = []
    for_one_mode = []
    for text in given:
        dim, _, name = text.rpartition("=")
        if dim:
            for_one_mode.append((parse_mode(dim), name))
        else:
            everywhere.append(name)

    if not for_one_mode:
        if len(everywhere) == 1:
            return everywhere[0]
        return everywhere or None

    by_mode: dict[Hashable, list[str]] = {}
    if everywhere:
        by_mode = {dim: list(everywhere) for dim in dims}
    for mode, name in for_one_mode:
        by_mode.setdefault(mode, []).append(name)
    return by_mode


def _centring(options: ModelOptions) -> bool | list[Mode] | None:
    if not options.center_across:
        return options.center
    across = list(options.center_across)
    if options.center:
        across.insert(0, options.sample_dim or "0")
    return [parse_mode(dim) for dim in across]


def _scaling(options: ModelOptions) -> bool | list[Mode] | None:
    if options.scale_within:
        return [parse_mode(dim) for dim in options.scale_within]
    return options.scale or None


def _optional_mode(text: str | None) -> Mode | None:
    return None if text is None else parse_mode(text)


def _assignment(text: str) -> _Setting:
    """NAME=VALUE, where the value is JSON or else plain text."""
    parameter, _, written = text.partition("=")
    try:
        value = json.loads(written)
    except ValueError:
        value = written
    return _Setting(f"--set {text}", parameter, value)
