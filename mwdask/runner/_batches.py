"""Several fits to a task, so that the scheduler costs little beside them. Threads and clusters both work so."""

import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from mwdask.runner._threads import as_task, check_cancelled

Shared = TypeVar("Shared")  # what all the fits of a study need, such as the data
Item = TypeVar("Item")  # what tells one fit from the others
Result = TypeVar("Result")  # of one fit

BatchReceiver = Callable[[int, list[Result]], None]  # takes the position of a batch's first item, and its results

BATCH_SECONDS = 0.25  # far above the scheduler's millisecond, short enough to balance
SHORTEST_ITEM_SECONDS = 1e-6  # in place of an estimate of zero
_BATCHES_PER_THREAD = 8  # at least, so that the threads end together


def batch_size(count: int, seconds: float, threads: int, batch_seconds: float = BATCH_SECONDS) -> int:
    """The items in a task, when there are `count` in all and each takes about `seconds`."""
    long_enough = int(batch_seconds / max(seconds, SHORTEST_ITEM_SECONDS))
    balanced = count // (_BATCHES_PER_THREAD * threads)
    return max(1, min(long_enough, balanced))


def run_batch(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    stop: threading.Event | None = None,
) -> list[Result]:
    """The results of some items, computed in this thread as one task, which `stop` cancels."""
    results = []
    with as_task(stop or threading.Event()):
        for item in items:
            check_cancelled()
            results.append(function(shared, item))
    return results
