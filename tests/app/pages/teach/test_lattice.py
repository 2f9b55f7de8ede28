"""The lattice's order and arrows, against what the engine does."""

from collections import Counter

import numpy as np
import pytest

from twistlab.app.pages.teach.animations.lattice import (
    SCHEMES,
    arrived,
    chain,
    lookahead,
    order,
    particle_sources,
)
from twistlab.engine import Linear, Method, OnlineFilter, run
from twistlab.engine.methods import waves
from twistlab.engine.smc.fitting import Fitter

LENGTH, DEPTH = 6, 4
MODEL = Linear(sigma_x=0.3, sigma_y=1.0)
Y = np.linspace(-1, 1, LENGTH)


@pytest.fixture
def fitted(monkeypatch):
    """The cell of each fit that the engine makes, in order: a step's nth fit is its pass n."""
    cells, depths, fit = [], Counter(), Fitter.__call__

    def spy(self, cloud, target, previous):
        for t in np.ravel(target.time_step.time).tolist():
            depths[t] += 1
            cells.append((t, depths[t]))
        return fit(self, cloud, target, previous)

    monkeypatch.setattr(Fitter, "__call__", spy)
    return cells


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("length", "depth"), [(LENGTH, DEPTH), (2, 5), (5, 1)])
def test_the_order_is_the_engines(scheme, length, depth, fitted, monkeypatch):
    # One pass at a time, as the paper prints it and as the engine runs large N.
    monkeypatch.setattr(waves, "CACHE_FRIENDLY_SIZE", 1)
    run(MODEL, Y[:length], Method(scheme, depth, 16))
    assert fitted == order(scheme, length, depth)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_cell_comes_before_one_that_it_needs(scheme, fitted):
    run(MODEL, Y, Method(scheme, DEPTH, 16))  # at this size, forward passes overlap in waves
    for cells in (fitted, order(scheme, LENGTH, DEPTH)):
        for index, cell in enumerate(cells):
            needs = {lookahead(scheme, cell, LENGTH), *particle_sources(scheme, cell)} - {None}
            assert needs <= set(cells[:index])


def test_the_online_scheme_has_read_only_what_was_fed(fitted):
    stream, done = OnlineFilter(MODEL, Method("online", DEPTH, 16)), 0
    for count, observation in enumerate(Y, 1):
        stream.feed(observation)
        assert {arrived("online", cell, LENGTH) for cell in fitted[done:]} == {count}
        done = len(fitted)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_twist_depends_on_just_the_observations_that_it_is_said_to_know(scheme):
    def twists(y):
        passes = run(MODEL, y, Method(scheme, DEPTH, 32)).passes
        return {
            (t, each.iteration): each.twists.log_value(t, [5.0])[0]
            for each in passes
            if each.twists
            for t in range(1, LENGTH + 1)
        }

    base, moved = twists(Y), [twists(Y + nudge) for nudge in np.eye(LENGTH)]
    for cell in order(scheme, LENGTH, DEPTH):
        noticed = [t for t, other in enumerate(moved, 1) if abs(other[cell] - base[cell]) > 1e-7]
        assert noticed == [t for t, _ in chain(scheme, cell, LENGTH)]
