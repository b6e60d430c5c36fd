"""The one way in which kernels are compiled: serial, without the GIL, and cached on disk."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Plain fastmath=True would delete the tests for NaN and infinity. Kernels allocate nothing, so they
# do without reference counting (_nrt), which takes a third of the time to compile.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False}
_CACHE_FAULTS = OSError, EOFError, UnpicklingError  # a full disk, a folder that is gone, a file that was cut short


class _OptionalCache(FunctionCache):
    """A cache that cannot be read or written costs the time to compile, and nothing else."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*_CACHE_FAULTS):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(*_CACHE_FAULTS):
            super().save_overload(sig, data)


@cache
def _digest(module: str) -> str:
    """A fingerprint of a kernel module and of every kernel module that it imports."""
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    imported = re.findall(rb"^from mwdask_kernels\.(\w+) import", source, flags=re.MULTILINE)
    return sha256(source + "".join(_digest(name.decode()) for name in imported).encode()).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile `function` on its first call.

    Numba's cache misses edits to a callee in another file. It names its files after
    ``__qualname__``, so a fingerprint there makes an upgrade compile afresh.
    """
    function.__qualname__ += "_" + _digest(function.__module__.rpartition(".")[2])
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable: compile in every process
        compiled._cache = _OptionalCache(function)  # as cache=True does with Numba's own class
    return compiled


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` now, for kernels to call by its address. So it is not compiled again into each of them."""
    function.__qualname__ += "_" + _digest(function.__module__.rpartition(".")[2])
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy", _nrt=False)(function)
    except (RuntimeError, *_CACHE_FAULTS):
        return numba.cfunc(signature, error_model="numpy", _nrt=False)(function)


def helper(function: Function) -> Function:
    """A function that only kernels call. It compiles faster, since Python needs no way in."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


@numba.extending.intrinsic
def short_loops(typing: Any) -> Any:
    """Declare that the calling function's loops are too short to gain from unrolling or vectorising.

    Numba optimises a function again inside each of its callers, so this shortens the time to compile.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("optsize")

    return numba.types.void(), generate
