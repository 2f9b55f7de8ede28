"""Parameters that shape only the first state: which are fitted, and what is said of the others."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

from twistlab.engine import Bearings, Diffusion, LocalLevel, Model, Ricker, Structural, simulate
from twistlab.engine.diagnosis import fit_parameters
from twistlab.engine.inference.starting_values import fitted_layout
from twistlab.engine.models import Real, Uniform
from twistlab.engine.models.checks import prepare
from twistlab.engine.posterior.defaults import posterior_space

Y = np.loadtxt(Path(__file__).parents[2] / "fixtures" / "own-models" / "decay.csv", skiprows=1)


class Dose(Model):
    """An unknown amount, of which a share is left after each step."""

    amount = Real(20.0, bounds=(0, None))
    share = Real(0.8, bounds=(0, 1))
    error = Real(1.0, bounds=(0, None))
    first_variance, step_variance = 0.0, 0.01

    def initial(self):
        return self.amount, self.first_variance

    def transition_mean(self, x, t):
        return self.share * x

    def transition_covariance(self):
        return self.step_variance

    def log_emission(self, x, y, t):
        return -0.5 * ((y - x) / self.error) ** 2 - np.log(self.error * np.sqrt(2 * np.pi))


def joint_log_density(amount, share, error, first_variance=0.0, step_variance=0.01):
    t = np.arange(len(Y))
    effects = np.tril(share ** (t[:, None] - t).clip(0))
    states = effects * np.where(t, step_variance, first_variance) @ effects.T
    return stats.multivariate_normal(amount * share**t, states + error**2 * np.eye(len(t))).logpdf(
        Y
    )


def maximum(*variances):
    """The values, their standard errors, and the log-likelihood."""
    found = optimize.minimize(
        lambda p: -joint_log_density(*p, *variances), [49, 0.9, 3.5], method="Nelder-Mead"
    )
    moves = np.diag(found.x * 1e-3)
    bends = [
        [
            sum(
                a * b * joint_log_density(*found.x + a * u + b * v, *variances)
                for a in (1, -1)
                for b in (1, -1)
            )
            / 4
            for u in moves
        ]
        for v in moves
    ]
    return (
        found.x,
        np.sqrt(np.linalg.inv(-np.array(bends)).diagonal()) * moves.diagonal(),
        -found.fun,
    )


def fitted_names(model, y=Y, fixed=()):
    return [block.name for block in fitted_layout(*prepare(model, y), fixed)[1].blocks]


def test_a_first_state_with_no_spread_is_fitted():
    fit = fit_parameters(Dose(), Y)
    assert (fit.model.amount, fit.model.share) == pytest.approx((49.11, 0.9009), rel=2e-4)
    assert fit.log_z == pytest.approx(-106.60, abs=0.01)


@pytest.mark.parametrize("variances", [(0.0, 0.01), (0.25, 0.01), (100.0, 0.01), (0.0, 0.0)])
def test_the_fit_and_its_errors_are_those_of_the_joint_density(variances):
    class Variant(Dose):
        first_variance, step_variance = variances

    fit, (values, errors, log_z) = fit_parameters(Variant(), Y), maximum(*variances)
    assert list(fit.model.values().values()) == pytest.approx(values, rel=2e-3)
    assert list(fit.standard_errors.values()) == pytest.approx(errors, rel=0.02)
    assert fit.log_z == pytest.approx(log_z, abs=0.01)


@pytest.mark.parametrize(
    ("unit", "declared"),
    [
        (1e6, Real(0.0)),
        (1e-6, Real(0.0)),
        (1.0, Real(0.0, bounds=(0, None))),
        (1e3, Real(1.0, bounds=(0, None), data_units=True)),
    ],
)
def test_it_is_found_far_from_its_default(unit, declared):
    class Scaled(Dose):
        amount, step_variance = declared, 0.01 * unit**2

    assert fit_parameters(Scaled(error=unit), unit * Y).model.amount / unit == pytest.approx(
        49.11, abs=0.1
    )


@pytest.mark.slow
def test_a_diffusions_first_state_is_fitted():
    class Cooling(Diffusion):
        amount, substeps = Real(20.0), 2
        error = Real(3.5, constant=True)
        initial, log_emission = Dose.initial, Dose.log_emission
        first_variance = 0.0

        def drift(self, x, t):
            return -0.1 * x

        def noise_covariance(self, x, t):
            return 0.01

    best = optimize.minimize_scalar(
        lambda amount: -joint_log_density(amount, 0.95**2, 3.5, 0, 0.005 * (1 + 0.95**2))
    )
    assert fit_parameters(Cooling(), Y).model.amount == pytest.approx(best.x, abs=0.2)


def test_the_spread_of_the_first_state_is_left_with_a_note():
    class Unsure(Dose):
        doubt, spare = Real(0.0, bounds=(0, None)), Real(None)

        def initial(self):
            return self.amount, self.doubt**2

    fit = fit_parameters(Unsure(), Y)
    notes = {note.kind: note for note in fit.notes}
    assert fit.fitted == ("amount", "share", "error")
    assert "doubt" in notes["initial-law"]
    assert "spare" in notes["unset"]


@pytest.mark.parametrize("kind", [LocalLevel, Structural, Bearings, Ricker])
def test_the_built_in_first_states_are_not_fitted(kind):
    y = simulate(kind(), 20, 1).observations
    assert not [name for name in fitted_names(kind(), y) if name.startswith("initial")]


@pytest.mark.parametrize("kind", [LocalLevel, Structural])
def test_a_built_in_first_state_that_was_made_narrow_is_fitted(kind):
    assert "initial_mean" in fitted_names(kind(initial_sd=0.01), fixed=["initial_sd"])
    assert "initial_mean" not in fitted_names(kind(initial_sd=100.0), fixed=["initial_sd"])


@pytest.mark.parametrize("part", ["transition_mean", "log_emission"])
def test_a_parameter_that_acts_late_does_not_shape_only_the_first_state(part):
    class Shaken(Dose):
        size = Real(1.0, bounds=(0, None))

        def initial(self):
            return self.amount, self.size**2

        def transition_mean(self, x, t):
            return self.share * x + self.push(t) * (part == "transition_mean")

        def log_emission(self, x, y, t):
            return super().log_emission(x + self.push(t) * (part == "log_emission"), y, t)

        def push(self, t):
            return self.size * self.covariate("shock", t)

    assert "size" in fitted_names(Shaken().given({"shock": np.arange(40) == 33}))
    assert "size" not in fitted_names(Shaken().given({"shock": np.zeros(40)}))


def test_the_posterior_infers_what_a_fit_would():
    class Declared(Dose):
        share = Real(0.8, bounds=(0, 1), prior=Uniform(0, 1))

    def inferred(model):
        return set(posterior_space(model, Y)[0].priors)

    assert inferred(Dose()) == inferred(Dose(amount=49.0)) == {"amount", "share", "error"}
    assert inferred(Declared()) == {"amount", "share"}
    assert inferred(Structural(initial_sd=0.0)) == {"sigma_level", "sigma_y", "initial_mean"}
    assert inferred(LocalLevel(initial_mean=50.0, initial_sd=1.0)) == {"sigma_x", "sigma_y"}


def test_the_posterior_names_a_first_state_that_it_leaves():
    notes = posterior_space(Ricker(), simulate(Ricker(), 20, 1).observations)[1]
    assert any("initial_population" in note for note in notes)
