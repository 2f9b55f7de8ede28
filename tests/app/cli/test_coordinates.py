"""--set with one coordinate of a parameter."""

import io
import json
from pathlib import Path

import pytest

from twistlab.app.cli import main

FILES = Path(__file__).parents[2] / "fixtures" / "own-models"
EFFORT = (FILES / "effort.csv", "--model", "structural", "--covariates", "log_effort,temp")
EFFORT += ("--set", "observation=negative-binomial", "--set", "beta[1]=1")
PLOTS = (FILES / "stacked.csv", "--model", "linear")


@pytest.fixture
def record(capsys):
    def call(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return call


@pytest.mark.parametrize(
    ("words", "alpha"),
    [
        (PLOTS, [0.9, 0.5, 0.9]),
        ((*PLOTS, "--set", "alpha[3]=0.1"), [0.9, 0.5, 0.1]),
        ((*PLOTS, "--set", "alpha=0.2"), [0.2, 0.5, 0.2]),
        (("--model", "linear", "-T", 5, "--set", "dimension=2"), [0.9, 0.5]),
    ],
)
def test_it_sets_that_coordinate_alone(record, words, alpha):
    found = record("run", "--set", "alpha[2]=0.5", *words, "-N", 16, "-L", 0)
    assert found["parameters"]["alpha"] == alpha


def test_a_stream_counts_its_covariates(capsys, monkeypatch):
    outputs = []
    for setting in ("beta[2]=3", "beta=0,3"):
        monkeypatch.setattr("sys.stdin", io.StringIO("y,a,b\n1,2,3\n2,1,0\n"))
        assert (
            main(["stream", "--model", "structural", "--covariates", "a,b", "--set", setting]) == 0
        )
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "diagnose"])
def test_a_fit_holds_an_offset(record, command):
    found = record(command, *EFFORT, "--fit")
    assert found["parameters"]["beta"] == [1, pytest.approx(0.330, abs=0.002)]
    assert found["standard_errors"]["beta"] == [None, pytest.approx(0.061, abs=0.002)]
    assert found["not_fitted"] == ["beta[1]", "initial_mean", "initial_sd"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((*PLOTS, "--set", "alpha[4]=0.5"), "alpha has 3 coordinates here"),
        ((*PLOTS, "--set", "alpha[0]=0.5"), "They count from 1"),
        ((*PLOTS, "--set", "rho[3]=0.1"), "rho has 2 coordinates here"),
        ((*PLOTS, "--set", "alpha[1]=2"), "Cannot set alpha[1] to '2'"),
        ((*PLOTS, "--set", "alpha[1]=0.1,0.2"), "It must be one number"),
        ((*PLOTS, "--set", "dimension[1]=2"), "dimension is a single value"),
        (("--model", "linear", "--set", "alpha[1]=0.5"), "--set dimension=3"),
    ],
)
def test_a_faulty_coordinate_is_refused(capsys, words, message):
    assert main(["run", *map(str, words)]) != 0
    assert message in capsys.readouterr().err
