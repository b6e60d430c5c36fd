"""Small fits that between them call every kernel, with every type of argument."""

from collections.abc import Callable

import numpy as np

import mwdask as mw
from mwdask.arrays._algebra import Array
from mwdask.arrays._operand import LARGE
from mwdask.constraints import Increasing, Smooth, Unimodal


def _array(shape: tuple[int, ...] = (30, 40, 24)) -> Array:
    return mw.datasets.parafac(shape, 2, noise=0.05).X.values


def _parafac() -> None:
    X = _array()
    mw.PARAFAC(2, n_starts=1).fit(X)
    X.flat[::7] = np.nan
    mw.PARAFAC(2, constraints="nonneg", n_starts=1).fit(X)


def _large_arrays() -> None:
    X = np.random.default_rng(0).random((LARGE // 128**2, 128, 128))
    for values in (X, X.astype(np.float32)):
        mw.PARAFAC(2, n_starts=1, max_iter=2).fit(values)


def _constraints() -> None:
    X = _array((8, 12, 6))
    for constraints in ([Unimodal()], [Increasing(), Smooth()], [mw.constraints.Closure()]):
        mw.PARAFAC(2, constraints={1: ["nonneg", *constraints]}, n_starts=1, max_iter=3).fit(X)


def _parafac2() -> None:
    for constraints in (None, "nonneg"):
        mw.PARAFAC2(2, constraints=constraints, n_starts=1).fit(np.abs(_array((6, 12, 8))))


def _tucker() -> None:
    X = _array()
    mw.Tucker(2, n_starts=1).fit(X)
    X.flat[::7] = np.nan
    mw.Tucker(2, n_starts=1).fit(X)


def _covariates() -> None:
    X = _array((12, 6, 5))
    mw.CovariatesRegression(mw.Tucker(2), n_starts=1).fit(X, X[:, 0, 0])


SMALL_FITS: dict[str, Callable[[], None]] = {
    "PARAFAC": _parafac,
    "large arrays": _large_arrays,
    "constraints": _constraints,
    "PARAFAC2": _parafac2,
    "Tucker": _tucker,
    "covariates regression": _covariates,
}
