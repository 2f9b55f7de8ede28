"""Errors and notes carry their data, also from a worker."""

import pickle

import numpy as np
import pytest

from twistlab.engine import InputError, Linear, OnlineFilter, Poisson, RowError, Volatility, run


def sent(thing):
    return pickle.loads(pickle.dumps(thing))


class Plain(Linear):
    def check_observations(self, observations):
        if (observations > 5).any():
            raise InputError("too high.")

    def data_warnings(self, observations):
        return ["Mind the {place}."]


@pytest.mark.parametrize(
    ("value", "reason"),
    [(np.inf, "the observation is infinite."), (-1, "the count -1 is negative.")],
)
def test_a_bad_row_gives_its_number_and_reason(value, reason):
    with pytest.raises(RowError) as batch:
        run(Poisson(), [1, value])
    stream = OnlineFilter(Poisson())
    stream.feed(1)
    with pytest.raises(RowError) as streamed:
        stream.feed(value)
    for caught, noun in ((batch, "Row"), (streamed, "Observation")):
        error = sent(caught.value)
        assert (error.row, error.reason, str(error)) == (2, reason, f"{noun} 2: {reason}")


def test_a_zero_return_can_be_worded_with_its_name_and_date():
    note = sent(run(Volatility(), [[1, 2], [3, 0], [0, 1]], "bootstrap").warnings[0])
    assert (note.kind, note.cure) == ("zero-return", "demean")
    assert (note.times, note.series) == ((2, 3), (2, 1))
    named = note.named(lambda time: f"day {time}", ["USD", "{JPY}"])
    assert named == note.replace("t = 2 of series 2", "day 2 of {JPY}") != note
    assert named.cure == "demean"


def test_a_runs_warnings_give_their_kind_and_the_worst_step_first():
    warnings = run(Linear(), [0, 100, 0, 0, 900, 0], "bootstrap").warnings
    assert [(note.kind, note.times) for note in warnings[:1]] == [("surprise", (5, 2))]
    assert (warnings[1].kind, warnings[1].times[:2]) == ("collapse", (5, 2))


def test_a_model_may_use_plain_strings_and_errors():
    (note,) = run(Plain(), [1.0]).warnings
    assert (note, note.kind, note.named(str, ["y"])) == ("Mind the {place}.", "", note)
    with pytest.raises(InputError, match="Observation 1: too high"):
        OnlineFilter(Plain()).feed(6)
