"""`sample_posterior` against NumPyro's NUTS on `paper-d8`, on one core, in one run.

    python benchmarks/posterior_speed.py [--steps 2000] [--seed 1] [--numpyro-python PYTHON]

It needs `pip install numpyro`, here or for the Python that is named. Both processor times include
the warm-up, and NumPyro's includes compiling. Effective samples are the worst parameter's.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

from twistlab.app.experiments.chains.presets import COMPARISONS
from twistlab.engine import Volatility, sample_posterior
from twistlab.engine.inference import mixing

HERE = Path(__file__).parent
LEVELS = (0.25, 0.5, 0.75)


def nuts(python, returns, steps):
    with TemporaryDirectory() as folder:
        given, taken = Path(folder, "returns.npy"), Path(folder, "draws.npz")
        np.save(given, returns)
        subprocess.run([python, HERE / "numpyro_baseline.py", given, taken, str(steps)], check=True)
        with np.load(taken) as result:
            return dict(result)


def report(name, values, seconds):
    columns = np.moveaxis(values, -1, 0)
    sizes = [mixing.effective_size(each) for each in columns]
    print(
        f"{name}: {seconds:.0f} s, R-hat up to {max(map(mixing.r_hat, columns)):.3f}, least ESS "
        f"{min(sizes):.0f} (median {np.median(sizes):.0f}), {min(sizes) / seconds:.2f} a second",
        flush=True,
    )
    return min(sizes) / seconds


def quartile_scores(ours, theirs):
    """How far apart the shares below each pooled quartile are, in their standard errors."""
    scores = []
    for pair in zip(np.moveaxis(ours, -1, 0), np.moveaxis(theirs, -1, 0), strict=True):
        quartiles = np.quantile(np.concatenate([each.ravel() for each in pair]), LEVELS)
        for level, quartile in zip(LEVELS, quartiles, strict=True):
            below = [1.0 * (each < quartile) for each in pair]
            variance = sum(level * (1 - level) / mixing.effective_size(each) for each in below)
            scores.append((below[0].mean() - below[1].mean()) / variance**0.5)
    return np.array(scores)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2000, help="of each of NumPyro's chains")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--numpyro-python", default=sys.executable)
    options = parser.parse_args()
    returns = COMPARISONS["paper-d8"].load().values
    theirs = nuts(options.numpyro_python, returns, options.steps)
    their_rate = report("NUTS", theirs["values"], float(theirs["seconds"]))
    print(f"  {theirs['divergent']:.0%} of its transitions diverged")
    with threadpool_limits(1):
        began = time.process_time()
        ours = sample_posterior(Volatility(), returns, minutes=60, seed=options.seed)
        our_rate = report("twistlab", ours.values, time.process_time() - began)
    print(f"  {ours.describe()}, with {ours.estimator}")
    print(f"twistlab over NUTS: {our_rate / their_rate:.2f}")
    scores = quartile_scores(ours.values, theirs["values"])
    print(
        f"{len(scores)} quartiles differ by {np.sqrt(np.mean(scores**2)):.2f} standard errors "
        f"(root mean square), and at most by {np.abs(scores).max():.1f}"
    )


if __name__ == "__main__":
    main()
