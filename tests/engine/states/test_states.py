"""States and forecasts, against the conditional laws of one joint Gaussian and against coverage."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from tests.support import Coupled
from twistlab.app.tables import read_table
from twistlab.engine import (
    Diffusion,
    InputError,
    Linear,
    LocalLevel,
    Method,
    Model,
    Poisson,
    Simulator,
    Structural,
    Volatility,
    estimate_states,
    simulate,
)
from twistlab.engine.states.summaries import law_quantiles

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])[:, None, None]
Y = np.random.default_rng(0).normal(0.5, 1.2, (20, 1))
Y[[0, 7, 8]] = np.nan
AHEAD = 4


def by_conditioning(y, start, steps, noises, emission, noise, offset=0.0, shift=0.0):
    """(mean, sd) of the filtered and smoothed state and the prediction, with no recursion in y."""
    length, size, series = len(steps) + 1, len(start[0]), len(emission)
    means, roots = [np.asarray(start[0], float)], [np.eye(size, length * size)]
    for t, step in enumerate(steps, 1):
        means.append(step @ means[-1] + offset)
        roots.append(step @ roots[-1] + np.eye(size, length * size, t * size))
    sources = np.zeros((length, size, length, size))
    sources[range(length), :, range(length)] = [start[1], *noises]
    seen = np.kron(np.eye(length), emission)
    loadings = np.vstack([np.eye(length * size), seen]) @ np.vstack(roots)
    joint = loadings @ sources.reshape(length * size, -1) @ loadings.T
    joint[length * size :, length * size :] += np.kron(np.eye(length), noise)
    mean = np.concatenate([*means, seen @ np.concatenate(means) + np.ravel(shift)])
    values = np.full(len(mean), np.nan)
    values[length * size :][: y.size] = y.ravel()

    def after(count):
        known = np.flatnonzero(np.isfinite(values[: length * size + count * series]))
        gain = np.linalg.solve(joint[np.ix_(known, known)], joint[known]).T
        variance = (joint - gain @ joint[known]).diagonal()
        law = np.array([mean + gain @ (values - mean)[known], np.sqrt(variance.clip(min=0))])
        return [part.reshape(2, length, -1) for part in np.split(law, [length * size], axis=1)]

    laws = [after(count) for count in range(length + 1)]
    return {
        "filtered": np.stack([laws[t + 1][0][:, t] for t in range(length)], axis=1),
        "smoothed": laws[-1][0],
        "predicted": np.stack([laws[t][1][:, t] for t in range(length)], axis=1),
    }


def linear_truth(model, y):
    form, (mean, spread) = model.linear_form(), model.initial()
    square = [np.asarray(each, float) for each in (spread, model.transition_covariance())]
    spread, noise = (each if each.ndim == 2 else np.diag(np.atleast_1d(each)) for each in square)
    moves = len(y) + AHEAD - 1
    return by_conditioning(
        y,
        (np.atleast_1d(mean), spread),
        [form.transition] * moves,
        [noise] * moves,
        form.emission,
        form.emission_covariance,
        form.offset,
        0.0 if form.shift is None else form.shift,
    )


def scalar_truth(y, steps, noises):
    steps, noises = (
        np.broadcast_to(each, len(y) + AHEAD - 1).reshape(-1, 1, 1) for each in (steps, noises)
    )
    return by_conditioning(y, ([0.0], np.eye(1)), steps, noises, np.eye(1), np.eye(1))


def errors(found, truth):
    """The root mean square, in sds, over the means, sds and quantiles of each part."""
    parts = {}
    for name, (mean, sd) in truth.items():
        bands = getattr(found, name)
        gaps = [
            bands.mean - mean,
            bands.sd - sd,
            *(bands.quantiles - stats.norm.ppf(LEVELS, mean, sd)),
        ]
        parts[name] = np.square(gaps / sd)
    parts["forecast"] = parts["predicted"][:, -AHEAD:]
    return {name: float(np.sqrt(each.mean())) for name, each in parts.items()}


def worst(found, truth):
    return np.max(list(errors(found, truth).values()))


class Seen:
    def initial(self):
        return 0.0, 1.0

    def log_emission(self, x, y, t):
        return -0.5 * (y - x) ** 2

    def emission_distribution(self, x, t):
        return stats.norm(x, 1.0)


class Own(Seen, Model):
    def transition_mean(self, x, t):
        return 0.9 ** self.elapsed(t) * x

    def transition_covariance(self):
        return 0.25


class Drawn(Seen, Simulator):
    def draw_transition(self, x, t, rng):
        return 0.9 * x + rng.normal(0, 0.5, x.shape)


class Flowing(Seen, Diffusion):
    substeps = 2

    def drift(self, x, t):
        return -0.2 * x

    def noise_covariance(self, x, t):
        return 0.5


class Echoing(Own):
    uses_previous_observation = True

    def log_emission(self, x, y, t):
        return super().log_emission(x + 0.5 * self.previous_observation(t), y, t)

    def emission_distribution(self, x, t):
        return stats.norm(x + 0.5 * self.previous_observation(t), 1.0)


class CoupledWithLaw(Coupled):
    def emission_distribution(self, x, t):
        return stats.norm(x @ self.mixing.T, 1.0)


WIDE = np.hstack([Y, -np.roll(Y, 1)])
U = np.cos(np.arange(len(Y) + AHEAD))
LINEAR = {
    "level": (LocalLevel(sigma_x=0.5), Y),
    "two series": (CoupledWithLaw(), WIDE),
    "singular": (Structural(season=3, sigma_y=1.0, initial_mean=0.0, initial_sd=1.0), Y),
    "covariate": (Structural(beta=2.0, sigma_level=0.5, sigma_y=1.0).given({"u": U}), Y),
    "still": (LocalLevel(sigma_x=1e-9, initial_sd=2.0), Y),
}
#: A 5% quantile of 256 lineages, the fewest that are kept, has a standard error of 0.13 sds.
MONTE_CARLO = 0.1
#: Its states are exact, and its predictions come from a few thousand evenly spread points.
QUADRATURE = 0.015


@pytest.mark.parametrize("name", LINEAR)
def test_kalman_gives_the_conditional_laws(name):
    found = estimate_states(*LINEAR[name], forecast=AHEAD)
    assert (found.computed_by, found.notes) == ("Kalman", ())
    assert worst(found, linear_truth(found.model, found.observations)) < 1e-7


@pytest.mark.parametrize("name", LINEAR)
def test_particles_agree_with_them(name):
    method = Method("guarded", 3, 4096, train_particles=128)
    found = estimate_states(*LINEAR[name], method, forecast=AHEAD)
    assert found.computed_by == method.describe()
    assert worst(found, linear_truth(found.model, found.observations)) < MONTE_CARLO


@pytest.mark.parametrize("name", ["bootstrap", "forward", "backward", "fast-online"])
def test_the_error_falls_as_it_should_whatever_the_method(name):
    found = estimate_states(Own(), Y, Method(name, 2, 16_384, 128), forecast=AHEAD)
    assert worst(found, scalar_truth(Y, 0.9, 0.25)) < 4 / np.sqrt(16_384)


def test_the_tolerance_would_notice_a_filter_passed_off_as_a_smoother():
    truth = scalar_truth(Y, 0.9, 0.25)
    truth["smoothed"] = truth["filtered"]
    assert worst(estimate_states(Own(), Y, forecast=AHEAD), truth) > 3 * MONTE_CARLO


def test_a_bootstrap_smoother_carries_late_data_back_to_a_wide_start():
    model = LocalLevel(sigma_x=0.01, initial_sd=20.0)
    found = estimate_states(model, Y, Method("bootstrap", particles=8192), forecast=AHEAD)
    assert errors(found, linear_truth(model, Y))["smoothed"] < 3 * MONTE_CARLO
    drifting = Y + np.linspace(0, 6, len(Y))[:, None]
    assert "few-particles" in {
        note.kind for note in estimate_states(model, drifting, "bootstrap").notes
    }


@pytest.mark.parametrize(
    ("model", "method", "way", "step", "noise", "tolerance"),
    [
        (Own(), None, "quadrature", 0.9, 0.25, QUADRATURE),
        (Flowing(), None, "quadrature", 0.81, 0.25 * 1.81, QUADRATURE),
        (Flowing(), Method("guarded", 2, 4096, 128), "guarded", 0.81, 0.25 * 1.81, MONTE_CARLO),
        (Drawn(), None, "bootstrap", 0.9, 0.25, MONTE_CARLO),
    ],
)
def test_users_own_models(model, method, way, step, noise, tolerance):
    found = estimate_states(model, Y, method, forecast=AHEAD)
    assert found.computed_by.startswith(way)
    assert worst(found, scalar_truth(Y, step, noise)) < tolerance


def test_a_long_series_is_smoothed_in_windows(monkeypatch):
    monkeypatch.setattr("twistlab.engine.states.lineages.WINDOW_NUMBERS", 0)
    found = estimate_states(Own(), Y, Method("guarded", 2, 4096, 128), forecast=AHEAD)
    assert worst(found, scalar_truth(Y, 0.9, 0.25)) < MONTE_CARLO
    assert [note.kind for note in found.notes] == ["fixed-lag"]


def test_uneven_times_go_on_as_given_or_at_their_median_spacing():
    gaps = np.resize([1, 2, 2, 7], len(Y) + AHEAD - 1)
    dates = np.datetime64("2020-01-01") + np.cumsum([0, *gaps])
    series = pd.Series(Y[:, 0], dates[: len(Y)])
    found = estimate_states(Own().given(times=dates), series, forecast=AHEAD)
    assert worst(found, scalar_truth(Y, 0.9**gaps, 0.25)) < QUADRATURE
    assert (found.dates == dates).all() and not found.notes

    gaps[-AHEAD:] = 2
    found = estimate_states(Own().given(times=series.index), series, forecast=AHEAD)
    assert worst(found, scalar_truth(Y, 0.9**gaps, 0.25)) < QUADRATURE
    assert found.dates[-1] == dates[len(Y) - 1] + np.timedelta64(2 * AHEAD, "D")
    assert [note.kind for note in found.notes] == ["assumed-times"]


def test_a_forecast_feeds_its_own_observations_back():
    y = np.nan_to_num(Y)
    found = estimate_states(Echoing(), y, forecast=AHEAD)
    net = y - 0.5 * np.vstack([[0.0], y[:-1]])
    expected = [y[-1, 0]]
    for mean in scalar_truth(net, 0.9, 0.25)["predicted"][0, -AHEAD:, 0]:
        expected.append(mean + 0.5 * expected[-1])
    assert found.predicted.mean[-AHEAD:, 0] == pytest.approx(expected[1:], abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, Method("bootstrap", particles=512)])
def test_forecast_bands_cover_nine_counts_in_ten(method):
    """The counts are large, or the two ends of a band would add their own probability."""
    model, inside = Poisson(mean=6.0, alpha=0.8), []
    for seed in range(100):
        y = simulate(model, 9, seed=seed).observations[:, 0]
        found = estimate_states(model, y[:6], method, forecast=3, seed=seed)
        low, *_, high = found.predicted.quantiles[:, 6:, 0]
        inside.append(np.mean((low <= y[6:]) & (y[6:] <= high)))
    assert abs(np.mean(inside) - 0.9) < 3 * stats.sem(inside) < 0.09


def test_a_distant_forecast_of_small_counts_is_their_stationary_law():
    model = Poisson(mean=1.0, alpha=0.5, sigma_x=0.6)
    found = estimate_states(model, [3, 0, 8], forecast=25)
    logs = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, 1.0, 0.6 / np.sqrt(0.75))
    below = stats.poisson.cdf(np.arange(60)[:, None], np.exp(logs)).mean(axis=1)
    assert (
        found.predicted.quantiles[:, -1, 0].tolist() == below.searchsorted(LEVELS.ravel()).tolist()
    )
    assert found.quantity == "rate"
    assert found.smoothed_quantity.mean[-1, 0] == pytest.approx(np.exp(1.24), rel=2e-3)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.1, 1e5), st.floats(0.02, 0.98))
def test_the_quantiles_of_large_counts_are_scipys(mean, share):
    levels = np.linspace(0.01, 0.99, 50)
    for law in stats.poisson(mean), stats.binom(round(mean) + 1, share), stats.nbinom(mean, share):
        gaps = np.abs(law_quantiles(law, levels) - law.ppf(levels))
        assert gaps.max() <= 1 and gaps.mean() < 0.1


@pytest.fixture
def prices(tmp_path):
    days = pd.bdate_range("2024-01-01", periods=25)
    values = 50 * np.exp(np.random.default_rng(0).normal(0.01, 0.02, 25).cumsum())
    pd.Series(values, days.rename("date"), name="close").to_csv(tmp_path / "prices.csv")
    return read_table(tmp_path / "prices.csv")


def test_a_logarithm_and_a_mean_are_undone(prices):
    model, centre = LocalLevel(sigma_x=0.02, sigma_y=0.01), np.log(prices.values).mean()
    found = estimate_states(model, prices.select(transform="log", demean=True), forecast=AHEAD)
    truth = linear_truth(model, np.log(prices.values) - centre)
    assert found.original == pytest.approx(prices.values)
    for bands, name in (
        (found.original_predicted, "predicted"),
        (found.smoothed_quantity, "smoothed"),
    ):
        law = stats.lognorm(truth[name][1], scale=np.exp(truth[name][0] + centre))
        assert bands.quantiles[:, 1:] == pytest.approx(law.ppf(LEVELS)[:, 1:], rel=1e-6)
        assert bands.mean[1:] == pytest.approx(law.mean()[1:], rel=1e-6)
    assert np.isnan(found.original_predicted.mean[0]) and found.notes[0].kind == "diffuse"


def test_a_forecast_of_returns_adds_up_to_prices_on_trading_days(prices):
    model = Volatility(m=2 * np.log(0.02), alpha=0.0, sigma2=1e-6)
    found = estimate_states(model, prices.select(transform="log-returns", demean=True), forecast=9)
    drift, steps = np.diff(np.log(prices.values[:, 0])).mean(), np.arange(1, 10)[:, None]
    logs = stats.norm.ppf(LEVELS, np.log(prices.values[-1]) + drift * steps, 0.02 * np.sqrt(steps))
    assert np.log(found.original_predicted.quantiles[:, -9:]) == pytest.approx(logs, abs=0.004)
    one_step = found.original_predicted.quantiles[2, :24]
    assert one_step == pytest.approx(prices.values[:-1] * np.exp(drift), rel=1e-3)
    assert found.smoothed_quantity.mean == pytest.approx(0.02, rel=1e-3)
    assert (found.quantity, found.names) == ("volatility", ("close",))
    assert [found.date(24), found.date(25)] == ["2024-02-02", "2024-02-05"]


def test_a_frame_brings_its_names_dates_and_holes():
    months = pd.date_range("2020-01-31", periods=len(WIDE), freq="ME")
    frame = pd.DataFrame(WIDE, months, ["north", "south"]).dropna(how="all")
    table = estimate_states(Linear(), frame, forecast=2).to_dataframe()
    plain = estimate_states(Linear(), WIDE, forecast=2)
    assert table["level_smoothed_mean[south]"].tolist() == plain.smoothed.mean[:, 1].tolist()
    assert str(table["date"].iloc[-1].date()) == "2021-10-31"
    assert table["forecast"].tolist() == [0] * 20 + [1] * 2


def test_last_rows_without_observations_hold_a_forecasts_covariates():
    model, _ = LINEAR["covariate"]
    padded = np.vstack([Y, np.full((AHEAD, 1), np.nan)])
    found, expected = (estimate_states(model, y, forecast=AHEAD) for y in (padded, Y))
    assert np.array_equal(found.predicted.quantiles, expected.predicted.quantiles)
    with pytest.raises(InputError, match="needs the future covariates, and they go on for 4 steps"):
        estimate_states(model, Y, forecast=AHEAD + 1)


def test_a_model_without_an_emission_law_still_has_states():
    mute = type("Mute", (Own,), {"emission_distribution": Model.emission_distribution})
    found = estimate_states(mute(), Y, forecast=1)
    assert np.isfinite(found.smoothed.quantiles).all() and np.isnan(found.predicted.mean).all()
    assert [note.kind for note in found.notes] == ["no-predictions"]


def test_a_seed_repeats():
    first, again, other = (estimate_states(Own(), Y, "bootstrap", seed=seed) for seed in (1, 1, 2))
    assert first.to_dataframe().equals(again.to_dataframe())
    assert not first.to_dataframe().equals(other.to_dataframe())


@pytest.mark.parametrize(
    ("model", "y", "options", "cause"),
    [
        (Own(), Y, {"forecast": -1}, "between 0 and 10,000"),
        (Own(), Y, {"forecast": 2.5}, "whole number"),
        (Own(), np.zeros(200_001), {}, "at most 200,000 steps"),
        (Own(), np.zeros(200), {"method": Method(particles=10**7)}, "fewer particles"),
        (Drawn(), Y, {"method": "guarded"}, "can only be simulated"),
        (Drawn(), [0.0, 1e200], {}, "lost at t = 2"),
    ],
)
def test_refusals_name_their_cause(model, y, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_states(model, y, **options)
