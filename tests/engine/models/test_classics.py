import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from benchmarks import make_examples, zoo_models
from twistlab.app.datasets import PRESETS
from twistlab.engine import Bearings, Lorenz96, Ricker, exact_log_z, run


def test_ricker_has_the_likelihood_of_an_independent_quadrature():
    y = zoo_models.case("Ricker", 0)[1]
    # The map is chaotic, so the data differ between processors and no value can be stored.
    x = np.linspace(-45, 4.5, 1400)
    step = stats.norm.pdf(x[:, None], 3.8 + x - np.exp(x), 0.3) * (x[1] - x[0])
    mass, log_z = stats.norm.pdf(x, 3.8 + np.log(7) - 7, 0.3) * (x[1] - x[0]), 0.0
    for count in np.ravel(y):
        mass = mass * stats.poisson.pmf(count, 10 * np.exp(x))
        mass, log_z = step @ mass / mass.sum(), log_z + np.log(mass.sum())
    assert exact_log_z(Ricker(), y) == pytest.approx(log_z, abs=1e-5)


def test_bearings_needs_no_jitter():
    """The value is that of the same model with a jitter of 10⁻¹⁰, checked by 2¹⁹ particles."""
    assert np.linalg.matrix_rank(Bearings().transition_covariance()) == 2
    result = run(Bearings(), zoo_models.case("Bearings", 0)[1], replicates=3)
    assert result.log_z == pytest.approx(64.589, abs=0.15)


def test_lorenz96_follows_its_equation_and_takes_its_size_from_the_data():
    def velocity(_, x):
        return [(x[(i + 1) % 8] - x[i - 2]) * x[i - 1] - x[i] + 8 for i in range(8)]

    start = Lorenz96().initial()[0]
    wanted = solve_ivp(velocity, (0, 0.2), start, rtol=1e-10).y[:, -1]
    assert Lorenz96(interval=0.2).transition_mean(start, 2) == pytest.approx(wanted, abs=0.02)
    assert run(Lorenz96(), np.zeros((2, 5)), "bootstrap").model.dimension == 10


@pytest.mark.parametrize("key", make_examples.EXAMPLES)
def test_the_examples_are_what_their_script_makes(key):
    """The first rows, since chaos magnifies a platform's rounding."""
    assert PRESETS[key].load().values[:10] == pytest.approx(
        make_examples.example(key).observations[:10], rel=1e-4
    )
