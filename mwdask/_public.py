"""The public names that are imported on first use, and the module that holds each.

The package root offers them as attributes. A store, or the file of a search, selects a class from them by name.
"""

from importlib import import_module

_SUBMODULES = ("constraints", "datasets", "diagnostics", "fluorescence", "plot", "preprocessing")
_HOMES = {
    "set_options": "_options",
    "DTD": "decomposition._dtd",
    "PCA": "decomposition._pca",
    "SIMCA": "decomposition._simca",
    "GEMANOVA": "decomposition.gemanova._estimator",
    "PARAFAC": "decomposition.parafac._estimator",
    "PARAFAC2": "decomposition.parafac2._estimator",
    "PARATUCK2": "decomposition.paratuck2._estimator",
    "Tucker": "decomposition.tucker._estimator",
    "OptimalScaling": "fitting._categories",
    "read_openfluor": "fluorescence._references",
    "export_tables": "io._export",
    "export_openfluor": "io._openfluor",
    "read": "io._read",
    "load": "io._store",
    "save": "io._store",
    "Monitor": "monitoring._monitor",
    "DiscriminantAnalysis": "regression._discriminant",
    "NPLS": "regression._npls",
    "PCR": "regression._pcr",
    "PLS": "regression._pls",
    "ScoreRegression": "regression._score_regression",
    "SecondOrderCalibration": "regression.second_order._estimator",
    "CovariatesRegression": "regression.covariates._estimator",
    "write_report": "report._report",
    "screen": "screening._screen",
    "Screening": "screening._screen",
    "analyse": "selection._analyse",
    "GridSearch": "selection._grid_search",
    "model_hierarchy": "selection._hierarchy",
    "select_components": "selection._select",
    "Selection": "selection._selection",
    "cross_validate": "validation._cross_validate",
    "EastmentKrzanowski": "validation.cells._bars",
    "LeaveBarOut": "validation.cells._bars",
    "EM": "validation.cells._em",
    "bootstrap": "validation.resampling._bands",
    "jackknife": "validation.resampling._bands",
    "split_half": "validation.resampling._split_half",
    "permutation_test": "validation._permutations",
    "Procrustes": "validation.samples._procrustes",
    "pseudo_validation_set": "validation.samples._procrustes",
    "VenetianBlinds": "validation.samples._splitters",
}

LAZY_NAMES = (*_SUBMODULES, *_HOMES)


def import_public(name: str) -> object:
    """The submodule, class or function that is ``mwdask.<name>``, for one of `LAZY_NAMES`."""
    if name in _SUBMODULES:
        return import_module(f"mwdask.{name}")
    return getattr(import_module(f"mwdask.{_HOMES[name]}"), name)
