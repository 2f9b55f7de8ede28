"""A forecast from the rows of a file that follow the chosen range."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from twistlab.app.cli import main
from twistlab.app.tables import read_table
from twistlab.engine import InputError, Linear, Structural, estimate_states
from twistlab.engine.models.checks import prepare
from twistlab.engine.support.digests import digest

PROMO = Path(__file__).parents[2] / "fixtures" / "own-models" / "promo.csv"
FRAME = pd.read_csv(PROMO)
KNOWN = Structural(beta=8, sigma_level=0.2, sigma_y=0.5, initial_mean=20, initial_sd=10)


def select(frame, end="2024-02-19", **choices):
    table = read_table(frame.to_csv(index=False).encode())
    return table.select(["sales"], end=end, **choices)


def test_the_forecast_has_the_later_promotions():
    states = estimate_states(KNOWN, select(FRAME, covariates=["promo"]), forecast=4)
    t = np.arange(50)
    levels = 100 + 0.04 * np.minimum.outer(t, t)
    errors = (FRAME.sales - 8 * FRAME.promo - 20)[:50]
    level = 20 + levels[-1] @ np.linalg.solve(levels + 0.25 * np.eye(50), errors)
    np.testing.assert_allclose(states.predicted.mean[50:, 0], level + 8 * FRAME.promo[50:54])
    assert states.predicted.mean[50:, 0] == pytest.approx([29.17, 21.17, 29.17, 29.17], abs=0.005)
    assert (len(states.observations), str(states.dates[-1])) == (50, "2024-02-23")


@pytest.mark.parametrize(
    "choices", [{}, {"drop": "stale"}, {"transform": "log-returns", "demean": True}]
)
def test_the_later_observations_change_nothing(choices):
    frames = (
        FRAME.assign(sales=FRAME.sales.where(FRAME.index < 50, later))
        for later in (FRAME.sales, 7.0, np.nan)
    )
    first, *others = (
        estimate_states(
            Structural(beta=0.3), select(frame, covariates=["promo"], **choices), forecast=4
        )
        for frame in frames
    )
    for other in others:
        np.testing.assert_array_equal(other.predicted.quantiles, first.predicted.quantiles)


def test_nothing_that_is_taken_from_the_data_sees_the_later_rows():
    frame = FRAME.assign(promo=np.where(FRAME.index < 50, FRAME.promo + 100, 0))
    whole, cut = (select(each, covariates=["promo"]) for each in (frame, frame[:50]))
    model = prepare(Structural(), cut)[0]
    assert digest(prepare(Structural(), whole)[0]) == digest(model)
    assert estimate_states(Structural(), whole, forecast=4).model.values() == model.values()


def test_later_rows_matter_only_as_far_as_the_forecast_goes():
    frame = FRAME.assign(rain=np.where(FRAME.index == 55, np.nan, np.sin(FRAME.index)))
    data = select(frame, covariates=["promo", "rain"])
    assert len(estimate_states(KNOWN, data, forecast=5).dates) == 55
    with pytest.raises(InputError, match="'rain' has no finite value"):
        estimate_states(KNOWN, data, forecast=6)
    with pytest.raises(InputError, match="go on for 10 steps"):
        estimate_states(KNOWN, select(FRAME, covariates=["promo"]), forecast=11)


def test_an_absent_day_in_the_forecast_is_noted():
    states = estimate_states(KNOWN, select(FRAME.drop(51), covariates=["promo"]), forecast=4)
    assert [(note.kind, note.times) for note in states.notes] == [("assumed-covariates", (52,))]


def test_uneven_times_and_their_dates_come_from_the_later_rows():
    class Walk(Linear):
        def transition_mean(self, x, t):
            return x + self.elapsed(t)

        def linear_form(self):
            return None

    frame = FRAME.drop([51, 53, 54, 55])[44:]
    states = estimate_states(Walk(mean=20), select(frame, times="date"), forecast=3)
    assert list(states.dates[-3:].astype(str)) == ["2024-02-20", "2024-02-22", "2024-02-26"]
    assert np.diff(states.predicted.mean[-3:, 0]) == pytest.approx([2, 4], abs=0.1)


def test_the_dates_pass_over_the_files_holidays():
    days = pd.bdate_range("2024-01-01", periods=61).delete(52)
    states = estimate_states(Linear(), select(FRAME.assign(date=days), days[49].date()), forecast=4)
    np.testing.assert_array_equal(states.dates, days[:54])


@pytest.mark.parametrize("command", ["run", pytest.param("diagnose", marks=pytest.mark.slow)])
def test_the_commands_forecast_beyond_the_range(command, capsys):
    flags = (
        "--model structural --covariates promo --set beta=8 --set sigma_level=.2 --set sigma_y=.5"
    )
    assert (
        main([command, str(PROMO), *flags.split(), "--to=2024-02-19", "--forecast=4", "--json"])
        == 0
    )
    means = [row["mean"] for row in json.loads(capsys.readouterr().out)["states"]["forecast"]]
    assert means == pytest.approx([29.17, 21.17, 29.17, 29.17], abs=0.005)
