"""A study of excitation-emission matrices: their corrections, their indices, and what is read from their model."""

from mwdask.fluorescence._absorbance import absorbance_indices
from mwdask.fluorescence._correct import Corrected, correct
from mwdask.fluorescence._fmax import fmax
from mwdask.fluorescence._indices import indices
from mwdask.fluorescence._match import match

__all__ = ["Corrected", "absorbance_indices", "correct", "fmax", "indices", "match"]
