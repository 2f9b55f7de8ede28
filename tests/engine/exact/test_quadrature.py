"""Quadrature against Kalman, a brute-force grid and SciPy's integrator."""

import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special, stats

from twistlab.engine.exact import (
    NoExactAnswer,
    exact_log_z,
    exact_solution,
    kalman,
    require_solution,
)
from twistlab.engine.exact.chain import Chain
from twistlab.engine.exact.quadrature import converge
from twistlab.engine.models import Binomial, Growth, Linear, Nonlinear, Volatility, simulate


class Disguised(Linear):
    """Linear, but it does not say so."""

    def linear_form(self):
        return None


class Restless(Linear):
    def local_covariance(self, x, t):
        return (0.3 + 0.1 * x * x + 0.01 * t)[..., None]


class HeavyTailed(Disguised):
    def log_emission(self, x, y, t):
        return -2 * np.log1p((y - x) ** 2 / 0.3)


class Cluttered(Disguised):
    """A narrow peak on a level background."""

    def log_emission(self, x, y, t):
        return np.log(np.exp(-0.5 * ((y - 2 * x) / self.sigma_y) ** 2) + 0.001)


class TwoSensors(Disguised):
    series = 2

    def for_data(self, observations):
        return self


class Boxed(Disguised):
    def log_emission(self, x, y, t):
        return np.where(np.abs(y - x) < 1, 0.0, -np.inf)


class Broken(Disguised):
    def log_emission(self, x, y, t):
        return np.where((t == 3) & (x > 0.2), np.nan, super().log_emission(x, y, t))


def brute_force(model, y, x):
    """log Z, smoothing densities and optimal log-twists on one even grid."""
    column, width = x[:, None], x[1] - x[0]
    likelihoods = [
        np.nansum([model.log_emission(column, value, t)[:, 0]], axis=0)
        for t, value in enumerate(y, 1)
    ]
    kernels = []
    for t in range(2, len(y) + 1):
        local = model.local_covariance(column, t)
        variance = model.transition_covariance() if local is None else local[:, 0]
        scores = (x - model.transition_mean(column, t)) ** 2 / variance
        kernels.append(width * np.exp(-scores / 2) / np.sqrt(2 * np.pi * variance))
    mean, variance = (np.ravel(part)[0] for part in model.initial())
    priors, twists = [stats.norm.pdf(x, mean, variance**0.5)], [np.exp(likelihoods[-1])]
    for likelihood, kernel in zip(likelihoods, kernels, strict=False):
        priors.append((priors[-1] * np.exp(likelihood)) @ kernel)
    for likelihood, kernel in zip(likelihoods[-2::-1], kernels[::-1], strict=True):
        twists.insert(0, np.exp(likelihood) * (kernel @ twists[0]))
    z = width * priors[0] @ twists[0]
    return np.log(z), np.array(priors) * twists / z, np.array(twists)


