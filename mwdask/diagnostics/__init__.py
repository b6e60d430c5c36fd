"""Questions asked of one fitted model, and of the array before a model is chosen."""

from mwdask.diagnostics._agreement import agreement
from mwdask.diagnostics._congruence import congruence, degeneracy
from mwdask.diagnostics._core_consistency import consistency_core, core_consistency
from mwdask.diagnostics._factor_match import factor_match
from mwdask.diagnostics._importance import selectivity_ratio, vip
from mwdask.diagnostics._influence import influence, leverage, outliers
from mwdask.diagnostics._unfoldings import unfolding_pca, unfolding_ranks
from mwdask.diagnostics._uniqueness import uniqueness
from mwdask.diagnostics._variance import (
    diagonality,
    explained_by_component,
    explained_by_core,
    explained_by_label,
)

__all__ = [
    "agreement",
    "congruence",
    "consistency_core",
    "core_consistency",
    "degeneracy",
    "diagonality",
    "explained_by_component",
    "explained_by_core",
    "explained_by_label",
    "factor_match",
    "influence",
    "leverage",
    "outliers",
    "selectivity_ratio",
    "unfolding_pca",
    "unfolding_ranks",
    "uniqueness",
    "vip",
]
