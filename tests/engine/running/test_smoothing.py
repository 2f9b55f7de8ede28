import numpy as np
import pytest

from tests.support import COUPLED_DATA, Coupled, nonlinear_case
from twistlab.engine import (
    METHODS,
    InputError,
    Linear,
    Method,
    ancestral_paths,
    backward_paths,
    run,
)
from twistlab.engine.exact import exact_solution

RUNS = 30
EASY = nonlinear_case("easy")


def by_backward_sampling(result, replicate):
    return backward_paths(result, 64, replicate=replicate, seed=replicate)


@pytest.mark.parametrize("case", [(EASY[0], EASY[1][:6]), (Coupled(), COUPLED_DATA)])
@pytest.mark.parametrize("sample", [ancestral_paths, by_backward_sampling])
@pytest.mark.parametrize("name", [name for name in METHODS if name != "backward"])
def test_paths_match_the_exact_smoother(name, sample, case):
    exact = exact_solution(*case).smoothing
    result = run(*case, Method(name, 2, 512, ess_threshold=0.9), replicates=RUNS, record=True)
    scores = np.array([(sample(result, r) - exact.mean) / exact.sd for r in range(RUNS)])
    for power, moment in {1: 0, 2: 1}.items():
        means = (scores**power).mean(axis=1)
        # 4.5 standard errors, as several hundred means are compared in all.
        assert (
            np.abs(means.mean(axis=0) - moment) < 4.5 * means.std(axis=0, ddof=1) / RUNS**0.5
        ).all()


def test_backward_sampling_undoes_the_collapse_of_the_lineages():
    result = run(*EASY[:2], Method("bootstrap", particles=128), record=True)
    assert len(np.unique(ancestral_paths(result)[:, 0])) <= 2
    assert len(np.unique(backward_paths(result, 128)[:, 0])) > 2


def test_smoothing_asks_for_a_record():
    with pytest.raises(InputError, match="record=True"):
        ancestral_paths(run(*EASY[:2], "bootstrap"))


@pytest.mark.parametrize("name", ["bootstrap", "forward", "guarded"])
def test_any_row_of_the_paths_is_a_fair_draw(name):
    case, runs = (Linear(), [0.3, -0.5, 0.8, 0.1]), 40
    exact = exact_solution(*case).smoothing
    result = run(*case, Method(name, 2, 128), replicates=runs, record=True, seed=1)
    for sample in ancestral_paths, by_backward_sampling:
        rows = np.array([sample(result, r)[[0, -1]] for r in range(runs)])
        assert np.abs((rows - exact.mean).mean(axis=0) / exact.sd).max() < 4 / runs**0.5
    alone = run(*case, result.method, replicates=range(3, 4), record=True, seed=1)
    assert np.array_equal(ancestral_paths(alone), ancestral_paths(result, 3))
