"""What screening reports, and the data as they go through its checks."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mwdask._types import Label
from mwdask.arrays._algebra import Array
from mwdask.arrays._layout import Layout
from mwdask.preprocessing._base import Transformer

CHECKS = ("scatter", "saturation", "spikes", "slices", "blanks", "outliers", "sizes", "noise")


class Finding(NamedTuple):
    """A row of ``findings``."""

    kind: str
    where: str
    evidence: str
    action: str


def findings_table(findings: Sequence[Finding]) -> pd.DataFrame:
    return pd.DataFrame(findings, columns=list(Finding._fields), dtype=object)


def findings_in_words(findings: pd.DataFrame) -> str:
    """A line for each."""
    if findings.empty:
        return "Screening found nothing that would mislead a model."
    rows = findings.itertuples(index=False)
    return "\n".join(
        f"{kind.capitalize()} ({where}): {evidence}. Action: {action}." for kind, where, evidence, action in rows
    )


@dataclass
class Examination:
    """Each check reads `values`, notes what it finds, and mends them for the next."""

    values: Array  # with the samples first; a Dask array stays one
    layout: Layout
    skipped: Collection[str]  # the `CHECKS` that the user does not want
    protected: Collection[int]  # the samples that the user wants to keep
    may_normalise: bool
    is_nonnegative: bool = False  # known once the samples are checked
    weights: Array | None = None  # of the samples, if their noise differs much
    findings: list[Finding] = field(default_factory=list)
    steps: list[Transformer] = field(default_factory=list)
    set_aside: dict[int, str] = field(default_factory=dict)  # the kind of finding, by the sample's position

    @property
    def kept(self) -> Array:
        """The positions of the samples that are not set aside."""
        return np.delete(np.arange(len(self.values)), list(self.set_aside))

    @property
    def left_out(self) -> tuple[Label, ...]:
        return tuple(self.layout.index(self.layout.sample_dim)[sorted(self.set_aside)].tolist())

    @property
    def sample_dim(self) -> str | None:
        """As a step takes it."""
        return None if self.layout.sample_dim == self.layout.dims[0] else self.layout.sample_dim

    def note(self, kind: str, where: str, evidence: str, action: str) -> None:
        self.findings.append(Finding(kind, where, evidence, action))

    def mended_by(self, step: Transformer) -> Array:
        """Fit a step to the data, and apply it."""
        mended = step.fit_transform(self.layout.label(self.values))
        assert isinstance(mended, xr.DataArray)
        return mended.data.transpose(self.layout.inward)

    def recommend(self, step: Transformer) -> None:
        self.values = self.mended_by(step)
        self.steps.append(step)

    def leave_out(self, sample: int, kind: str, evidence: str) -> None:
        is_protected = sample in self.protected
        if not is_protected:
            self.set_aside[sample] = kind
        action = "none, since you keep it" if is_protected else "set it aside"
        self.note(kind, self.layout.describe(0, sample), evidence, action)

    def name_cells(self, cells: Array, most: int = 3) -> str:
        """Where the first few cells of a mask are."""
        positions = np.argwhere(cells)
        named = [" ".join(self.layout.describe(axis, at) for axis, at in enumerate(cell)) for cell in positions[:most]]
        more = f"; and {len(positions) - most} more" if len(positions) > most else ""
        return "; ".join(named) + more
