"""How large the batches for a cluster are, and how many wait. Both follow its size, and the fits' measured time."""

from math import ceil

from mwdask.runner._batches import BATCH_SECONDS, SHORTEST_ITEM_SECONDS, batch_size

_DRIVER_SECONDS = 0.02  # for each batch: about three times what the driver and the scheduler spend on it
_LEAST_AHEAD = 3  # batches submitted for each thread
# An adaptive cluster asks for one worker for every 5 s of work that waits. With this much a thread it grows fourfold.
_SECONDS_AHEAD = 20.0


class Pace:
    """`guess` is at the seconds of one item. It counts as one measured item."""

    def __init__(self, n_items: int, guess: float) -> None:
        self._n_items = n_items
        self._seconds = guess
        self._count = 1

    def record(self, n_items: int, seconds: float) -> None:
        self._seconds += seconds
        self._count += n_items

    @property
    def _seconds_an_item(self) -> float:
        return self._seconds / self._count

    def batch_size(self, n_left: int, threads: int) -> int:
        """Batches shrink as the work runs out, but stay long enough that one driver can feed all the threads."""
        seconds = max(self._seconds_an_item, SHORTEST_ITEM_SECONDS)
        fed_seconds = _DRIVER_SECONDS * threads
        balanced = batch_size(n_left, seconds, threads, max(BATCH_SECONDS, fed_seconds))
        two_for_each_thread = self._n_items // (2 * threads)
        return max(balanced, min(int(fed_seconds / seconds), two_for_each_thread))

    def n_ahead(self, size: int, threads: int) -> int:
        """The number of batches of that size that should be submitted and unfinished."""
        seconds = max(size * self._seconds_an_item, BATCH_SECONDS)
        return threads * max(_LEAST_AHEAD, ceil(_SECONDS_AHEAD / seconds))
