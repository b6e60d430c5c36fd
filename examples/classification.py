"""Tell classes apart by N-PLS discriminant analysis, test the result against chance, and find what tells them apart.

    python examples/classification.py [FILE COORDINATE]

FILE holds X, with the class of each sample as its COORDINATE. Without one, landscapes of water from three sources are
simulated, each measured twice.
"""

import argparse

import numpy as np
import xarray as xr

import mwdask as mw

SOURCES = {"river": [1.0, 0.5, 0.2], "well": [0.5, 0.5, 0.2], "sewage": [0.8, 0.5, 0.7]}  # typical amounts
N_BOTTLES = 12  # from each


def simulated():
    rng = np.random.default_rng(0)
    spectra = mw.datasets.fluorescence()
    amounts = np.repeat(list(SOURCES.values()), N_BOTTLES, axis=0) * rng.lognormal(0, 0.2, (3 * N_BOTTLES, 3))
    twice = xr.DataArray(np.repeat(amounts, 2, axis=0), dims=("sample", "component"))
    X = (twice * spectra.factor_emission * spectra.factor_excitation).sum("component")
    X += 0.1 * float(X.std()) * rng.standard_normal(X.shape)
    sources = np.repeat(list(SOURCES), 2 * N_BOTTLES)
    return X.assign_coords(source=("sample", sources), bottle=("sample", np.arange(len(X)) // 2))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?")
    parser.add_argument("coordinate", nargs="?", default="source")
    arguments = parser.parse_args()
    X = simulated() if arguments.file is None else mw.read(arguments.file)
    classes = X[arguments.coordinate]
    groups = "bottle" if "bottle" in X.coords else None  # replicates are left out together

    choice = mw.select_components(mw.DiscriminantAnalysis(mw.NPLS()), X, classes, max_components=6, groups=groups)
    print(choice)

    test = mw.permutation_test(choice, X, classes, cv=4, groups=groups, n_permutations=19)
    print(f"\nThe balanced accuracy is {test.score:.0%}, and at most {test.permuted.max():.0%} with shuffled classes.")
    for dim in X.dims[1:]:
        importance = mw.diagnostics.vip(choice, dim).to_series()
        print(f"The most important {dim} is {importance.idxmax()}, with a VIP of {importance.max():.1f}.")


if __name__ == "__main__":
    main()
