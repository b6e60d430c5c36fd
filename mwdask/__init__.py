"""Fast, validated multiway analysis: PARAFAC, Tucker and their kin.

Names are imported on first use, so that ``import mwdask`` and ``mwdask --help`` are instant. A new name goes
into the table in `mwdask._public`, and among the imports for type checkers here.
"""

import typing as _typing

from mwdask._errors import ConvergenceWarning, DataWarning, DegeneracyWarning, InputError, MwdaskWarning
from mwdask._public import LAZY_NAMES as _LAZY_NAMES
from mwdask._public import import_public as _import_public
from mwdask._version import __version__

if _typing.TYPE_CHECKING:
    from mwdask import constraints, datasets, diagnostics, fluorescence, plot, preprocessing
    from mwdask._options import set_options
    from mwdask.decomposition._dtd import DTD
    from mwdask.decomposition._pca import PCA
    from mwdask.decomposition._simca import SIMCA
    from mwdask.decomposition.gemanova._estimator import GEMANOVA
    from mwdask.decomposition.parafac._estimator import PARAFAC
    from mwdask.decomposition.parafac2._estimator import PARAFAC2
    from mwdask.decomposition.paratuck2._estimator import PARATUCK2
    from mwdask.decomposition.tucker._estimator import Tucker
    from mwdask.fitting._categories import OptimalScaling
    from mwdask.fluorescence._references import read_openfluor
    from mwdask.io._export import export_tables
    from mwdask.io._openfluor import export_openfluor
    from mwdask.io._read import read
    from mwdask.io._store import load, save
    from mwdask.monitoring._monitor import Monitor
    from mwdask.regression._discriminant import DiscriminantAnalysis
    from mwdask.regression._npls import NPLS
    from mwdask.regression._pcr import PCR
    from mwdask.regression._pls import PLS
    from mwdask.regression._score_regression import ScoreRegression
    from mwdask.regression.covariates._estimator import CovariatesRegression
    from mwdask.regression.second_order._estimator import SecondOrderCalibration
    from mwdask.report._report import write_report
    from mwdask.screening._screen import Screening, screen
    from mwdask.selection._analyse import analyse
    from mwdask.selection._grid_search import GridSearch
    from mwdask.selection._hierarchy import model_hierarchy
    from mwdask.selection._select import select_components
    from mwdask.selection._selection import Selection
    from mwdask.validation._cross_validate import cross_validate
    from mwdask.validation._permutations import permutation_test
    from mwdask.validation.cells._bars import EastmentKrzanowski, LeaveBarOut
    from mwdask.validation.cells._em import EM
    from mwdask.validation.resampling._bands import bootstrap, jackknife
    from mwdask.validation.resampling._split_half import split_half
    from mwdask.validation.samples._procrustes import Procrustes, pseudo_validation_set
    from mwdask.validation.samples._splitters import VenetianBlinds

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "DegeneracyWarning",
    "InputError",
    "MwdaskWarning",
    "__version__",
]
__all__ += _LAZY_NAMES


def __getattr__(name: str) -> object:
    if name not in _LAZY_NAMES:
        raise AttributeError(f"module 'mwdask' has no attribute {name!r}")
    value = _import_public(name)
    globals()[name] = value  # Python finds it there from now on
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
