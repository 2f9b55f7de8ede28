import io
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from twistlab.app.cli import main
from twistlab.app.experiments.study.design import COLUMNS, STUDIED, Study
from twistlab.app.experiments.study.grid import GridDataset, sample
from twistlab.app.experiments.study.job import measure
from twistlab.app.experiments.study.results import read_results, stored_results
from twistlab.app.tables import to_csv
from twistlab.engine import METHODS, InputError, Method, Nonlinear, run, simulate
from twistlab.engine.exact import exact_log_z

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1" / "study"


def test_the_grid_is_the_papers():
    cells = Counter((d.alpha, d.state_variance, d.observation_variance) for d in sample())
    assert set(cells.values()) == {10}
    alphas, state, observation = (sorted(set(values)) for values in zip(*cells, strict=True))
    assert alphas == [0.9, 0.95, 0.98, 0.99, 0.995]
    assert state == pytest.approx(np.linspace(0.05, 0.15, 11))
    assert observation == pytest.approx(np.linspace(0.005, 0.055, 6))
    assert len({tuple(d.parameters.values()) for d in sample(330)}) == len(cells) == 330


@given(st.integers(11, 3300), st.sampled_from(["alpha", "state_variance", "observation_variance"]))
def test_any_sample_is_even(count, name):
    counts = Counter(getattr(dataset, name) for dataset in sample(count)).values()
    assert max(counts) - min(counts) <= 1


def test_the_command_writes_what_the_engine_gives(tmp_path, capsys):
    flags = "--datasets 2 --replicates 3 -L 2 -N 64 --seed 1 --workers 1"
    assert main(["study", "--out", str(tmp_path), *flags.split()]) == 0
    assert "2 datasets × 3 runs × 2 iterations" in capsys.readouterr().out
    rows = pd.read_csv(tmp_path / "results.csv").set_index(["dataset", "method", "iteration"])
    assert len(rows) == 2 * (1 + 4 * 2)
    row = rows.loc[1, "forward", 1]
    model = Nonlinear(alpha=0.95, sigma_x=0.06**0.5, sigma_y=0.015**0.5)
    data = simulate(model, 100, 1).observations
    result = run(model, data, Method("forward", 1, 64), replicates=3, seed=int(row.seed))
    errors = result.log_z - exact_log_z(model, data)
    expected = result.log_z.mean(), errors.std(ddof=1), np.sqrt((errors**2).mean())
    assert (row["mean"], row.sd, row.rmse) == pytest.approx(expected, rel=1e-4)
    assert row.weight_variance == pytest.approx(result.weight_variance.mean(), rel=1e-4)


@pytest.mark.parametrize(("name", "training"), [*((n, None) for n in METHODS[1:]), ("forward", 32)])
def test_each_iteration_is_what_that_l_returns(name, training):
    dataset = GridDataset(0)
    log_z = measure(dataset, Method(name, 2, 48, training), 2, 5)["log_z"]
    short = Method(name, 1, 48, training)
    alone = run(dataset.model, dataset.observations(), short, replicates=2, seed=5)
    assert log_z.shape == (2, 2)
    assert log_z[:, 0] == pytest.approx(alone.log_z, rel=1e-6, nan_ok=True)


def test_failed_runs_are_counted_and_huge_ones_do_not_overflow():
    study = Study(5, 2, Method(iterations=1), ("forward",))
    trained = [[0, 0.05], [0, 5], [0, -1e300], [0, np.nan], [np.nan, np.nan]]
    rows = [COLUMNS]
    for dataset, log_z in zip(sample(5), trained, strict=True):
        parts = [
            {"log_z": np.array([values]).T, "weight_variance": [1], "exact": 0}
            for values in ([0.0, 1.0], log_z)
        ]
        rows += study.rows(dataset, parts)
    results = read_results(to_csv(rows).encode())
    assert results.get("failed", "forward", 1).tolist() == [0, 0, 0, 1, 2]
    assert results.spread("forward", 1)[2:] == pytest.approx([1e300 / 2**0.5, np.inf, np.inf], 1e-4)
    assert [results.within(factor, "forward", 1).sum() for factor in (0.1, 1, 10)] == [1, 1, 2]
    assert results.scores(1)[2][-2:] == ["3 (60.0%)", "3 of 10"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--datasets 3301", "between 1 and 3,300"),
        ("--replicates 1", "number of replicates"),
        ("-L 0", "L must be at least 1"),
        ("-N 2", "too small for the fit"),
        ("--method sideways", "no method 'sideways'"),
        ("--method bootstrap", "Name a method to compare"),
        ("--workers 1 --scheduler nowhere", "not both"),
    ],
)
def test_bad_flags_are_refused_before_any_work(tmp_path, capsys, flags, message):
    assert main(["study", "--out", str(tmp_path / "out"), *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_format_1_still_opens():
    results = read_results(*((FORMAT_1 / n).read_bytes() for n in ("results.csv", "settings.json")))
    rows = pd.read_csv(io.StringIO(results.text)).query("method == 'forward' and iteration == 2")
    assert results.size == "3 datasets × 3 runs × 2 iterations, N = 64"
    assert results.spread("forward", 2) == pytest.approx(rows.sd.to_numpy())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "not a results.csv"),
        (lambda text: "a,b\n1,2\n", "it has no dataset"),
        (lambda text: text.splitlines()[0], "no finished dataset"),
        (lambda text: "\n".join(text.splitlines()[:-1]), "cut short"),
        (lambda text: text.replace("forward", "<b>"), "line 3: method cannot be <b>"),
        (lambda text: text.replace("\n2,", "\n9999,"), "dataset cannot be 9999"),
        (lambda text: text.replace(",0.9,", ",x,"), "line 2: alpha cannot be x"),
    ],
)
def test_a_spoilt_file_is_refused_with_the_cause(spoil, message):
    with pytest.raises(InputError, match=message):
        read_results(spoil((FORMAT_1 / "results.csv").read_text()).encode())


def test_the_stored_study_is_what_its_command_gives():
    stored = stored_results()
    assert stored.size == "330 datasets × 16 runs × 4 iterations, N = 1,024"
    assert stored.methods == STUDIED
    assert "--datasets 330 --replicates 16 -L 4" in stored.manifest.command
    dataset = GridDataset(0)
    for name in ("bootstrap", "forward", "guarded"):
        log_z = run(dataset.model, dataset.observations(), name, replicates=16).log_z
        # Rounding differs between machines and resampling amplifies it, so: an F test.
        assert 1 / 3 < log_z.std(ddof=1) / stored.spread(name, 4)[0] < 3
