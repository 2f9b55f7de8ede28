import numpy as np
import pandas as pd
import pytest
from bokeh.models import ColumnDataSource

from tests.engine.smc.test_angles import Heading, across_the_cut
from twistlab.app import plots
from twistlab.app.plots.hidden_states import state_rows
from twistlab.app.plots.time_axis import date_ticks, seconds_of
from twistlab.engine import InputError, Linear, LocalLevel, Volatility, estimate_states, simulate


def layers(row):
    return {layer.label: layer for layer in row if layer.label}


def test_the_lines_are_the_medians_in_the_models_words():
    y = simulate(Volatility(), 20).observations[:, 0]
    series = pd.Series(y, pd.date_range("2020-01-01", periods=20, freq="YS"), name="{fund}")
    found = estimate_states(Volatility(), series, forecast=3)
    state, data = map(layers, plots.states(found))
    assert state["smoothed"]["median"] == pytest.approx(
        np.exp(found.smoothed.quantiles[2, :20, 0] / 2)
    )
    assert state["filtered"]["high"] == pytest.approx(
        np.exp(found.filtered.quantiles[4, :20, 0] / 2)
    )
    assert data["forecast"]["low"] == pytest.approx(found.predicted.quantiles[0, 20:, 0])
    assert data["forecast"]["when"][0].startswith("2040") and (data["data"]["value"] == y).all()
    top, _ = state_rows(found)
    assert top.title.text.startswith("The volatility of {fund}")
    assert "2030" in top.xaxis[0].major_label_overrides.values()


def test_a_long_series_stays_light_and_keeps_its_outlier():
    y = simulate(LocalLevel(), 20_000).observations
    y[12_345] = 5000
    found = estimate_states(LocalLevel(), y, forecast=10)
    sources = [each for row in state_rows(found) for each in row.select({"type": ColumnDataSource})]
    assert max(len(column) for source in sources for column in source.data.values()) < 2500
    state, data = map(layers, plots.states(found))
    assert state["data"]["value"].max() == 5000 and len(data["data"]) == 100


@pytest.mark.parametrize(("y", "forecast"), [([1.0], 0), ([1.0], 1), ([np.nan] * 3, 2)])
def test_next_to_no_data_are_drawn(y, forecast):
    rows = state_rows(estimate_states(LocalLevel(), y, forecast=forecast))
    assert all(row.y_range.start < row.y_range.end and row.renderers for row in rows)


def test_a_series_or_a_coordinate_is_chosen():
    found = estimate_states(Linear(), simulate(Linear(dimension=2), 5).observations)
    for options in {"series": "series 2"}, {"coordinate": 2}:
        state, _ = map(layers, plots.states(found, **options))
        assert state["smoothed"]["median"] == pytest.approx(found.smoothed.mean[:, 1])
    with pytest.raises(InputError, match="Choose from: series 1, series 2"):
        plots.states(found, "other")
    with pytest.raises(InputError, match="between 1 and 2"):
        plots.states(found, coordinate=3)


@pytest.mark.parametrize(
    ("first", "last", "labels"),
    [
        ("0622", "1284", ["0700", "0800", "0900", "1000", "1100", "1200"]),
        ("2023-11-20", "2024-03-05", ["2023-12", "2024-01", "2024-02", "2024-03"]),
        (
            "2024-05-01T10",
            "2024-05-02T07",
            ["2024-05-01 12:00", "18:00", "2024-05-02 00:00", "06:00"],
        ),
    ],
)
def test_ticks_fall_on_round_dates(first, last, labels):
    ticks = date_ticks(*seconds_of(np.array([first, last], dtype="M8")))
    assert [label for _, label in ticks] == labels


def test_an_angle_is_drawn_without_a_leap_across_its_cut():
    found = estimate_states(*across_the_cut(Heading, 360, 180)[:2], forecast=2)
    assert np.ptp(found.original) > 300
    _, data = map(layers, plots.states(found))
    drawn = [data["data"]["value"], data["one step ahead"]["low"], data["forecast"]["high"]]
    assert np.ptp(np.concatenate(drawn)) < 90


def test_the_line_of_an_angle_that_goes_all_the_way_round_is_broken():
    found = estimate_states(Heading(period=360), np.arange(0, 500, 5.0) % 360)
    _, data = map(layers, plots.states(found))
    medians = data["one step ahead"]["median"]
    assert np.isfinite(medians).sum() == 100 and np.nanmax(np.abs(np.diff(medians))) < 10
