"""The wait for a verdict on 1,000 daily returns, beside release 0.1.0's `diagnose --fit`.

    python -m benchmarks.first_verdict [--rounds 3]

Each is a fresh process, timed until its first line of output. They take turns, and a figure is
the median over the rounds. The release is taken from this repository's history.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from benchmarks.release import release_command
from twistlab.engine import Volatility, simulate

FIT = ["--model", "volatility", "--transform", "log-returns", "--fit"]


def wait_for_verdict(command):
    """Seconds on the clock and on the processor, and the verdict."""
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        verdict = process.stdout.readline().decode().strip()
        waited, used = time.perf_counter() - began, sum(psutil.Process(process.pid).cpu_times()[:2])
        process.kill()
    return waited, used, verdict


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    with tempfile.TemporaryDirectory() as name:
        file = Path(name, "prices.csv")
        returns = simulate(Volatility(m=-9.0, alpha=0.97, sigma2=0.03), 1000, 3).observations
        prices = 100 * np.exp(np.r_[0, returns.cumsum()])
        days = pd.bdate_range("2020-01-01", periods=len(prices), name="date")
        pd.Series(prices.round(4), days, name="close").to_csv(file)
        ours = [sys.executable, "-m", "twistlab.app.cli", "diagnose", file]
        commands = {
            "0.1.0, --fit": [*release_command(), "diagnose", file, *FIT],
            "--fit": [*ours, *FIT],
            "--model auto": [*ours, "--model", "auto"],
        }
        found = {label: [] for label in commands}
        for _ in range(rounds):
            for label, command in commands.items():
                found[label].append(wait_for_verdict(command))
    print("| diagnose | clock | processor | share of 0.1.0's | verdict |\n|---|---|---|---|---|")
    medians = {label: np.median([each[:2] for each in found[label]], axis=0) for label in found}
    for label, (waited, used) in medians.items():
        share = used / medians["0.1.0, --fit"][1]
        print(f"| {label} | {waited:.1f} s | {used:.1f} s | {share:.2f} | {found[label][0][2]} |")


if __name__ == "__main__":
    main()
