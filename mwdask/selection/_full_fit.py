"""Fit one candidate to all the data, and keep the few numbers that the rules need."""

from typing import NamedTuple

import numpy as np

from mwdask.arrays._chunked import AnyOperand
from mwdask.arrays._in_blocks import sample_losses
from mwdask.arrays._multilinear import Multilinear, Parameters
from mwdask.arrays._sample_weights import scores_times
from mwdask.diagnostics._core_consistency import consistency
from mwdask.fitting._plan import Plan
from mwdask.fitting._traits import Traits
from mwdask.selection._candidates import FullDataFit
from mwdask.selection._criteria import parameter_count

_TOO_LARGE = 300_000  # cells


class FullData(NamedTuple):
    """What the fits of all candidates share."""

    operand: AnyOperand
    traits: Traits  # of the model


def fit_full_data(shared: FullData, plan: Plan[Parameters]) -> FullDataFit:
    operand, traits = shared
    order = len(operand.shape)
    fit = plan.fit(operand)
    model = plan.solver.standard_form(fit.model)
    as_fitted = fit.as_fitted(operand)

    core_consistency = np.nan
    if traits.has_core_consistency and order > 2:  # any bilinear model is consistent
        core_consistency = _consistency(plan, as_fitted, model)
    lowest_congruence = np.nan
    if model.core is None:
        lowest_congruence = float(model.congruence().min())
    loss = fit.loss
    losses = None
    if operand.in_memory or plan.effort.rough is not None:
        losses = sample_losses(as_fitted, model)
        if plan.effort.rough is not None:  # its own loss may be that on a compression
            loss = float(losses.sum()) + plan.solver.penalty(as_fitted, model)

    return FullDataFit(
        explained=1 - loss / fit.ssq,
        starts_agreeing=sum(start.agrees for start in fit.starts),
        n_starts=len(fit.starts),
        n_parameters=parameter_count(model),
        core_consistency=core_consistency,
        lowest_congruence=lowest_congruence,
        sample_losses=losses if operand.in_memory else None,
    )


def _consistency(plan: Plan[Parameters], as_fitted: AnyOperand, model: Parameters) -> float:
    """With gaps it takes hundreds of passes, so for a large array it comes from any compression that the fit had."""
    rough = plan.effort.rough
    if rough is not None and rough.core is not None and (as_fitted.size >= _TOO_LARGE or not as_fitted.in_memory):
        assert isinstance(model, Multilinear)
        return consistency(rough.core, scores_times(model, plan.as_searched(as_fitted).roots))
    return consistency(*plan.solver.as_tucker(as_fitted, model))
