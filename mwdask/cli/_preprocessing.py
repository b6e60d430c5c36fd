"""The options that put steps before a model. They are fitted with it, and again in each segment of a validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

import mwdask
from mwdask._errors import InputError
from mwdask.cli._option_groups import option_group
from mwdask.cli._parse import parse_mode

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from mwdask._types import Mode

_STEPS = "snv, msc, normalize[:l2|l1|max] or savgol:WINDOW[,ORDER[,DERIVATIVE]]"
_SAVGOL_SETTINGS = ("window", "order", "derivative")


@dataclass(frozen=True)
class PreprocessingOptions:
    """The steps as the user typed them, and the dim along which the spectra run."""

    preprocess: tuple[str, ...]
    spectral_dim: str | None

    def steps(self, sample_dim: Mode | None) -> list[BaseEstimator]:
        if self.spectral_dim is not None and not self.preprocess:
            raise InputError("--spectral-dim says where the steps of --preprocess work: give those too")
        dim = None if self.spectral_dim is None else parse_mode(self.spectral_dim)
        return [_step(text).set_params(dim=dim, sample_dim=sample_dim) for text in self.preprocess]

    def before(self, model: BaseEstimator) -> BaseEstimator:
        """A Pipeline of the steps and the model, or without steps the model itself."""
        from sklearn.pipeline import make_pipeline

        from mwdask.view._settings import sample_dim_of

        steps = self.steps(sample_dim_of(model))
        return make_pipeline(*steps, model) if steps else model


preprocessing_options = option_group(
    "preprocessing",
    PreprocessingOptions,
    click.option(
        "--preprocess",
        multiple=True,
        metavar="STEP",
        help=f"Of spectra: {_STEPS}, such as savgol:11,2,1. Repeatable, in their order.",
    ),
    click.option("--spectral-dim", metavar="DIM", help="The dim along which the spectra run.  [default: the last]"),
)


def _step(text: str) -> BaseEstimator:
    name, _, settings = text.lower().partition(":")
    numbers = [part.strip() for part in settings.split(",")]
    if name == "snv" and not settings:
        return mwdask.preprocessing.SNV()
    if name == "msc" and not settings:
        return mwdask.preprocessing.MSC()
    if name == "normalize":
        return mwdask.preprocessing.Normalize(norm=settings or "l2")
    if name == "savgol" and len(numbers) <= len(_SAVGOL_SETTINGS) and all(part.isdecimal() for part in numbers):
        given = dict(zip(_SAVGOL_SETTINGS, map(int, numbers), strict=False))
        return mwdask.preprocessing.SavitzkyGolay().set_params(**given)
    raise InputError(f"--preprocess must be {_STEPS}; not {text!r}")
