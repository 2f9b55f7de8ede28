"""Simulation-based calibration of `sample_posterior` on counts (Talts and others, 2018).

    python benchmarks/calibration.py [--datasets 100]

Parameters are drawn from their priors, and data from those. If the posteriors are right, the share
of each that lies below the truth is uniform. So is the share whose likelihood is below the truth's,
which also catches a posterior that ignores the data.
"""

import argparse

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from twistlab.engine import Poisson, sample_posterior, simulate
from twistlab.engine.models import LogNormal, Normal, Uniform
from twistlab.engine.smc.laplace import laplace

#: Low counts and long steps, where Laplace's approximation alone is at its worst.
PRIORS = {"alpha": Uniform(0, 0.9), "sigma_x": LogNormal(0.8, 0.4), "mean": Normal(0, 0.7)}


def drawn_case(number, length):
    """The true model, and its data."""
    rng = np.random.default_rng(number)
    sigma_x = 0.8 * np.exp(0.4 * rng.normal())
    truth = Poisson(alpha=rng.uniform(0, 0.9), sigma_x=sigma_x, mean=rng.normal(0, 0.7))
    return truth, simulate(truth, length, seed=number).observations


def shares_below(truth, data, posterior):
    shares = [np.mean(posterior[name] < getattr(truth, name)) for name in PRIORS]
    heights = np.array([laplace(each, data).log_z for each in posterior.models(truth, 100)])
    return [*shares, np.mean(heights < laplace(truth, data).log_z)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=100)
    rows, converged = [], 0
    with threadpool_limits(1):
        for number in range(parser.parse_args().datasets):
            truth, data = drawn_case(number, 40)
            posterior = sample_posterior(Poisson(), data, priors=PRIORS, seed=number)
            rows.append(shares_below(truth, data, posterior))
            converged += posterior.converged
            print(f"{number}: {np.round(rows[-1], 4)} in {posterior.seconds:.1f} s", flush=True)
    print(f"{converged} of {len(rows)} converged")
    for name, shares in zip([*PRIORS, "likelihood"], np.transpose(rows), strict=True):
        fifths, p = np.histogram(shares, 5, (0, 1))[0], stats.kstest(shares, "uniform").pvalue
        print(f"{name:11} by fifths {fifths}, uniform with p = {p:.2f}")


if __name__ == "__main__":
    main()