@pytest.mark.parametrize(
    ("values", "y"),
    [
        ({}, [1.0]),
        ({"sigma_x": 0.07, "sigma_y": 0.62, "alpha": -0.8}, [46.0]),
        ({}, [np.nan, np.nan, 1, np.nan, 2]),
        ({"sigma_y": 0.01}, [0, 0, 10000, 0]),
        ({"sigma_x": 0.1, "sigma_y": 1.0}, [0] * 10 + [50] + [0] * 10),
        ({"sigma_x": 0.1, "sigma_y": 1.0, "alpha": 0.99}, [0] * 10 + [15] * 10),
        ({"alpha": -0.5, "mean": 1e4, "sigma_y": 1e-5}, [1e4, 1e4 + 1, 1e4 - 2]),
    ],
)
def test_every_answer_matches_kalman(values, y):
    truth = kalman(Linear(**values), y)
    found = pickle.loads(pickle.dumps(require_solution(Disguised(**values), y)))
    assert found.method == "quadrature"
    assert exact_log_z(Disguised(**values), y) == pytest.approx(truth.log_z, abs=1e-6)
    assert found.increments == pytest.approx(truth.increments, abs=1e-6)
    for ours, theirs in (found.filtering, truth.filtering), (found.smoothing, truth.smoothing):
        assert np.abs((ours.mean - theirs.mean) / theirs.sd).max() < 1e-5
        assert ours.sd == pytest.approx(theirs.sd, rel=1e-5)
        assert np.abs(np.subtract(ours.band(), theirs.band()) / theirs.sd).max() < 1e-3
        for t in range(1, len(y) + 1):
            x = theirs.mean[t - 1] + theirs.sd[t - 1] * np.linspace(-3, 3, 5)
            assert ours.density(t, x) == pytest.approx(theirs.density(t, x), rel=1e-4)
    for ours, theirs in zip(found.predictive_tails(), truth.predictive_tails(), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("lookahead", [1, 2, 5, None])
def test_twists_hold_far_outside_the_posterior_and_then_give_nan(lookahead):
    values = {"sigma_x": 0.3, "sigma_y": 1.0}
    y = simulate(Linear(**values), 12).observations
    truth, found = kalman(Linear(**values), y), require_solution(Disguised(**values), y)
    for t in 1, 6, 11, 12:
        x = truth.smoothing.mean[t - 1] + truth.smoothing.sd[t - 1] * np.linspace(-20, 20, 9)
        expected = truth.log_twist(t, x, lookahead)
        assert found.log_twist(t, x, lookahead) == pytest.approx(expected, abs=1e-5)
    assert np.isnan(found.log_twist(1, [1000.0], lookahead)[0]) == (lookahead != 1)


@given(
    alpha=st.floats(-0.99, 0.99),
    sigma_x=st.floats(0.2, 3),
    sigma_y=st.floats(0.01, 3),
    y=st.lists(st.floats(-30, 30) | st.just(np.nan), min_size=1, max_size=6),
)
def test_any_data_match_kalman(alpha, sigma_x, sigma_y, y):
    values = {"alpha": alpha, "sigma_x": sigma_x, "sigma_y": sigma_y}
    expected = exact_log_z(Linear(**values), y)
    assert exact_log_z(Disguised(**values), y) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "y", "reach"),
    [
        (Growth(), [0.5, 6, np.nan, 12, 0.1, 3], 40),
        (Growth(sigma_x=1.0, sigma_y=0.7), [0.1, 10, 4, 0.2, 14], 26),
        (Restless(), [0.5, -2, np.nan, 4, 1], 25),
        (HeavyTailed(), [0.5, 1, 15, 0.2], 30),
        (Cluttered(sigma_y=0.1), [0.5, 1, 15, 0.2], 22),
    ],
)
def test_hard_shapes_match_a_brute_force_grid(model, y, reach):
    x = np.linspace(-reach, reach, 1400)
    log_z, smoothing, twists = brute_force(model, y, x)
    solution = require_solution(model, y)
    assert solution.log_z == pytest.approx(log_z, abs=1e-6)
    for t, (density, twist) in enumerate(zip(smoothing, twists, strict=True), 1):
        assert solution.smoothing.density(t, x) == pytest.approx(density, abs=1e-5)
        near = density > 1e-8
        assert solution.log_twist(t, x[near]) == pytest.approx(np.log(twist[near]), abs=1e-4)
        below = integrate.cumulative_simpson(density, x=x, initial=0)
        quartiles = solution.smoothing.quantiles([0.25, 0.75])[:, t - 1, 0]
        assert np.interp(quartiles, x, below) == pytest.approx([0.25, 0.75], abs=0.02)


def test_a_peak_that_the_filter_had_written_off_is_kept():
    """y = x²/20 hides the sign: the prior is 200 nats for plus, and the drift then says minus."""

    class Drifting(Growth):
        def initial(self):
            return 10.0, 1.0

        def transition_mean(self, x, t):
            return x + 5

    model, y = Drifting(sigma_x=0.3, sigma_y=0.1), [5.0, 1.25]
    solution = require_solution(model, y)
    assert solution.filtering.mean[0, 0] == pytest.approx(10, abs=0.1)
    assert solution.smoothing.mean[0, 0] == pytest.approx(-10, abs=0.5)
    assert exact_log_z(model, y) == pytest.approx(
        brute_force(model, y, np.linspace(-20, 20, 1400))[0], abs=1e-6
    )


