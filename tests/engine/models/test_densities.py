"""Large counts and shapes, against the usual formulas in 80-digit arithmetic."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import integrate, stats

from twistlab.engine import Binomial, Poisson, Structural, estimate_states, simulate
from twistlab.engine.exact import exact_log_z
from twistlab.engine.inference.student_filter import student_log_z

PI = Decimal(np.pi)


@pytest.fixture(autouse=True)
def _many_digits():
    with localcontext(prec=80):
        yield


def log_gamma(z):
    """Stirling's series, 50 steps further up."""
    steps, z = sum((z + step).ln() for step in range(50)), z + 50
    series = 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5)
    return (z - Decimal("0.5")) * z.ln() - z + (2 * PI).ln() / 2 + series - steps


def assert_emission(model, x, y, truth):
    """Alone, and among other observations."""
    expected = pytest.approx(float(truth(Decimal(x), Decimal(y))), rel=1e-8, abs=1e-7)
    assert model.log_emission(np.array([x]), np.array([y]), 1) == [expected]
    assert model.log_emission(np.full((2, 1), x), np.array([[np.nan], [y]]), 1)[1] == [expected]


@pytest.mark.parametrize("nu", [1e-3, 4, 1e6, 2e6, 1e16, 1e30])
def test_student_noise(nu):
    def truth(x, y, nu=Decimal(nu)):
        level = log_gamma((nu + 1) / 2) - log_gamma(nu / 2) - (PI * nu * 4).ln() / 2
        return level - (nu + 1) / 2 * (1 + (y - x) ** 2 / (4 * nu)).ln()

    assert_emission(Structural(observation="student", nu=nu, sigma_y=2), 0.5, 3.0, truth)


@pytest.mark.parametrize("count", [0.0, 3.0, 1e4, 1e7, 1e15])
@pytest.mark.parametrize("size", [1e-3, 10, 1e6, 2e6, 1e14, 1e30])
def test_negative_binomial_counts(size, count):
    def truth(x, y, size=Decimal(size)):
        ways = log_gamma(y + size) - log_gamma(size) - log_gamma(y + 1)
        return ways + y * x + size * size.ln() - (y + size) * (size + x.exp()).ln()

    model = Structural(observation="negative-binomial", dispersion=size)
    assert_emission(model, np.log(count + count**0.5 + 1), count, truth)


@pytest.mark.parametrize("count", [0.0, 3.0, 1e6, 1e10, 1e15])
def test_poisson_counts(count):
    x = np.log(count + count**0.5 + 1)
    assert_emission(Poisson(), x, count, lambda x, y: y * x - x.exp() - log_gamma(y + 1))


@pytest.mark.parametrize("count", [0.0, 3.0, 4e8, 1e9])
def test_many_trials(count):
    def truth(x, y, trials=Decimal(10**9)):
        ways = log_gamma(trials + 1) - log_gamma(y + 1) - log_gamma(trials - y + 1)
        return ways + y * x - trials * (1 + x.exp()).ln()

    assert_emission(Binomial(trials=10**9), np.log((count + 2) / (1e9 - count + 2)), count, truth)


@pytest.mark.parametrize("size", [1e14, 1e30])
def test_a_huge_dispersion_simulates_and_predicts_as_poisson(size):
    limit = Structural(observation="poisson", initial_mean=2, initial_sd=0.3)
    model = limit.replace(observation="negative-binomial", dispersion=size)
    y = simulate(model, 10, seed=1).observations
    assert np.array_equal(y, simulate(limit, 10, seed=1).observations)
    found, expected = (estimate_states(each, y).predicted for each in (model, limit))
    assert found.sd == pytest.approx(expected.sd)
    means = np.array([[1e-3], [5.0], [1e8]])
    law = model.emission_distribution(np.log(means), 1)
    assert law.mean() == pytest.approx(means, rel=1e-4)
    assert law.var() == pytest.approx(means + means**2 / size, rel=1e-4)


@pytest.mark.parametrize("nu", [1e-3, 0.1, 0.9, 4, 1e16, 1e30])
def test_the_student_filter_gives_the_law_of_one_observation(nu):
    model = Structural(observation="student", nu=nu, initial_mean=0, initial_sd=1)
    density = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.t.pdf(0.7, nu, x, 0.3), -8, 8, points=[0.7]
    )[0]
    assert student_log_z(model, np.array([[0.7]])) == pytest.approx(np.log(density), abs=2e-3)


@pytest.mark.parametrize("nu", [1e16, 1e30])
def test_the_student_filter_has_kalmans_as_its_limit(nu):
    model = Structural(slope=True, initial_mean=0, initial_sd=1)
    y = simulate(model, 20, seed=1).observations
    found = student_log_z(model.replace(observation="student", nu=nu), y)
    assert found == pytest.approx(exact_log_z(model, y), abs=1e-9)
