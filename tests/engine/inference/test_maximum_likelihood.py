import numpy as np
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from tests.support import finish_remotely
from twistlab.app.datasets import PRESETS
from twistlab.engine import (
    InputError,
    Linear,
    LocalLevel,
    Poisson,
    RowError,
    Structural,
    Volatility,
    simulate,
)
from twistlab.engine.diagnosis import fit_parameters
from twistlab.engine.exact import exact_log_z
from twistlab.engine.inference.fit_problem import FitProblem
from twistlab.engine.inference.maximum_likelihood import MaximumLikelihood
from twistlab.engine.inference.student_filter import student_log_z
from twistlab.engine.smc.laplace import laplace

pytestmark = pytest.mark.slow

NILE = PRESETS["nile"].load().values


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e8])
def test_the_nile_gives_the_textbook_variances_in_any_unit(unit):
    model = fit_parameters(LocalLevel(), unit * NILE).model
    assert (model.sigma_y / unit) ** 2 == pytest.approx(15099, rel=0.005)
    assert (model.sigma_x / unit) ** 2 == pytest.approx(1469.1, rel=0.005)
    assert model.initial_mean / unit == pytest.approx(1120)


def test_a_level_far_from_its_default_is_found():
    assert fit_parameters(Linear(), NILE).model.mean == pytest.approx(920, abs=3)


def test_fixed_values_stay():
    given = LocalLevel(sigma_y=100.0, initial_mean=900.0)
    fit = fit_parameters(given, NILE, fixed=["sigma_y", "initial_mean"])
    assert (fit.model.sigma_y, fit.model.initial_mean, fit.fitted) == (100, 900, ("sigma_x",))


def test_the_fit_by_quadrature_is_a_maximum():
    truth = Poisson(alpha=0.7, sigma_x=0.4, mean=5.0)
    y = simulate(truth, 40, 1).observations
    y[7] = np.nan
    fit = fit_parameters(Poisson(), y)
    assert fit.log_z == pytest.approx(exact_log_z(fit.model, y))
    assert fit.log_z > exact_log_z(truth, y)
    for name in fit.fitted:
        for step in (-0.03, 0.03):
            nudged = fit.model.replace(**{name: getattr(fit.model, name) + step})
            assert exact_log_z(nudged, y) < fit.log_z


def test_series_of_different_scales_get_their_own_values():
    truth = Linear(dimension=2, alpha=0.7, sigma_x=(1, 500), sigma_y=(1, 100), mean=(0, 1e4))
    y = simulate(truth, 100, 1).observations
    assert fit_parameters(Linear(), y).log_z > exact_log_z(truth, y)


def test_a_particle_likelihood_gets_near_the_exact_maximum():
    # With rho = 0 the series are independent, so quadrature gives the exact likelihood.
    y = simulate(Volatility(dimension=2, m=0.0, sigma2=1.0, rho=0.0), 30, 1).observations
    start = Volatility(m=0.0, sigma2=0.01, rho=0.0)
    fit = fit_parameters(start, y, fixed=["m", "alpha", "rho"])

    def exact(sigma2):
        return sum(exact_log_z(start.replace(sigma2=sigma2), column) for column in y.T)

    assert not fit.exact
    assert [note.kind for note in fit.notes] == ["tied-series", "approximate-maximum"]
    assert exact(fit.model.sigma2) > max(map(exact, (0.25, 0.5, 1.0, 2.0))) - 0.3


def test_pauses_do_not_change_the_fit():
    fit, paces = finish_remotely(MaximumLikelihood(FitProblem(LocalLevel(), NILE)), turn=0)
    assert len(paces) > 10
    direct = fit_parameters(LocalLevel(), NILE)
    assert (fit.model.values(), fit.log_z) == (direct.model.values(), direct.log_z)


@pytest.mark.parametrize(
    ("y", "fixed", "message"),
    [
        ([1.0, 2.0], (), "at least 5 observations"),
        (NILE, ["sigma_x", "sigma_y"], "nothing to fit"),
        ([5.0] * 9 + [np.nan], (), r"The series is constant \(every value is 5\)"),
        ([1, 1e200, 3, 4, 5], (), r"Row 2: the value 1e\+200"),
        (NILE, ["beta"], "no parameter 'beta'"),
    ],
)
def test_refusals_name_their_cause(y, fixed, message):
    with pytest.raises(InputError, match=message):
        fit_parameters(LocalLevel(), y, fixed=fixed)


