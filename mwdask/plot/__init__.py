"""Plots. Each takes matplotlib axes as `ax`, or makes some, and returns them.

A `model` may also be a Pipeline, a `GridSearch` or a `Selection`. Names are imported on first use, so
that the report can share the charts without importing matplotlib.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from mwdask.plot._plots import (
        coefficients,
        core,
        core_consistency,
        influence,
        joint,
        landscapes,
        loadings,
        predicted,
        press_path,
        profiles,
        residuals,
        scores,
        search,
        selection,
        split_half,
    )
    from mwdask.plot._plots_of_use import confusion, contributions, control_chart, vip
    from mwdask.plot._procrustes import ratio_boxplot, ratio_heatmap

__all__ = [
    "coefficients",
    "confusion",
    "contributions",
    "control_chart",
    "core",
    "core_consistency",
    "influence",
    "joint",
    "landscapes",
    "loadings",
    "predicted",
    "press_path",
    "profiles",
    "ratio_boxplot",
    "ratio_heatmap",
    "residuals",
    "scores",
    "search",
    "selection",
    "split_half",
    "vip",
]
_HOMES = dict.fromkeys(("ratio_boxplot", "ratio_heatmap"), "_procrustes")
_HOMES |= dict.fromkeys(("confusion", "contributions", "control_chart", "vip"), "_plots_of_use")


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'mwdask.plot' has no attribute {name!r}")
    module = _HOMES.get(name, "_plots")
    return getattr(_import_module(f"mwdask.plot.{module}"), name)


def __dir__() -> list[str]:
    return list(__all__)
