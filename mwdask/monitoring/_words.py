"""The result of a Monitor in words."""

import numpy as np
import pandas as pd
import xarray as xr

_NAMES = {"q": "Q", "t2": "T\N{SUPERSCRIPT TWO}"}


def excess(result: xr.Dataset) -> xr.DataArray:
    """The larger of Q and T2, each over its limit. It is 0 where neither is known."""
    ratios = [_over_limit(result, name) for name in _NAMES]
    return ratios[0].where(ratios[0] > ratios[1], ratios[1])


def _over_limit(result: xr.Dataset, name: str) -> xr.DataArray:
    limit = result[f"{name}_limit"]
    return (result[name] / limit.where(limit > 0)).fillna(0)


def flagged_samples(checked: xr.Dataset) -> pd.DataFrame:
    """From `check`: a row for each with its label and the reason, the furthest out first."""
    (dim,) = checked["q"].dims
    ratios = {title: _over_limit(checked, name).values for name, title in _NAMES.items()}
    furthest_first = np.argsort(-excess(checked).values, kind="stable")
    rows = furthest_first[checked["flagged"].values[furthest_first]]
    reasons = []
    for row in rows:
        passed = [
            f"{title} is {_times(ratio[row])} times its limit" for title, ratio in ratios.items() if ratio[row] > 1
        ]
        reasons.append(" and ".join(passed) or "no cell is observed")
    return pd.DataFrame({dim: checked.get_index(dim)[rows], "why": reasons})


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


def alarms(followed: xr.Dataset) -> pd.DataFrame:
    """From `follow`: a row for each batch, with how far it has come and when it was flagged."""
    dim, along = followed["q"].dims
    times = followed.get_index(along)
    rows = []
    for q, flagged, ratios in zip(
        followed["q"].values, followed["flagged"].values, excess(followed).values, strict=True
    ):
        measured = np.flatnonzero(~np.isnan(q))
        rows.append(
            {
                f"last {along}": times[measured[-1]] if measured.size else "",
                "flagged now": "yes" if measured.size and flagged[measured[-1]] else "",
                "flagged at": _runs(times, flagged),
                "most times the limit": _times(ratios.max()),
            }
        )
    return pd.DataFrame(rows, followed.get_index(dim).rename(dim))


def _runs(times: pd.Index, flagged: np.ndarray, most: int = 4) -> str:
    """Such as "12, 57 to 65"."""
    changes = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    runs = []
    for first, after in changes.reshape(-1, 2):
        runs.append(str(times[first]) if after == first + 1 else f"{times[first]} to {times[after - 1]}")
    return ", ".join(runs[:most]) + (f" and {len(runs) - most} more" if len(runs) > most else "")
