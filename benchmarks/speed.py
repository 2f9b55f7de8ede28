"""The engine against the `particles` package, on one core, as ratios within one run.

    python benchmarks/speed.py [--rounds 9] [--particles-python PYTHON]

`particles` pins NumPy below 2, so it gets an environment of its own, in build/ unless one is named.
Every contender runs once in each round, and a figure is the median over the rounds.
"""

import argparse
import json
import os
import subprocess
import time
import venv
from collections import defaultdict
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from twistlab.app.datasets import PRESETS
from twistlab.assets import ASSETS
from twistlab.engine import Method, Nonlinear, Volatility, run

HERE = Path(__file__).parent
EASY = PRESETS["easy"]


def particles_python():
    folder = HERE.parent / "build" / "particles-env"
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "particles"], check=True)
    return python


def contenders(baseline):
    """Each takes a seed, and returns its seconds per run and its values of log Ẑ."""

    def theirs(kind, runs):
        def timed(_seed):
            print(kind, runs, file=baseline.stdin, flush=True)
            answer = json.loads(baseline.stdout.readline())
            return answer["seconds"], answer["log_z"]

        return timed

    def ours(model, y, method, replicates):
        def timed(seed):
            began = time.process_time()
            log_z = run(model, y, method, replicates=replicates, seed=seed).log_z
            return (time.process_time() - began) / replicates, log_z

        return timed

    easy = Nonlinear(**EASY.parameters), EASY.load().values
    rates = Volatility(), PRESETS["ecb"].load().values
    return {
        "bootstrap x64": ours(*easy, "bootstrap", 64),
        "particles bootstrap": theirs("bootstrap", 16),
        "forward x1": ours(*easy, "forward", 1),
        "forward x64": ours(*easy, "forward", 64),
        "particles SQMC": theirs("sqmc", 16),
        "guarded x1": ours(*easy, "guarded", 1),
        "guarded x16": ours(*easy, "guarded", 16),
        "volatility bootstrap": ours(*rates, Method("bootstrap", particles=4500), 1),
        "volatility forward": ours(*rates, Method("forward", 4, 600, 200), 1),
    }


def report(seconds, estimates):
    def ratio(top, bottom):
        return np.median(np.divide(seconds[top], seconds[bottom]))

    variance = {name: np.var(log_z, ddof=1) for name, log_z in estimates.items()}
    for name, times in seconds.items():
        print(f"{name:22}{1e3 * np.median(times):8.2f} ms a run, variance {variance[name]:.2g}")
    print()
    reference = "particles bootstrap"
    print(f"bootstrap, per replicate of 64: {ratio(reference, 'bootstrap x64'):.1f}x faster")
    print(f"forward, per replicate of 64: {ratio('forward x64', reference):.2f}x")
    print(f"forward, a single run: {ratio('forward x1', reference):.2f}x")
    for guarded in ("guarded x1", "guarded x16"):
        gain = min(
            ratio(rival, guarded) * variance[rival] / variance["guarded x16"]
            for rival in (reference, "particles SQMC")
        )
        print(f"{guarded}, variance x time: {gain:.0f}x better")
    slowdown = ratio("volatility forward", "volatility bootstrap")
    print(f"volatility, forward over bootstrap: {slowdown:.2f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--particles-python")
    options = parser.parse_args()
    command = [options.particles_python or particles_python(), HERE / "particles_baseline.py"]
    command += [ASSETS / "data" / EASY.file, *map(str, EASY.parameters.values())]
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    seconds, estimates = defaultdict(list), defaultdict(list)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as baseline, threadpool_limits(1):
        field = contenders(baseline)
        for seed in range(options.rounds + 1):
            for name, timed in field.items():
                each, log_z = timed(seed)
                if seed:  # the first round warms caches and compiles `particles`
                    seconds[name].append(each)
                    estimates[name].extend(log_z)
    report(seconds, estimates)


if __name__ == "__main__":
    main()
