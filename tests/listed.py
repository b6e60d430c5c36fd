"""Every estimator, for the suites that hold for all of them: bad input, save and load, scikit-learn.

An entry is a function of no arguments that makes an estimator which suits any array of at least
8 x 6 x 5. One that is a regressor is fitted with a one-way y, and a classifier with two classes.
"""

import numpy as np

import mwdask as mw

PATTERN = np.array([[[1, 0], [0, 0]], [[0, 1], [0, 1]]], bool)

DECOMPOSITIONS = {
    "parafac": lambda: mw.PARAFAC(2),
    "parafac-nonneg": lambda: mw.PARAFAC(2, constraints="nonneg"),
    "parafac-standardised": lambda: mw.PARAFAC(2, center=True, scale=1),
    "tucker": lambda: mw.Tucker((2, 2, 2)),
    "tucker2": lambda: mw.Tucker((2, None, 2), center=True),
    "parafac2": lambda: mw.PARAFAC2(2, varying=2, n_starts=3),
    "paratuck2": lambda: mw.PARATUCK2((1, 2), n_starts=2),
    "paratuck2-restricted": lambda: mw.PARATUCK2((2, 2), restricted=True, n_starts=2),
    "gemanova": lambda: mw.GEMANOVA([2, (0, 1, 2), (0, 1, 2)], n_starts=2),
}
ESTIMATORS = DECOMPOSITIONS | {
    "dtd": lambda: mw.DTD(2),
    "tucker-restricted": lambda: mw.Tucker(core=PATTERN, n_starts=2),
    "pls": lambda: mw.PLS(2),
    "pcr": lambda: mw.PCR(2, scale=1),
    "npls": lambda: mw.NPLS(2),
    "covariates-tucker": lambda: mw.CovariatesRegression(mw.Tucker((2, 2, 2)), n_starts=2),
    "covariates-nonneg": lambda: mw.CovariatesRegression(mw.Tucker(2, constraints="nonneg"), n_starts=1, tol=1e-5),
    "covariates-pca": lambda: mw.CovariatesRegression(beta=0.9, n_starts=1),
    "scores": lambda: mw.ScoreRegression(mw.PARAFAC(2)),
    "pca": lambda: mw.PCA(2),
    "simca": lambda: mw.SIMCA(2),
    "nplsda": lambda: mw.DiscriminantAnalysis(mw.NPLS(2)),
}
MONITORS = {
    "monitor": lambda: mw.Monitor(mw.PCA(2), along=2, cv=3),
    "monitor-npls": lambda: mw.Monitor(mw.NPLS(2), along=2, cv=3),
}
