"""The jobs of cases J to M. They use only the public API, so any release can run this file.

``python _studies.py CASE DATA_FOLDER`` prints the time of a warm run, the memory that it added, and its result.
"""

import json
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import mwdask as mw


def without_scatter(X):
    return X.where((X.emission >= X.excitation + 15) & (abs(X.emission - 2 * X.excitation) >= 15))


def sugar(folder):
    return without_scatter(xr.load_dataset(Path(folder) / "sugar.nc", engine="scipy").X)


def landscapes(n_samples=2000, n_emissions=126, n_excitations=45):
    """Six overlapping peaks and 2 % noise, with the scatter cut."""
    rng = np.random.default_rng(0)
    emission = np.linspace(300, 550, n_emissions)
    excitation = np.linspace(240, 460, n_excitations)
    spectra = [
        np.exp(-0.5 * ((emission[:, None] - np.linspace(350, 500, 6)) / 28) ** 2),
        np.exp(-0.5 * ((excitation[:, None] - np.linspace(265, 390, 6)) / 24) ** 2),
    ]
    X = np.einsum("ir,jr,kr->ijk", rng.random((n_samples, 6)) + 0.5 * rng.random((n_samples, 1)), *spectra, order="C")
    X += 0.02 * np.sqrt(np.mean(X**2)) * rng.standard_normal(X.shape)
    coords = {"emission": emission, "excitation": excitation}
    return without_scatter(xr.DataArray(X, coords, ["sample", "emission", "excitation"]))


def selection(X):
    return mw.select_components(mw.PARAFAC(constraints="nonneg"), X, max_components=8).n_components


def seven_components(X):
    return mw.PARAFAC(7, constraints="nonneg").fit(X).loss_


def batches(folder):
    """The response is a noisy mix of the first three principal components."""
    X = xr.load_dataset(Path(folder) / "dupont.nc", engine="scipy").X
    matrix = X.values.reshape(len(X), -1)
    matrix = matrix[:, matrix.std(axis=0) > 0]
    scores = np.linalg.svd((matrix - matrix.mean(axis=0)) / matrix.std(axis=0), full_matrices=False).U[:, :3]
    y = np.abs(scores).argmax(axis=0)
    y = scores * np.sign(scores[y, range(3)]) @ [1.0, 0.7, 0.5]
    return X, y + 0.2 * y.std() * np.random.default_rng(0).standard_normal(len(y))


def search_over_beta(data):
    model = mw.CovariatesRegression(mw.PARAFAC(3), scale=True)
    return mw.GridSearch(model, {"beta": [0.1, 0.3, 0.5, 0.7, 0.9]}, cv=10).fit(*data).results_.press.values.tolist()


def tiled(X, samples=1, emissions=1):
    """A larger array with the same components. The copies differ by noise."""
    fine = X.interp(emission=np.linspace(*X.emission.values[[0, -1]], emissions * X.sizes["emission"]))
    larger = without_scatter(xr.concat([fine.drop_vars(X.dims[0], errors="ignore")] * samples, X.dims[0]))
    return larger + 2 * np.random.default_rng(0).standard_normal(larger.shape)


JOBS = {
    "J": (sugar, selection),
    "J10S": (lambda folder: tiled(sugar(folder), samples=10), selection),
    "J10V": (lambda folder: tiled(sugar(folder), emissions=10), selection),
    "K": (lambda _: landscapes(), selection),
    "L": (sugar, seven_components),
    "M": (batches, search_over_beta),
}


def warm_up(job):
    """Compile or load the kernels, on a small problem."""
    if job is search_over_beta:
        X = mw.datasets.parafac((30, 10, 40), 3).X
        search_over_beta((X, X.values[:, 0, 0]))
    else:
        job(landscapes(40, 60, 12))


def measured(job, data):
    process = psutil.Process()
    memory = [process.memory_info().rss]
    ended = threading.Event()

    def watch():
        while not ended.wait(0.005):
            memory.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    begun = time.perf_counter()
    result = job(data)
    seconds = time.perf_counter() - begun
    ended.set()
    return {"seconds": seconds, "megabytes": (max(memory) - memory[0]) / 1e6, "result": result}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mw.MwdaskWarning)
    load, job = JOBS[sys.argv[1]]
    warm_up(job)
    print(json.dumps(measured(job, load(sys.argv[2]))))
