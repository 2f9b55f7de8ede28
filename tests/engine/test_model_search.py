import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from tests.support import finish_remotely
from twistlab.engine import (
    Binomial,
    InputError,
    LocalLevel,
    Poisson,
    Structural,
    Volatility,
    exact_log_z,
    find_model,
    simulate,
)
from twistlab.engine.data.staleness import stale_levels, stale_returns
from twistlab.engine.model_search.search import ModelSearch

WALK = 50 * np.exp(simulate(LocalLevel(sigma_x=0.1, sigma_y=0.1), 60, 1).observations[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "length", "found"),
    [
        (Poisson(alpha=0.7, sigma_x=0.6, mean=0.5), 150, "poisson"),
        (Binomial(trials=20, alpha=0.8, sigma_x=1.0, mean=1.0), 100, "binomial (20 trials)"),
        (Structural(season=7), 70, "structural (season 7)"),
        (Structural(observation="student", nu=1.5), 50, "structural (student)"),
        (Volatility(m=0.0, sigma2=0.5), 200, "volatility"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_model_that_made_the_data_wins(truth, length, found):
    ranking = find_model(simulate(truth, length, 7).observations)
    assert ranking.best.describe() == found
    assert ranking.fit.model is ranking.model


@pytest.mark.slow
def test_scores_are_densities_of_the_same_values_in_their_own_units():
    y = WALK.copy()
    y[20] = np.nan
    ranking, seen = find_model(y), y[~np.isnan(y)]
    by_name = {each.describe(): each for each in ranking.candidates}
    for name, data in (("local-level", y), ("local-level on logs", np.log(y))):
        model = by_name[name].model
        jacobian = -np.log(seen[2:]).sum() * ("logs" in name)
        wanted = exact_log_z(model, data) - exact_log_z(model, data[:2]) + jacobian
        assert by_name[name].log_z == pytest.approx(wanted)
    # With a steady volatility, prices are lognormal around the last one seen.
    returns = by_name["volatility on log returns"]
    assert returns.drop == "empty"
    steady = stats.lognorm.logpdf(seen[2:], np.diff(np.log(seen)).std(), scale=seen[1:-1]).sum()
    assert steady - 1 < returns.log_z < steady + 3
    logs = by_name["local-level on logs"]
    assert logs.score == pytest.approx(logs.log_z - 3 * math.log(math.log(len(seen) - 2)))


@pytest.mark.slow
def test_the_ranking_is_the_same_in_any_unit_and_with_pauses():
    large = finish_remotely(ModelSearch.of(1e6 * WALK, 0), turn=0.02)[0].to_dataframe()
    small = find_model(1e3 * WALK).to_dataframe()
    shift = 58 * math.log(1e3)
    assert (large["score"] + shift).to_dict() == pytest.approx(small["score"].to_dict(), abs=0.05)


@pytest.mark.slow
def test_the_dates_of_a_pandas_series_suggest_its_season():
    t, noise = np.arange(160), np.random.default_rng(0).standard_normal(160)
    weeks = pd.date_range("2020-01-05", periods=160, freq="W")
    best = find_model(pd.Series(6 * np.sin(2 * np.pi * t / 52) + 0.3 * noise, weeks)).best
    assert (best.model.season, best.model.harmonics) == (52, 4)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.arange(9.0), "at least 10 observations, and there are 9"),
        (np.full(20, 3.0), "constant"),
        (np.ones((20, 65)), "at most 64 series"),
        (np.r_[np.arange(20.0), 1e200], "too large"),
    ],
)
def test_refusals_name_their_cause(y, message):
    with pytest.raises(InputError, match=message):
        find_model(y)


@given(st.integers(0, 1000), st.sampled_from([1e-6, 0.01, 0.1, 0.5, 1.0]))
def test_rounding_alone_is_never_stale(seed, tick):
    prices = 200 + np.random.default_rng(seed).standard_normal((300, 1)).cumsum(axis=0)
    rounded = tick * np.round(prices / tick)
    assert not stale_levels(rounded).any()
    assert not stale_returns(np.diff(np.log(rounded), axis=0)).any()


@given(st.integers(0, 1000), st.booleans())
def test_filled_weekends_are_stale_as_prices_and_as_returns(seed, demean):
    closed = np.arange(140) % 7 > 4
    steps = np.random.default_rng(seed).normal(0, 0.01, 140) * ~closed
    prices = np.exp(steps.cumsum())[:, None]
    returns = np.diff(np.log(prices), axis=0)
    assert (stale_levels(prices) == closed).all()
    assert (stale_returns(returns - demean * returns.mean()) == closed[1:]).all()
