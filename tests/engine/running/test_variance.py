"""The predicted variance of log Ẑ, against closed forms and against replicates."""

import numpy as np
import pytest

from twistlab.engine import (
    InputError,
    Linear,
    Method,
    Nonlinear,
    Ricker,
    Volatility,
    exact_solution,
    predict_variance,
    run,
    simulate,
)

LINEAR = Linear(alpha=0.8, sigma_y=2.0)
Y = simulate(LINEAR, 20, seed=1).observations


def normal_chi_square(mean, sd, other_mean, other_sd):
    room = 2 * other_sd**2 - sd**2
    return other_sd**2 / (sd * np.sqrt(room)) * np.exp((mean - other_mean) ** 2 / room) - 1


def test_the_bootstrap_filters_terms_are_the_divergences_of_two_normal_laws():
    count, exact = 100_000, exact_solution(LINEAR, Y)
    mean = np.append(0, 0.8 * exact.filtering.mean[:-1])
    sd = np.append(1 / 0.6, np.hypot(0.8 * exact.filtering.sd[:-1], 1))
    right = normal_chi_square(exact.smoothing.mean[:, 0], exact.smoothing.sd[:, 0], mean, sd)
    result = run(LINEAR, Y, Method("bootstrap", particles=count, resampling="multinomial"))
    predicted = predict_variance(result)
    assert predicted.computed_by == "quadrature"
    assert predicted.by_step[0] == pytest.approx(right / count, rel=2e-3)


def test_the_optimal_twists_leave_nothing():
    assert predict_variance(run(LINEAR, Y, Method("backward", 1, 64))).total[0] < 1e-12


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (LINEAR, Method("bootstrap", particles=128, resampling="multinomial")),
        (LINEAR, Method("forward", 1, 128)),
        (Nonlinear(sigma_y=0.5, sigma_x=0.15), Method("forward", 2, 256)),
        (Linear(dimension=2, sigma_y=3.0), Method("bootstrap", particles=256)),
        (Volatility(dimension=2), Method("forward", 1, 256)),
    ],
)
def test_a_few_runs_predict_the_variance_of_many(model, method):
    y, runs = simulate(model, 20, seed=2).observations, 400
    observed = run(model, y, method, replicates=range(1, runs + 1)).log_z.var(ddof=1)
    predicted = predict_variance(run(model, y, method, replicates=8, record=True)).total.mean()
    # The observed variance has a standard error of 7%. The rest is the formula's own error.
    assert abs(np.log(predicted / observed)) < 4 * np.sqrt(2 / runs) + 0.2


def test_rare_huge_weights_count_little_but_a_missed_peak_is_large():
    model = Nonlinear(sigma_y=1.0)
    y = simulate(model, 100, seed=0).observations
    assert predict_variance(run(model, y, "backward")).total[0] < 0.05  # 0.0035 over 16 runs
    outlier = Y.copy()
    outlier[9] += 40
    costs = predict_variance(run(LINEAR, outlier, "bootstrap")).by_step[0]
    assert costs.argmax() == 9 and costs[9] > 1


@pytest.mark.parametrize(
    ("model", "method", "words"),
    [
        (LINEAR, Method("guarded", 1, 64), "quasi-randomly"),
        (LINEAR, Method("forward", 1, 64, ess_threshold=0.5), "resamples at every step"),
        (Linear(dimension=2), Method("forward", 1, 64), "no particles were kept"),
    ],
)
def test_where_the_formula_does_not_apply_it_says_why(model, method, words):
    predicted = predict_variance(run(model, simulate(model, 8).observations, method))
    assert words in predicted.reason and np.isnan(predicted.total).all()
    assert words in repr(predicted)


def test_only_a_result_has_a_prediction():
    with pytest.raises(InputError, match="what run returns"):
        predict_variance(Ricker())
