"""Backtests against closed forms, and verdicts that the forecast has to earn."""

import pickle

import numpy as np
import pandas as pd
import pytest

from twistlab.app.tables import Table
from twistlab.engine import (
    InputError,
    Linear,
    LocalLevel,
    Method,
    Poisson,
    Structural,
    diagnose,
    estimate_states,
    exact_log_z,
    find_model,
    fit_parameters,
    forecast,
    run,
    simulate,
)
from twistlab.engine.exact.kalman_blocks import blockwise_log_z
from twistlab.engine.models import prepare
from twistlab.engine.smc.laplace import laplace


def monthly(values):
    return pd.Series(values, pd.date_range("2015-01-01", periods=len(values), freq="MS"), name="y")


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length)


@pytest.mark.parametrize("transform", ["none", "log"])
def test_a_backtest_is_the_forecast_from_each_cut_of_the_data(transform):
    model = Structural(slope=True, season=4, sigma_y=0.1, initial_mean=5.0, initial_sd=1.0)
    y = simulate(model, 45, 1).observations
    y[38] = np.nan
    table = Table("t", ("y",), np.exp(y) if transform == "log" else y)
    (backtest,) = forecast(model, table.select(transform=transform), 5).backtests
    values = np.append(table.values, np.full(5, np.nan))
    for origin, cut in enumerate(range(backtest.first, 45)):
        states = estimate_states(model, table.select(transform=transform, end=cut), forecast=5)
        _, low, median, high, _ = states.original_predicted.quantiles[:, cut:, 0]
        errors, wanted = backtest.errors[origin], values[cut : cut + 5] - median
        # The median of 500 draws has a standard error of 0.04 interquartile ranges.
        assert not (np.abs(errors - wanted) > 0.18 * (high - low)).any()
        assert np.array_equal(np.isnan(errors), np.isnan(wanted))
    cut = backtest.first
    np.testing.assert_allclose(backtest.naive_errors[0], values[cut : cut + 5] - values[cut - 1])
    last_season = np.resize(values[cut - 4 : cut], 5)
    np.testing.assert_allclose(backtest.seasonal_errors[0], values[cut : cut + 5] - last_season)


def test_a_backtest_of_prices_adds_up_the_returns():
    prices = 50 * np.exp(np.cumsum(0.01 + 0.002 * noise(60)))
    data = Table("t", ("y",), prices[:, None]).select(transform="log-returns")
    model = Linear(alpha=0.0, sigma_x=1e-4, sigma_y=0.002, mean=0.01)
    (backtest,) = forecast(model, data, 4).backtests
    cut = backtest.first
    wanted = prices[cut + 1 : cut + 5] - prices[cut] * np.exp(0.01 * np.arange(1, 5))
    np.testing.assert_allclose(backtest.errors[0], wanted, atol=0.07)
    np.testing.assert_allclose(backtest.naive_errors[0], prices[cut + 1 : cut + 5] - prices[cut])


@pytest.mark.parametrize("model", [LocalLevel(sigma_x=0.3, sigma_y=1.0), Poisson(mean=4.0)])
def test_the_band_of_the_right_model_holds_and_that_of_a_wrong_one_is_found_out(model):
    y = simulate(model, 360, 2).observations
    right = forecast(model, y, 1)
    assert abs(right.backtests[0].coverage - 0.9) < 3 * np.sqrt(0.09 / 120) and not right.findings
    if isinstance(model, LocalLevel):
        narrow = forecast(model.replace(sigma_x=0.06, sigma_y=0.2), y, 1)
        assert [each.cause for each in narrow.findings] == ["narrow-band"]


def test_fitted_parameters_do_not_see_the_steps_that_are_scored():
    y = noise(90) * np.where(np.arange(90) < 61, 1, 6)
    fit = fit_parameters(LocalLevel(), y)
    (honest,), (flattered,) = (forecast(fit.model, y, 3, fitted=f).backtests for f in (fit, False))
    assert honest.refitted and honest.coverage < 0.4 < flattered.coverage


