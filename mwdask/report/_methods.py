"""The paragraph that says what was done, in the words of a paper."""

from collections.abc import Iterator

from sklearn.base import BaseEstimator

from mwdask._display import call_of
from mwdask._version import __version__
from mwdask.preprocessing import RemoveScatter, SavitzkyGolay
from mwdask.report._refits import Halves
from mwdask.report._subject import Subject
from mwdask.report._words import explained_in_words, model_in_words, performance
from mwdask.selection._record import cells_in_words, segments_in_words
from mwdask.selection._selection import Selection
from mwdask.view._fitted import FittedFactors
from mwdask.view._settings import is_classification, is_regression

# What follows "The data were".
_STEPS = {
    "AlignBatches": "aligned to a reference batch",
    "Autoscale": "autoscaled",
    "BlockScale": "scaled by block",
    "Center": "centred",
    "Dilution": "corrected for dilution",
    "InnerFilter": "corrected for the inner filter effect from the absorbance",
    "MSC": "treated by multiplicative scatter correction",
    "Mask": "cleared of faulty slices or saturated cells",
    "MaskRegion": "cleared of faulty regions",
    "Normalize": "normalised spectrum by spectrum",
    "NormalizeSamples": "normalised to equal sums of squares of the samples",
    "RamanUnits": "converted to Raman units",
    "Regrid": "cut or interpolated to a common range of wavelengths",
    "RemoveSpikes": "cleared of spikes",
    "SNV": "treated by the standard normal variate transformation",
    "Scale": "scaled",
    "SpectralCorrection": "corrected for the spectral response of the instrument",
    "SubtractBlank": "blank-subtracted",
}
_CONSTRAINTS = {
    "nonneg": "non-negativity",
    "unimodal": "unimodality",
    "smooth": "smoothness",
    "orthogonal": "orthogonality",
}
_ROBUST = {"huber": "Huber's weights", "bisquare": "bisquare weights", "samples": "no weight on outlying samples"}
_ORDINALS = {1: "first", 2: "second"}
_MOST_NAMED = 8  # samples


def methods(subject: Subject, halves: Halves | None) -> str:
    """`halves` are those of the chosen model, if the report has fitted any."""
    sentences = [f"The analysis was made with mwdask {__version__}."]
    if subject.model is not None:
        sentences += _data(subject)
        sentences += _model(subject)
    sentences += _validation(subject)
    if halves is not None:
        sentences.append(
            f"Between models of two alternating halves of {halves.n_samples} samples, the lowest Tucker congruence of "
            f"any loading was {halves.congruence.min():.3f}."
        )
    return " ".join(sentences)


def _listed(items: list[str]) -> str:
    *earlier, last = items
    return f"{', '.join(earlier)} and {last}" if earlier else last


def _data(subject: Subject) -> Iterator[str]:
    view = subject.model
    assert view is not None
    steps = [_step(step) for step in view.preparation]
    if steps:
        yield f"The data were {_listed(list(dict.fromkeys(steps)))}."
    if view.known_layout is not None:
        layout = view.known_layout
        shape = " \N{MULTIPLICATION SIGN} ".join(str(layout.sizes[dim]) for dim in layout.dims)
        dims = " \N{MULTIPLICATION SIGN} ".join(layout.dims)
        yield f"The modelled array had {shape} values ({dims})."
    if subject.selection is not None:
        yield from _screening(subject.selection)


def _step(step: BaseEstimator) -> str:
    if isinstance(step, RemoveScatter):
        how = "treated as missing" if step.fill == "nan" else "interpolated"
        return f"cleared of Rayleigh and Raman scatter (the bands were {how})"
    if isinstance(step, SavitzkyGolay):
        derivative = _ORDINALS.get(step.derivative, f"{step.derivative}th")
        what = f"turned into their {derivative} derivative" if step.derivative else "smoothed"
        return f"{what} by a Savitzky-Golay filter ({step.window} points, order {step.order})"
    return _STEPS.get(type(step).__name__, f"transformed by {call_of(step)}")


def _screening(choice: Selection) -> Iterator[str]:
    count = len(choice.left_out)
    if count:
        named = f" ({', '.join(map(str, choice.left_out))})" if count <= _MOST_NAMED else ""
        samples = "One sample was" if count == 1 else f"{count} samples were"
        yield f"{samples} set aside as outlying or blank{named}, and did not affect the loadings."
    if choice.weights is not None and choice.findings is not None and "noisy samples" in set(choice.findings["kind"]):
        yield "Each sample was weighted by the inverse of the noise variance that was usual for its size."


def _model(subject: Subject) -> Iterator[str]:
    view = subject.model
    assert view is not None
    details = list(_details(view)) if isinstance(view, FittedFactors) else []
    explained = explained_in_words(view)
    yield f"The model was {model_in_words(view)}" + (f", fitted {_listed(details)}." if details else ".")
    if explained:
        yield f"It explained {explained}."


def _details(view: FittedFactors) -> Iterator[str]:
    modes = view.layout.modes
    recipe = view.standardisation.recipe
    if recipe.center:
        yield f"after centring across the {_listed([modes[axis] for axis in recipe.center])} mode"
    for axes in recipe.scale:
        by_column = len(axes) == len(modes) - 1 and 0 not in axes
        yield "with each variable scaled" if by_column else f"with scaling within the {modes[axes[0]]} mode"
    settings = view.model_of_x.get_params(deep=False)
    if settings.get("constraints") is not None:
        yield f"under {_constraints(settings['constraints'])}"
    if settings.get("robust") is not None:
        yield f"robustly, with {_ROBUST[settings['robust']]}"
    if len(view.starts) > 1:
        yield f"from {len(view.starts)} starts ({int(view.starts['agrees'].sum())} of which reached the best fit)"


def _constraints(given: object, where: str = "every mode") -> str:
    if isinstance(given, dict):
        return _listed([_constraints(own, f"the {dim} mode") for dim, own in given.items()] or ["no constraint"])
    each = given if isinstance(given, list | tuple) else [given]
    names = [_CONSTRAINTS.get(own, own) if isinstance(own, str) else call_of(own) for own in each]
    return f"{_listed(names or ['no constraint'])} in {where}"


def _validation(subject: Subject) -> Iterator[str]:
    choice, search, monitor = subject.selection, subject.search, subject.monitor
    if choice is not None:
        if choice.method:
            yield choice.method
        if choice.model is None:
            yield "No component was supported."
        elif not choice.settled:
            others = [str(size) for size in choice.plausible if size != choice.n_components]
            yield "The evidence did not settle the choice" + (
                f", and also allowed {_listed(others)}." if others else "."
            )
        yield from performance(choice)
    if search is not None:
        classifies = is_classification(search)
        by_samples = is_regression(search) or classifies or "efficiency" in search.results_
        how = segments_in_words(search.cv, is_stratified=classifies) if by_samples else cells_in_words(search.cv)
        n_candidates = search.results_["error"].size
        yield f"The settings {_listed(list(search.grid))} were chosen among {n_candidates} candidates by {how}."
    if monitor is not None:
        limits = "Control limits and prediction intervals" if is_regression(monitor.model_) else "Control limits"
        yield (
            f"{limits} at the {100 * (1 - monitor.alpha):g} % level were taken from "
            "the good samples, each as it appeared in a model that had been fitted without it."
        )
