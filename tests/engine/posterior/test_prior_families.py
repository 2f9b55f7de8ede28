"""The gamma, beta, half-normal and exponential priors."""

import numpy as np
import pytest
from scipy import stats

from twistlab.engine import InputError, Linear, sample_posterior, simulate
from twistlab.engine.models import Beta, Exponential, Gamma, HalfNormal
from twistlab.engine.models.priors import FORMS, parse_prior, prior_text

CASES = {
    "gamma(3, 8)": (Gamma(3, 8), stats.gamma(3, scale=1 / 8), "sigma_x"),
    "beta(2, 7)": (Beta(2, 7), stats.beta(2, 7), "alpha"),
    "half-normal(0.3)": (HalfNormal(0.3), stats.halfnorm(scale=0.3), "sigma_x"),
    "exponential(6)": (Exponential(6), stats.expon(scale=1 / 6), "sigma_y"),
}


@pytest.mark.parametrize("text", CASES)
def test_the_density_is_scipys_and_the_text_reads_back(text):
    prior, law, _ = CASES[text]
    points = law.ppf([1e-6, 0.1, 0.5, 0.9, 1 - 1e-6])
    np.testing.assert_allclose(prior.log_density(points), law.logpdf(points))
    assert (prior.support.low, prior.support.high) == law.support()
    assert (parse_prior(text), prior_text(prior)) == (prior, text)


def test_the_list_of_forms_names_the_arguments():
    for form in ("gamma(shape, rate)", "beta(a, b)", "half-normal(sd)", "exponential(rate)"):
        assert f" {form}" in FORMS


@pytest.mark.parametrize(
    "text", ["gamma(0, 1)", "beta(1, -1)", "half-normal(0)", "exponential(-2)"]
)
def test_arguments_must_be_positive(text):
    with pytest.raises(InputError, match="needs a positive"):
        parse_prior(text)


@pytest.mark.slow
@pytest.mark.parametrize("text", CASES)
def test_the_posterior_is_that_of_quadrature(text):
    _, law, name = CASES[text]
    y, t = simulate(Linear(), 12, 0).observations[:, 0], np.arange(12)

    def likelihood(alpha=0.9, sigma_x=1.0, sigma_y=0.5):
        states = sigma_x**2 / (1 - alpha**2) * alpha ** np.abs(t[:, None] - t)
        return stats.multivariate_normal(cov=states + sigma_y**2 * np.eye(12)).pdf(y)

    grid = np.linspace(0, 1 if name == "alpha" else 3, 400)[1:-1]
    weights = law.pdf(grid) * [likelihood(**{name: value}) for value in grid]
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    posterior = sample_posterior(Linear(), y, infer=[name], priors={name: text}, seed=1)
    found, error = posterior.summary().loc[name], sd / posterior.ess.min() ** 0.5
    assert (found["mean"], found["sd"]) == pytest.approx((mean, sd), abs=4 * error)
