import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from twistlab.engine import (
    InputError,
    Structural,
    exact_log_z,
    exact_solution,
    fit_parameters,
    run,
    simulate,
)

PRICES = np.random.default_rng(0).normal(size=(40, 2))


@pytest.mark.parametrize(
    ("ours", "theirs", "variances"),
    [
        ({}, {"level": "llevel"}, [0.1]),
        ({"slope": True, "season": 4}, {"level": "lltrend", "seasonal": 4}, [0.1, 0.005, 0.02]),
        ({"season": 2}, {"level": "llevel", "seasonal": 2}, [0.1, 0.02]),
        (
            {"slope": True, "season": 7, "sigma_slope": 0, "sigma_season": 0},
            {"level": "lltrend", "seasonal": 7},
            [0.1, 0, 0],
        ),
        (
            {"season": 52, "harmonics": 2},
            {"level": "llevel", "freq_seasonal": [{"period": 52, "harmonics": 2}]},
            [0.1, 0.02],
        ),
    ],
)
def test_the_gaussian_case_is_that_of_statsmodels(ours, theirs, variances):
    model = Structural(**ours, beta=(0.5, -1.0), initial_mean=3.0, initial_sd=4.0).given(PRICES)
    y = simulate(model, 40).observations
    y[5] = np.nan
    other = UnobservedComponents(y, **theirs, exog=PRICES, loglikelihood_burn=0)
    mean, spreads = model.initial()
    other.ssm.initialize_known(mean, np.diag(spreads))
    wanted = other.smooth([0.3**2, *np.square(variances), 0.5, -1.0])
    log_z = wanted.llf_obs.sum()

    solution = exact_solution(model, y)
    assert solution.log_z == pytest.approx(log_z, abs=1e-8)
    assert solution.filtering.mean == pytest.approx(wanted.filtered_state.T, abs=1e-8)
    assert solution.smoothing.mean == pytest.approx(wanted.smoothed_state.T, abs=1e-7)
    assert solution.smoothing.sd**2 == pytest.approx(wanted.smoothed_state_cov.diagonal(), abs=1e-7)
    result = run(model, y)
    assert result.log_z[0] == pytest.approx(log_z, abs=1e-5) and not result.warnings


def test_every_wave_of_an_even_season_spans_the_effects_of_its_steps():
    model = Structural(season=4, harmonics=2, sigma_level=0, sigma_season=0, sigma_y=1e-9)
    y = simulate(model, 12).observations[:, 0]
    assert model.dimension == 4 and len(np.unique(y.round(6))) == 4
    assert y[4:] == pytest.approx(y[:-4])


@pytest.mark.parametrize("observation", ["student", "poisson", "negative-binomial"])
def test_the_other_observations(observation):
    model = Structural(observation=observation, beta=(0.5, -0.2)).given(PRICES)
    data, times = simulate(model, 40), np.arange(1, 41)[:, None]
    law = model.emission_distribution(data.states, times)
    wanted = (law.logpmf if hasattr(law, "pmf") else law.logpdf)(data.observations)
    assert model.log_emission(data.states, data.observations, times) == pytest.approx(wanted)
    exact = exact_log_z(model, data.observations)
    assert run(model, data.observations).log_z[0] == pytest.approx(exact, abs=0.02)


def test_a_fit_moves_only_what_plays_a_part_and_finds_the_effects():
    scales = np.array([0.01, 1e4])
    prices = (PRICES + np.array([0, 50])) * scales
    truth = Structural(beta=[5.0, -10.0] / scales, sigma_y=1.0, sigma_level=0.5, initial_mean=500.0)
    y = simulate(truth.given(prices), 40).observations
    fit = fit_parameters(Structural().given(prices), y)
    assert set(fit.fitted) == {"sigma_level", "sigma_y", "beta"}
    # Each effect's standard error is about 1.3 / √40.
    assert fit.model.beta * scales == pytest.approx((5, -10), abs=4 * 0.21)


def test_refusals():
    with pytest.raises(InputError, match=r"needs 365 coordinates.*harmonics=3"):
        run(Structural(season=365), np.ones(5))
    with pytest.raises(InputError, match=r"Row 2: the count 2.5"):
        run(Structural(observation="poisson"), [1, 2.5])
    with pytest.raises(InputError, match="beta has 3 values; give one, or 2"):
        run(Structural(beta=(1, 2, 3)).given(PRICES), np.ones(5))


@pytest.mark.parametrize("value", [0, 1, np.False_, np.True_, np.int64(1)])
def test_a_switch_takes_numbers_and_a_count_takes_numpys_integers(value):
    model = Structural(slope=value, season=np.int64(4))
    assert repr(model) == repr(Structural(slope=bool(value), season=4))
    with pytest.raises(InputError, match="slope must be True or False, not 2"):
        Structural(slope=2)
