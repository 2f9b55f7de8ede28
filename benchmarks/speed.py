"""The engine against the `particles` package, on one core, as ratios within one run.

    python benchmarks/speed.py [--rounds 9] [--particles-python PYTHON]

`particles` pins NumPy below 2, so it gets an environment of its own, in build/ unless one is named.
Times are processor times. A busy neighbour still slows a core, so each contender is divided by the
`particles` bootstrap filter as timed just before and after it. A figure is the median over rounds.
"""

import argparse
import json
import os
import subprocess
import time
import venv
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from twistlab.app.datasets import PRESETS
from twistlab.app.plots.summaries import solve, summarise
from twistlab.assets import ASSETS
from twistlab.engine import Method, Nonlinear, Volatility, run

HERE = Path(__file__).parent
EASY = PRESETS["easy"]
PREVIEWED = [Method(name, 4, 128) for name in ("bootstrap", "forward", "backward", "guarded")]
#: The most that each may cost, in runs of the `particles` bootstrap filter.
TARGETS = {"bootstrap x64": 1 / 8, "forward x64": 1.3, "forward x1": 2, "guarded x1": 3}


def particles_python():
    folder = HERE.parent / "build" / "particles-env"
    python = folder / "bin" / "python"
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-q", "particles"], check=True)
    return python


def theirs(baseline, kind, runs, _seed=None):
    print(kind, runs, file=baseline.stdin, flush=True)
    answer = json.loads(baseline.stdout.readline())
    return answer["seconds"], answer["log_z"]


def ours(work, seed):
    began = time.process_time()
    log_z = work(seed)
    return (time.process_time() - began) / len(log_z), log_z


def contenders(baseline):
    """Each takes a seed, and returns its seconds per run and its values of log Ẑ."""
    easy = Nonlinear(**EASY.parameters), EASY.load().values
    rates = Volatility(), PRESETS["ecb"].load().values

    def runs(case, method, replicates=1):
        return lambda seed: run(*case, method, replicates=replicates, seed=seed).log_z

    def preview(seed):
        summaries = [summarise(run(*easy, each, seed=seed, record=True)) for each in PREVIEWED]
        return summaries[-1].result.log_z

    works = {
        "bootstrap x1": runs(easy, "bootstrap"),
        "bootstrap x64": runs(easy, "bootstrap", 64),
        "forward x1": runs(easy, "forward"),
        "forward x64": runs(easy, "forward", 64),
        "backward x1": runs(easy, "backward"),
        "guarded x1": runs(easy, "guarded"),
        "guarded x16": runs(easy, "guarded", 16),
        "all four at N = 128": preview,
        "exact answer": lambda _: [solve(*easy).solution.log_z],
        "volatility bootstrap": runs(rates, Method("bootstrap", particles=4500)),
        "volatility forward": runs(rates, Method("forward", 4, 600, 200)),
    }
    return {name: partial(ours, work) for name, work in works.items()} | {
        "particles bootstrap": partial(theirs, baseline, "bootstrap", 8),
        "particles SQMC": partial(theirs, baseline, "sqmc", 8),
    }


def measure(baseline, rounds):
    """Each contender's seconds and its cost in `particles` runs, by round, and all its log Ẑ."""
    seconds, costs, estimates = defaultdict(list), defaultdict(list), defaultdict(list)
    field = contenders(baseline)
    for timed in field.values():  # warms caches, and compiles `particles`
        timed(0)
    before, _ = theirs(baseline, "bootstrap", 3)
    for seed in range(1, rounds + 1):
        for name, timed in field.items():
            each, log_z = timed(seed)
            after, more = theirs(baseline, "bootstrap", 3)
            seconds[name].append(each)
            costs[name].append(2 * each / (before + after))
            estimates[name].extend(log_z)
            estimates["particles bootstrap"].extend(more)
            before = after
    return seconds, costs, estimates


def report(seconds, costs, estimates):
    cost = {name: np.median(values) for name, values in costs.items()}
    print(f"{'':22}{'ms a run':>9}{'particles runs':>16}   quartiles")
    for name, values in costs.items():
        lower, upper = np.quantile(values, [0.25, 0.75])
        line = f"{name:22}{1e3 * np.median(seconds[name]):9.1f}{cost[name]:16.2f}"
        line += f"   {lower:.2f} to {upper:.2f}"
        if target := TARGETS.get(name):
            line += f"   target {target:g}: {'met' if cost[name] <= target else 'MISSED'}"
        print(line)
    print()
    variance = {name: np.var(log_z, ddof=1) for name, log_z in estimates.items()}
    rival = min(cost[name] * variance[name] for name in ("particles bootstrap", "particles SQMC"))
    for guarded in ("guarded x1", "guarded x16"):
        gain = rival / (cost[guarded] * variance["guarded x16"])
        print(f"{guarded}, variance x time: {gain:.0f}x better")
    slowdown = cost["volatility forward"] / cost["volatility bootstrap"]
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
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as baseline, threadpool_limits(1):
        report(*measure(baseline, options.rounds))


if __name__ == "__main__":
    main()
