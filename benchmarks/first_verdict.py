"""The wait for a verdict and a forecast with `--model auto`, beside the last release.

    python -m benchmarks.first_verdict [--rounds 3]

Each is a fresh process, timed until it ends. They take turns, and a figure is the median over the
rounds. The release is taken from this repository's history.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.release import LATEST, latest_command
from twistlab.engine import Structural, Volatility, simulate


def months():
    """Twelve years with a trend and a season that grows with the level."""
    model = Structural(slope=True, sigma_level=0.02, sigma_slope=0.0, sigma_y=0.015, initial_sd=0.0)
    steps = np.arange(144)
    season = 0.15 * np.sin(steps * np.pi / 6) + 0.06 * np.cos(steps * np.pi / 3)
    logs = 4.8 + 0.01 * steps + season + simulate(model, 144, 3).observations[:, 0]
    return pd.Series(np.exp(logs).round(), pd.date_range("2010-01-01", periods=144, freq="MS"))


def prices():
    returns = simulate(Volatility(m=-9.0, alpha=0.97, sigma2=0.03), 1000, 3).observations
    values = 100 * np.exp(np.r_[0, returns.cumsum()])
    return pd.Series(values.round(4), pd.bdate_range("2020-01-01", periods=len(values)))


def seconds(command, file):
    began, flags = time.perf_counter(), ["--model", "auto", "--forecast", "12"]
    subprocess.run([*command, "diagnose", file, *flags], check=True, capture_output=True)
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    commands = latest_command(), [sys.executable, "-m", "twistlab.app.cli"]
    print(f"| series | {LATEST} | now | share |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        for label, series in (("144 months", months()), ("1,000 daily prices", prices())):
            series.rename("y").rename_axis("date").to_csv(file := Path(name, "data.csv"))
            times = [[seconds(command, file) for command in commands] for _ in range(rounds)]
            before, now = np.median(times, axis=0)
            print(f"| {label} | {before:.1f} s | {now:.1f} s | {now / before:.2f} |", flush=True)


if __name__ == "__main__":
    main()