def test_an_outlier_that_changes_the_branch_several_steps_later():
    model, y = Growth(sigma_x=1.26, sigma_y=0.67), [1.1, 52.7, -1.4, 9.8, 12.4, 6.3]
    expected = brute_force(model, y, np.linspace(-36, 36, 1800))[0]
    assert exact_log_z(model, y) == pytest.approx(expected, abs=1e-5)


def test_a_spike_between_the_probes_is_found():
    model = Cluttered(sigma_y=0.02, alpha=0.0)
    spike = 0.02 * np.sqrt(2 * np.pi) * stats.norm.pdf(0.77, 0, np.hypot(2, 0.02))
    assert exact_log_z(model, [0.77]) == pytest.approx(np.log(spike + 0.001), abs=1e-6)


def test_two_series_of_one_state_skip_only_what_is_missing():
    found = exact_log_z(TwoSensors(), [[1, np.nan], [np.nan, 2], [np.nan, np.nan]])
    assert found == pytest.approx(exact_log_z(Linear(), [1, 2]), abs=1e-8)


def test_one_binomial_count_with_its_constants_and_tails():
    def average(function):
        return integrate.quad(lambda x: function(50, special.expit(x)) * stats.norm.pdf(x), -9, 9)[
            0
        ]

    solution = require_solution(Binomial(initial_sd=1.0), [3])
    assert np.exp(solution.log_z) == pytest.approx(average(lambda *law: stats.binom.pmf(3, *law)))
    below, above = solution.predictive_tails()
    assert below[0, 0] == pytest.approx(average(lambda *law: stats.binom.cdf(2, *law)), rel=1e-2)
    assert above[0, 0] == pytest.approx(average(lambda *law: stats.binom.sf(3, *law)), abs=1e-4)


def test_all_missing_gives_zero():
    assert exact_log_z(Nonlinear(), [np.nan] * 3) == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_hardest_corner_of_the_papers_grid_agrees_with_a_finer_setting(seed):
    model = Nonlinear(alpha=0.995, sigma_x=0.15**0.5, sigma_y=0.005**0.5)
    y = simulate(model, 100, seed).observations
    finer = converge(Chain(model, y), depth=120.0, spacing=0.5).increments.sum()
    assert exact_log_z(model, y) == pytest.approx(finer, abs=1e-6)


def test_a_peak_a_billionth_wide_matches_its_laplace_limit():
    model, x = Nonlinear(alpha=0.995, sigma_x=0.4, sigma_y=0.07), 18.0
    expected = stats.norm.logpdf(x, 0, model.initial()[1] ** 0.5) - np.log(np.exp(x) + 0.1)
    assert exact_log_z(model, [np.exp(x) + x / 10]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "y", "reason"),
    [
        (Volatility(), np.ones((3, 2)), "2 dimensions"),
        (Nonlinear(), np.ones(20_001), "at most 20,000 time steps"),
        (Nonlinear(), [1, 1e14], "t = 2.*double precision"),
        (Boxed(), [0.3], "t = 1.*jump"),
        (Broken(), [0, 0, 0, 0], "t = 3"),
        (Disguised(alpha=0.99999999, sigma_x=1e-4, sigma_y=1.0), [0, 0], "8,000 points"),
        pytest.param(
            Disguised(alpha=0.99999, sigma_x=0.01),
            [np.nan] * 500,
            "limit of",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_no_value_is_given_where_none_can_be_vouched_for(model, y, reason):
    with pytest.raises(NoExactAnswer, match=reason):
        require_solution(model, y)
    assert exact_log_z(model, y) is None
    assert exact_solution(model, y) is None


def test_quadrature_gives_up_at_its_limit_on_work(monkeypatch):
    monkeypatch.setattr("twistlab.engine.exact.quadrature.MAX_TERMS", 10_000)
    with pytest.raises(NoExactAnswer, match="limit of 10,000 terms"):
        require_solution(Disguised(), [0.0] * 5)
