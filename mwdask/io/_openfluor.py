"""The text file that the OpenFluor database takes.

Murphy, Stedmon, Wenig and Bro, Analytical Methods 6 (2014) 658-661.
"""

from datetime import date

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator

from mwdask._display import call_of
from mwdask._errors import DataWarning, InputError, listing, warn
from mwdask._paths import FilePath, locate
from mwdask._version import __version__
from mwdask.arrays._layout import Layout
from mwdask.fitting._pipelines import AnyModel, Search
from mwdask.fluorescence._fmax import has_fluorescence_spectra
from mwdask.io._output import write_text
from mwdask.preprocessing._wavelengths import wavelengths
from mwdask.selection._selection import Selection
from mwdask.validation.resampling._split_half import halves_in_words
from mwdask.view._fitted import FittedFactors
from mwdask.view._open import factors_view
from mwdask.view._settings import traits_of

_FIELDS = (
    *("name", "creator", "email", "doi", "reference", "unit", "toolbox", "date", "fluorometer", "nSample"),
    *("constraints", "validation", "methods", "preprocess", "sources", "ecozones", "description"),
)
_LONGEST_DESCRIPTION = 256
_EVIDENCE = {  # by the column of a selection's table
    "halves": "median congruence of the halves {:.3f}",
    "q2": "cross-validated Q2 {:.4f}",
    "core_consistency": "core consistency {:.0f} %",
}


def export_openfluor(model: AnyModel, path: FilePath, **fields: object) -> None:
    """Write the spectra of a PARAFAC model, each scaled to a peak of one, for openfluor.org.

    Parameters
    ----------
    model : fitted estimator, Pipeline, Selection or GridSearch
        It is, or holds, a PARAFAC model of (sample, emission, excitation).
    path : str or path
        The text file. Its folder is made if need be.
    **fields
        Lines of the header: name, creator, email, doi, reference, fluorometer, validation, sources,
        ecozones and description. The model supplies unit, toolbox, date, nSample, constraints,
        methods, preprocess and validation, unless they are given. ``validation`` also takes the result of
        `split_half`, which is then added to how the number of components was chosen.
    """
    view = factors_view(model, "an export")
    check_openfluor(view.estimator, view.layout)
    validation = fields.get("validation")
    if validation is None or isinstance(validation, xr.Dataset):
        fields["validation"] = _validation(model, validation)
    header = _header(view, fields)
    lines = ["#", "# Fluorescence Model", "#"]
    lines += [f"{name}\t{header.get(name, '')}" for name in _FIELDS]
    lines += ["#", "# Excitation/Emission (Ex, Em), wavelength (nm), component[n] (intensity)", "#"]
    lines += _spectrum_lines(view, "excitation", "Ex")
    lines += _spectrum_lines(view, "emission", "Em")
    write_text("\n".join(lines) + "\n", locate(path))


def check_openfluor(estimator: BaseEstimator, layout: Layout) -> None:
    """Refuse a model, fitted or not, that will have no pair of spectra for each component."""
    if not has_fluorescence_spectra(traits_of(estimator), layout) or len(layout.dims) != 3:
        raise InputError(
            "OpenFluor takes a PARAFAC model of samples by 'emission' by 'excitation', not a "
            f"{type(estimator).__name__} of {listing(layout.dims)}: change the model, or name the dims (--dims)"
        )
    for dim in layout.modes[1:]:
        wavelengths(layout, dim, estimator)


def _validation(model: AnyModel, halves: xr.Dataset | None) -> str:
    """Only what was done."""
    done = [] if halves is None else [halves_in_words(halves)]
    if isinstance(model, Selection):
        done.append(_choice_in_words(model))
    elif isinstance(model, Search):
        done.append("Settings chosen by cross-validation")
    return ". ".join(done) or "none"


def _choice_in_words(choice: Selection) -> str:
    row = choice.table.set_index("n_components").loc[choice.n_components]
    method = "prediction between random halves" if "halves" in row else "cross-validation"
    facts = [text.format(row[name]) for name, text in _EVIDENCE.items() if np.isfinite(row.get(name, np.nan))]
    settled = "" if choice.settled else " (not settled)"
    return ", ".join([f"Number of components chosen by {method}{settled}", *facts])


def _header(view: FittedFactors, given: dict[str, object]) -> dict[str, str]:
    """What the model knows, and what the user gave, each on one line."""
    unknown = [name for name in given if name not in _FIELDS]
    if unknown:
        raise InputError(f"OpenFluor has no field {listing(unknown)}: use {listing(_FIELDS, len(_FIELDS))}")
    constraints = view.model_of_x.get_params(deep=False).get("constraints")
    scores = view.factors[view.layout.sample_dim]
    known: dict[str, object] = {
        "unit": view.units,
        "toolbox": f"mwdask {__version__}",
        "date": date.today().isoformat(),
        "nSample": int(scores.notnull().all("component").sum()),
        "constraints": "non-negativity" if constraints == "nonneg" else call_of(constraints).strip("'").lower(),
        "methods": view.name,
        "preprocess": ", ".join(type(step).__name__ for step in view.preparation),
    }
    header = {name: " ".join(str(value).split()) for name, value in (known | given).items()}
    if len(header.get("description", "")) > _LONGEST_DESCRIPTION:
        raise InputError(f"OpenFluor takes a description of {_LONGEST_DESCRIPTION} characters: shorten it")
    return header


def _spectrum_lines(view: FittedFactors, dim: str, tag: str) -> list[str]:
    spectra = view.factors[dim].sortby(dim).dropna(dim)
    n_left_out = view.layout.sizes[dim] - spectra.sizes[dim]
    if n_left_out:
        warn(DataWarning(f"{n_left_out} {dim} wavelengths have no loadings, and are not in the OpenFluor file"))
    peaks = np.abs(spectra.values).max(axis=0)
    scaled = spectra.values / np.where(peaks > 0, peaks, 1)
    lines = []
    for wavelength, row in zip(spectra[dim].values, scaled, strict=True):
        lines.append("\t".join([tag, f"{wavelength:g}", *(f"{value:.8f}" for value in row)]))
    return lines
