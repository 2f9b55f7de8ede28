"""Twisted transitions of every kind, against the algebra done the plain way."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from twistlab.engine import Twists
from twistlab.engine.smc.samplers import QuasiRandomSampler, Sampler
from twistlab.engine.support.random_streams import Streams, seed_sequence
from twistlab.engine.twisting.mixture import Mixture
from twistlab.engine.twisting.quadratic import Quadratic
from twistlab.engine.twisting.transition import Covariance, Transition


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4), st.booleans())
def test_any_covariance_is_twisted_as_its_root_says(seed, size, rank, shared):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(1 if shared else 3, size, min(rank, size)))
    means, centre, slope, half = (rng.normal(size=(n, size)) for n in (3, 1, 1, size))
    twist = Quadratic(centre, (half @ half.T)[None], slope, np.array([0.7]))
    transition = Transition(means, Covariance.of(roots @ roots.mT))
    centres = twist.move(transition, np.zeros((3, size)))
    spread = np.stack(
        [twist.move(transition, np.tile(e, (3, 1))) - centres for e in np.eye(size)], -1
    )
    for n, mean in enumerate(means):
        root = roots[0 if shared else n]
        inner = np.eye(root.shape[1]) + root.T @ half @ half.T @ root
        covariance = root @ np.linalg.inv(inner) @ root.T
        gradient = slope[0] - half @ half.T @ (mean - centre[0])
        wanted = (
            twist(mean[None])[0]
            + (gradient @ covariance @ gradient - np.linalg.slogdet(inner)[1]) / 2
        )
        assert twist.log_normaliser(transition)[n] == pytest.approx(wanted, abs=1e-6)
        assert centres[n] == pytest.approx(mean + covariance @ gradient, abs=1e-6)
        assert spread[n] @ spread[n].T == pytest.approx(covariance, abs=1e-6)


def bump(centre, precision, level, size=1):
    vector = np.full((1, 1, size), float(centre))
    return Quadratic(
        vector, precision * np.eye(size)[None, None], 0 * vector, np.full((1, 1), level)
    )


@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("kind", [Sampler, QuasiRandomSampler])
def test_draws_from_a_mixture_weighed_back_are_the_transitions(kind, size):
    count = 40_000
    mixture = Mixture.of([bump(-1, 9, 0.0, size), bump(2, 4, 1.0, size), bump(0, 0, -2.0, size)])
    transition = Transition(np.zeros((1, count, size)), Covariance.of(np.eye(size)[None]))
    sampler = kind(Streams.of(seed_sequence(0), [0]), count, "systematic", None)
    noise, log_weights, chosen = sampler.mixed_noise(size, mixture.shares(transition)[0])
    x = mixture.move(transition, noise, chosen)
    logs = (
        mixture.log_normaliser(transition)
        - mixture(x)
        + (0 if log_weights is None else log_weights)
    )
    for edge in (-1.0, 0.3, 1.5, np.inf):
        terms = np.exp(logs) * (x[..., 0] < edge)
        assert terms.mean() == pytest.approx(stats.norm.cdf(edge), abs=4 * terms.std() / count**0.5)


def test_twists_of_several_terms_are_summed_tabled_and_stored(tmp_path):
    def term(centre, levels):
        return Twists(
            np.full((1, 2, 1), centre), np.ones((1, 2, 1, 1)), np.zeros((1, 2, 1)), levels
        )

    first = term(0.0, np.zeros((1, 2)))
    twists = replace(first, others=(term(3.0, np.array([[-np.inf, 1.0]])),))
    twists.save(tmp_path / "mixed")
    stored = Path(__file__).parents[1] / "twists-format-2.npz"
    for each in (twists, twists[0], Twists.load(tmp_path / "mixed"), Twists.load(stored)):
        assert each.log_value(1, [1.0]) == pytest.approx(-0.5)
        assert each.log_value(2, [1.0]) == pytest.approx(np.logaddexp(-0.5, -1.0))
    assert twists.to_dataframe().index.tolist() == [(0, 1, 0), (0, 2, 0), (0, 2, 1)]
    first.save(tmp_path / "plain")
    assert [int(np.load(tmp_path / name)["version"]) for name in ("plain", "mixed")] == [1, 2]
