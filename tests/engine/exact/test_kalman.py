"""The Kalman answers against one joint Gaussian over all states and observations."""

import pickle

import numpy as np
import pytest
from scipy import linalg, stats

from twistlab.engine.exact import NoExactAnswer, exact_log_z, kalman, require_solution
from twistlab.engine.models import Linear, LinearForm, LocalLevel, Model, Nonlinear, simulate
from twistlab.engine.support.errors import InputError

F = np.array([[0.9, 0.3, 0.0], [-0.2, 0.7, 0.1], [0.0, 0.4, 0.5]])
OFFSET = np.array([0.1, -0.3, 0.2])
Q = np.array([[0.5, 0.1, 0.0], [0.1, 0.3, -0.1], [0.0, -0.1, 0.4]])
H = np.array([[1.0, 0.5, 0.0], [0.0, -1.0, 2.0]])
R = np.array([[0.2, 0.08], [0.08, 0.1]])
START = np.array([1.0, 0.0, -1.0]), 2 * np.eye(3)
Y = np.array([[1, np.nan], [0.3, -1], [np.nan, np.nan], [np.nan, 2], [-0.5, 0.7], [0.1, 0.2]])


class Coupled(Model):
    dimension = 3
    series = 2

    def initial(self):
        return START

    def transition_mean(self, x, t):
        return x @ F.T + OFFSET

    def transition_covariance(self):
        return Q

    def log_emission(self, x, y, t):
        return stats.multivariate_normal(cov=R).logpdf(y - x @ H.T)[..., None].sum(axis=-1)

    def linear_form(self):
        return LinearForm(F, OFFSET, H, R)


def joint(y, mean, covariance):
    """The log-likelihood, and every state's posterior mean and sd, by plain conditioning."""
    length = len(y)
    spread = np.linalg.inv(np.eye(3 * length) - np.kron(np.eye(length, k=-1), F))
    means = spread @ np.concatenate([mean, *[OFFSET] * (length - 1)])
    states = spread @ linalg.block_diag(covariance, *[Q] * (length - 1)) @ spread.T
    seen = ~np.isnan(y.ravel())
    emission = np.kron(np.eye(length), H)[seen]
    data = emission @ states @ emission.T + np.kron(np.eye(length), R)[np.ix_(seen, seen)]
    error = y.ravel()[seen] - emission @ means
    gain = states @ emission.T @ np.linalg.inv(data)
    return (
        stats.multivariate_normal(cov=data).logpdf(error),
        (means + gain @ error).reshape(-1, 3),
        np.sqrt(np.diag(states - gain @ emission @ states)).reshape(-1, 3),
    )


def test_filter_and_smoother_match_the_joint_gaussian():
    solution = pickle.loads(pickle.dumps(kalman(Coupled(), Y)))
    for t in range(1, len(Y) + 1):
        log_z, mean, sd = joint(Y[:t], *START)
        assert solution.increments[:t].sum() == pytest.approx(log_z, abs=1e-10)
        assert solution.filtering.mean[t - 1] == pytest.approx(mean[-1])
        assert solution.filtering.sd[t - 1] == pytest.approx(sd[-1])
    assert solution.smoothing.mean == pytest.approx(mean)
    assert solution.smoothing.sd == pytest.approx(sd)
    assert solution.smoothing.band(0.9)[1] == pytest.approx(stats.norm.ppf(0.95, mean, sd))
    density = stats.norm.pdf(0.3, mean[1, 2], sd[1, 2])
    assert solution.smoothing.density(2, [0.3], coordinate=2) == pytest.approx([density])


@pytest.mark.parametrize("lookahead", [1, 2, 4, 99, None])
@pytest.mark.parametrize("t", [1, 2, 4, 6])
def test_a_twist_is_the_likelihood_of_the_data_ahead(t, lookahead):
    points = np.random.default_rng(0).normal(0, 5, (4, 3))
    ahead = Y[t - 1 :][:lookahead]
    expected = [joint(ahead, point, np.zeros((3, 3)))[0] for point in points]
    assert kalman(Coupled(), Y).log_twist(t, points, lookahead) == pytest.approx(expected)


def test_the_settled_covariance_gives_way_at_a_gap():
    y = np.random.default_rng(1).normal(size=(150, 2))
    y[100, 0] = y[120:123] = np.nan
    assert exact_log_z(Coupled(), y) == pytest.approx(joint(y, *START)[0], abs=1e-8)


def test_all_missing_gives_zero():
    assert exact_log_z(Linear(), np.full((4, 2), np.nan)) == 0


def test_a_very_wide_first_state_keeps_its_digits():
    solution = kalman(LocalLevel(initial_sd=1e20, sigma_x=1.0, sigma_y=1.0), [3.0, 4.0])
    assert solution.increments[1] == pytest.approx(stats.norm.logpdf(4, 3, 3**0.5))


def test_predictive_residuals_are_uniform_under_the_model():
    model = Linear(dimension=2, rho=0.4)
    y = simulate(model, 2000, seed=2).observations
    y[5, 1] = np.nan
    below, above = kalman(model, y).predictive_tails()
    assert np.array_equal(np.isnan(below), np.isnan(y))
    assert (below + above)[:, 0] == pytest.approx(1)
    assert stats.kstest(below[:, 0], "uniform").pvalue > 0.001
    wrong = kalman(model.replace(sigma_x=0.5), y).predictive_tails()[0]
    assert stats.kstest(wrong[:, 0], "uniform").pvalue < 0.001


def test_bad_requests_name_their_cause():
    with pytest.raises(InputError, match="not linear"):
        kalman(Nonlinear(), [1.0])
    with pytest.raises(NoExactAnswer, match="at most 4,882 time steps"):
        require_solution(Linear(), np.zeros((5000, 64)))
    with pytest.raises(NoExactAnswer, match="overflows at t = 2"):
        require_solution(Linear(), [0, 1e200])
    solution = kalman(Coupled(), Y)
    with pytest.raises(InputError, match="between 1 and 6"):
        solution.log_twist(0, np.zeros((1, 3)))
    with pytest.raises(InputError, match=r"shape \(n, 3\)"):
        solution.log_twist(1, np.zeros(3))
    with pytest.raises(InputError, match="between 0 and 1"):
        solution.smoothing.band(95)


def test_tables_hold_each_steps_moments():
    solution, (log_z, mean, sd) = kalman(Coupled(), Y), joint(Y, *START)
    table = solution.to_dataframe()
    assert table.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert table["increment"].sum() == pytest.approx(log_z)
    assert table["smoothed_mean[2]"].to_numpy() == pytest.approx(mean[:, 1])
    assert table.loc[3, "filtered_sd[3]"] == pytest.approx(joint(Y[:3], *START)[2][-1, 2])
    upper = solution.smoothing.to_dataframe(0.5)["upper[1]"].to_numpy()
    assert upper == pytest.approx(stats.norm.ppf(0.75, mean[:, 0], sd[:, 0]))


def test_a_solution_and_its_marginals_show_themselves_in_brief():
    solution = kalman(LocalLevel(initial_sd=1.0, sigma_y=1.0), [0.0])
    assert repr(solution) == "Solution by Kalman: 1 step in 1 dimension\n  log Z  −1.265512"
    assert "0.71 to 0.71" in solution.filtering._repr_html_()
    assert list(solution.filtering.to_dataframe()) == ["mean", "sd", "lower", "upper"]
