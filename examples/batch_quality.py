"""Predict the quality of a batch from its trajectories, by multiway covariates regression.

    python examples/batch_quality.py [FILE]

FILE holds the variables X (batch, variable, time) and y. Without one, 50 batches of 9 variables at
200 times are simulated. The search over beta and the ranks follows Smilde and Kiers (1999), section 3.
"""

import argparse
import time

import numpy as np
import xarray as xr

import mwdask as mw

BETAS = [0.1, 0.5, 0.9, 0.98, 1.0]
RANKS = [(2, 2, 2), (3, 2, 3), (4, 3, 4)]


def simulated():
    """Four disturbances bend the trajectories. The quality depends mostly on the weakest."""
    rng, clock = np.random.default_rng(0), np.linspace(0, 1, 200)
    causes = rng.standard_normal((50, 4))
    shapes = np.cos(np.pi * np.outer(clock, range(4)))
    core = rng.standard_normal((4, 3, 4)) * np.array([1, 0.8, 0.5, 0.25])[:, None, None]
    effects = np.einsum("ir,rqs,jq,ks->ijk", causes, core, rng.standard_normal((9, 3)), shapes)
    recipe = 20 * rng.random((9, 1)) * np.tanh(5 * clock)
    values = (recipe + effects + 0.7 * effects.std() * rng.standard_normal(effects.shape)) * rng.lognormal(size=(9, 1))
    X = xr.DataArray(values, {"variable": [f"sensor {n + 1}" for n in range(9)]}, ("batch", "variable", "time"))
    return X, xr.DataArray(causes @ [0.3, -0.2, 0.4, 1] + 0.3 * rng.standard_normal(50), dims="batch")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?")
    file = parser.parse_args().file
    X, y = simulated() if file is None else (mw.read(file, name) for name in "Xy")

    began = time.perf_counter()
    model = mw.CovariatesRegression(mw.Tucker(), scale=True, n_starts=2)
    search = mw.GridSearch(model, {"beta": BETAS, "x_model__n_components": RANKS}, cv="loo").fit(X, y)
    print(f"Q2 with one batch left out at a time ({time.perf_counter() - began:.0f} s):")
    print(search.results_["q2"].to_pandas().round(3).to_string())

    best = search.best_estimator_
    print(f"\nBest: {search.best_params_}, which explains {best.explained_x_:.1%} of X", end=" ")
    print(f"and {best.explained_y_:.1%} of y. Its Q2 of {search.best_score_:.3f} is slightly optimistic.")
    print("\nExplained share of each variable:")
    print(best.explained_by(X.dims[1], X).to_series().round(2).to_string(header=False))
    for other in (mw.PLS(scale=True), mw.NPLS(scale=True)):
        choice = mw.select_components(other, X, y, max_components=8, cv="loo")
        q2 = choice.table.set_index("n_components")["q2"][choice.n_components]
        print(f"For comparison, {type(other).__name__} with {choice.n_components} components has a Q2 of {q2:.3f}.")


if __name__ == "__main__":
    main()
