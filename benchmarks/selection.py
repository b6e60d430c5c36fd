"""How often each rule finds the planted number of components.

    python -m benchmarks.selection dirty [FIRST_SEED [COUNT [STEP]]]   `analyse`, on problems with the dirt of real data
    python -m benchmarks.selection parafac [FIRST_SEED [COUNT]]    `select_components`, by default
    python -m benchmarks.selection rules [FIRST_SEED [COUNT]]      the same problems, by `cv=10` and each single rule
    python -m benchmarks.selection steady [FIRST_SEED [COUNT]]     dirty problems reordered, or with other settings
    python -m benchmarks.selection clean       how often screening sets a good sample aside
    python -m benchmarks.selection tucker      Louwerse's examples, by EM and by leaving out bars
    python -m benchmarks.selection bands       the coverage of the bootstrap and the jackknife
    python -m benchmarks.selection real

All limits were set on seeds below 800.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import mwdask as mw
from benchmarks._dirty import dirty_problem
from benchmarks._harness import real as real_data
from benchmarks._planted import MOST, coverage, louwerse, problem
from mwdask.arrays._checked import check
from mwdask.arrays._labelled import take_labels
from mwdask.arrays._share import Share
from mwdask.runner._run import run
from mwdask.screening._screen import examine
from mwdask.selection._evaluator import CandidateEvaluator
from mwdask.selection._rules import RULES
from mwdask.selection._sizes import judge_counts
from mwdask.selection._split_study import study_splits
from mwdask.validation.cells._setup import set_up


def choice_of(X, model=None, prepare=True, seed=0, max_components=None):
    """The verdict of `analyse`, or without `prepare` that of `select_components`, less their other fits."""
    examined = examine(take_labels(X))
    model = model or mw.PARAFAC(constraints="nonneg" if examined.is_nonnegative else None, random_state=seed)
    values = examined.values if prepare else np.asarray(X)
    weights = {0: examined.weights[examined.kept]} if prepare and examined.weights is not None else None
    data = check(take_labels(values[examined.kept], weights=weights))
    return study_splits(model, Share.of(data), (), max_components, None), examined


def judged(verdict, rank, kind):
    """With two simpler rules, which read the same evidence."""
    table = verdict.table
    helps = table["gain"] > np.maximum(2 * table["gain_spread"], 0.005)
    return {
        "kind": kind,
        "right": verdict.n_components == rank,
        "in plausible": rank in verdict.plausible,
        "settled": verdict.settled,
        "settled and wrong": verdict.settled and verdict.n_components != rank,
        "last that gains": table["n_components"][helps].max() == rank,
        "last with halves of 0.95": table["n_components"][table["halves"] >= 0.95].max() == rank,
        "width": len(verdict.plausible) / 100,
    }


def judge_dirty(_, seed):
    X, rank, kind, odd_samples = dirty_problem(seed)
    verdict, examined = choice_of(X)
    return judged(verdict, rank, kind) | {"no good sample lost": set(examined.set_aside) <= odd_samples}


def judge_planted(_, seed):
    X, rank, kind, nonneg = problem(seed)
    verdict, _ = choice_of(X, mw.PARAFAC(constraints="nonneg" if nonneg else None), prepare=False)
    return judged(verdict, rank, kind)


def judge_steadiness(_, seed):
    X, rank, kind, _ = dirty_problem(seed)
    shuffled = X[np.random.default_rng(seed).permutation(len(X))]
    first, reordered, reseeded = choice_of(X)[0], choice_of(shuffled)[0], choice_of(X, seed=1)[0]
    limited = choice_of(X, max_components=rank + 1)[0]
    same = reseeded.n_components == first.n_components
    return {
        "kind": kind,
        "another order": reordered[:3] == first[:3],
        "another seed": same,
        "the same, or not settled": same or not (first.settled and reseeded.settled),
        "with max_components": limited.n_components == first.n_components,
    }


def judge_clean(_, seed):
    X, _, kind, _ = problem(seed)
    return {"kind": kind, "none set aside": not mw.screen(X).left_out}


def shares(judge, seeds):
    rows = pd.DataFrame(run(judge, None, seeds, seconds=2, title="problems"))
    by_kind = pd.concat([rows, rows.assign(kind="all")]).groupby("kind", sort=False)
    print((100 * by_kind.mean()).round(2).assign(problems=by_kind.size()).to_string(), flush=True)


def dirty(first=2007, count=306, step=1):
    """With a `step` of 9 all the problems are of one kind."""
    shares(judge_dirty, range(first, first + count * step, step))


def parafac(first=2040, count=300):
    shares(judge_planted, range(first, first + count))


def steady(first=2007, count=36):
    shares(judge_steadiness, range(first, first + count))


def clean(first=1020, count=300):
    shares(judge_clean, [seed for seed in range(first, first + count) if problem(seed)[2] != "outliers"])


def right_answers(_, seed):
    """Every rule judges the same fits."""
    X, rank, kind, nonneg = problem(seed)
    evaluator = CandidateEvaluator(set_up(mw.PARAFAC(constraints="nonneg" if nonneg else None), X, None, None), None)
    candidates, row = evaluator.evaluate(range(1, MOST + 1)), {"kind": kind}
    for rule in (None, *RULES):
        row[rule or "cv=10"] = judge_counts(evaluator, candidates, rule)[1].n_components == rank
    return row


def rules(first=1020, count=300):
    shares(right_answers, range(first, first + count))


def tucker(draws=10):
    schemes = {
        "EM": mw.EM(),
        **{f"bars by {align}": mw.LeaveBarOut((10, 2, 1), align) for align in ("rotation", "order")},
    }
    for name, cv in schemes.items():
        for share in (0.05, 0.75):
            found = [
                mw.select_components(mw.Tucker(), louwerse(share, seed), None, 5, cv).n_components
                for seed in range(draws)
            ]
            print(f"{name}, {share:.0%} noise: (3, 3, 3) in {found.count((3, 3, 3))} of {draws}", flush=True)


def bands(problems=60):
    for resample in (mw.bootstrap, mw.jackknife):
        print(f"{resample.__name__}: {coverage(range(100, 100 + problems), resample):.1%}")


def real():
    import tensorly

    within_taxa = mw.PARAFAC(center=True, scale="taxon")
    studies = {
        **{name: (real_data(name).X, None) for name in ("real/portsurvey", "real/wastewater", "amino", "sugar")},
        "sugar, every eighth emission": (real_data("sugar").X[:, ::8], None),
        "bread": (real_data("bread").X, mw.PARAFAC(center=True)),
        "real/fujita": (real_data("real/fujita").X, within_taxa),
        "real/ploeg": (real_data("real/ploeg").X, within_taxa),
        "real/alcohol": (real_data("real/alcohol").X, mw.PARAFAC(center="year", scale="variable")),
        "IL-2": (tensorly.datasets.load_IL2data().tensor, None),
        "gcms": (real_data("gcms").X, mw.PARAFAC2(varying="scan")),
        "kinetic": (mw.datasets.kinetic(outliers=True).X, None),
    }
    for name, (X, model) in studies.items():
        begun = time.perf_counter()
        result = mw.analyse(X, model)
        seconds = time.perf_counter() - begun
        print(f"{name}: {result.n_components} of {result.plausible} in {seconds:.0f} s, without {result.left_out}.")
        print(f"    {result.reason}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mw.MwdaskWarning)
    commands = {command.__name__: command for command in (dirty, parafac, rules, steady, clean, tucker, bands, real)}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*map(int, sys.argv[2:]))
