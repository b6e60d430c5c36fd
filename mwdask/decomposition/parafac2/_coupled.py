"""PARAFAC2 with constrained profiles, by flexible coupling (Cohen and Bro, LVA/ICA 2018, 89-98).

No least-squares step keeps the profiles B_k both constrained and of equal cross-products. So they
obey their constraints exactly, and the objective gains, for each slab k and component r,

    strength * |b_kr - P_k f_r|^2 * (the sum of squares of what b_kr multiplies) * (the mean weight).

Like every penalty here it is free of units, and quadratic in each mode: all steps are exact.

With the rows of all slabs as its first mode, the model is a PARAFAC model, whose cross-products serve
every step. Below, the `targets` (K, J, R) are all ``P_k F``, where F is the model's root, and `sizes`
(R,) is the mean weight times the sum of squares of each component's loadings in the other modes.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._compressed import Compressed
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import LARGE, Operand
from mwdask.constraints._memory import Memory
from mwdask.constraints._rules import Rules
from mwdask.decomposition.parafac._cross_products import CrossProducts
from mwdask.decomposition.parafac2._parameters import FIRST_OTHER, SAMPLES, VARYING, SlabModel
from mwdask.decomposition.parafac2._profile_rules import Coupling, ProfileRules
from mwdask.decomposition.parafac2._spans import orthonormal_slabs
from mwdask.fitting._iteration import FINE_FLOOR, ROUGH_FLOOR, Run, accelerate, in_kernel
from mwdask.fitting._steps import Steps, revived
from mwdask_kernels import coupled
from mwdask_kernels.least_squares import quadratic, scratch


class CoupledFit:
    """The objective for one set of slabs. `rules` are those of the inner PARAFAC model."""

    def __init__(self, coupling: Coupling, rules: tuple[Rules, ...], spans: Array, mean_weight: float) -> None:
        self._strength = float(coupling.strength)
        self._spans = spans
        self._mean_weight = mean_weight
        self._turns = np.tile(np.eye(coupling.rank), (len(spans), 1, 1))  # from which each search for a P_k goes on

        self._profile_rules = ProfileRules(coupling, spans)
        self._inner_rules = rules
        self._score_rules = rules[SAMPLES]
        self._score_memory = Memory()
        self._loading_rules = rules[FIRST_OTHER:]
        self._loadings_penalised = any(of_mode.penalised for of_mode in self._loading_rules)
        self._steps = Steps((None, *self._loading_rules), mean_weight)  # of the model by rows

    def penalty(self, model: SlabModel) -> float:
        """What the coupling and the soft constraints add to the loss."""
        sizes = self._sizes(model)
        targets = self._rotations(model, sizes) @ model.root
        profile_penalties = self._profile_penalties(model, targets, sizes)
        row_penalties = self._row_penalties(model, profile_penalties, sizes)
        return float(row_penalties @ sizes) + self._steps.penalty(_model_by_rows(model))

    def descend(
        self, data: Compressed, model: SlabModel, tol: float, max_iter: int, hold_loadings: bool = False
    ) -> Run[SlabModel]:
        """On data in slab order. With `hold_loadings`, only the scores and the profiles change."""
        rows = _data_by_rows(data)
        result = self._iterate(rows, model, tol, max_iter, hold_loadings=hold_loadings, fine=False)
        sweeps_left = max_iter - result.n_iter
        if not data.reduced and result.needs_finer_loss(tol, data.ssq) and sweeps_left > 0:
            finer = self._iterate(rows, result.model, tol, sweeps_left, hold_loadings=hold_loadings, fine=True)
            result = finer.after(result)
        return result

    def _iterate(
        self, rows: Compressed, start: SlabModel, tol: float, max_iter: int, *, hold_loadings: bool, fine: bool
    ) -> Run[SlabModel]:
        """Sweep until convergence. A `fine` loss comes from the residuals, and not from cross-products."""
        products = CrossProducts(rows, start.rank)
        flat = np.concatenate([start.profiles.ravel(), start.inner.flat()])
        model = self._viewing(flat, like=start)

        def sweep(_: Array) -> float:
            loss_less_ssq, penalty = self._sweep(products, model, hold_loadings)
            loss = rows.loss(_model_by_rows(model)) if fine else rows.ssq + loss_less_ssq
            return loss + penalty

        floor = FINE_FLOOR if fine else ROUGH_FLOOR
        has_only_bounds = self._profile_rules.box and all(rules.box for rules in self._inner_rules)
        if has_only_bounds and not fine and not hold_loadings and rows.core.size < LARGE:
            sweeps = partial(coupled.iterate, self._for_kernel(), products.products, flat, scratch(start.rank))
            result = in_kernel(sweeps, flat, 0, tol, floor * rows.ssq, max_iter, cells=rows.core.size)
        else:
            result = accelerate(sweep, flat, 0, tol, floor * rows.ssq, max_iter)
        return result.with_model(self._viewing(result.model, like=start))

    def _for_kernel(self) -> coupled.Coupled:
        profiles = self._profile_rules
        lower = np.vstack([profiles.lower, *(rules.lower for rules in self._inner_rules)])
        upper = np.vstack([profiles.upper, *(rules.upper for rules in self._inner_rules)])
        n_rows = profiles.present.shape[1]
        return coupled.new_coupled(self._strength, self._mean_weight, self._spans, self._turns, lower, upper, n_rows)

    def _viewing(self, flat: Array, like: SlabModel) -> SlabModel:
        """A model whose parameters are views of `flat`: the profiles, and then the inner loadings."""
        size = like.profiles.size
        model = like.with_inner(like.inner.viewing(flat[size:]).matrices)
        return replace(model, profiles=flat[:size].reshape(like.profiles.shape), present=self._profile_rules.present)

    # One sweep. Every step changes the model in place.

    def _sweep(self, products: CrossProducts, model: SlabModel, hold_loadings: bool) -> tuple[float, float]:
        """Returns the loss less the data's sum of squares, and the penalty."""
        for axis, F in enumerate(model.loadings, 1):
            products.load(axis, F)
        gram, rhs = products.of(0)
        row_penalties = self._solve_rows(model, gram, rhs, hold_root=hold_loadings)

        by_rows = _model_by_rows(model)
        F = by_rows.factor(0)
        if not hold_loadings:
            for axis, rules in enumerate(self._loading_rules, 1):
                products.load(axis - 1, F)
                gram, rhs = products.of(axis)
                ridge = np.diag(row_penalties * self._sizes(model, skip=axis - 1))
                F = by_rows.factor(axis)
                F[...] = revived(self._steps.solve(by_rows, axis, gram + ridge, rhs), F, rules)
        loss_less_ssq = quadratic(gram, rhs, F)
        return loss_less_ssq, float(row_penalties @ self._sizes(model)) + self._steps.penalty(by_rows)

    def _solve_rows(self, model: SlabModel, gram: Array, rhs: Array, hold_root: bool) -> Array:
        """Improve the targets, the profiles and the scores, and return their `_row_penalties`.

        `gram` (1 or K J, R, R) and `rhs` (K J, R) are those of the rows of all slabs.
        """
        sizes = self._sizes(model)
        rotations = self._rotations(model, sizes)
        if not hold_root:
            _solve_root(model, rotations)
        targets = rotations @ model.root

        if self._loadings_penalised:
            gram = gram + self._steps.penalty_gram(_model_by_rows(model), 0)
        K, J, R = model.profiles.shape
        grams = gram.reshape(K, J, R, R) if len(gram) > 1 else gram.reshape(1, 1, R, R)
        rhs = rhs.reshape(K, J, R)

        self._solve_profiles(model, grams, rhs, targets, sizes)
        profile_penalties = self._profile_penalties(model, targets, sizes)
        self._solve_scores(model, grams, rhs, profile_penalties, sizes)
        return self._row_penalties(model, profile_penalties, sizes)

    def _rotations(self, model: SlabModel, sizes: Array) -> Array:
        """The P_k (K, J, R) that make the penalty of the coupling least."""
        weighted_root = (model.scores**2 * sizes)[..., None] * model.root.T
        return orthonormal_slabs(model.profiles @ weighted_root, self._spans, self._turns)

    def _solve_profiles(self, model: SlabModel, grams: Array, rhs: Array, targets: Array, sizes: Array) -> None:
        """The coupling is a ridge that draws them to their targets."""
        scores = model.scores[:, None]  # (K, 1, R), to broadcast over the rows
        profile_sizes = scores**2 * sizes
        pull = self._strength * profile_sizes
        ridge = pull + self._score_penalties(model, sizes) * sizes / len(scores)
        grams = grams * (scores[..., None] * scores[..., None, :]) + ridge[..., None] * np.eye(len(sizes))
        rhs = rhs * scores + pull * targets
        self._profile_rules.solve(grams, rhs, model.profiles, profile_sizes[:, 0])

    def _solve_scores(self, model: SlabModel, grams: Array, rhs: Array, profile_penalties: Array, sizes: Array) -> None:
        """The penalty of each profile is a ridge on its score."""
        B = model.profiles
        rules = self._score_rules
        gram = _score_grams(B, grams)
        gram += (profile_penalties * sizes)[..., None] * np.eye(len(sizes))
        score_sizes = _mean_squares(B) * sizes if rules.penalised else None
        scores = rules.solve(gram, _column_dots(B, rhs), model.scores, score_sizes, self._score_memory)
        model.scores[...] = revived(scores, model.scores, rules)

    # Penalties. The objective has each times the sum of squares of what its column multiplies.

    def _sizes(self, model: SlabModel, skip: int | None = None) -> Array:
        """(R,): the mean weight times the sum of squares of the loadings, without those at the position `skip`."""
        sizes = np.full(len(model.root), self._mean_weight)
        for position, F in enumerate(model.loadings):
            if position != skip:
                sizes = sizes * (F * F).sum(axis=0)
        return sizes

    def _profile_penalties(self, model: SlabModel, targets: Array, sizes: Array) -> Array:
        """(K, R): of each profile, for its distance from its target and for its soft constraints."""
        differences = model.profiles - targets
        penalties = self._strength * _column_dots(differences, differences)
        if self._profile_rules.penalised:
            penalties += self._profile_rules.penalties(model.profiles, model.scores**2 * sizes)
        return penalties

    def _score_penalties(self, model: SlabModel, sizes: Array) -> Array | float:
        """(R,): of each column of the scores."""
        if not self._score_rules.penalised:
            return 0.0
        return self._score_rules.penalties(model.scores, _mean_squares(model.profiles) * sizes, self._score_memory)

    def _row_penalties(self, model: SlabModel, profile_penalties: Array, sizes: Array) -> Array:
        """(R,): of each component's profiles and scores together, before they are multiplied by `sizes`."""
        total = (profile_penalties * model.scores**2).sum(axis=0)
        if self._score_rules.penalised:
            total += self._score_penalties(model, sizes) * _mean_squares(model.profiles)
        return total


