"""States with next to no noise, whose resampled particles never come apart again."""

import numpy as np
import pytest

from twistlab.engine import LocalLevel, Method, Structural, exact_log_z, run

#: It wanders, so a constant level has to go where the early particles are not.
Y = np.concatenate([np.zeros(12), np.full(18, 4.0)]) + np.random.default_rng(0).normal(size=30)


def test_the_exact_value_is_that_of_a_constant():
    mean, size = Y.mean(), len(Y)
    spread = ((Y - mean) ** 2).sum() + mean**2 / (100 + 1 / size)
    by_hand = -(size * np.log(2 * np.pi) + np.log(1 + 100 * size) + spread) / 2
    assert exact_log_z(LocalLevel(sigma_x=1e-9), Y) == pytest.approx(by_hand, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (LocalLevel(sigma_x=1e-9), Y),
        (LocalLevel(sigma_x=1e-30), Y),
        (LocalLevel(sigma_x=1e-5, sigma_y=1e4, initial_sd=1e5), 1e4 * Y),
        (Structural(slope=True, sigma_slope=1e-9, sigma_y=1.0), Y),
        (Structural(season=3, sigma_level=1e-9, sigma_season=1e-9, sigma_y=1.0), Y),
    ],
)
def test_guarded_is_exact_however_small_the_noise(model, y):
    result = run(model, y, Method("guarded", 2, 256), replicates=3)
    assert result.log_z == pytest.approx(exact_log_z(model, y), abs=0.005)
    assert not result.warnings


@pytest.mark.parametrize("name", ["bootstrap", "forward", "online", "guarded-online"])
@pytest.mark.parametrize("model", [LocalLevel(sigma_x=1e-9), Structural(sigma_level=0, sigma_y=1)])
def test_a_method_that_is_wrong_there_warns(name, model):
    result = run(model, Y, Method(name, 2, 256), replicates=3)
    assert result.log_z.mean() < exact_log_z(model, Y) - 3
    assert {note.kind for note in result.warnings} & {"still-state", "disagreement"}


def test_a_filter_that_is_right_does_not():
    still = LocalLevel(sigma_x=1e-9)
    assert not run(still, Y, Method("backward", 3, 256)).warnings
    assert not run(still, Y[:12], Method("bootstrap", particles=20_000)).warnings
    assert not run(LocalLevel(), Y, "bootstrap").warnings
