import numpy as np
from scipy import stats

from twistlab.engine.support.random_streams import Streams


def streams(rows):
    return Streams.of(np.random.SeedSequence(0), range(rows), 1)


def test_normals_are_standard_and_independent():
    draws = streams(4).normal(250_000, 2).reshape(-1, 2)  # the two halves of each Box–Muller pair
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert stats.binomtest(int((np.abs(draws) > 4).sum()), draws.size, 6.334e-5).pvalue > 1e-3
    for power in (1, 2):
        assert abs(np.corrcoef(draws.T**power)[0, 1]) < 4e-3
