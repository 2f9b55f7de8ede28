"""What Explore says of a user's model that disagrees with itself."""

import asyncio
from copy import copy

import numpy as np
import pytest
from scipy import stats

from tests.explore_visit import Visit
from twistlab.app.model_loading import load_model_class
from twistlab.app.work.local import map_in_order
from twistlab.engine import Linear, Nonlinear

SMALL = "T=12&N=64&replicates=2&methods=bootstrap,guarded"


def visited(kind):
    async def visit():
        return await Visit(SMALL, {kind.__name__: kind}).finished()

    return asyncio.run(visit())


def test_a_subclass_with_its_own_noise_is_simulated_and_scored_by_that_noise():
    class Heavy(Linear):
        def log_emission(self, x, y, t):
            return stats.t.logpdf(y, 5, x, self.sigma_y)

    visit = visited(Heavy)
    assert visit.message.count("inherits from Linear disagrees with its log_emission()") == 2
    assert "(quadrature)" in visit.scoreboard.summary
    guarded = visit.scoreboard.rows[1]
    assert guarded["status"] == "none" and abs(float(guarded["error"].replace("−", "-"))) < 0.3


def test_an_exact_value_that_guarded_contradicts_measures_no_errors():
    class TwoFaced(Nonlinear):
        def transition_mean(self, x, t):
            return 0.9 * x + 0.5 * (x.ndim == 3 and np.ndim(t) == 0)

    visit = visited(TwoFaced)
    assert "one of them is wrong" in visit.message
    assert "Exact log Z" not in visit.scoreboard.summary
    assert {row["error"] for row in visit.scoreboard.rows} == {"–"}


@pytest.mark.slow
def test_a_model_with_its_previous_state_keeps_its_docstring(tmp_path):
    source = '''
from twistlab.engine import *

@with_previous_state
class Changes(Model):
    """The data are changes of the state."""
    initial = lambda self: (0.0, 1.0)
    transition_mean = lambda self, x, t: 0.8 * x
    transition_covariance = lambda self: 0.3
    log_emission = lambda self, x, y, t, previous: stats.norm.logpdf(y, x - previous)
    emission_distribution = lambda self, x, t, previous: stats.norm(x - previous)

from scipy import stats
'''
    (tmp_path / "own.py").write_text(source)
    kind = load_model_class(f"{tmp_path / 'own.py'}:Changes")
    map_in_order(copy, [kind(), kind()], workers=2)  # what comes back sets the class's attributes
    visit = visited(kind)
    assert "The data are changes of the state." in visit.picture()["guide"][0][0]
    assert not visit.message
