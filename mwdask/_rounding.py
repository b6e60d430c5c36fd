"""The numbers along a dim, rounded as a person would write them."""

import numpy as np

# Significant digits of the numbers along a dim.
_FEWEST_DIGITS = 3
_SHORT_DIGITS = 5
_MOST_DIGITS = 15
_PLAIN_DIGITS = 7
_SINGLE_PRECISION = 1.2e-7
_LARGEST_ERROR = 0.1  # of the smallest step between them


def significant_digits(values: np.ndarray) -> int:
    """As many as short numbers such as 1102.5 were written with. For others, the fewest that keep them apart."""
    distinct = np.unique(values[np.isfinite(values)]).astype(float)
    if (distinct == distinct.round()).all():  # they may be names
        return _MOST_DIGITS
    magnitudes = 10 ** np.floor(np.log10(np.abs(distinct), where=distinct != 0, out=np.zeros_like(distinct)))
    mantissas = distinct / magnitudes
    if np.allclose(mantissas, mantissas.round(_SHORT_DIGITS - 1), rtol=_SINGLE_PRECISION, atol=0):
        return _SHORT_DIGITS
    steps = np.diff(distinct)
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS):
        errors = np.abs(mantissas.round(digits - 1) * magnitudes - distinct)
        if not steps.size or errors.max() <= _LARGEST_ERROR * steps.min():
            return digits
    return _MOST_DIGITS


def rounded(number: float, digits: int) -> str:
    """Without an exponent, unless it is very large or very small."""
    return f"{float(f'{number:.{digits}g}'):.{max(digits, _PLAIN_DIGITS)}g}"
