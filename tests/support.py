"""Models and checks that several test files share."""

import pickle

import numpy as np

from twistlab.assets import ASSETS
from twistlab.engine import Method, Model, Nonlinear
from twistlab.engine.models import LinearForm
from twistlab.engine.support.jobs import Driver, Turn

# name: alpha, sigma_x, sigma_y, and log Z by an independent quadrature
NONLINEAR = {
    "flat": (0.995, 0.3, 0.212, 9.537856),
    "easy": (0.99, 0.332, 0.158, -55.570626),
    "hard": (0.99, 0.332, 0.071, -330.597524),
    "extreme": (0.995, 0.316, 0.122, -691.544999),
}


def nonlinear_case(name):
    alpha, sigma_x, sigma_y, log_z = NONLINEAR[name]
    y = np.loadtxt(ASSETS / "data" / f"nonlinear-{name}.csv", skiprows=1)
    return Nonlinear(alpha=alpha, sigma_x=sigma_x, sigma_y=sigma_y), y, log_z


def bias_in_standard_errors(log_z, exact):
    """How far the mean of Ẑ / Z is from 1. The floor covers estimates that are exact."""
    ratios = np.exp(log_z - exact)
    return abs(ratios.mean() - 1) / (ratios.std(ddof=1) / np.sqrt(len(ratios)) + 1e-9)


def root_mean_square(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def small(name, **changes):
    return Method(**{"name": name, "iterations": 2, "particles": 32, **changes})


class Coupled(Model):
    """Three coupled coordinates seen through two mixtures, so the best A is full and singular."""

    dimension = 3
    series = 2
    step = np.array([[0.7, 0.3, 0.0], [-0.2, 0.6, 0.2], [0.1, 0.0, 0.8]])
    drift = np.array([0.1, 0.0, -0.2])
    mixing = np.array([[1.0, 0.5, 0.0], [0.0, -0.7, 1.0]])

    def initial(self):
        return [0.5, 0.0, -0.5], [[1.0, 0.3, 0.0], [0.3, 1.5, 0.2], [0.0, 0.2, 0.8]]

    def transition_mean(self, x, t):
        return x @ self.step.T + self.drift

    def transition_covariance(self):
        return [[0.5, 0.2, 0.0], [0.2, 0.4, -0.1], [0.0, -0.1, 0.3]]

    def log_emission(self, x, y, t):
        return -0.5 * (x @ self.mixing.T - y) ** 2 - 0.5 * np.log(2 * np.pi)

    def linear_form(self):
        return LinearForm(self.step, self.drift, self.mixing, np.eye(2))


COUPLED_DATA = np.array([[1.0, -0.5], [0.2, np.nan], [-0.7, 0.4], [1.5, -1.0]])


def finish_remotely(job, turn=1.0):
    """Its result, and its pace after each task. Tasks and parts are pickled, as for a worker."""
    driver, paces = Driver(job), []
    while driver.is_going:
        sent = pickle.loads(pickle.dumps(task := driver.ready.popleft()))
        driver.accept(task, lambda t=sent: pickle.loads(pickle.dumps(t(Turn(turn, t.kept)))))
        paces.append(job.pace.done)
    return driver.result, paces
