"""What the name of a file says about the measurement in it. Horiba's Aqualog writes several for each sample."""

import re

_PROCESSED = re.compile(r"(?i:sample\s*-\s*blank|processed graph)|PEM$")
_AQUALOG_BLANK = re.compile(r"(?i:waterfall plot blank)|BEM$")
_ABSORBANCE = re.compile(r"(?i:(?<![a-z])(?:abs|absorbance|uv)(?![a-z]))|ABS$")
_TRANSMITTANCE = re.compile(r"(?i:% ?T|transmi(?:ttance|ssion))|PCT$")


def is_processed(name: str) -> bool:
    """Whether the instrument has subtracted the blank from this matrix."""
    return bool(_PROCESSED.search(name))


def is_aqualog_blank(name: str) -> bool:
    return bool(_AQUALOG_BLANK.search(name)) and not is_processed(name)


def is_absorbance(name: str) -> bool:
    return bool(_ABSORBANCE.search(name))


def is_transmittance(name: str) -> bool:
    return bool(_TRANSMITTANCE.search(name))
