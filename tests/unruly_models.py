"""Models that exit, crash, loop or take all the memory. Tests load this file as a user's."""

import ctypes
import itertools
import os
import sys
import time
from contextlib import suppress

import numpy as np

from twistlab.engine import Model
from twistlab.engine.models import Real


class Calm(Model):
    """Each subclass has its own `trouble`, which comes at t = 5."""

    level = Real(0.0, label="level")

    def initial(self):
        return self.level, 1.0

    def transition_mean(self, x, t):
        return 0.5 * x

    def transition_covariance(self):
        return 1.0

    def emission_distribution(self, x, t):
        from scipy import stats

        return stats.norm(x)

    def log_emission(self, x, y, t):
        if np.any(t == 5):
            self.trouble()
        return -0.5 * (y - x) ** 2 - 0.5 * np.log(2 * np.pi)

    def trouble(self):
        pass


class Exits(Calm):
    def trouble(self):
        sys.exit(0)


class Leaves(Calm):
    def trouble(self):
        os._exit(0)


class Interrupts(Calm):
    def trouble(self):
        raise KeyboardInterrupt


class Crashes(Calm):
    def trouble(self):
        ctypes.string_at(0)


class Loops(Calm):
    def trouble(self):
        while True:
            time.sleep(0.01)


class Swallows(Calm):
    def trouble(self):
        while True:
            try:  # noqa: SIM105
                time.sleep(60)
            except BaseException:
                pass


class LoopsInC(Calm):
    def trouble(self):
        sum(itertools.repeat(0))


class Hoards(Calm):
    def trouble(self):
        kept = [np.ones(2**21) for _ in range(32)]  # 512 MiB
        time.sleep(len(kept))


class AsksTooMuch(Calm):
    def trouble(self):
        np.empty(2**58)


class Slow(Calm):
    def log_emission(self, x, y, t):
        time.sleep(0.1)
        return super().log_emission(x, y, t)


class Touchy(Calm):
    """Its constructor, which the server's own process calls, depends on the level."""

    def __init__(self, **values):
        super().__init__(**values)
        if self.level == 1:
            sys.exit(0)
        if self.level == 2:
            os._exit(0)
        while self.level == 3:
            with suppress(Exception):
                time.sleep(0.01)


class OnlyInThePlot(Calm):
    """The twist's plot asks about many more points than the tests' filters have particles."""

    def log_emission(self, x, y, t):
        while x.size > 150 and x.ndim < 4 and "popen_loky" not in " ".join(sys.orig_argv):
            if self.level:
                sys.exit(0)
            time.sleep(0.01)
        return super().log_emission(x, y, t)
