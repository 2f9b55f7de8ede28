"""`run`: reproducibility, failures as results, edge sizes and refusals."""

import numpy as np
import pytest

from tests.support import COUPLED_DATA, Coupled, nonlinear_case, small
from twistlab.engine import (
    METHODS,
    Bearings,
    InputError,
    Linear,
    Method,
    Nonlinear,
    Result,
    run,
    simulate,
)


@pytest.mark.parametrize("case", [nonlinear_case("hard")[:2], (Coupled(), COUPLED_DATA)])
@pytest.mark.parametrize("name", METHODS)
def test_a_replicate_gives_the_same_numbers_in_any_company(name, case):
    model, y = case[0], case[1][:45]
    method = Method(name, 3, 1024)
    together = run(model, y, method, replicates=7, seed=3)
    parts = [run(model, y, method, replicates=part, seed=3) for part in (range(1), range(1, 7))]
    joined = Result.join(parts)
    assert np.array_equal(joined.log_z_by_iteration, together.log_z_by_iteration, equal_nan=True)
    assert joined.failures == together.failures


def test_seeds_and_generators():
    def log_z(seed):
        return run(Linear(), [1.0, 2.0], "bootstrap", seed=seed).log_z[0]

    generator = np.random.default_rng(1)
    assert log_z(1) == log_z(1) != log_z(2)
    assert log_z(generator) == log_z(np.random.default_rng(1)) != log_z(generator)


@pytest.mark.parametrize("name", METHODS)
def test_a_wild_outlier_gives_a_finite_estimate_and_a_warning(name):
    result = run(Linear(sigma_y=0.01), [0, 0, 10000, 0], name)
    assert np.isfinite(result.log_z).all()
    assert "at t = 3" in result.warnings[0]


class SometimesNaN(Linear):
    def log_emission(self, x, y, t):
        return np.where((t == 3) & (x > 3.2), np.nan, super().log_emission(x, y, t))


@pytest.mark.parametrize("name", METHODS)
def test_a_nan_density_fails_its_replicate_and_no_other(name):
    y, method = [2.0] * 5, small(name, particles=16)
    result = run(SometimesNaN(sigma_y=0.8), y, method, replicates=40)
    failed = np.isnan(result.log_z)
    assert 0 < failed.sum() < 40
    assert [failure.replicate for failure in result.failures] == list(np.flatnonzero(failed))
    assert {(f.time, f.cause) for f in result.failures} == {
        (3, "the model's log-density returned NaN")
    }
    if name != "guarded":  # whose search steps around a NaN
        sound = run(Linear(sigma_y=0.8), y, method, replicates=40)
        assert np.array_equal(result.log_z[~failed], sound.log_z[~failed])


def test_divergence_is_a_result():
    model, y, _ = nonlinear_case("extreme")
    result = run(model, y, "backward", replicates=2)
    assert np.isnan(result.log_z).all()
    assert np.isfinite(result.passes[0].log_z).all()
    assert str(result.failures[0]).startswith("diverged at t = ")


class Bounded(Linear):
    def log_emission(self, x, y, t):
        return np.where((np.abs(x - y) < 1) & (x < 100), np.log(0.5), -np.inf)


@pytest.mark.parametrize("name", METHODS)
def test_zero_likelihood_for_some_particles_is_fine_and_for_all_is_a_failure(name):
    assert np.isfinite(run(Bounded(), [0.0, 0.5, 1.0], name).log_z).all()
    failure = run(Bounded(), [0.0, 500.0, 1.0], name).failures[0]
    assert (failure.time, failure.cause) == (2, "every particle has zero weight")


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("name", METHODS)
def test_edge_sizes(name, dimension):
    y = np.ones((3, dimension))
    assert np.isfinite(run(Linear(), y[:1], small(name)).log_z).all()
    assert np.isfinite(run(Linear(), y, small(name, iterations=7)).log_z).all()
    tiny = small(name, particles=dimension)
    if name == "bootstrap":
        assert np.isfinite(run(Linear(), y, tiny).log_z).all()
    else:
        with pytest.raises(InputError, match="too small for the fit"):
            run(Linear(), y, tiny)


def test_ess_and_weight_variance_are_those_of_the_recorded_weights():
    model, y, _ = nonlinear_case("easy")
    result = run(model, y, Method("forward", 2, 64), record=True)
    weights = result.passes[-1].history.weights
    assert result.ess == pytest.approx(1 / (weights**2).sum(axis=-1))
    relative = weights.var(axis=-1) / weights.mean(axis=-1) ** 2
    assert result.weight_variance == pytest.approx(relative.mean(axis=-1))
    assert run(model, y, Method("forward", 2, 64)).passes[-1].history is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Method("fastest"), "no method 'fastest'"),
        (lambda: Method(particles=0), "between 1 and"),
        (lambda: Method(iterations=2.5), "whole number"),
        (lambda: Method(ess_threshold=50), "from 0 to 1"),
        (lambda: run(Nonlinear(), [[1, 2]]), "observes 1 series but the data have 2"),
        (lambda: run(Nonlinear(), []), "must have shape"),
        (lambda: run(Nonlinear(), [1, np.inf]), "Row 2"),
        (lambda: run(Nonlinear(), ["a"]), "not an array of numbers"),
        (lambda: run(Nonlinear, [1.0]), "Expected a model"),
        (lambda: run(Nonlinear(), [1.0], seed=-1), "seed"),
        (lambda: run(Nonlinear(), np.ones(10**5), Method(particles=10**6)), "GiB"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()


class RaisesLate(Linear):
    def log_emission(self, x, y, t):
        if np.any(t == 4):
            raise KeyError("covariate")
        return super().log_emission(x, y, t)


class ChangesShape(Linear):
    def transition_mean(self, x, t):
        return x[..., 0] if np.any(t == 4) else x


class Exits(Linear):
    def log_emission(self, x, y, t):
        if np.any(t == 4):
            raise SystemExit(0)
        return super().log_emission(x, y, t)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (RaisesLate(), r"log_emission\(\) raised KeyError at t = 4"),
        (ChangesShape(), r"transition_mean\(\) raised ValueError at t = 4: shape"),
        (Exits(), r"Exits.log_emission\(\) tried to end the program at t = 4"),
    ],
)
def test_a_fault_in_a_models_code_is_named(model, message):
    with pytest.raises(InputError, match=message):
        run(model, np.zeros(5))


def test_a_masked_value_is_a_gap():
    masked = np.ma.masked_equal([1, -999, 2], -999)
    assert run(Linear(), masked).log_z == run(Linear(), [1, np.nan, 2]).log_z


def test_a_continued_run_has_the_fresh_numbers_when_the_noise_is_singular():
    model, shorter, longer = Bearings(), small("forward"), small("forward", iterations=5)
    y = simulate(model, 10).observations
    continued = run(model, y, longer, start=run(model, y, shorter))
    assert np.array_equal(continued.log_z, run(model, y, longer).log_z, equal_nan=True)
