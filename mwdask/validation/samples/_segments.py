"""The segments on which the candidates of a regression are tested."""

from dataclasses import replace

import numpy as np

from mwdask._settings import seed_from, whole_number
from mwdask.arrays._algebra import Array
from mwdask.validation.samples._procrustes import Procrustes, cv_or_blinds, is_local
from mwdask.validation.samples._samples import Samples


class SampleSegments:
    """A `cv`, applied to some samples.

    Attributes
    ----------
    rows : ndarray
        The positions of the usable samples.
    splits : list of Split
        With `Procrustes`, those from which the pseudo-validation set is made.
    tests : list of ndarray
        The samples that each segment predicts. A pseudo-validation set is one segment, of all the usable samples.
    procrustes : Procrustes or None
        With a fixed seed, so that all candidates get the same set.
    """

    def __init__(self, samples: Samples, cv: object) -> None:
        self.samples = samples
        self.rows = np.flatnonzero(samples.usable)
        self.procrustes: Procrustes | None = None
        if isinstance(cv, Procrustes):
            is_local(cv.scope)  # a wrong setting is the user's error, and must not be recorded as a candidate's
            whole_number(cv.n_components, "n_components of Procrustes")
            self.procrustes = replace(cv, random_state=seed_from(cv.random_state))
            cv = cv_or_blinds(cv.cv)
        self.splits = samples.splits(cv)
        self.tests = [split.test for split in self.splits] if self.procrustes is None else [self.rows]

    @property
    def fewest_training(self) -> int:
        """The number of samples in the smallest training set."""
        return min(split.n_training(len(self.rows)) for split in self.splits)

    def training(self, segment: int) -> Array:
        """The positions of the training samples of one of the `splits`."""
        return self.splits[segment].training(self.samples.usable)