def test_a_forecast_worse_than_naive_takes_the_green_away():
    model = Linear(alpha=0.0, sigma_x=1e-3, sigma_y=1.0)
    y = simulate(Linear(alpha=0.98, sigma_x=0.2, sigma_y=0.01), 90, 3).observations
    diagnosis = diagnose(model, y, forecast=3)
    assert "worse-than-naive" in [each.cause for each in diagnosis.findings]
    assert not diagnosis.healthy and diagnosis.forecast.backtests[0].error > 0


def test_a_short_series_has_a_forecast_and_says_that_it_has_no_backtest():
    found = forecast(LocalLevel(), noise(8), 2)
    assert found.states[0].forecast == 2 and [note.kind for note in found.notes] == ["no-backtest"]


@pytest.mark.parametrize("harmonics", [0, 2])
def test_level_trend_and_season_add_up(harmonics):
    model = Structural(slope=True, season=6, harmonics=harmonics, sigma_y=1e-3)
    y = simulate(model, 40, 4).observations
    states = estimate_states(model, y, forecast=6)
    level, season, trend = (
        each.mean[:, 0]
        for each in (states.smoothed_quantity, *reversed(states.components.values()))
    )
    np.testing.assert_allclose((level + season)[:40], y[:, 0], atol=0.005)
    np.testing.assert_allclose((level + season)[40:], states.predicted.mean[40:, 0])
    np.testing.assert_allclose(np.diff(level[39:]), trend[40:])
    assert {"trend_smoothed_q50", "season_smoothed_sd"} <= set(states.to_dataframe())


@pytest.mark.parametrize("seed", range(6))
def test_the_blockwise_filter_is_kalmans(seed):
    random = np.random.default_rng(seed)
    form = {"slope": seed % 2, "season": (0, 4, 24)[seed % 3], "harmonics": 3 * (seed % 3 == 2)}
    length = int(random.integers(5, 90))
    model = Structural(**form, sigma_level=random.random(), beta=2.0).given(noise(length))
    y = simulate(model, length, seed).observations
    y[random.random(length) < 0.2], y[24:48] = np.nan, np.nan
    assert blockwise_log_z(*prepare(model, y)) == pytest.approx(exact_log_z(model, y), abs=1e-8)


def test_a_search_that_runs_out_of_time_gives_the_best_so_far_and_says_so():
    y = 50 + noise(60)
    ranking = find_model(y, seconds=1e-6)
    assert len(ranking.candidates) == 1 and ranking.notes[-1].kind == "time-limit"
    fit = fit_parameters(LocalLevel(), y, seconds=1e-6)
    assert "time-limit" in [note.kind for note in fit.notes] and not fit.standard_errors
    with pytest.raises(InputError, match="time limit must be a positive number"):
        find_model(y, seconds=0)


def test_a_degenerate_fit_is_a_finding():
    y = 50 + noise(60)
    diagnosis = diagnose(Structural(observation="student", nu=0.3), y, fitted=True)
    assert diagnosis.findings[0].cause == "degenerate-fit" and "not suit" in diagnosis.verdict


def auto(y, steps=12):
    """The diagnosis, and the first series' forecast as rows of 5%, 50% and 95%."""
    ranking = pickle.loads(pickle.dumps(find_model(y)))
    diagnosis = diagnose(ranking.model, ranking.observations, None, fitted=ranking, forecast=steps)
    states = diagnosis.forecast.states[0]
    return diagnosis, states.original_predicted.quantiles[::2, len(states.observations) :, 0].T


def causes(diagnosis):
    return [(each.cause, each.times[:1], each.is_mended) for each in diagnosis.findings]


