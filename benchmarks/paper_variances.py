"""The paper's comparison of the variance of log Ẑ, at draws from a converged posterior.

    twistlab posterior --preset paper-d8 --out d8
    python benchmarks/paper_variances.py paper-d8 d8 [--file RATES] [--draws 200] [--runs 2]

It writes variances.csv into that folder. With a file of exchange rates, it takes the demeaned log
returns of the posterior's columns, and only the particle counts come from the preset.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from twistlab.app.experiments import open_posterior
from twistlab.app.experiments.chains.presets import COMPARISONS, DEPTHS
from twistlab.app.tables import read_table
from twistlab.app.tables.export import to_csv
from twistlab.engine import Volatility, run
from twistlab.engine.inference.chains import VARIANCE_LIMIT


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("preset", choices=COMPARISONS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--file")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--runs", type=int, default=2)
    options = parser.parse_args()
    comparison, posterior = COMPARISONS[options.preset], open_posterior(options.folder)
    data = comparison.load()
    if options.file:
        data = read_table(options.file).select(posterior.series, "log-returns", True)
    methods = {"bootstrap": comparison.method("bootstrap")}
    for name in ("forward", "backward"):
        methods |= {f"{name}-L{depth}": comparison.method(name, depth) for depth in DEPTHS}

    rows, seconds = [], np.zeros(len(methods))
    for number, model in enumerate(posterior.models(Volatility(), options.draws)):
        rows.append([])
        for index, method in enumerate(methods.values()):
            began = time.process_time()
            log_z = run(model, data.values, method, replicates=options.runs, seed=number).log_z
            seconds[index] += time.process_time() - began
            variance = log_z.var(ddof=1)
            rows[-1].append(float(f"{variance:.4g}") if np.isfinite(variance) else np.inf)
        (options.folder / "variances.csv").write_text(to_csv([list(methods), *rows]))
    for label, each, took in zip(methods, np.transpose(rows), seconds, strict=True):
        print(
            f"{label:12} median {np.median(each):.2g}, {np.mean(each <= VARIANCE_LIMIT):.1%} small "
            f"enough, {np.isinf(each).mean():.1%} with a diverged run, "
            f"{1e3 * took / options.draws / options.runs:.0f} ms a run"
        )


if __name__ == "__main__":
    with threadpool_limits(1), np.errstate(all="ignore"):
        main()
