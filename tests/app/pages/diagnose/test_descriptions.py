from twistlab.app.pages.diagnose.board import states_text, timeline_text
from twistlab.engine import LocalLevel, Method, diagnose, estimate_states, simulate


def test_the_timeline_names_a_planted_outlier():
    y = simulate(LocalLevel(), 12, 0).observations.copy()
    y[6] += 30
    text = timeline_text(diagnose(LocalLevel(), y, Method("bootstrap", particles=64)), 0)
    assert "over 12 steps" in text and "at t = 7. The largest share" in text


def test_the_states_of_one_observation():
    """The level is N(5, 1/2) and the next observation N(5, 5/2); a band is ±1.645 sds."""
    model = LocalLevel(sigma_x=1, sigma_y=1, initial_sd=1)
    text = states_text(estimate_states(model, [10.0], forecast=1), 0)
    assert "level is 5.0, between 3.8 and 6.2." in text
    assert "1 step ahead is 5.0, between 2.4 and 7.6." in text
