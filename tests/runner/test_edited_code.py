"""A store gives back only the fits of the code that the user has now."""

import subprocess
import sys
import threading
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import mwdask as mw
from mwdask.runner._journal import records

DATA = mw.datasets.fluorescence(12, 2).isel(emission=slice(None, None, 4), excitation=slice(None, None, 4))
MATRIX = np.abs(DATA.X.values.reshape(12, -1))

# Each defines `f`, with a POWER to be filled in.
SOURCES = {
    "helper": "def helper(X): return X ** POWER\ndef f(X): return helper(X)",
    "helper of an inner function": "def helper(X): return X ** POWER\ndef f(X): return (lambda: helper(X))()",
    "global list": "powers = [POWER]\ndef f(X): return X ** powers[0]",
    "global dict": "settings = {'power': POWER}\ndef f(X): return X ** settings['power']",
    "keyword default": "def f(X, *, power=POWER): return X ** power",
    "bound object": "class P:\n def __init__(s, p): s.p = p\n def go(s, X): return X ** s.p\nf = P(POWER).go",
    "class attribute": "class P:\n p = POWER\n def __call__(s, X): return X ** s.p\nf = P()",
    "property of a base": (
        "class A:\n @property\n def p(s): return POWER\nclass B(A):\n def __call__(s, X): return X ** s.p\nf = B()"
    ),
    "dataclass": (
        "import dataclasses\n@dataclasses.dataclass\nclass P:\n p: int = POWER\n def __call__(s, X): return X ** s.p\n"
        "f = P()"
    ),
    "cached helper": "import functools\n@functools.cache\ndef power(): return POWER\ndef f(X): return X ** power()",
    "module": "import types\nown = types.ModuleType('own')\nown.power = POWER\ndef f(X): return X ** own.power",
    "built-in method": "import numpy\nf = numpy.full(1, POWER).__rpow__",
}


@pytest.fixture
def written(monkeypatch):
    def run(source):
        module = ModuleType("notebook")
        monkeypatch.setitem(sys.modules, "notebook", module)
        exec(source, vars(module))
        return module.f

    return run


def q2(function, store=None):
    model = make_pipeline(FunctionTransformer(function), mw.PLS())
    return mw.GridSearch(model, {"pls__n_components": [1, 2]}, cv=3, store=store).fit(MATRIX, DATA.y).results_.q2.values


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_the_same_code_resumes_and_edited_code_does_not(written, source, tmp_path):
    first = q2(written(source.replace("POWER", "1")), tmp_path)
    n_fits = len(list(records(tmp_path)))
    np.testing.assert_array_equal(q2(written(source.replace("POWER", "1")), tmp_path), first)
    assert len(list(records(tmp_path))) == n_fits

    edited = written(source.replace("POWER", "5"))
    np.testing.assert_array_equal(q2(edited, tmp_path), q2(edited))
    assert not np.allclose(q2(edited), first)


def test_an_edited_constraint_is_fitted_anew(written, tmp_path):
    source = (
        "import mwdask\nclass Own(mwdask.constraints.ColumnConstraint):\n"
        " def project(self, target, weights, coords): return RESULT\nf = Own()"
    )

    def search(result, store):
        model = mw.PARAFAC(constraints={"emission": written(source.replace("RESULT", result))}, n_starts=1)
        return mw.GridSearch(model, {"n_components": [1]}, cv=2, store=store).fit(DATA.X).best_score_

    flat = search("0 * target + target.mean()", tmp_path)
    assert search("target", tmp_path) == search("target", None) > flat


def test_two_bound_methods_in_a_grid_are_told_apart(tmp_path):
    scalers = [StandardScaler(with_std=with_std).fit(MATRIX) for with_std in (False, True)]
    grid = {"functiontransformer__func": [scaler.transform for scaler in scalers]}
    search = mw.GridSearch(make_pipeline(FunctionTransformer(), mw.PLS(1)), grid, cv=3, store=tmp_path)
    first = search.fit(MATRIX, DATA.y).results_.q2.values
    assert first[0] != first[1]
    np.testing.assert_array_equal(search.fit(MATRIX, DATA.y).results_.q2, first)


LOCK = threading.Lock()


def under_a_lock(X):
    with LOCK:
        return X


def test_code_that_cannot_be_read_is_never_reused(tmp_path):
    counts = []
    for _ in range(2):
        with pytest.warns(mw.DataWarning, match="lock.*not reused"):
            q2(under_a_lock, tmp_path)
        counts.append(len(list(records(tmp_path))))
    assert counts[1] == 2 * counts[0]


@pytest.mark.slow
def test_a_script_resumes_in_a_new_process_until_a_module_that_it_imports_is_edited(tmp_path):
    (tmp_path / "study.py").write_text(
        "import mwdask as mw, numpy as np\n"
        "from sklearn.pipeline import make_pipeline\nfrom sklearn.preprocessing import FunctionTransformer\n"
        "def f(X):\n import own\n return X ** own.POWER if 'a' in {'a', 'b', 'c'} else X\n"
        "X = np.arange(60.0).reshape(10, 6) ** 2 % 7\n"
        "model = make_pipeline(FunctionTransformer(f), mw.PLS(1))\n"
        "mw.GridSearch(model, {'pls__scale': [False]}, cv=2, store='s').fit(X, X[:, 0])\n"
    )
    counts = []
    for power in ("1", "1", "2.0"):
        (tmp_path / "own.py").write_text(f"POWER = {power}")
        subprocess.run([sys.executable, "study.py"], cwd=tmp_path, check=True)
        counts.append(len(list(records(tmp_path / "s"))))
    assert counts == [counts[0], counts[0], 2 * counts[0]]


def test_the_unit_of_dates_does_not_matter(tmp_path):
    dates = pd.date_range("2020-01-01", periods=12)
    counts = set()
    for unit in ("us", "ns", "s"):
        X = pd.DataFrame(MATRIX, dates.as_unit(unit))
        mw.GridSearch(mw.PLS(), {"n_components": [1]}, cv=3, store=tmp_path).fit(X, DATA.y.values)
        counts.add(len(list(records(tmp_path))))
    assert len(counts) == 1
