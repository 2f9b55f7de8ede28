"""`--model auto` from a file to a verdict, a forecast and a report."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from twistlab.app.cli import main
from twistlab.app.tables import read_table
from twistlab.engine import diagnose, find_model

pytestmark = pytest.mark.slow


@pytest.fixture
def prices(tmp_path):
    values = (80 * np.exp(np.random.default_rng(1).normal(0, 0.01, 110).cumsum())).round(2)
    values[60], values[80:88] = round(1.25 * values[60], 2), values[79]
    days = pd.bdate_range("2024-01-02", periods=110, name="date")
    pd.Series(values, days, name="<b>Close</b>").to_csv(path := tmp_path / "prices.csv")
    return path


def judged(capsys, *words):
    assert main(["diagnose", *map(str, words), "--forecast", "5", "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_the_command_and_python_agree_and_the_report_opens_with_what_matters(prices, capsys):
    report, states, work = (prices.with_name(n) for n in ("r.html", "s.csv", "w.twistlab"))
    outputs = "--report", report, "--states", states, "--save-work", work
    record = judged(capsys, prices, "--model", "auto", *outputs)
    stuck, outlier = record["findings"]
    assert (stuck["dates"][0], stuck["dates"][-1]) == ("2024-04-23", "2024-05-02")
    assert outlier["dates"] == ["2024-03-26"] and "filter" not in {stuck["blame"], outlier["blame"]}
    assert not record["healthy"] and record["mend"] == ["stale", "outlier"]

    ranking = find_model(read_table(prices))
    diagnosis = diagnose(ranking.model, ranking.observations, None, fitted=ranking, forecast=5)
    table, (backtest,) = diagnosis.forecast.to_dataframe(), diagnosis.forecast.backtests
    assert diagnosis.verdict == record["verdict"]
    assert [each["q50"] for each in record["states"]["forecast"]] == [*table["predicted_q50"][-5:]]
    assert record["states"]["forecast"][0]["date"] == "2024-06-04"
    assert record["backtest"][0]["naive_error"] == backtest.naive_error
    assert pd.read_csv(states)["observed"].dropna().isin(read_table(prices).values[:, 0]).all()

    html = report.read_text("utf-8")
    first, second, *_ = re.findall(r"<h2>([^<]*)</h2>", html)
    assert (first, second) == ("Faults of the data", "Forecast of &lt;b&gt;Close&lt;/b&gt;")
    assert html.index("90% band held") < html.index("<h2>What to run")
    again = judged(capsys, work)
    assert (again["verdict"], again["states"]) == (record["verdict"], record["states"])


def test_what_was_mended_can_be_undone_and_is_still_named(prices, capsys):
    undo = judged(capsys, prices, "--model", "auto")["findings"][1]["cures"][0]["flags"]
    record = judged(capsys, prices, "--model", "auto", *shlex.split(undo))
    kept = [each for each in record["findings"] if "2024-03-26" in each["dates"]]
    assert record["mend"] == ["stale"] and kept and not kept[0]["is_mended"]


def test_a_stuck_stretch_is_cured_by_gaps_under_a_named_model(prices, capsys):
    named = prices, "--model", "local-level", "--transform", "log", "--fit"
    stuck, outlier = judged(capsys, *named)["findings"][:2]
    assert stuck["cures"][0]["flags"] == "--gaps 2024-04-23..2024-05-02 --fit"
    assert f"value {read_table(prices).values[60, 0]:g} at" in outlier["message"]
    record = judged(capsys, *named, "--gaps", "2024-04-23..2024-05-02,2024-03-26")
    assert record["healthy"] and record["observations"] == 110


def test_a_constant_column_has_no_forecast(tmp_path, capsys):
    (path := tmp_path / "flat.csv").write_text("y\n" + "3.5\n" * 30)
    assert main(["run", str(path), "--model", "local-level", "--forecast", "3"]) == 2
    assert "constant" in capsys.readouterr().err
