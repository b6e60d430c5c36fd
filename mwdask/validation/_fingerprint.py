"""What a store compares, to tell whether a study is the one that it holds."""

from sklearn.base import BaseEstimator

from mwdask._types import Data, SampleLabels, Weights
from mwdask.runner._journal import Fingerprint
from mwdask.validation._digest import digests
from mwdask.validation._user_code import code_digest


def study_fingerprint(
    kind: str,
    model: BaseEstimator,
    X: Data,
    y: Data | None,
    weights: Weights | None,
    cv: object = None,
    groups: SampleLabels | None = None,
) -> Fingerprint:
    """What must be the same for a study to go on in a store."""
    parts = {"kind": kind, "data": [X, y, weights], "model": model, "splits": [cv, groups]}
    return Fingerprint({name: digests(part) for name, part in parts.items()}, code_digest([model, cv]))
