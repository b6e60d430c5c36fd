"""Cases G to I and N: Procrustes cross-validation, N-PLS and PLS."""

import contextlib
import io

import numpy as np

import mwdask as mw
from benchmarks._harness import Outcome, real, timed


def corn():
    data = real("corn")
    return mw.preprocessing.SNV().fit_transform(data.X.values), data.y.values[:, :1]


def require_close(ours, theirs, tolerance, what):
    if not np.allclose(ours, theirs, rtol=tolerance, atol=tolerance):
        raise RuntimeError(f"mwdask and the peer differ in {what} by {np.abs(ours - theirs).max():.3g}")


def press(truth, predicted):
    return ((predicted - truth) ** 2).sum(axis=(1, 2))


def case_g():
    from prcv.methods import pcvpls

    X, y = corn()
    ours, made = timed(lambda: mw.pseudo_validation_set(mw.PLS(20), X, y, cv="loo"), 20)
    peer, (_, ratios) = timed(lambda: pcvpls(X, y, 20, cv={"type": "loo"}), 3)
    require_close(made.d.values, ratios, 1e-6, "D")
    return Outcome("corn, Procrustes PLS, 20 components, leave one out", "`prcv`", peer, ours, 30, 150)


def case_h():
    from tensorly.regression import CP_PLSR

    data = real("sugar")
    X, y = np.ascontiguousarray(data.X.values), data.y.values[:, 0]

    def peer_errors():
        errors = np.empty(len(y))
        for test in np.array_split(np.arange(len(y)), 10):
            train = np.setdiff1d(np.arange(len(y)), test)
            errors[test] = CP_PLSR(8).fit(X[train], y[train]).predict(X[test]).ravel() - y[test]
        return errors

    search = mw.GridSearch(mw.NPLS(), {"n_components": range(1, 9)}, cv=10, refit=False)  # nor does the peer refit
    ours, _ = timed(lambda: search.fit(X, y), 10)
    peer, errors = timed(peer_errors, 2)
    require_close(search.results_.press.values[-1], errors @ errors, 1e-6, "PRESS")
    title, note = "sugar, N-PLS on colour, 1 to 8 components, 10 folds", "one fit of 8 in each fold"
    return Outcome(title, "loop over TensorLy `CP_PLSR`", peer, ours, 20, 60, note)


def case_i():
    from ikpls import numpy as plain
    from ikpls.fast_cross_validation import numpy as fast

    X, y = corn()
    settings = {"algorithm": 1, "scale_X": False, "scale_Y": False}

    def validated(module):
        with contextlib.redirect_stdout(io.StringIO()):
            folds = module.PLS(**settings).cross_validate(X, y, 20, np.arange(len(y)), press, n_jobs=1, verbose=0)
        return sum(folds.values())

    def looped():
        total = 0
        for i in range(len(y)):
            model = plain.PLS(**settings).fit(np.delete(X, i, 0), np.delete(y, i, 0), 20)
            total = total + press(y[i], model.predict(X[i : i + 1]))
        return total

    search = mw.GridSearch(mw.PLS(), {"n_components": range(1, 21)}, cv="loo")
    ours, _ = timed(lambda: search.fit(X, y), 20)
    ways = [timed(looped), timed(lambda: validated(plain)), timed(lambda: validated(fast))]
    peer, theirs = min(ways, key=lambda way: way[0])
    require_close(search.results_.press.values, theirs, 1e-6, "PRESS")
    title = "corn, PLS, 1 to 20 components, leave one out"
    return Outcome(title, "`ikpls`, algorithm 1", peer, ours, 1, 5, "the quickest of three ways")


def tall_pls(n_samples, cv, title):
    from ikpls.fast_cross_validation import numpy as fast

    rng = np.random.default_rng(0)
    latent = rng.standard_normal((n_samples, 30)) * 0.8 ** np.arange(30)
    X = latent @ rng.standard_normal((30, 200)) + 0.05 * rng.standard_normal((n_samples, 200))
    y = latent @ rng.standard_normal((30, 1)) + 0.1 * rng.standard_normal((n_samples, 1))
    folds = np.arange(n_samples) * cv // n_samples

    def validated(n_jobs):
        model = fast.PLS(algorithm=2, scale_X=False, scale_Y=False)
        with contextlib.redirect_stdout(io.StringIO()):
            return sum(model.cross_validate(X, y, 20, folds, press, n_jobs=n_jobs, verbose=0).values())

    search = mw.GridSearch(mw.PLS(), {"n_components": range(1, 21)}, cv=cv, refit=False)  # nor does the peer refit
    ours, _ = timed(lambda: search.fit(X, y))
    peer, theirs = min((timed(lambda jobs=jobs: validated(jobs), 3) for jobs in (1, -1)), key=lambda way: way[0])
    require_close(search.results_.press.values, theirs, 1e-6, "PRESS")
    title = f"{n_samples}x200, PLS, 1 to 20 components, {title}"
    return Outcome(title, "`ikpls`, algorithm 2", peer, ours, 1.5, 5, "the quicker of one job and all")


def case_n10():
    return tall_pls(20_000, 10, "10 folds")


def case_n200():
    return tall_pls(20_000, 200, "200 folds")


def case_n3000():
    return tall_pls(3000, 3000, "leave one out")
