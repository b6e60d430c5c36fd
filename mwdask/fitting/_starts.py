"""Fit from several starts, pick the best, and keep an account of all. Every iterative model does so through this."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mwdask._settings import MOST_REPEATS, not_negative, seed_from, whole_number
from mwdask._types import Seed
from mwdask.arrays._compressed import Compressed
from mwdask.fitting._iteration import Run
from mwdask.fitting._solver import GivenLoadings
from mwdask.runner._run import run

SHORTEST_SEARCH = 100  # a smaller max_iter is spent on the data alone, so that each sweep can be followed
AGREEMENT = 1e-5  # the relative difference of the loss within which two starts are as good

_COMPRESSION_STREAM = 2**32  # beyond the number of any start

Solution = TypeVar("Solution")
FitFromStart = Callable[[str, np.random.Generator, float, int], Run[Solution]]  # of init, rng, tol and max_iter


class Rough(NamedTuple):
    """How a fit that is only compared with others may save work. It must be of a multilinear model."""

    cells: int  # that its polishing may sweep in all, so that a small array gets many sweeps and a large one none
    core: Compressed | None = None  # a compression of the standardised data that several sizes share


class Effort(NamedTuple):
    """How to start, and how long to go on."""

    init: str | GivenLoadings  # the name of the first start, or the user's loadings
    n_starts: int
    tol: float
    max_iter: int
    seed: int
    hasty: bool = False  # polish only the best solution of the search
    rough: Rough | None = None  # if a search on the compressed data is enough

    @classmethod
    def checked(cls, init: str | GivenLoadings, n_starts: int, tol: float, max_iter: int, seed: Seed) -> "Effort":
        """From an estimator's settings."""
        return cls(
            init,
            whole_number(n_starts, "n_starts", most=MOST_REPEATS),
            not_negative(tol, "tol"),
            whole_number(max_iter, "max_iter"),
            seed_from(seed),
        )

    def kind(self, start: int) -> str:
        """How the start with this number begins."""
        first = self.init if isinstance(self.init, str) else "user"
        if start == 0 or first == "orthogonal":
            return first
        return "random"

    def generator(self, start: int) -> np.random.Generator:
        """The random numbers of one start, which do not depend on where or when it runs."""
        return np.random.default_rng([self.seed, start])

    def compression_generator(self) -> np.random.Generator:
        return self.generator(_COMPRESSION_STREAM)


class Start(NamedTuple):
    """A row of ``starts_``."""

    init: str
    loss: float
    n_iter: int
    converged: bool
    agrees: bool


def run_starts(
    fit: FitFromStart[Solution], effort: Effort, numbers: range, *, seconds: float, reads: bool = False
) -> list[Run[Solution]]:
    """Fit from the starts with these numbers, in parallel. `seconds` and `reads` are as for `runner.run`."""
    return run(_run_start, (fit, effort), numbers, seconds=seconds, title="starts", reads=reads)


def _run_start(shared: tuple[FitFromStart[Solution], Effort], start: int) -> Run[Solution]:
    fit, effort = shared
    return fit(effort.kind(start), effort.generator(start), effort.tol, effort.max_iter)


def is_as_low(loss: float, lowest: float, share: float, rounding: float) -> bool:
    """Whether a loss exceeds the lowest by no more than a share of it, and rounding error."""
    return loss - lowest <= share * lowest + rounding


def best_start(runs: Sequence[Run[object]], share: float = 0.0, rounding: float = 0.0) -> int:
    """The number of the first start whose loss is as low as any."""
    lowest = min(range(len(runs)), key=lambda start: runs[start].loss)
    equals = (start for start in range(lowest) if is_as_low(runs[start].loss, runs[lowest].loss, share, rounding))
    return next(equals, lowest)


def agreeing(runs: Sequence[Run[object]], lowest: float, rounding: float) -> list[bool]:
    """For each start, whether it did as well as the best."""
    return [is_as_low(result.loss, lowest, AGREEMENT, rounding) for result in runs]


def account_of(runs: Sequence[Run[object]], agrees: Sequence[bool], effort: Effort) -> list[Start]:
    return [
        Start(effort.kind(start), result.loss, result.n_iter, bool(result.converged), agrees[start])
        for start, result in enumerate(runs)
    ]


def sharing_gain(starts: Sequence[Start], gain: float) -> list[Start]:
    """After the best start has gone on alone. Those that agree with it found its solution, and would gain as much."""
    return [start._replace(loss=start.loss - gain) if start.agrees else start for start in starts]


def starts_table(starts: Sequence[Start]) -> pd.DataFrame:
    return pd.DataFrame(starts, columns=list(Start._fields)).rename_axis("start")


def starts_in(table: pd.DataFrame) -> list[Start]:
    """The inverse of `starts_table`."""
    return [Start(*row) for row in table[list(Start._fields)].itertuples(index=False)]
