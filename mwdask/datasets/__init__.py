"""Labelled data to learn and test with: simulations with known truth, and real data sets."""

from mwdask.datasets._real import kinetic, nylon, pectin
from mwdask.datasets._simulated import fluorescence, parafac, tucker

__all__ = ["fluorescence", "kinetic", "nylon", "parafac", "pectin", "tucker"]
