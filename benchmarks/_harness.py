"""Time mwdask beside a peer, in one process and at the same accuracy."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import xarray as xr

from benchmarks._data import data_folder

SAME_LOSS = 1e-6
# These two hold OpenBLAS to old kernels, which would slow the peers.
PLAIN_BLAS = {key: value for key, value in os.environ.items() if key not in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")}

Result = TypeVar("Result")


class Outcome(NamedTuple):
    """What a case returns. `floor` and `aim` are ratios; `note` says how the peer was run."""

    title: str
    peer: str
    peer_seconds: float
    our_seconds: float
    floor: float
    aim: float | None
    note: str = ""


def real(name: str) -> xr.Dataset:
    return xr.load_dataset(data_folder() / f"{name}.nc", engine="scipy")


def timed(function: Callable[[], Result], repeats: int = 5, warm: bool = True) -> tuple[float, Result]:
    """The shortest time of several calls, and the result."""
    result, best = function() if warm else None, float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def require_same_loss(ours: float, best: float) -> None:
    if not ours <= best * (1 + SAME_LOSS):
        raise RuntimeError(f"mwdask stopped at a loss of {ours!r}, above the best known {best!r}")
