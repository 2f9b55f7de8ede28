"""Linear models of any shape, and their answers from one joint Gaussian in 200-digit arithmetic."""

from decimal import Decimal, localcontext
from types import SimpleNamespace

import numpy as np

from twistlab.engine.models import LinearForm, Model


def linear_model(mean, first, transition, offset, step, emission, noise):
    """From the arrays that `truth` takes. Each covariance is given as a root G of G Gᵀ."""

    class Given(Model):
        dimension, series = len(mean), len(emission)

        def initial(self):
            return mean, first @ first.T

        def transition_mean(self, x, t):
            return x @ transition.T + offset

        def transition_covariance(self):
            return step @ step.T

        def log_emission(self, x, y, t):
            if np.linalg.matrix_rank(noise) < len(noise):
                return np.where(np.abs(y - x @ emission.T).max(axis=-1) > 0, -np.inf, 0.0)
            totals = np.zeros(np.broadcast_shapes(x.shape[:-1], y.shape[:-1]))
            errors = np.broadcast_to(y - x @ emission.T, (*totals.shape, len(noise)))
            for at in np.ndindex(totals.shape):
                seen = ~np.isnan(errors[at])
                root = np.linalg.cholesky(noise[seen] @ noise[seen].T)
                scores = np.linalg.solve(root, errors[at][seen])
                totals[at] = -(scores**2 / 2 + np.log(root.diagonal() * (2 * np.pi) ** 0.5)).sum()
            return totals

        def linear_form(self):
            return LinearForm(transition, offset, emission, noise @ noise.T)

    return Given()


def truth(y, *arrays):
    """All the states and observations are conditioned on one observation after another."""
    with localcontext(prec=200):
        exact = np.vectorize(Decimal, otypes=[object])
        mean, first, transition, offset, step, emission, noise = map(exact, arrays)
        length, series = y.shape
        size, width = len(mean), len(mean) + series
        # The state and the observation of each step, as sums of independent standard normals.
        means = np.empty((length, width), dtype=object)
        sums = exact(np.zeros((length, width, length, width)))
        for t in range(length):
            if t:
                sums[t, :size] = np.tensordot(transition, sums[t - 1, :size], 1)
                mean = transition @ mean + offset
            sums[t, :size, t, :size] = step if t else first
            sums[t, size:] = np.tensordot(emission, sums[t, :size], 1)
            sums[t, size:, t, size:] = noise
            means[t] = [*mean, *(emission @ mean)]
        sums = sums.reshape(length, width, -1)

        def law(at):
            return means[at].astype(float), np.sqrt((sums[at] ** 2).sum(axis=-1).astype(float))

        increments, filtered, predicted = np.zeros(length), [], []
        for t in range(length):
            predicted.append(law(np.s_[t, size:]))
            for column in np.flatnonzero(~np.isnan(y[t])):
                own = sums[t, size + column].copy()
                if (variance := own @ own) > 1e-200:
                    error = Decimal(y[t, column]) - means[t, size + column]
                    gains = sums @ own / variance
                    means, sums = means + gains * error, sums - gains[..., None] * own
                    increments[t] -= float(error**2 / variance + variance.ln()) / 2
                    increments[t] -= np.log(2 * np.pi) / 2
            filtered.append(law(np.s_[t, :size]))
        return SimpleNamespace(
            increments=increments,
            predicted=np.stack(predicted, axis=1),
            filtered=np.stack(filtered, axis=1),
            smoothed=np.array(law(np.s_[:, :size])),
        )


def random_case(seed, width, length=8):
    """Data and a model. In the data's units, the noises are 1e-3 and a first sd `width`."""
    random = np.random.default_rng(seed)
    size, series = random.integers(1, 5), random.integers(1, 4)
    scale = 10.0 ** random.integers(-6, 7)

    def root(count, least):
        rank = random.integers(least, count + 1)
        mixed = random.normal(size=(count, count)) if random.random() < 0.5 else np.eye(count)
        return 1e-3 * scale * mixed * (random.permutation(count) < rank)

    def matrix(*shape):
        if random.random() < 0.5:
            return random.normal(size=shape) / np.sqrt(size)
        return np.eye(*shape) + np.triu(random.integers(-1, 2, shape), 1)

    first = np.diag(scale * random.choice([width, width, width, 1e-2, 0.0], size))
    mean, offset = scale * random.normal(size=(2, size))
    transition, step, emission = matrix(size, size), root(size, 0), matrix(series, size)
    noise = root(series, random.choice([0, series]))
    x, y = mean + first.clip(max=scale) @ random.normal(size=size), np.empty((length, series))
    for t in range(length):
        y[t] = emission @ x + noise @ random.normal(size=series)
        x = transition @ x + offset + step @ random.normal(size=size)
    y[random.random(y.shape) < random.choice([0, 0.3])] = np.nan
    return y, (mean, first, transition, offset, step, emission, noise)
