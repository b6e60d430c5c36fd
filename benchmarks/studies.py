"""Whole studies.

python -m benchmarks.studies times [PYTHON [CASE ...]]   cases J to M, beside the mwdask of another environment
python -m benchmarks.studies growth                      case J with ten times the samples, and the variables
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import mwdask as mw
from benchmarks import _studies
from benchmarks._data import data_folder
from benchmarks._harness import PLAIN_BLAS, Outcome, timed
from benchmarks._peers import pyttb_nonneg

FLOORS = {"J": 5, "K": 8, "L": 8, "M": 20}


def measure(python, case):
    """In a fresh process. ``-P`` and ``-E`` keep it from importing the mwdask that lies here."""
    command = [python, "-P", "-E", _studies.__file__, case, str(data_folder())]
    return json.loads(subprocess.run(command, env=PLAIN_BLAS, stdout=subprocess.PIPE, check=True).stdout)


def in_words(run):
    return f"{run['seconds']:.1f} s, {run['megabytes']:.0f} MB more, result {np.round(run['result'], 4)}"


def times(other_python=None, *cases):
    for case in cases or FLOORS:
        ours = measure(sys.executable, case)
        print(f"{case}: {in_words(ours)}", flush=True)
        if other_python:
            theirs = measure(str(Path(other_python).absolute()), case)
            ratio = theirs["seconds"] / ours["seconds"]
            print(f"    the other: {in_words(theirs)}. {ratio:.1f} times; the floor is {FLOORS[case]}", flush=True)


def growth():
    for case, title in {"J10S": "ten times the samples", "J10V": "ten times the variables"}.items():
        print(f"{title}: {in_words(measure(sys.executable, case))}", flush=True)


def case_study():
    """The peer fits one half from one start, in three sizes, to within 1 % of our loss or for 20 s at most."""
    X = _studies.sugar(data_folder())
    _studies.warm_up(_studies.selection)
    ours, _ = timed(lambda: _studies.selection(X), 1, warm=False)
    half = X.values[::2]
    seconds = [
        pyttb_nonneg(half, size, 1.01 * mw.PARAFAC(size, constraints="nonneg").fit(half).loss_, seconds=20)[0]
        for size in (2, 4, 6)
    ]
    n_fits = 8 * (12 * 2 + 2 * 10)  # of each size: twelve halves from two starts, and the whole array from ten
    note = "scaled up from three fits, and without cross-validation"
    title = "sugar, scatter cut, choosing among 1 to 8 non-negative components"
    return Outcome(title, "pyttb `gcp_opt`, L-BFGS-B", n_fits * float(np.mean(seconds)), ours, 1, None, note)


if __name__ == "__main__":
    commands = {"times": times, "growth": growth}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
