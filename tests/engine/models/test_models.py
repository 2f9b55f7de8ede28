import numpy as np
import param
import pytest
from scipy import integrate, stats

from twistlab.engine import (
    MODELS,
    Binomial,
    InputError,
    Linear,
    Nonlinear,
    Poisson,
    Volatility,
    run,
    simulate,
)
from twistlab.engine.models import InverseGamma, LogNormal, Normal, Triangular, Uniform


@pytest.mark.parametrize("name", MODELS)
def test_the_emission_density_is_scipys(name):
    model = MODELS[name]()
    data = simulate(model, 50, seed=1)
    law = model.emission_distribution(data.states, 1)
    wanted = (law.logpmf if hasattr(law, "pmf") else law.logpdf)(data.observations)
    assert model.log_emission(data.states, data.observations, 1) == pytest.approx(wanted)


def test_a_simulation_keeps_its_noise_when_parameters_or_length_change():
    base = simulate(Nonlinear(), 50, seed=3)
    assert simulate(Nonlinear(sigma_x=0.6), 50, seed=3).states == pytest.approx(2 * base.states)
    assert np.array_equal(simulate(Nonlinear(), 80, seed=3).observations[:50], base.observations)


def test_the_volatility_model_starts_from_its_stationary_law():
    model = Volatility(dimension=3, alpha=[0.2, 0.5, 0.8], sigma2=[0.1, 0.2, 0.3], rho=[0.4, -0.3])
    _, covariance = model.initial()
    step = np.diag(model.alpha)
    assert covariance == pytest.approx(step @ covariance @ step + model.transition_covariance())
    states = simulate(model, 20_000).states
    # A covariance estimate has an sd of at most variance × √(2 (1 + α²) / (1 − α²) / T).
    assert np.cov(states.T) == pytest.approx(covariance, abs=4 * 0.83 * (9.1 / 20_000) ** 0.5)


def test_volatility_takes_its_dimension_and_level_from_the_data():
    result = run(Volatility(), [[1.0, 0.0], [3.0, 4.0], [np.nan, 2.0]], "bootstrap")
    assert result.model.m == pytest.approx(np.log([1, 8 / 3]))
    assert "t = 1 of series 2 is exactly zero" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "count", "fault"),
    [
        (Binomial(), 51, "more than the 50 trials"),
        (Binomial(), -1, "negative"),
        (Binomial(), 2.5, "not a whole number"),
        (Poisson(), -1, "negative"),
        (Poisson(), 2.5, "not a whole number"),
    ],
)
def test_an_impossible_count_names_its_row(model, count, fault):
    with pytest.raises(InputError, match=f"Row 3: .*{fault}"):
        run(model, [1, np.nan, count, 2])


class Switched(Linear):
    steep = param.Boolean()
    link = param.Selector(objects=["logit", "probit"])
    tag = param.String()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Nonlinear(alpha=1.0), "^alpha must be less than 1"),
        (lambda: Nonlinear(sigma_x=0.0), "^sigma_x must be"),
        (lambda: Linear(mean=np.nan), "finite"),
        (lambda: Linear(alpha=[0.1, 2.0]), "^alpha must be less than 1, not 2.0"),
        (lambda: Linear(alpha=0.5, mean="high"), "^mean must be a number, not 'high'"),
        (lambda: Linear(dimension=1.5), "^dimension must be a whole number"),
        (lambda: Switched(steep=2), "^steep must be True or False, not 2"),
        (lambda: Switched(link="log"), "^link must be 'logit' or 'probit', not 'log'"),
        (lambda: Switched(tag=3), "tag"),
        (lambda: Nonlinear(beta=1), "no parameter 'beta'"),
        (lambda: run(Linear(alpha=[0.1, 0.2]), np.ones((2, 3))), "alpha has 2 values"),
        (lambda: run(Volatility(rho=0.9), np.ones((2, 4))), "not positive definite"),
        (lambda: simulate(Nonlinear(sigma_x=1e4)), "overflows"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (Normal(1, 2), stats.norm(1, 2)),
        (Uniform(-1, 1), stats.uniform(-1, 2)),
        (Triangular(-1, 1), stats.triang(0.5, -1, 2)),
        (LogNormal(2, 0.5), stats.lognorm(0.5, scale=2)),
        (InverseGamma(2.04, 0.208), stats.invgamma(2.04, scale=0.208)),
    ],
)
def test_priors_and_their_jacobians(prior, reference):
    free = np.linspace(-25, 25, 20_001)
    values = prior.support.constrain(free)
    middle = slice(9000, 11_000)
    assert prior.log_density(values[middle]) == pytest.approx(reference.logpdf(values[middle]))
    assert prior.support.unconstrain(values[middle]) == pytest.approx(free[middle])
    density = np.exp(prior.log_density(values) + prior.support.log_jacobian(free))
    assert integrate.trapezoid(density, free) == pytest.approx(1, abs=1e-5)
