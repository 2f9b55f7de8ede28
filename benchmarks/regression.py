"""The engine's benchmark beside that of an earlier commit, as ratios within one run.

    python -m benchmarks.regression [--commit 7da8daf] [--rounds 15]

Each version runs in a process of its own, on the same core, and they take turns.
"""

import argparse
import os
import subprocess
import sys
from collections import defaultdict

import numpy as np

from benchmarks.release import ROOT, source_of

WORKER = """
import sys
sys.path[:0] = sys.argv[1:]
from benchmarks.speed import contenders

field = {name: timed for name, timed in contenders(None).items() if "particles" not in name}
print(*field, sep=",", flush=True)
for line in sys.stdin:
    name, seed = line.split(",")
    print(field[name](int(seed))[0], flush=True)
"""


def started(*folders):
    command = [sys.executable, "-c", WORKER, *map(str, folders)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **pipes)


def seconds(worker, name, seed):
    print(name, seed, sep=",", file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="7da8daf")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    ratios = defaultdict(list)
    with started(source_of(options.commit), ROOT) as earlier, started(ROOT) as present:
        names, _ = (worker.stdout.readline().strip().split(",") for worker in (earlier, present))
        for seed in range(options.rounds + 1):
            for name in names:
                order = (earlier, present) if seed % 2 else (present, earlier)
                times = {worker: seconds(worker, name, seed) for worker in order}
                ratios[name].append(times[present] / times[earlier])
    print(f"{'':22}time over that of {options.commit}, and its quartiles")
    for name, values in ratios.items():
        lower, median, upper = np.quantile(values[1:], [0.25, 0.5, 0.75])  # the first warms up
        print(f"{name:22}{median:.3f}   {lower:.3f} to {upper:.3f}")


if __name__ == "__main__":
    main()
