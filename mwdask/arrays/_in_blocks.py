"""An array in memory that is read as a chunked one is, so that a pass over it needs no copy of its size."""

from collections.abc import Hashable

from mwdask.arrays._algebra import Array
from mwdask.arrays._blocks import Job, sum_over_blocks_in_memory
from mwdask.arrays._chunked import AnyOperand, Chunked
from mwdask.arrays._multilinear import Parameters
from mwdask.arrays._operand import Operand


class InBlocks(Chunked):
    """It has no `take`."""

    def __init__(self, operand: Operand) -> None:
        self._begin(operand.shape, operand.weights)
        self._operand = operand

    def sum_blocks(self, job: Job) -> dict[Hashable, Array]:
        return sum_over_blocks_in_memory(self._operand, self._steps, job)


def sample_losses(operand: AnyOperand, model: Parameters) -> Array:
    """The weighted sum of squared residuals of each sample."""
    blocks = InBlocks(operand) if operand.in_memory else operand
    return blocks.residuals(model).sample_squares()
