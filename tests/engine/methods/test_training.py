"""What forward and backward training learn, against closed forms and reference figures."""

import numpy as np
import pytest

from tests.support import COUPLED_DATA, Coupled, nonlinear_case, root_mean_square, small
from twistlab.engine import InputError, Linear, Method, run, simulate
from twistlab.engine.exact import kalman

LINEAR = Linear(alpha=0.8, sigma_x=0.7, sigma_y=0.4)
Y = simulate(LINEAR, 30, seed=2).observations


@pytest.mark.parametrize(("model", "y"), [(LINEAR, Y), (Coupled(), COUPLED_DATA)])
@pytest.mark.parametrize("name", ["backward", "backward-weighted"])
def test_one_backward_iteration_is_exact_on_a_linear_model(name, model, y):
    result = run(model, y, Method(name, 1, 128), replicates=3)
    assert result.log_z == pytest.approx(kalman(model, y).log_z, abs=1e-8)
    assert result.ess == pytest.approx(128)


def log_l_step_twist(x, y):
    """log p(y_0, …, y_{L−1} | x_0 = x) under LINEAR, from the joint Gaussian law."""
    lags = np.arange(len(y))
    earlier = np.minimum.outer(lags, lags)
    states = 0.49 * (1 - 0.64**earlier) / 0.36 * 0.8 ** np.abs(np.subtract.outer(lags, lags))
    covariance = states + 0.16 * np.eye(len(y))
    offsets = y - np.outer(x, 0.8**lags)
    distances = np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1)
    return -0.5 * (distances + np.linalg.slogdet(2 * np.pi * covariance)[1])


@pytest.mark.parametrize("depth", [1, 2, 5])
@pytest.mark.parametrize("name", ["forward", "online", "fast-online"])
def test_forward_training_learns_the_l_step_twist(name, depth):
    result = run(LINEAR, Y, Method(name, depth, 64))
    x = np.linspace(-3, 3, 7)
    for t in (1, 12, 28, 30):
        wanted = log_l_step_twist(x, Y[t - 1 : t - 1 + depth, 0])
        assert result.twists.log_value(t, x) == pytest.approx(wanted, abs=1e-7)
        assert result.log_target(result.passes[-1], t, x) == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize(
    ("case", "name", "reference_sd"),
    [
        ("flat", "bootstrap", 0.30),
        ("flat", "forward", 0.22),
        ("flat", "backward", 0.013),
        ("easy", "bootstrap", 0.81),
        ("easy", "forward", 0.028),
        ("hard", "forward", 0.004),
        ("extreme", "forward", 0.0004),
    ],
)
def test_errors_are_of_the_order_an_independent_implementation_found(case, name, reference_sd):
    model, y, exact = nonlinear_case(case)
    error = root_mean_square(run(model, y, name, replicates=16).log_z - exact)
    assert reference_sd / 3 < error < reference_sd * 3


def test_weights_are_what_rescues_backward_training():
    model, y, exact = nonlinear_case("easy")
    printed = run(model, y, "backward", replicates=8).log_z
    assert np.mean(np.abs(printed - exact) < 1) < 0.5
    assert root_mean_square(run(model, y, "backward-weighted", replicates=8).log_z - exact) < 0.1


def test_tempering_is_marked_and_can_be_turned_off():
    model, y, _ = nonlinear_case("hard")
    tempered = run(model, y, Method("forward", 1), record=True).passes[0]
    assert np.array_equal(tempered.fits.tempered, tempered.fits.training_ess < 6)
    assert tempered.fits.tempered.any()
    used = tempered.history.training_weights[tempered.fits.tempered]
    assert 1 / (used**2).sum(axis=1) == pytest.approx(6, rel=0.03)
    assert not run(model, y, Method("forward", 1, tempering=False)).passes[0].fits.tempered.any()


@pytest.mark.parametrize("train_particles", [None, 16])
@pytest.mark.parametrize("name", ["forward", "backward", "backward-weighted", "guarded", "online"])
def test_more_iterations_continue_with_the_numbers_of_one_longer_run(name, train_particles):
    model, y, _ = nonlinear_case("flat")
    short, long = (small(name, iterations=n, train_particles=train_particles) for n in (2, 5))
    earlier = run(model, y[:20], short, replicates=3, seed=4)
    continued = run(model, y[:20], long, replicates=3, seed=4, start=earlier)
    whole = run(model, y[:20], long, replicates=3, seed=4)
    assert continued.iterations == (1, 2, 3, 4, 5)
    assert np.array_equal(continued.log_z_by_iteration, whole.log_z_by_iteration, equal_nan=True)
    if name == "forward":
        assert continued.passes[0] is earlier.passes[0]


def test_a_run_with_other_settings_is_not_continued():
    with pytest.raises(InputError, match="same model, data"):
        run(
            LINEAR,
            Y,
            small("forward", iterations=3),
            seed=1,
            start=run(LINEAR, Y, small("forward")),
        )


def test_backward_training_works_when_it_starts_from_forward_twists():
    model, y, exact = nonlinear_case("hard")
    twists = run(model, y, Method("forward", 2)).twists
    result = run(model, y, Method("backward", 1), replicates=4, start=twists)
    assert root_mean_square(result.log_z - exact) < 0.03


@pytest.mark.parametrize("name", ["forward", "backward", "fast-online", "guarded"])
def test_training_and_sampling_counts_are_apart(name):
    result = run(LINEAR, Y, small(name, particles=100, train_particles=20))
    assert {each.particle_count for each in result.passes[:-1]} == {20}
    assert result.passes[-1].particle_count == 100


def test_training_stops_once_every_replicate_has_diverged():
    calls = []

    class Undefined(Linear):
        def log_emission(self, x, y, t):
            calls.append(np.size(x))
            return np.where(y == Y[2], np.nan, super().log_emission(x, y, t))

    run(Undefined(), Y, Method("backward", 1, 64), replicates=2)
    once = sum(calls)
    result = run(Undefined(), Y, Method("backward", 5, 64), replicates=2, record=True)
    assert sum(calls) == 2 * once
    assert [failure.time for failure in result.failures] == [3, 3]
    assert result.iterations[-1] == 5 and np.isnan(result.log_z_by_iteration).all()
