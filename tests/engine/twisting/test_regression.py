"""Twists: their fit, their tempered weights, and the Gaussian algebra."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

from twistlab.engine.smc.weights import temper
from twistlab.engine.twisting.quadratic import Covariance, Quadratic
from twistlab.engine.twisting.regression import fit_quadratic

seeds, dimensions = st.integers(0, 10**6), st.integers(1, 4)


def random_twist(random, size):
    factor = random.normal(size=(size, size))
    centre, slope = random.normal(size=(2, 1, size))
    return Quadratic(centre, (factor @ factor.T)[None], slope, random.normal(size=1))


@given(seeds, dimensions)
def test_twisting_a_gaussian_is_bayes_rule(seed, size):
    random = np.random.default_rng(seed)
    twist, covariance = (
        random_twist(random, size),
        random_twist(random, size).precision + np.eye(size),
    )
    mean, x = random.normal(size=(1, size)), random.normal(size=(5, size))
    proposal = twist.proposal(Covariance.of(covariance))
    root = proposal.root.reshape(size, size)
    before = twist(x) + stats.multivariate_normal(mean[0], covariance[0]).logpdf(x)
    after = stats.multivariate_normal(proposal.mean(mean)[0], root @ root.T).logpdf(x)
    assert before == pytest.approx(proposal.normaliser.at(mean) + after, abs=1e-7)


@given(seeds, dimensions)
def test_a_quadratic_is_recovered_whatever_the_weights(seed, size):
    random = np.random.default_rng(seed)
    truth, x = random_twist(random, size), random.normal(size=(60, size))
    fit = fit_quadratic(x, truth(x), random.random(60), diagonal=False)
    assert fit.twist(3 * x) == pytest.approx(truth(3 * x), abs=1e-7)


@pytest.mark.parametrize("diagonal", [False, True])
def test_the_fit_is_weighted_least_squares(diagonal):
    random = np.random.default_rng(0)
    x, weights = random.normal(size=(200, 2)), random.random(200)
    values = -np.cosh(x).sum(axis=1) + 0.3 * x[:, 0] * x[:, 1]
    design = np.column_stack([np.ones(200), x, x**2, x[:, 0] * x[:, 1]])[:, : 6 - diagonal]
    solution = np.linalg.lstsq(design * weights[:, None] ** 0.5, values * weights**0.5)[0]
    assert fit_quadratic(x, values, weights, diagonal).twist(x) == pytest.approx(design @ solution)


@pytest.mark.parametrize("pivoting", [False, True])
def test_scalar_fits_are_weighted_least_squares_alone_or_together(pivoting):
    random = np.random.default_rng(0)
    x, weights = 3 + random.exponential(size=(2, 4, 50)), random.random((2, 4, 50))
    values = -np.cosh(x)
    together = fit_quadratic(x[..., None], values, weights, False, pivoting).twist(x[..., None])
    for row in np.ndindex(2, 4):
        parabola = np.polyfit(x[row], values[row], 2, w=weights[row] ** 0.5)
        assert together[row] == pytest.approx(np.polyval(parabola, x[row]))
        alone = fit_quadratic(x[row][:, None], values[row], weights[row], False, pivoting)
        assert alone.twist(x[row][:, None]).tolist() == together[row].tolist()


def test_a_precision_of_1e14_far_from_the_origin():
    x = 12 + 1e-7 * np.random.default_rng(0).normal(size=(100, 1))
    values = -0.5e14 * (x[:, 0] - 12) ** 2
    twist = fit_quadratic(x, values, np.ones(100), diagonal=False).twist
    assert twist.precision.item() == pytest.approx(1e14)
    assert twist(x) == pytest.approx(values, abs=1e-6)


@pytest.mark.parametrize(("size", "diagonal"), [(1, False), (3, False), (3, True)])
def test_after_a_projection_the_slope_and_level_are_fitted_again(size, diagonal):
    random = np.random.default_rng(1)
    x, weights = random.exponential(size=(300, size)), random.random(300)
    values = x[:, 0] ** 2 - (x[:, 1:] ** 2).sum(axis=1)
    fit = fit_quadratic(x, values, weights, diagonal)
    assert fit.projected
    assert np.linalg.eigvalsh(fit.twist.precision[0])[0] == pytest.approx(0, abs=1e-9)
    residuals = weights * (fit.twist(x) - values)
    assert [residuals.sum(), *residuals @ x] == pytest.approx([0] * (size + 1), abs=1e-7)


def test_a_singular_row_fails_alone():
    x = np.stack([np.ones((20, 1)), np.linspace(-1, 1, 20)[:, None]])
    with np.errstate(all="ignore"):
        fit = fit_quadratic(x, -(x[..., 0] ** 2), np.ones((2, 20)), diagonal=False)
    assert fit.failed.tolist() == [True, False]
    assert fit.twist.precision[1].item() == pytest.approx(2)


@given(seeds, st.integers(3, 16), st.sampled_from([6, 34]))
def test_tempering_reaches_the_wanted_ess(seed, magnitude, wanted):
    logs = -(10.0**magnitude) * (np.random.default_rng(seed).normal(size=(2, 200)) - 3) ** 2
    with np.errstate(all="ignore"):
        weights = temper(logs - logs.max(axis=1, keepdims=True), wanted)
    assert weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1) == pytest.approx(wanted, rel=0.03)
