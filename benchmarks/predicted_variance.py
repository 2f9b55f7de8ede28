"""How near one run's predicted variance of log Ẑ is to the variance over many runs.

    python -m benchmarks.predicted_variance [--cases 60] [--runs 200] [--seed 0]

Each case draws a built-in model, its parameters, T from 30 to 100, N from 128 to 1,024, L from 1
to 4 and a resampling scheme (systematic for half of them), and simulates a dataset. The prediction
is that of the first run alone. The first table counts the cases whose observed variance is under
0.5, and the second those whose predicted variance is. Both leave out mere rounding error.
"""

import argparse
from collections import defaultdict

import numpy as np

from twistlab import engine
from twistlab.engine import Method, predict_variance, run, simulate

METHODS = ("bootstrap", "forward", "backward", "backward-weighted", "guarded")


def draw_model(rng):
    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    alpha, size = 1 - between(0.01, 0.5), int(rng.integers(2, 4))
    models = [
        engine.Nonlinear(alpha=alpha, sigma_x=between(0.05, 0.4), sigma_y=between(0.05, 2)),
        engine.Nonlinear(alpha=alpha, sigma_x=between(0.05, 0.4), sigma_y=between(0.05, 2)),
        engine.Linear(alpha=alpha, sigma_y=between(0.2, 5)),
        engine.Poisson(alpha=alpha, sigma_x=between(0.05, 0.4)),
        engine.Binomial(alpha=alpha, sigma_x=between(0.1, 0.6)),
        engine.Volatility(alpha=alpha, sigma2=between(0.02, 0.4)),
        engine.Linear(alpha=alpha, sigma_y=between(1, 5), dimension=size),
        engine.Volatility(alpha=alpha, sigma2=between(0.02, 0.3), dimension=size),
        engine.Volatility(alpha=alpha, sigma2=between(0.02, 0.3), dimension=size),
    ]
    return models[rng.integers(len(models))]


def variances(seed, runs):
    """The method, the way of predicting, and the predicted and the observed variance."""
    rng = np.random.default_rng(seed)
    model = draw_model(rng)
    y = simulate(model, int(rng.integers(30, 101)), seed=rng).observations
    sizes = int(rng.integers(1, 5)), int(2 ** rng.integers(7, 11))
    resampling = str(rng.choice([*engine.RESAMPLING, "systematic", "systematic"]))
    for name in METHODS if model.dimension > 1 else METHODS[:-1]:
        method = Method(name, *sizes, resampling=resampling)
        observed = run(model, y, method, replicates=range(1, runs + 1)).log_z.var(ddof=1)
        predicted = predict_variance(run(model, y, method, record=True))
        if not observed < 1e-12:
            yield name, predicted.computed_by, predicted.total[0], observed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"cases": 60, "runs": 200, "seed": 0}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with np.errstate(all="ignore"):
        rows = [row for n in range(given.cases) for row in variances([given.seed, n], given.runs)]
    for title, column in ("observed", 3), ("predicted", 2):
        found = defaultdict(list)
        for name, way, predicted, observed in (row for row in rows if row[column] < 0.5):
            for key in ((way, name), (way, "all"), ("either", "all")):
                found[key].append(predicted / observed)
        print(f"\n| by | method | {title} under 0.5 | within a factor of 2 | median ratio |")
        for (way, name), own in sorted(found.items()):
            near = np.mean([0.5 <= each <= 2 for each in own])
            print(f"| {way} | {name} | {len(own)} | {near:.0%} | {np.nanmedian(own):.2f} |")


if __name__ == "__main__":
    main()
