"""scikit-learn's `set_output`, for transformers whose data can have more modes than a table."""

from collections.abc import Callable
from functools import wraps
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from mwdask._settings import one_of

Transformed: TypeAlias = xr.DataArray | pd.DataFrame | np.ndarray


class FrameOutput(TransformerMixin):
    """Base of everything that has `transform`."""

    # `clone` copies the attribute of this name. Having it also keeps scikit-learn's global setting from applying.
    _sklearn_output_config: dict[str, str] = {"transform": "default"}  # noqa: RUF012 - it is replaced, never changed

    def __init_subclass__(cls, **options: object) -> None:
        """scikit-learn's own wrapping would lose the samples' labels, and fail on three modes."""
        super().__init_subclass__(auto_wrap_output_keys=None, **options)
        for name in ("transform", "fit_transform"):
            if name in vars(cls):
                setattr(cls, name, _giving_frames(vars(cls)[name]))

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose what `transform` and `fit_transform` return.

        Parameters
        ----------
        transform : {"default", "pandas"}, optional
            With "pandas" a result with two modes is a DataFrame. One with more stays as it is. None changes nothing.

        Returns
        -------
        self
        """
        if transform is not None:
            self._sklearn_output_config = {"transform": one_of(transform, "transform", ("default", "pandas"))}
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> np.ndarray:
        """Name the columns of the result of `transform`, or of its unfolding.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the input's columns, which a step that keeps the columns passes on.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        return np.array(self._column_names(input_features), object)

    def _column_names(self, input_features: ArrayLike | None) -> list[str]:
        raise NotImplementedError

    def _as_output(self, result: Transformed, X: object) -> Transformed:
        if self._sklearn_output_config["transform"] == "default" or result.ndim != 2:
            return result
        return self._as_frame(result, X)

    def _as_frame(self, result: Transformed, X: object) -> pd.DataFrame:
        """With the labels of the rows, if there are any, and the names of the columns."""
        rows = None
        if isinstance(result, xr.DataArray):
            rows = result.get_index(result.dims[0])
        elif isinstance(result, pd.DataFrame):
            rows = result.index
        elif isinstance(X, pd.DataFrame) and len(X) == len(result):
            rows = X.index
        return pd.DataFrame(np.asarray(result), rows, self.get_feature_names_out())


def _giving_frames(method: Callable[..., Transformed]) -> Callable[..., Transformed]:
    @wraps(method)
    def transform(self: FrameOutput, X: object, *arguments: object, **options: object) -> Transformed:
        return self._as_output(method(self, X, *arguments, **options), X)

    return transform
