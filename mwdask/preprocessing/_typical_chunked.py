"""Judge all the samples of a chunked array in one pass, by the typical model of some of them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mwdask.arrays._algebra import Array, Window
from mwdask.arrays._blocks import Piece
from mwdask.arrays._chunked import Chunked
from mwdask.arrays._operand import Operand
from mwdask.preprocessing._gappy import regress_on_products
from mwdask.preprocessing._typical import Typical, loadings_for_others, typical_model
from mwdask.preprocessing._usual import usual_squares


def typical_of_all(operand: Chunked, part: Array) -> tuple[Array, Typical, Array]:
    """`part` holds some samples, with NaN in their gaps. Weights count only where they are zero.

    Returns the positions of the samples that are not empty, their model, and the mean square of each.
    """
    matrix = part.reshape(len(part), -1)
    has_values = np.nan_to_num(matrix) != 0
    seen = has_values.any(axis=0)
    matrix = matrix[np.ix_(has_values.any(axis=1), seen)]
    loadings = loadings_for_others(matrix, typical_model(matrix))
    design = np.zeros((len(loadings), len(seen)))
    design[:, seen] = loadings
    shape = part.shape[1:]
    sums = operand.sum_blocks(partial(_products, design.reshape(-1, *shape), seen.reshape(1, *shape)))

    rows = np.flatnonzero(sums["ssq"])
    gram, rhs, ssq, counts = (sums[name][rows] for name in ("gram", "rhs", "ssq", "counts"))
    scores, squares = regress_on_products(gram, rhs, ssq, counts)
    sizes = np.sqrt(np.vecdot(scores, scores) / loadings.shape[1])
    return rows, Typical(loadings, scores, squares, sizes, usual_squares(squares, sizes)), ssq / counts


def _products(design: Array, seen: Array, block: Operand, window: Window) -> Iterator[Piece]:
    variables = (slice(None), *window[1:])
    is_used = (block.weights > 0) & seen[variables]
    block = Operand(block.data * is_used, is_used)
    gram, rhs = block.normal_equations(0, design[variables])
    first = window[0].start
    yield "gram", (first, 0, 0), np.broadcast_to(gram, (len(rhs), *gram.shape[1:]))
    yield "rhs", (first, 0), rhs
    yield "ssq", (first,), block.sample_squares()
    yield "counts", (first,), block.counts()[0]
