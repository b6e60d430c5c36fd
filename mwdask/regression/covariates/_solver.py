"""Minimise ``wx |X - A Px'|^2 + wy |Y - A Py'|^2`` with A in the column space of X.

The quickest method that applies is used:

- Complete blocks without structure have a direct solution (de Jong and Kiers 1992).
- Complete blocks in memory with free Tucker structures go to the orthogonal iteration of `_tucker`.
- Those with a PARAFAC structure for X, under no more than bounds, become one PARAFAC model in `_as_parafac`.
- All others go to the alternating least squares of `_alternation`.
"""

from collections.abc import Sequence

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.fitting._iteration import ROUGH_FLOOR, Run
from mwdask.fitting._starts import Effort, Start, account_of, agreeing, best_start, run_starts
from mwdask.regression._span import Span
from mwdask.regression.covariates._alternation import Alternation, residual_loss, total_ssq
from mwdask.regression.covariates._as_parafac import fit_as_one_array, suits_one_array
from mwdask.regression.covariates._blocks import Block
from mwdask.regression.covariates._parameters import Joint, make_loadings_positive
from mwdask.regression.covariates._tucker import OrthogonalIteration

# Of the free fit that starts a constrained one.
_WARM_UP_TOL = 1e-4
_WARM_UP_SWEEPS = 20

_LEAST_SHARE_OF_X = 1e-18  # of the whole sum of squares, for the first singular value of X

# The rough cost of a start, by which the runner makes its batches.
_SECONDS_A_START = 0.01
_SECONDS_A_CELL = 1e-7


class Problem:
    """The two blocks, and the search for their model. `fit_offsets` is as for `Alternation`."""

    def __init__(self, x: Block, y: Block, span: Span, fit_offsets: bool) -> None:
        self.x = x
        self.y = y
        self.ssq = total_ssq((x, y))
        self.span = span
        self._n_scores = x.structure.n_scores
        self._alternation = Alternation((x, y), span, fit_offsets)

        self._unconstrained = x.structure.free and y.structure.free
        complete_tucker = all(block.operand.uniform and not block.structure.parafac for block in (x, y))
        orthogonal = self._unconstrained and complete_tucker
        self._direct = orthogonal and x.structure.unfolded and y.structure.unfolded
        self._in_kernel = orthogonal and not self._direct and x.operand.in_memory and span.rank >= self._n_scores

        assert y.operand.in_memory
        self._y_coordinates = span.coordinates(y.operand.data.reshape(y.operand.shape[0], -1))
        self._tucker1_scores = self._tucker1_solution()

    def _tucker1_solution(self) -> Array:
        """The coordinates (r, R) of the best scores for blocks without structure. For others they are a start."""
        singular_values = self.span.singular_values
        # Where Y alone leaves components open they go to X, as in the limit of a small beta.
        least_x_weight = _LEAST_SHARE_OF_X * (self.ssq or 1.0) / singular_values[0] ** 2
        x_weight = max(self.x.largest_weight, least_x_weight)
        x_part = np.diag(np.sqrt(x_weight) * singular_values)
        y_part = np.sqrt(self.y.largest_weight) * self._y_coordinates
        vectors = np.linalg.svd(np.hstack([x_part, y_part]), full_matrices=False).U[:, : self._n_scores]
        n_beyond_rank = self._n_scores - vectors.shape[1]
        return np.pad(vectors, ((0, 0), (0, n_beyond_rank)))

    def solve(self, effort: Effort) -> tuple[Run[Joint], list[Start]]:
        """The best run, and an account of every start."""
        if suits_one_array((self.x, self.y), self.span):
            return fit_as_one_array((self.x, self.y), self.span, self._y_coordinates, effort)
        runs: list[Run[Array | Joint]]
        if self._in_kernel:
            iteration = OrthogonalIteration((self.x, self.y), self.span, self._y_coordinates)
            flat_runs = self._run_in_kernel(iteration, effort)
            winner = self._winner(flat_runs, effort)
            best = flat_runs[winner].with_model(iteration.model(flat_runs[winner].model))
            runs = list(flat_runs)
        else:
            joint_runs = self._run_in_parallel(effort)
            winner = self._winner(joint_runs, effort)
            best = joint_runs[winner]
            runs = list(joint_runs)
        agrees = agreeing(runs, min(run.loss for run in runs), rounding=ROUGH_FLOOR * self.ssq)

        best = self._polished(best, effort)
        runs[winner] = best
        return best.with_model(self._with_weightless_blocks(best.model, effort)), account_of(runs, agrees, effort)

    def _winner(self, runs: Sequence[Run[object]], effort: Effort) -> int:
        """Among equals the first start wins: it alone says where components go that the loss leaves open."""
        return best_start(runs, share=effort.tol, rounding=ROUGH_FLOOR * self.ssq)

    def _run_in_kernel(self, iteration: OrthogonalIteration, effort: Effort) -> list[Run[Array]]:
        """These starts share one workspace, so they cannot run in parallel."""
        runs = []
        for start in range(effort.n_starts):
            scores = self._tucker1_scores if effort.kind(start) == "svd" else None
            runs.append(iteration.run(scores, effort.generator(start), effort.tol, effort.max_iter))
        return runs

    def _run_in_parallel(self, effort: Effort) -> list[Run[Joint]]:
        operand = self.x.operand
        n_starts = 1 if self._direct else effort.n_starts
        seconds = _SECONDS_A_START + _SECONDS_A_CELL * operand.size
        return run_starts(self._from_start, effort, range(n_starts), seconds=seconds, reads=not operand.in_memory)

    def _from_start(self, init: str, rng: np.random.Generator, tol: float, max_iter: int) -> Run[Joint]:
        random = init == "random"
        scores = self._start_scores(rng, random)
        model = Joint.without_offsets(self.x.start(scores, rng, random), self.y.start(scores, rng, random))
        if self._direct:
            return Run(model, residual_loss((self.x, self.y), model), n_iter=1, converged=True)
        if not self._unconstrained:
            # A rough free fit with mainly positive loadings is a start that constraints on signs do not ruin.
            model = self._alternation.relaxed().run(model, _WARM_UP_TOL, _WARM_UP_SWEEPS).model
            make_loadings_positive(model)
        return self._alternation.run(model, tol, max_iter)

    def _start_scores(self, rng: np.random.Generator, random: bool) -> Array:
        """Orthonormal scores (n, R). Random ones lean toward the strong directions of X."""
        span = self.span
        if not random or self._direct or span.rank <= self._n_scores:
            return span.expand(self._tucker1_scores)
        drawn = span.coordinates(rng.standard_normal((self.x.operand.shape[0], self._n_scores)))
        return span.expand(np.linalg.qr(span.singular_values[:, None] * drawn).Q)

    def _polished(self, best: Run[Joint], effort: Effort) -> Run[Joint]:
        """Go on with the loss from the residuals, if rounding error is what stopped the run."""
        sweeps_left = effort.max_iter - best.n_iter
        if self._direct or sweeps_left <= 0 or not best.needs_finer_loss(effort.tol, self.ssq):
            return best
        return self._alternation.run(best.model, effort.tol, sweeps_left, from_residuals=True).after(best)

    def _with_weightless_blocks(self, model: Joint, effort: Effort) -> Joint:
        """Fit the loadings of a block that has no weight, about which the loss says nothing."""
        for number, block in enumerate((self.x, self.y)):
            if not block.weight:
                model = self._alternation.fit_block(number, model, effort.tol, effort.max_iter)
        return model