def _data_by_rows(data: Compressed) -> Compressed:
    """Data in slab order, with the rows of all slabs as the first mode."""
    core = data.core
    weights = core.weights
    if core.varies(SAMPLES) or core.varies(VARYING):
        weights = np.broadcast_to(weights, core.shape[:FIRST_OTHER] + weights.shape[FIRST_OTHER:])
    values = core.data.reshape(-1, *core.shape[FIRST_OTHER:])
    weights = weights.reshape(-1, *weights.shape[FIRST_OTHER:])
    return data._replace(core=Operand(values, weights, core.binary), bases=data.bases[1:])


def _model_by_rows(model: SlabModel) -> Multilinear:
    """The PARAFAC model of `_data_by_rows`. It shares its loadings with `model`."""
    return Multilinear((model.row_scores, *model.loadings))


def _solve_root(model: SlabModel, rotations: Array) -> None:
    """In place, the mean of all ``P_k' B_k``, weighted by the squared scores. A column without weight stays."""
    weights = model.scores**2
    total = weights.sum(axis=0)
    weighted_sum = (rotations.mT @ model.profiles * weights[:, None]).sum(axis=0)
    np.divide(weighted_sum, total, out=model.root, where=total > 0)


def _score_grams(B: Array, grams: Array) -> Array:
    """(K, R, R): the Gram matrix of each slab's scores, from its profiles and the Gram matrices of its rows."""
    if grams.shape[1] > 1:
        return np.einsum("kjr,kjrs->krs", B, grams * B[:, :, None])
    return B.mT @ B * grams[:, 0]


def _column_dots(a: Array, b: Array) -> Array:
    """(K, R): in each slab, the inner product of each column of `a` with the same one of `b`."""
    return (a.mT @ b).diagonal(axis1=1, axis2=2).copy()


def _mean_squares(profiles: Array) -> Array:
    """(R,): the squared length of each component's profiles, as a mean over the slabs."""
    return _column_dots(profiles, profiles).mean(axis=0)
