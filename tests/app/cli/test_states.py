import csv
import json

import numpy as np
import pytest

from twistlab.app.cli import main
from twistlab.assets import ASSETS

NILE = [ASSETS / "data" / "nile.csv", "--model", "local-level"]
NILE += ["--set", f"sigma_x={1469.1**0.5}", "--set", f"sigma_y={15099**0.5}"]
NILE += ["--set", "initial_sd=1e5", "-L", 2, "-N", 256]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "states.csv"


def command(*words):
    return main(["run", *map(str, words)])


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_the_nile_has_the_textbooks_level_and_a_dated_forecast(out, capsys):
    """The parameters are Durbin and Koopman's, whose filter settles at a variance of 5501.3."""
    assert command(*NILE, "--states", out, "--forecast", 3) == 0
    table = rows(out)
    assert [(row["date"], row["forecast"], row["observed"]) for row in table[99:101]] == [
        ("1970", "0", "740.0"),
        ("1971", "1", ""),
    ]
    assert len(table) == 103 and table[0]["series"] == "volume"
    assert float(table[0]["level_smoothed_mean"]) == pytest.approx(1111.7, abs=0.1)
    assert float(table[100]["predicted_sd"]) ** 2 == pytest.approx(5501.3 + 15099, abs=0.1)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["columns", "volume"] in lines and ["1971", "562", "798", "1034"] in lines


def test_json_holds_the_forecast_and_no_exact_means_particles(capsys):
    assert command(*NILE, "--forecast", 2, "--no-exact", "--json") == 0
    record = json.loads(capsys.readouterr().out)
    assert record["columns"] == ["volume"]
    assert record["states"]["computed_by"] == "guarded, L = 2, N = 256"
    last = record["states"]["forecast"][-1]
    assert (last["t"], last["date"], last["series"]) == (102, "1972", "volume")
    assert last["q50"] == pytest.approx(798.4, abs=20)


def test_a_name_stays_text_and_last_rows_give_the_future_covariates(tmp_path, out, capsys):
    file, prices = tmp_path / "sales.csv", np.cos(np.arange(14))
    cells = [f"{3 * price if t < 12 else ''},{price}" for t, price in enumerate(prices)]
    file.write_text("\n".join(["=sales é,price", *cells]), "utf-8")
    flags = [file, "--model", "structural", "--covariates", "price", "--set", "beta=3", "-L", 1]
    assert command(*flags, "--states", out, "--forecast", 2) == 0
    assert "columns =sales é, given price" in capsys.readouterr().out
    table = rows(out)
    assert out.read_bytes().startswith(b"\xef\xbb\xbf") and table[0]["series"] == "'=sales é"
    forecast = [float(row["predicted_mean"]) for row in table if row["forecast"] == "1"]
    assert forecast == pytest.approx(3 * prices[12:], abs=1e-3)

    assert command(*flags, "--forecast", 3) == 2
    printed = capsys.readouterr()
    assert "needs the future covariates" in printed.err and not printed.out


def test_a_file_that_cannot_be_written_costs_no_other_output(out, capsys, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("os.fsync", refuse)
    assert command(*NILE, "--states", out, "--forecast", 1) == 2
    printed = capsys.readouterr()
    assert "log Z" in printed.out and "1971" in printed.out and "Cannot write" in printed.err


def test_the_data_file_is_never_overwritten(out, capsys):
    out.write_text("y\n1\n2\n")
    assert command(out, "--states", out) == 2
    assert "is the data file" in capsys.readouterr().err and out.read_text() == "y\n1\n2\n"