def test_one_constant_series_among_several_is_named():
    with pytest.raises(InputError, match="Series 2 is constant"):
        fit_parameters(Linear(), np.column_stack([np.arange(9), np.ones(9)]))


def test_an_enormous_value_gives_its_row():
    with pytest.raises(RowError) as refusal:
        fit_parameters(LocalLevel(), [1, 2, 3, -1e200, 5])
    assert refusal.value.row == 4


def test_a_fit_shows_and_tabulates_its_values(capsys):
    fit = fit_parameters(LocalLevel(), NILE, progress=True)
    assert "Fitting: 100%" in capsys.readouterr().err
    table = fit.to_dataframe()
    assert table["value"].to_dict() == fit.model.values()
    assert tuple(table.index[table["fitted"]]) == fit.fitted == ("sigma_x", "sigma_y")
    assert [note.kind for note in fit.notes] == ["initial-law"]
    assert all("122.9" in text for text in (repr(fit), fit._repr_html_()))


def test_progress_rises_through_every_climb():
    y = simulate(Linear(dimension=2), 20, 1).observations
    problem = FitProblem(Linear(), y, ["alpha", "sigma_x", "sigma_y", "rho"])
    fit, paces = finish_remotely(MaximumLikelihood(problem), turn=0)
    assert paces == sorted(paces)
    assert paces[0] < 20 < 50 < paces[-2] < paces[-1] == 100
    assert tuple(fit.to_dataframe().loc[["mean[1]", "mean[2]"], "value"]) == fit.model.mean


def test_the_standard_errors_are_those_of_statsmodels():
    theirs = UnobservedComponents(NILE, "llevel").fit(disp=False, cov_type="approx")
    errors = fit_parameters(LocalLevel(), NILE).standard_errors
    wanted = theirs.bse / (2 * np.sqrt(theirs.params))  # of sds, where theirs are of variances
    assert [errors["sigma_y"], errors["sigma_x"]] == pytest.approx(wanted, rel=0.03)


def test_intervals_from_the_standard_errors_cover_the_truth():
    truth, scores = Poisson(alpha=0.7, sigma_x=0.4, mean=3.0), []
    for seed in range(6):
        fit = fit_parameters(Poisson(), simulate(truth, 320, seed).observations)
        errors = fit.standard_errors.items()
        scores += [(getattr(fit.model, name) - getattr(truth, name)) / se for name, se in errors]
    assert np.mean(np.square(scores)) == pytest.approx(1, abs=3 * np.sqrt(2 / len(scores)))


def test_a_parameter_at_its_boundary_is_named_and_has_no_standard_error():
    walk = np.cumsum(np.convolve(np.random.default_rng(0).standard_normal(80), [1, 0.6]))
    fit = fit_parameters(LocalLevel(), walk)
    assert fit.boundaries == {"sigma_y": 0}
    assert np.isnan(fit.standard_errors["sigma_y"])
    # With no noise the steps are seen, and their sd has a standard error of σ / √(2n).
    assert fit.standard_errors["sigma_x"] == pytest.approx(fit.model.sigma_x / 160**0.5, rel=0.02)
    assert "at its boundary, 0" in repr(fit)


@pytest.mark.parametrize(("sigma_y", "nu"), [(0.3, 3.0), (0.05, 5.0), (1.0, 200.0)])
def test_the_student_filter_is_close_to_quadrature(sigma_y, nu):
    model = Structural(observation="student", sigma_y=sigma_y, nu=nu)
    y = simulate(model, 25, 4).observations
    y[8], y[16] = np.nan, y[16] + 8 * sigma_y
    model = model.replace(initial_mean=0.0, initial_sd=1.0)
    assert student_log_z(model, y) == pytest.approx(exact_log_z(model, y), abs=0.3)


@pytest.mark.parametrize(
    ("model", "error"),
    [(Structural(slope=True, season=4), 1e-7), (Linear(dimension=2), 1e-7), (Poisson(), 0.2)],
    ids=["singular", "linear", "poisson"],
)
def test_laplace_is_exact_if_linear_and_close_if_not(model, error):
    y = simulate(model, 50, 2).observations
    y[7] = np.nan
    model = model.for_data(y)
    assert laplace(model, y).log_z == pytest.approx(exact_log_z(model, y), abs=error)
