"""What `mwdask monitor` builds, prints and writes."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline

from mwdask._storable import export_state
from mwdask._types import Mode
from mwdask.arrays._labelled import take_labels
from mwdask.cli._command_line import command_line
from mwdask.cli._console import Description, say
from mwdask.cli._describe import describe_model
from mwdask.cli._files import refuse_overwriting
from mwdask.cli._limits import monitor_of
from mwdask.cli._results import make_folder
from mwdask.fitting._pipelines import unwrap
from mwdask.fluorescence._correct import Corrected
from mwdask.io._output import write_text
from mwdask.io._store import save
from mwdask.monitoring._monitor import Monitor
from mwdask.monitoring._words import alarms, flagged_samples
from mwdask.preprocessing import AlignBatches
from mwdask.view._settings import sample_dim_of

_STORE = "monitor.zarr"
_REPORT = "monitor.html"


def aligning(model: BaseEstimator, X: xr.DataArray, along: Mode, indicator: str | None) -> BaseEstimator:
    """The model after an `AlignBatches`. `indicator` spells a label of X, whatever its type."""
    sample_dim = sample_dim_of(model)
    layout = take_labels(X, sample_dim).layout
    time = layout.modes[layout.axis(along, "--along")]
    by_text = {str(label): label for dim in layout.modes[1:] if dim != time for label in layout.index(dim)}
    label = None if indicator is None else by_text.get(indicator, indicator)
    return make_pipeline(AlignBatches(along, indicator=label, sample_dim=sample_dim), *unwrap(model).steps)


def with_corrections(monitor: Monitor, samples: Corrected) -> Monitor:
    """A monitor of the corrected samples as one that takes raw ones."""
    state = export_state(monitor)
    if state is None or not samples.steps:
        return monitor
    return monitor_of(samples.with_model(monitor.model_), state).set_params(alpha=monitor.alpha, cv=monitor.cv)


def prepare_folder(out: Path) -> None:
    """Make it. Find out before the work if the results cannot be written."""
    make_folder(out, stores=[out / _STORE], files=[out / _REPORT])


def write_folder(out: Path, monitor: Monitor, title: str, notes: Sequence[str]) -> None:
    save(monitor, out / _STORE)
    say(f"Wrote {out / _STORE}")
    write_page(out / _REPORT, monitor, None, title, notes)


def write_page(
    file: Path, monitor: Monitor, X: xr.DataArray | None, title: str, notes: Sequence[str], is_running: bool = False
) -> None:
    from mwdask.report._report import render  # it is slow to import

    refuse_overwriting([file])
    write_text(render(monitor, X, None, title=title, notes=notes, command=command_line(), is_running=is_running), file)
    say(f"Wrote {file}")


def describe_monitor(monitor: Monitor) -> Description:
    model = describe_model(monitor.model_)
    left_out = monitor.left_out_
    if "flagged" not in left_out:
        return model
    limits = {name: float(left_out[name]) for name in ("q_limit", "t2_limit")}
    flagged = flagged_samples(left_out)
    lines = [model.text, f"limit of Q: {limits['q_limit']:.5g}", f"limit of T2: {limits['t2_limit']:.5g}"]
    lines.append(f"{len(flagged)} of {len(left_out['q'])} good samples are flagged when they are left out.")
    if len(flagged):
        lines.append(flagged.to_string(index=False))
    return Description("\n".join(lines), {**model.facts, **limits, "flagged": flagged.iloc[:, 0].to_numpy()})


def with_contributions(result: xr.Dataset, parts: xr.Dataset) -> xr.Dataset:
    """The parts of Q and T2 as further variables of a result."""
    return result.assign({f"{name}_contribution": parts[name] for name in ("q", "t2") if name in parts})


def describe_checked(result: xr.Dataset, table: pd.DataFrame) -> Description:
    """The text has a row for each sample or batch, and the facts have every value."""
    facts: dict[str, object] = {"samples": table.index.get_level_values(0).unique()}
    facts |= {str(name): values.values for name, values in result.items()}
    if "scores" in result:
        facts["times"] = result.get_index(result["q"].dims[1])
        return Description(alarms(result).to_string(), facts)
    lines = [table.drop(columns=["q_limit", "t2_limit"], errors="ignore").to_string(float_format="{:.5g}".format)]
    if "flagged" in result:
        limits = f"The limits are {float(result['q_limit']):.5g} for q and {float(result['t2_limit']):.5g} for t2."
        lines += ["", f"{int(result['flagged'].sum())} of {len(table)} samples are flagged. {limits}"]
    return Description("\n".join(lines), facts)
