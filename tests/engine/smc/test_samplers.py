import numpy as np
import pytest

from twistlab.engine import RESAMPLING, Growth, Linear, Method, run, simulate
from twistlab.engine.smc import samplers
from twistlab.engine.smc.samplers import QuasiRandomSampler
from twistlab.engine.support.random_streams import Streams


@pytest.mark.parametrize("count", [1, 7, 100])
def test_weighted_quasi_random_noise_has_the_normal_moments(count):
    streams = Streams.of(np.random.SeedSequence(0), range(4000))
    noise, log_weights = QuasiRandomSampler(streams, count, "systematic", None).noise(1)
    for power, moment in {0: 1, 1: 0, 2: 1, 4: 3}.items():
        means = (np.exp(log_weights) * noise[..., 0] ** power).mean(axis=1)
        assert abs(means.mean() - moment) < 4 * means.std() / np.sqrt(4000)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        *((Linear(), Method("forward", 2, 33, resampling=scheme)) for scheme in RESAMPLING),
        (Linear(dimension=3), Method("backward", 1, 33, ess_threshold=0.5)),
        (Growth(), Method("iapf", 1, 33)),
        (Growth(), Method("guarded", 1, 65, resampling="residual")),
    ],
)
def test_drawing_ahead_changes_no_number(model, method, monkeypatch):
    """In blocks that do not divide the series, with odd counts, and with mixtures on `Growth`."""
    y, increments = simulate(model, 11, seed=0).observations, []
    for at_once in (0, 800):
        monkeypatch.setattr(samplers, "NOISE_AT_ONCE", at_once)
        result = run(model, y, method, replicates=2)
        increments.append([each.increments.tolist() for each in result.passes])
    assert increments[0] == increments[1]
    mixed = any(each.fits.mixed.any() for each in result.passes if each.fits)
    assert mixed == isinstance(model, Growth)
