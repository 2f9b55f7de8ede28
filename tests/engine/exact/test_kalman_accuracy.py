"""Wide first states, singular noises, gaps and any scale, against 200-digit arithmetic."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tests.engine.exact.precise import linear_model, random_case, truth
from twistlab.engine import InputError, Structural, estimate_states
from twistlab.engine.exact import NoExactAnswer, exact_log_z, kalman
from twistlab.engine.inference.student_filter import student_log_z
from twistlab.engine.smc.laplace import laplace

WIDE = np.loadtxt(Path(__file__).parents[2] / "fixtures" / "own-models" / "wide.csv", skiprows=1)
WIDTHS = [1e5, 1e6, 1e8, 1e10]
SEASONAL = Structural(
    slope=True,
    season=4,
    sigma_level=0.005,
    sigma_slope=0.001,
    sigma_season=0.01,
    sigma_y=0.02,
    initial_mean=0,
)


def arrays_of(model):
    form, (mean, variances) = model.linear_form(), model.initial()
    first, step = np.diag(variances**0.5), np.diag(model.transition_covariance() ** 0.5)
    noise = form.emission_covariance**0.5
    return mean, first, form.transition, form.offset, step, form.emission, noise


def assert_exact(model, y, arrays):
    expected, solution = truth(y, *arrays), kalman(model, y)
    assert solution.increments == pytest.approx(expected.increments, abs=1e-4)
    states, floor = estimate_states(model, y), 1e-11 * np.nanmax(np.abs(y))
    for laws, (mean, sd) in (
        ([solution.filtering, states.filtered], expected.filtered),
        ([solution.smoothing, states.smoothed], expected.smoothed),
        ([states.predicted], expected.predicted),
    ):
        for law in laws:
            assert (np.abs([law.mean - mean, law.sd - sd]) <= 1e-3 * sd + floor).all()
    mean, sd = expected.predicted
    noisy = ~np.isnan(y) & (sd > floor)
    below = stats.norm.cdf(y[noisy], mean[noisy], sd[noisy])
    assert solution.predictive_tails()[0][noisy] == pytest.approx(below, abs=1e-4)


@pytest.mark.parametrize(
    "seeds", [range(6), pytest.param(range(6, 40), marks=pytest.mark.slow)], ids=["few", "many"]
)
@pytest.mark.parametrize("width", [1, *WIDTHS])
def test_random_models(width, seeds):
    for seed in seeds:
        y, arrays = random_case(seed + 100 * round(np.log10(width)), width)
        assert_exact(linear_model(*arrays), y, arrays)


@pytest.mark.parametrize("width", [1, 1e10])
@pytest.mark.parametrize("seed", range(12))
def test_twists_of_random_models(seed, width):
    y, arrays = random_case(seed, width, length=5)
    solution, (_, first, *others) = kalman(linear_model(*arrays), y), arrays
    noise_free = np.linalg.matrix_rank(arrays[-1]) < y.shape[1]
    for t, lookahead in (1, None), (2, 2), (3, None):
        # Without noise, only states that agree with the observation have a density.
        x = solution.smoothing.mean[t - 1] + 2 * solution.smoothing.sd[t - 1].min() * (
            not noise_free
        )
        expected = truth(y[t - 1 :][:lookahead], x, 0 * first, *others).increments.sum()
        assert solution.log_twist(t, x[None], lookahead) == pytest.approx([expected], abs=1e-4)


@pytest.mark.parametrize("width", WIDTHS)
def test_a_seasonal_model_with_a_wide_first_state(width):
    """The values are by generalised least squares. Five coordinates share the width."""
    model, log_z = SEASONAL.replace(initial_sd=width), 0.97486 - 5 * np.log(width / 1e6)
    assert exact_log_z(model, WIDE) == pytest.approx(log_z, abs=1e-5)
    assert estimate_states(model, WIDE).smoothed.sd[0, 0] == pytest.approx(0.01216, abs=1e-5)
    y = WIDE[:, None]
    assert laplace(model, y).log_z == pytest.approx(log_z, abs=1e-5)
    student = model.replace(observation="student", nu=1e9)
    assert student_log_z(student, y) == pytest.approx(log_z, abs=1e-5)


@pytest.mark.parametrize("observation", ["student", "poisson"])
def test_the_width_changes_an_approximate_likelihood_by_a_constant(observation):
    y = np.rint(10 * WIDE[:, None]) if observation == "poisson" else WIDE[:, None].copy()
    y[[1, 6]] = np.nan
    values = []
    for width in WIDTHS:
        model = SEASONAL.replace(observation=observation, initial_sd=width)
        log_z = laplace(model, y).log_z if observation == "poisson" else student_log_z(model, y)
        values.append(log_z + 5 * np.log(width))
    assert np.ptp(values) < 1e-4


def test_laplace_agrees_with_kalman_under_a_wide_first_state():
    for seed in range(12):
        y, arrays = random_case(seed, 1e10)
        if np.linalg.matrix_rank(arrays[-1]) == y.shape[1]:
            model = linear_model(*arrays)
            assert laplace(model, y).log_z == pytest.approx(exact_log_z(model, y), abs=1e-3)


def test_slow_waves_that_the_first_observations_hardly_tell_apart():
    model, y = SEASONAL.replace(season=52, harmonics=3, initial_sd=1e8), WIDE[:14, None]
    assert_exact(model, y, arrays_of(model))


def test_what_rounding_spoils_is_refused():
    model, y = SEASONAL.replace(season=7, initial_sd=1e15), np.tile(WIDE, 5)
    y[::7] = np.nan  # so that one direction stays as wide as it starts
    assert exact_log_z(model, y) is None
    with pytest.raises(NoExactAnswer, match="Rounding spoils"):
        estimate_states(model, y)


def autoregression(emission):
    one, series = np.ones((1, 1)), len(emission)
    noise = np.zeros((series, series))
    return linear_model(np.zeros(1), 2 * one, 0.6 * one, np.zeros(1), one, emission, noise)


def test_an_autoregression_seen_without_noise():
    y = np.array([1.0, -0.4, 0.9])
    solution = kalman(autoregression(np.ones((1, 1))), y)
    assert solution.increments == pytest.approx(stats.norm.logpdf(y, [0, 0.6, -0.24], [2, 1, 1]))
    assert solution.smoothing.mean[:, 0] == pytest.approx(y)
    assert not solution.smoothing.sd.any()
    twist = solution.log_twist(1, [1.0, 1.1])
    assert twist == pytest.approx([solution.increments[1:].sum(), -np.inf])


def test_a_second_series_without_noise_adds_nothing_or_is_impossible():
    model, y = autoregression(np.array([[1.0], [3.0]])), np.outer([1.0, -0.4, 0.9], [1, 3])
    assert exact_log_z(model, y) == pytest.approx(exact_log_z(autoregression(np.eye(1)), y[:, 0]))
    y[1, 1] += 0.01
    for ask in kalman, estimate_states:
        with pytest.raises(NoExactAnswer, match=r"series 2 at t = 2 is impossible.*by 0\.01"):
            ask(model, y)


def test_a_negative_noise_variance_is_the_models_fault():
    class Negative(Structural):
        def linear_form(self):
            return replace(super().linear_form(), emission_covariance=-np.eye(1))

    with pytest.raises(InputError, match="linear_form"):
        kalman(Negative(), WIDE)
