import numpy as np
import pytest
from hypothesis import given, strategies as st

from twistlab.engine.smc.resampling import RESAMPLING, resample
from twistlab.engine.support.linalg import row_sum


def ancestors(scheme, weights, uniforms):
    return resample(scheme, weights, row_sum(weights), uniforms) % weights.shape[-1]


def random_ancestors(scheme, weights, rows, seed=0):
    random = np.random.default_rng(seed)
    return ancestors(scheme, np.tile(weights, (rows, 1)), lambda n: random.random((rows, n)))


@pytest.mark.parametrize("scheme", RESAMPLING)
def test_mean_offspring(scheme):
    offspring = (random_ancestors(scheme, [0.5, 0.3, 0.2], 40_000)[..., None] == range(3)).sum(1)
    errors = offspring.std(axis=0) / np.sqrt(len(offspring))
    assert (np.abs(offspring.mean(axis=0) - [1.5, 0.9, 0.6]) < 4 * errors).all()


@pytest.mark.parametrize(
    ("scheme", "variance"),
    [("multinomial", 0.63), ("residual", 0.495), ("stratified", 0.49), ("systematic", 0.09)],
)
def test_each_scheme_has_its_own_variance(scheme, variance):
    """Of the middle particle's offspring; its share of the strata is ½ and 0.4."""
    offspring = (random_ancestors(scheme, [0.5, 0.3, 0.2], 40_000) == 1).sum(axis=1)
    squares = (offspring - 0.9) ** 2
    assert abs(squares.mean() - variance) < 4 * squares.std() / 200


@pytest.mark.parametrize("uniform", [0.0, np.nextafter(1, 0)])
@pytest.mark.parametrize("scheme", RESAMPLING)
def test_extreme_uniforms_give_valid_indices(scheme, uniform):
    weights = np.array([[0.1] * 10, [0.0] + [0.125] * 8 + [0.0]])
    chosen = resample(scheme, weights, row_sum(weights), lambda n: np.full((2, n), uniform))
    assert set(chosen[0]) <= set(range(10))
    assert set(chosen[1]) <= set(range(11, 19))


@given(
    st.lists(st.just(0.0) | st.floats(1e-300, 1), max_size=40),
    st.sampled_from(RESAMPLING),
    st.integers(0, 1000),
)
def test_offspring_follow_the_weights(others, scheme, seed):
    weights = np.random.default_rng(seed).permutation([1.0, *others])
    chosen = random_ancestors(scheme, weights, 3, seed)
    assert (weights[chosen] > 0).all()
    offspring = (chosen[..., None] == range(len(weights))).sum(axis=1)
    surplus = offspring - len(weights) * weights / weights.sum()
    if scheme == "systematic":
        assert (np.abs(surplus) < 1 + 1e-6).all()
    if scheme == "residual":
        assert (surplus > -1 - 1e-6).all()
