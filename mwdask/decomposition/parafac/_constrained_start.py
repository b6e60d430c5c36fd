"""Turn a solution of an easier problem into a start for a constrained one.

A PARAFAC model leaves the order, the signs and the scales of its components open, and constraints may speak of all
three. Choosing them well first means that the projection onto the constraints loses little of the fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from mwdask.arrays._algebra import TINY, Array, cosines
from mwdask.arrays._multilinear import Multilinear
from mwdask.constraints._rules import Rules
from mwdask.fitting._standard_form import positive_signs

# Rounding error must not settle a tie.
_MISFIT_DECIMALS = 7
_CLEARLY_NEARER = 1e-9  # a difference of cosines

_RESCALING_ROUNDS = 5


class _Orientation(NamedTuple):
    """For each column, the sign with which it is nearer to obeying the rules."""

    signs: Array
    misfits: Array  # one less the cosine with the nearest column that obeys them


def fit_to_rules(model: Multilinear, rules: Sequence[Rules]) -> Multilinear:
    """The same PARAFAC model, with the order, signs and scales that come nearest to obeying the rules."""
    factors = list(model.matrices)
    components_differ = any(len(set(mode.kinds)) > 1 for mode in rules)
    if components_differ:
        order = _best_order(factors, rules)
        factors = [F[:, order] for F in factors]

    multipliers = np.array([_best_multipliers(F, mode) for F, mode in zip(factors, rules, strict=True)])

    # The multipliers of a component must have a product of one. The first mode that is free makes up for the others.
    components = np.arange(multipliers.shape[1])
    takes_sign = _modes_to_flip(factors, multipliers, rules)
    multipliers[takes_sign, components] /= np.sign(multipliers).prod(axis=0)
    takes_scale = np.argmin([mode.pins_scale for mode in rules], axis=0)
    multipliers[takes_scale, components] /= np.abs(multipliers).prod(axis=0)
    return Multilinear(tuple(F * own for F, own in zip(factors, multipliers, strict=True)))


def _modes_to_flip(factors: Sequence[Array], multipliers: Array, rules: Sequence[Rules]) -> Array:
    """For each component the first mode whose sign is free, or else the one that loses least by the other sign."""
    pins_sign = np.array([mode.pins_sign for mode in rules])
    is_forced = pins_sign.all(axis=0) & (multipliers.prod(axis=0) < 0)
    if not is_forced.any():
        return np.argmin(pins_sign, axis=0)
    losses = []
    for F, own, mode in zip(factors, multipliers, rules, strict=True):
        losses.append(_nearness(F * own, mode) - _nearness(-F * own, mode))
    least_loss = np.argmin(np.round(losses, _MISFIT_DECIMALS), axis=0)
    return np.where(is_forced, least_loss, np.argmin(pins_sign, axis=0))


def never_positive(rules: Rules) -> Array:
    """For each column, whether its upper bounds allow no positive loading."""
    return rules.upper.max(axis=0) <= 0


def _best_order(factors: Sequence[Array], rules: Sequence[Rules]) -> Array:
    """The component to put in each place, where the places have different constraints."""
    rank = factors[0].shape[1]
    misfits = np.zeros((rank, rank))  # (component, place)
    for F, mode in zip(factors, rules, strict=True):
        if mode.free:
            continue
        for component in range(rank):
            in_every_place = np.tile(F[:, [component]], rank)
            misfits[component] += _best_orientation(in_every_place, mode).misfits
    _, places = linear_sum_assignment(misfits.round(_MISFIT_DECIMALS))
    return np.argsort(places)


def _best_multipliers(loadings: Array, rules: Rules) -> Array:
    """For each column of one mode, the sign and the scale that suit its rules."""
    multipliers = positive_signs(loadings)
    positive_will_do = rules.box and not rules.pins_scale.any() and not never_positive(rules).any()
    if not positive_will_do:
        multipliers *= _best_orientation(loadings * multipliers, rules).signs
        multipliers *= _best_scales(loadings * multipliers, rules)
    return multipliers


def _best_orientation(loadings: Array, rules: Rules) -> _Orientation:
    as_given = _nearness(loadings * _best_scales(loadings, rules), rules)
    reflected = _nearness(-loadings * _best_scales(-loadings, rules), rules)
    signs = np.where(reflected > as_given + _CLEARLY_NEARER, -1.0, 1.0)
    return _Orientation(signs, 1 - np.maximum(as_given, reflected))


def _nearness(loadings: Array, rules: Rules) -> Array:
    """The cosine of each column with the nearest that obeys the rules."""
    return cosines(loadings, rules.preferred(loadings)).diagonal()


def _best_scales(loadings: Array, rules: Rules) -> Array:
    """Positive multipliers that bring the columns to the scale that the rules pin. They are 1 where it is free."""
    if not rules.pins_scale.any():
        return np.ones(loadings.shape[1])
    scales = _first_scales(loadings, rules)
    own_lengths = np.maximum(np.linalg.norm(loadings, axis=0), TINY)
    for _ in range(_RESCALING_ROUNDS):
        allowed_lengths = np.linalg.norm(rules.preferred(loadings * scales), axis=0)
        scales = np.where(allowed_lengths > 0, allowed_lengths / own_lengths, scales)
    return np.where(rules.pins_scale, scales, 1.0)


def _first_scales(loadings: Array, rules: Rules) -> Array:
    """A guess at `_best_scales`: usually those that give each column a peak of one."""
    by_peak = 1 / np.maximum(np.abs(loadings).max(axis=0), TINY)
    if rules.box:
        return by_peak
    # An equality hardly changes the length of a column that is far too long, so later rounds would not shorten it.
    # The shortest column that obeys the rules gives another guess.
    shortest = rules.preferred(np.zeros(loadings.shape))
    overlap = np.abs(np.sum(shortest * loadings, axis=0))
    by_shortest = np.divide(np.sum(shortest**2, axis=0), overlap, out=by_peak.copy(), where=overlap > 0)
    is_nearer = _nearness(loadings * by_shortest, rules) > _nearness(loadings * by_peak, rules) + _CLEARLY_NEARER
    return np.where(is_nearer, by_shortest, by_peak)