@pytest.mark.slow
class TestTheModelIsFound:
    def test_a_faulty_sensor_is_not_healthy(self):
        y = (50 + noise(120) + 0.3 * noise(120, 1).cumsum()).round(2)
        y[40], y[80:88] = y[40] + 15, y[79]
        diagnosis, _ = auto(monthly(y))
        assert causes(diagnosis) == [("stale", (81,), True), ("outlier", (41,), True)]
        assert f"value {y[40]:g} at t = 41 (2018-05-01)" in diagnosis.findings[1].message

    def test_a_stuck_week_does_not_make_the_season_slip(self):
        days = pd.date_range("2024-01-01", periods=112)
        y = 500 - 140 * (days.day_of_week > 4) + 5 * noise(112)
        y[90:100] = y[89]
        diagnosis, ahead = auto(pd.Series(y, days), 7)
        assert causes(diagnosis) == [("stale", (91,), True)]
        assert ahead[:, 1] == pytest.approx([500] * 5 + [360] * 2, abs=10)

    def test_a_straight_line_goes_on_rising(self):
        diagnosis, ahead = auto(monthly(15 + 5 * np.arange(96) + 3 * noise(96)))
        assert diagnosis.healthy and ahead[-1, 1] == pytest.approx(550, abs=8)
        assert diagnosis.forecast.states[0].date(97) == "2023-01-01"

    def test_a_line_without_noise_goes_on_too_and_is_not_green(self):
        diagnosis, ahead = auto(monthly(5.0 * np.arange(1, 41)))
        assert ahead[-1, 1] == pytest.approx(260) and causes(diagnosis)[0][0] == "degenerate-fit"

    def test_the_forecast_goes_on_from_a_late_shift(self):
        diagnosis, ahead = auto(monthly(100 - 40 * (np.arange(84) >= 80) + 2 * noise(84)))
        assert causes(diagnosis) == [("level-shift", (81,), True)]
        assert ahead[0] == pytest.approx([56.7, 60, 63.3], abs=2.5)
        level = diagnosis.forecast.states[0].smoothed_quantity.mean[[79, 80], 0]
        assert level == pytest.approx([100, 60], abs=2.5)

    def test_a_series_of_mostly_zeros_gets_a_reason_and_no_forecast(self):
        diagnosis, ahead = auto(monthly(np.maximum(noise(80) - 0.3, 0).round(2)))
        assert causes(diagnosis)[0][0] == "many-zeros" and not len(ahead)
        assert diagnosis.verdict.startswith("No model here suits")

    def test_a_season_seen_twice_is_used_and_doubted(self):
        year = [78, 77, 92, 96, 104, 120, 135, 129, 105, 93, 87, 161]
        diagnosis, ahead = auto(monthly(np.resize(year, 24) + 2 * noise(24)))
        assert causes(diagnosis)[0][0] == "short-season"
        assert ahead[:, 1] == pytest.approx(year, abs=6)

    def test_each_of_several_series_gets_the_forecast_that_it_gets_alone(self):
        steps = np.arange(48)
        y = pd.DataFrame(
            {"a": 100 + 2 * steps + noise(48), "b": 9 * np.sin(steps * np.pi / 2) + noise(48, 1)}
        )
        diagnosis, ahead = auto(y)
        np.testing.assert_allclose(ahead, auto(y["a"])[1])
        assert diagnosis.healthy and [each.series for each in diagnosis.forecast.backtests] == [
            "a",
            "b",
        ]
        assert {"trend_smoothed_mean[a]", "season_smoothed_mean[b]"} <= set(
            diagnosis.forecast.to_dataframe()
        )


def test_counts_with_a_still_season_need_no_restart_and_forecast_that_season():
    rates = np.array([40, 43, 46, 50, 73, 90, 0.2])
    y = np.random.default_rng(0).poisson(np.resize(rates, 56)).astype(float)
    model = Structural(observation="poisson", season=7, sigma_level=1e-6, sigma_season=1e-7)
    result = run(model, y, Method("guarded", 3, 128), replicates=4)
    assert not result.passes[-1].checks.doubted.any()
    assert result.log_z == pytest.approx(laplace(*prepare(model, y)).log_z, abs=0.6)
    ahead = estimate_states(model, y, forecast=7).predicted.mean[-7:, 0]
    np.testing.assert_allclose(ahead, y.reshape(-1, 7).mean(axis=0), rtol=0.03, atol=0.2)
