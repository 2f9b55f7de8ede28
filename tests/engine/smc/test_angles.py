"""Angles are summarised as angles. Turning the whole problem must only turn the answers."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from twistlab.engine import (
    MODELS,
    Bearings,
    LocalLevel,
    Method,
    Model,
    estimate_states,
    simulate,
)
from twistlab.engine.diagnosis.case import open_case
from twistlab.engine.diagnosis.predictions import predict
from twistlab.engine.exact import kalman
from twistlab.engine.models import Real, Simulator
from twistlab.engine.models.circular import continuous_quantiles
from twistlab.engine.posterior.pooling import pooled
from twistlab.engine.smc.angles import series_periods, state_circles

BEARINGS = np.loadtxt(
    Path(__file__).parents[2] / "fixtures" / "own-models" / "bearings.csv", skiprows=1
)
TARGET = Bearings(initial_mean=(-1, 0, 0.1, -0.01), initial_sd=(0.05, 0.001, 0.02, 0.002))
#: In turns. The noises are so small that this linear model has all the answers.
WALK = LocalLevel(sigma_x=0.01, sigma_y=0.01, initial_mean=0, initial_sd=0.02)
PATH = simulate(WALK, 20, seed=3).observations
PATH -= np.linspace(PATH[0], PATH[-1], 20)


def wrapped(angles, period, middle=0.0):
    return (angles - middle + period / 2) % period - period / 2 + middle


class Heading(Model):
    period = Real(2 * np.pi)
    start = Real(0.0)

    def initial(self):
        return self.start, (0.02 * self.period) ** 2

    def transition_mean(self, x, t):
        return x

    def transition_covariance(self):
        return (0.01 * self.period) ** 2

    def log_emission(self, x, y, t):
        return stats.norm.logpdf(wrapped(y - x, self.period), 0, 0.01 * self.period)

    def emission_distribution(self, x, t):
        return stats.norm(wrapped(x, self.period), 0.01 * self.period)


class VonMises(Heading):
    kappa = (0.02 * np.pi) ** -2

    def log_emission(self, x, y, t):
        return self.emission_distribution(x, t).logpdf(y)

    def emission_distribution(self, x, t):
        return stats.vonmises(self.kappa, loc=x, scale=self.period / (2 * np.pi))


class WrapsOnce(Heading):
    def log_emission(self, x, y, t):
        error = y - x
        error = error - self.period * np.sign(error) * (np.abs(error) > self.period / 2)
        return stats.norm.logpdf(error, 0, 0.01 * self.period)


class WrapsState(Heading):
    def transition_mean(self, x, t):
        return wrapped(x, self.period)


class Drawn(Simulator):
    def draw_initial(self, count, rng):
        return rng.normal(0, 5, (count, 1)) % 360

    def draw_transition(self, x, t, rng):
        return (x + rng.normal(0, 5, x.shape)) % 360

    def log_emission(self, x, y, t):
        return stats.norm.logpdf(wrapped(y - x, 360), 0, 5)

    def emission_distribution(self, x, t):
        return stats.norm(x, 5)


class WithRange(Bearings):
    series = 2

    def emission_distribution(self, x, t):
        east, north = x[..., 0], x[..., 2]
        return stats.norm(np.stack([np.hypot(east, north), np.arctan2(north, east)], -1), 0.005)

    def log_emission(self, x, y, t):
        error = y - self.emission_distribution(x, t).mean()
        error[..., 1] = wrapped(error[..., 1], 2 * np.pi)
        return stats.norm.logpdf(error, 0, 0.005)


def test_the_model_shows_which_series_and_coordinates_are_angles():
    for name, kind in MODELS.items():
        assert series_periods(kind()).any() == (name == "bearings"), name
        assert not state_circles(kind()).periods.any(), name
    assert not series_periods(LocalLevel(sigma_y=1e6)).any()
    assert series_periods(WithRange()).tolist() == [0, 2 * np.pi]
    for kind in Heading, VonMises, WrapsOnce:
        for period in 2 * np.pi, 360, 180:
            assert series_periods(kind(period=period)) == [period]
    assert state_circles(Heading()).periods == [0]
    assert np.ravel(state_circles(WrapsState())).tolist() == [2 * np.pi, 0]
    assert np.ravel(state_circles(Drawn())).tolist() == [360, 180]


def test_von_mises_quantiles_are_scipys():
    law = stats.vonmises(np.array([[0.01], [2.0], [30.0]]), 1.0)
    levels = np.array([0.05, 0.4, 0.95])
    assert continuous_quantiles(law, levels) == pytest.approx(law.ppf(levels), abs=0.005)


def test_a_bearing_is_predicted_where_it_crosses_the_cut():
    """The values are those of a filter of 500,000 particles."""
    predicted = estimate_states(TARGET, BEARINGS, forecast=3).predicted
    assert wrapped(predicted.mean[8, 0] + 3.1397, 2 * np.pi) == pytest.approx(0, abs=0.001)
    assert predicted.sd[8, 0] == pytest.approx(0.0069, rel=0.06)
    assert (np.ptp(predicted.quantiles, axis=0) < 0.1).all()
    assert (np.abs(predicted.mean) <= np.pi).all()


def across_the_cut(kind, period, middle):
    """A model, and data in the range around `middle` that keep crossing its end."""
    cut = middle + period / 2
    return kind(period=period, start=cut), wrapped(cut + period * PATH, period, middle), cut


CASES = [
    (Heading, 2 * np.pi, 0),
    (Heading, 360, 180),
    (VonMises, 2 * np.pi, np.pi),
    (VonMises, 360, 0),
    pytest.param(WrapsState, 2 * np.pi, 0, marks=pytest.mark.slow),
]


@pytest.mark.parametrize("method", [None, Method("bootstrap", particles=4096)])
@pytest.mark.parametrize(("kind", "period", "middle"), CASES)
def test_predictions_forecasts_and_states_across_the_cut(kind, period, middle, method):
    model, y, cut = across_the_cut(kind, period, middle)
    found, truth = (
        estimate_states(model, y, method, forecast=2),
        estimate_states(WALK, PATH, forecast=2),
    )
    assert (np.abs(found.predicted.mean - middle) <= period / 2).all()
    for name in "predicted", "filtered", "smoothed":
        bands, exact = getattr(found, name), getattr(truth, name)
        # With an ESS of 400, a 5% quantile has a standard error of a tenth of an sd.
        assert np.abs(wrapped((bands.mean - cut) / period - exact.mean, 1) / exact.sd).max() < 0.2
        assert bands.sd / period == pytest.approx(exact.sd, rel=0.15)
        offsets = (bands.quantiles - bands.mean) / period - (exact.quantiles - exact.mean)
        assert np.abs(offsets / exact.sd).max() < 0.4


def residuals(model, y):
    return predict(open_case(model, y, Method("bootstrap"), 1.0, 0, None, None), y).scores


@pytest.mark.parametrize(("kind", "period", "middle"), CASES)
def test_residuals_across_the_cut(kind, period, middle):
    model, y, _ = across_the_cut(kind, period, middle)
    expected = stats.norm.ppf(kalman(WALK, PATH).predictive_tails()[0])
    assert residuals(model, y) == pytest.approx(expected, abs=0.15)


@pytest.mark.slow
def test_a_bearing_that_crosses_the_cut_is_no_surprise_but_a_wrong_one_is():
    y = BEARINGS[:, None].copy()
    assert np.abs(residuals(TARGET, y)).max() < 3.5
    assert residuals(TARGET, y % (2 * np.pi)) == pytest.approx(residuals(TARGET, y), abs=0.3)
    y[8] = wrapped(y[8] - 0.06, 2 * np.pi)
    assert residuals(TARGET, y)[8] < -5


def test_only_the_series_that_is_an_angle_is_wrapped():
    model = WithRange(**TARGET.values())
    y = simulate(model, 26, seed=2).observations
    assert np.ptp(y[:, 1]) > 6
    assert np.abs(residuals(model, y)).max() < 4


def test_predictions_on_either_side_of_the_cut_are_pooled():
    parts = [estimate_states(Heading(start=np.pi + side), [3.1]) for side in (-0.01, 0.01)]
    predicted = pooled(parts).predicted
    assert np.abs(predicted.mean) == pytest.approx(np.pi, abs=0.01)
    assert predicted.sd == pytest.approx(parts[0].predicted.sd, rel=0.02)
