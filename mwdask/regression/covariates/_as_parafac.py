"""Covariates regression of complete blocks with a PARAFAC structure for X, as one PARAFAC model.

In the coordinates of the column space of X the scores are free. Y is put into a corner of the same array, beyond the
last label of every mode of variables, and the cells between the two blocks are missing. The loadings of the new labels
are then those of Y, and all that makes `ParafacSolver` quick serves here too.
"""

import numpy as np

from mwdask.arrays._algebra import Array
from mwdask.arrays._multilinear import Multilinear
from mwdask.arrays._operand import Operand, compact
from mwdask.constraints._rules import Rules
from mwdask.decomposition.parafac._solver import ParafacSolver
from mwdask.fitting._iteration import Run
from mwdask.fitting._search import best_of_starts
from mwdask.fitting._starts import Effort, Start
from mwdask.regression._span import Span
from mwdask.regression.covariates._alternation import Blocks, total_ssq
from mwdask.regression.covariates._parameters import Joint


def suits_one_array(blocks: Blocks, span: Span) -> bool:
    x, y = blocks
    are_plain = all(block.operand.uniform and block.operand.in_memory and block.weight > 0 for block in blocks)
    has_only_bounds = all(rules is None or rules.box for rules in x.structure.rules)
    is_y_free = y.structure.unfolded and y.structure.free
    return are_plain and x.structure.parafac and has_only_bounds and is_y_free and span.rank >= x.structure.n_scores


def fit_as_one_array(
    blocks: Blocks, span: Span, y_coordinates: Array, effort: Effort
) -> tuple[Run[Joint], list[Start]]:
    """`y_coordinates` (r, M) is Y in the span's coordinates. Returns the best run, and an account of every start."""
    x, y = blocks
    assert span.x_coordinates is not None
    n_scores = x.structure.n_scores
    sizes = x.operand.shape[1:]
    x_root = np.sqrt(x.largest_weight)
    few_columns = np.linalg.qr(y_coordinates.T).R.T  # with the same cross-products of the samples
    joined = _joined(x_root * span.x_coordinates.reshape(span.rank, *sizes), np.sqrt(y.largest_weight) * few_columns)

    rules = [Rules(span.rank, n_scores)]
    for own, size in zip(x.structure.rules[1:], joined.shape[1:], strict=True):
        assert own is not None
        rules.append(own.with_free_rows(size))
    best, starts = best_of_starts(ParafacSolver(n_scores, tuple(rules)), joined, effort)

    coordinates = best.model.factor(0) / x_root
    scores = span.expand(coordinates)
    x_model = Multilinear((scores, *(F[:size].copy() for F, size in zip(best.model.matrices[1:], sizes, strict=True))))
    lengths = np.linalg.norm(coordinates, axis=0)
    lengths[lengths == 0] = 1.0
    y_core = np.linalg.lstsq(coordinates / lengths, y_coordinates)[0] / lengths[:, None]
    response_shape = y.operand.shape[1:]
    y_model = Multilinear((scores, *[None] * len(response_shape)), y_core.reshape(n_scores, *response_shape))

    beyond_span = max(total_ssq(blocks) - joined.ssq, 0.0)
    run = Run(Joint.without_offsets(x_model, y_model), best.loss + beyond_span, best.n_iter, best.converged)
    return run, [start._replace(loss=start.loss + beyond_span) for start in starts]


def _joined(X: Array, Y: Array) -> Operand:
    """Y gets one new label in each mode of variables, and in the last as many as it has columns."""
    n_rows, *sizes = X.shape
    joined_sizes = [size + 1 for size in sizes[:-1]] + [sizes[-1] + Y.shape[1]]
    of_x = (slice(None), *(slice(size) for size in sizes))
    of_y = (slice(None), *sizes[:-1], slice(sizes[-1], None))
    values = np.zeros((n_rows, *joined_sizes))
    values[of_x] = X
    values[of_y] = Y
    weights = np.zeros((1, *joined_sizes))
    weights[of_x] = 1.0
    weights[of_y] = 1.0
    return Operand(values, compact(weights))
