"""What is read from a model of excitation-emission matrices."""

from mwdask.fluorescence._fmax import fmax

__all__ = ["fmax"]
