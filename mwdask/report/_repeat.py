"""The Python that repeats a result."""

import re

from sklearn.base import clone

from mwdask._display import call_of
from mwdask._public import LAZY_NAMES
from mwdask.constraints import __all__ as constraint_names
from mwdask.fitting._pipelines import AnyModel
from mwdask.monitoring._monitor import Monitor
from mwdask.preprocessing import __all__ as step_names
from mwdask.selection._selection import Selection
from mwdask.view._settings import is_classification, is_regression

_HOMES = {
    "mwdask": LAZY_NAMES,
    "mwdask.constraints": constraint_names,
    "mwdask.preprocessing": step_names,
    "sklearn.pipeline": ["Pipeline"],
}
_CALLED = re.compile(r"(?<![\w.])(\w+)\(")
_ARRAY = re.compile(r"<[^<>]*\d>")  # as `call_of` shortens one


def python_for(result: AnyModel) -> str:
    """With the imports of our own names. It is empty for a selection that does not know its call."""
    if isinstance(result, Selection):
        call = result.call
    else:
        model = result
        if isinstance(result, Monitor):  # its setting may hold a search, which it does not repeat
            model = result.model_
            result = clone(result).set_params(model=model)
        data = "X, y" if is_regression(model) or is_classification(model) else "X"
        call = f"{call_of(result)}.fit({data})"
    if not call:
        return ""
    called = set(_CALLED.findall(call))
    imports = []
    for module, names in _HOMES.items():
        used = sorted(called.intersection(names))
        if used:
            imports.append(f"from {module} import {', '.join(used)}")
    note = (
        ["# Put your own arrays in the place of those that are given as <their sizes>."] if _ARRAY.search(call) else []
    )
    return "\n".join([*imports, "", *note, f"result = {call}"])
