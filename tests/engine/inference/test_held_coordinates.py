"""A fit that holds some coordinates of a parameter and moves the others."""

import numpy as np
import pytest
from scipy import optimize, stats

from twistlab.engine import InputError, Linear, Model, Structural, simulate
from twistlab.engine.diagnosis import fit_parameters
from twistlab.engine.models import PerCoordinate

RANDOM = np.random.default_rng(3)
T = np.arange(50)
U = RANDOM.normal(size=(50, 3))
Y = np.cumsum(0.4 * RANDOM.normal(size=50)) + U @ [0.5, 1.3, -2] + 0.5 * RANDOM.normal(size=50)
REGRESSION = Structural(beta=(0, 1, 0), initial_mean=0.0, initial_sd=10.0).given(U)


def maximum(log_density, start):
    """By SciPy, with standard errors from second differences."""
    best = optimize.minimize(lambda point: -log_density(*point), start).x
    signs, moves = [(a, b) for a in (1, -1) for b in (1, -1)], 1e-3 * np.eye(len(start))
    bends = [
        [sum(a * b * log_density(*best + a * u + b * v) for a, b in signs) / 4e-6 for u in moves]
        for v in moves
    ]
    return best, np.sqrt(np.linalg.inv(-np.array(bends)).diagonal()), log_density(*best)


def test_an_offset_is_held_and_the_other_effects_are_fitted():
    def log_density(level, noise, first, third):
        covariance = 100 + level**2 * np.minimum.outer(T, T) + noise**2 * np.eye(50)
        return stats.multivariate_normal(U @ [first, 1, third], covariance).logpdf(Y)

    values, errors, log_z = maximum(log_density, [0.4, 0.5, 0.5, -2])
    fit = fit_parameters(REGRESSION, Y, fixed=["beta[2]"])
    table = fit.to_dataframe()
    assert fit.fitted == ("sigma_level", "sigma_y", "beta[1]", "beta[3]")
    assert tuple(table.index[table["fitted"]]) == fit.fitted
    assert fit.model.beta[1] == 1
    assert np.isnan(fit.standard_errors["beta"][1])
    assert list(table["value"][table["fitted"]]) == pytest.approx(values, abs=2e-3)
    assert list(table["standard_error"][table["fitted"]]) == pytest.approx(errors, rel=0.02)
    assert fit.log_z == pytest.approx(log_z, abs=1e-3)


class Pair(Model):
    """Two autoregressions, with no word of how many numbers `alpha` holds."""

    dimension = 2
    alpha = PerCoordinate(0.9, bounds=(-1, 1))

    def initial(self):
        return 0.0, 1.0

    def transition_mean(self, x, t):
        return np.asarray(self.alpha) * x

    def transition_covariance(self):
        return 1.0

    def log_emission(self, x, y, t):
        return -2 * (y - x) ** 2


def test_one_number_for_all_coordinates_can_be_held_in_one():
    y = simulate(Linear(dimension=2, alpha=(0.3, 0.6)), 50, 1).observations

    def log_density(alpha):
        effects = np.tril(alpha ** (T[:, None] - T).clip(0))
        return stats.multivariate_normal(cov=effects @ effects.T + np.eye(50) / 4).logpdf(y[:, 0])

    values, errors, _ = maximum(log_density, [0.3])
    fit = fit_parameters(Pair(), y, fixed=["alpha[2]"])
    assert fit.model.alpha == pytest.approx((values[0], 0.9), abs=2e-3)
    assert fit.standard_errors["alpha"][0] == pytest.approx(errors[0], rel=0.02)


def test_a_model_may_index_a_parameter_whose_coordinates_agree():
    class Indexed(Pair):
        alpha = PerCoordinate((0.5, 0.5), bounds=(-1, 1))

        def transition_mean(self, x, t):
            return x * [self.alpha[0], self.alpha[1]]

    y = simulate(Linear(dimension=2), 30, 1).observations
    assert fit_parameters(Indexed(), y, fixed=["alpha[1]"]).model.alpha[1] > 0.6


def test_holding_every_coordinate_holds_the_parameter():
    fit = fit_parameters(REGRESSION, Y, fixed=["beta[1]", "beta[2]", "beta[3]"])
    assert (fit.fitted, fit.model.beta) == (("sigma_level", "sigma_y"), (0, 1, 0))


@pytest.mark.parametrize(
    ("label", "message"),
    [
        *(
            (f"beta[{n}]", r"has 3 coordinates here.*beta\[1\] to beta\[3\]")
            for n in (0, 4, -1, "u1")
        ),
        ("sigma_y[1]", "sigma_y is a single value"),
        ("gamma[1]", "no parameter 'gamma'"),
    ],
)
def test_a_coordinate_that_does_not_exist_is_refused(label, message):
    with pytest.raises(InputError, match=message):
        fit_parameters(REGRESSION, Y, fixed=[label])
