"""Learn from good batches of uneven length, check finished ones, and follow one as it runs.

    python examples/batch_monitoring.py [FILE]

FILE holds X (batch, variable, time), padded with NaN. Without one, the nylon data of Kassidas (1997) are used. The
first two thirds of the batches count as good.
"""

import argparse

from sklearn.pipeline import make_pipeline

import mwdask as mw
from mwdask.preprocessing import AlignBatches


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?")
    file = parser.parse_args().file
    X = mw.datasets.nylon().X if file is None else mw.read(file, "X")
    batch, variable, time = X.dims
    X = X.assign_coords({batch: X[batch], time: X[time]})
    n_good = 2 * len(X) // 3
    good, new = X[:n_good], X[n_good:]

    model = make_pipeline(AlignBatches(clock=True), mw.PCA(3, scale=variable))
    monitor = mw.Monitor(model, along=time, cv=10).fit(good)
    checked = monitor.check(new)
    print(f"Flagged among the {len(new)} new batches: {checked[batch].values[checked.flagged.values].tolist()}")

    worst = new.isel({batch: [int(checked.q.argmax(batch))]})
    shares = monitor.contributions(worst, variable).q.squeeze().to_series() / float(checked.q.max())
    excess = float(checked.q.max() / checked.q_limit)
    print(f"\nBatch {worst[batch].item()} has the largest residual, {excess:.1f} times the limit. It lies in:")
    print(shares.nlargest(3).map("{:.0%}".format).to_string(header=False))

    running = monitor.follow(new.isel({time: slice(2 * X.sizes[time] // 3)}))
    alarms = running.flagged.sum(time).to_series()
    times = running[time].values[running.flagged.sel({batch: alarms.idxmax()})]
    print(f"\nWhile they still ran, batch {alarms.idxmax()} had the most alarms, at the times {times.tolist()}")
    mw.write_report(monitor, "output/monitoring.html", new, title="New batches")
    print("Wrote output/monitoring.html")


if __name__ == "__main__":
    main()
