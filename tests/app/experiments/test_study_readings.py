"""The grid read as variances or as standard deviations, and the paper's rates beside ours."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

from twistlab.app import plots
from twistlab.app.cli import main
from twistlab.app.experiments import open_study, run_study
from twistlab.app.experiments.study.grid import GridDataset
from twistlab.app.experiments.study.paper import beside_paper
from twistlab.app.experiments.study.results import read_results, stored_results
from twistlab.engine import InputError, Method, Nonlinear, run, simulate
from twistlab.engine.exact import exact_log_z

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format-1" / "study"
SMALL = "--datasets 2 --replicates 3 -L 1 -N 64 --method forward --workers 1"


def study(folder, flags=""):
    return main(["study", "--out", str(folder), *SMALL.split(), *flags.split()])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    made = {grid: tmp_path_factory.mktemp(grid) for grid in ("variance", "sd")}
    assert study(made["variance"]) == study(made["sd"], "--grid sd") == 0
    return made


@given(st.integers(0, 3299))
def test_the_sds_of_one_reading_are_the_variances_of_the_other(number):
    printed, inferred = GridDataset(number).model, GridDataset(number, "sd").model
    assert inferred.alpha == printed.alpha
    assert inferred.sigma_x == pytest.approx(printed.sigma_x**2)
    assert inferred.sigma_y == pytest.approx(printed.sigma_y**2)


def test_a_study_of_sds_runs_that_model_and_its_columns_hold_variances(folders):
    rows = pd.read_csv(folders["sd"] / "results.csv").set_index(["dataset", "method"])
    row = rows.loc[1, "forward"]
    assert (row.alpha, row.sigma_x2, row.sigma_y2) == (0.95, 0.0036, 0.000225)
    model = Nonlinear(alpha=0.95, sigma_x=0.06, sigma_y=0.015)
    data = simulate(model, 100, 1).observations
    log_z = run(model, data, Method("forward", 1, 64), replicates=3, seed=int(row.seed)).log_z
    assert (row["mean"], row.exact_log_z) == pytest.approx((log_z.mean(), exact_log_z(model, data)))


def test_python_gives_the_commands_study(folders):
    options = {"datasets": 2, "replicates": 3, "methods": "forward", "workers": 1}
    made = run_study(grid="sd", settings=Method(iterations=1, particles=64), **options)
    assert made.text == open_study(folders["sd"]).text
    assert "our inference" in made.reading


@pytest.mark.parametrize("grid", ["SD", "", None, ["sd"]])
def test_an_unknown_reading_is_refused(grid):
    with pytest.raises(InputError, match=r"read as 'variance'.* or as 'sd'"):
        run_study(grid=grid)


@pytest.mark.parametrize(("grid", "other"), [("variance", "sd"), ("sd", "variance")])
def test_a_folder_keeps_to_its_reading(folders, capsys, grid, other):
    before = contents(folders[grid])
    assert json.loads(before["settings.json"])["settings"]["grid"] == grid
    assert read_results(before["results.csv"]).grid == grid
    assert study(folders[grid], f"--grid {other}") == 2
    assert f"Resume it with --grid {grid}" in capsys.readouterr().err
    assert contents(folders[grid]) == before
    with pytest.raises(InputError, match="from different studies"):
        read_results(before["results.csv"], contents(folders[other])["settings.json"])


@pytest.mark.slow
def test_a_folder_that_names_no_reading_resumes_as_printed(tmp_path, capsys):
    shutil.copy(FORMAT_1 / "settings.json", tmp_path)
    held = json.loads((tmp_path / "settings.json").read_text())["settings"]
    assert "grid" not in held
    flags = f"--datasets 3 -L 2 --method {','.join(held['methods'])} --seed {held['seed']}"
    assert study(tmp_path, f"{flags} --grid sd") == 2
    assert "Resume it with --grid variance" in capsys.readouterr().err
    assert study(tmp_path, flags) == 0
    resumed, released = open_study(tmp_path), open_study(FORMAT_1)
    assert resumed.grid == released.grid == "variance"
    exact = (each.get("exact_log_z", "bootstrap") for each in (resumed, released))
    assert next(exact) == pytest.approx(next(exact))


def test_a_file_of_both_readings_is_refused(folders):
    printed, inferred = (open_study(each).text.splitlines(True) for each in folders.values())
    with pytest.raises(InputError, match=r"line 4: .* both readings"):
        read_results("".join(printed[:3] + inferred[3:]).encode())


@pytest.mark.slow
@pytest.mark.parametrize(("grid", "label"), [("variance", "σ_y²"), ("sd", "σ_y")])
def test_the_map_shows_the_grids_own_numbers(grid, label):
    options = plots.failures(stored_results(grid), "backward").opts.get(backend="bokeh").kwargs
    assert options["xlabel"] == label
    assert [text for _, text in options["xticks"]] == [f".0{tens}5" for tens in range(6)]


def test_hollow_marks_show_the_papers_shares():
    def marked(*methods, **options):
        layers = plots.gains(stored_results(), *methods, **options)
        marks = (each for each in layers if each.group == "Reported")
        return [(round(x), round(y, 1)) for each in marks for x, y in each.array([0, 1])]

    assert marked("backward") == [(1, 20), (1, 75), (2, 75), (3, 75), (4, 75)]
    assert marked("forward") == [(iteration, 99.4) for iteration in (1, 2, 3, 4)]
    assert marked("guarded") == marked(measure="rmse") == marked(paper=False) == []
    assert "Procope-Mamert et al." in [each.label for each in plots.gains(stored_results())]


def test_our_rates_beside_the_papers_are_counted_from_the_file():
    stored = stored_results("sd")
    rows = stored.to_dataframe().set_index(["method", "iteration", "dataset"]).sort_index()
    ratio = rows.sd.where(rows.failed == 0, np.inf) / rows.sd["bootstrap", 0]
    shares = ratio["backward", 1] > 1, ratio["backward", 3] > 10, ratio["forward", 3] > 10
    assert [row[2] for row in beside_paper(stored, 3)[1:]] == [f"{s.mean():.1%}" for s in shares]


def test_the_stored_study_of_sds_is_what_its_command_gives():
    stored = stored_results("sd")
    assert stored.size == "330 datasets × 16 runs × 10 iterations, N = 1,024"
    assert "--grid sd --datasets 330 --replicates 16 -L 10" in stored.manifest.command
    model = Nonlinear(alpha=0.9, sigma_x=0.05, sigma_y=0.005)
    data = simulate(model, 100, 0).observations
    assert stored.get("exact_log_z", "bootstrap")[0] == pytest.approx(exact_log_z(model, data))
    log_z = run(model, data, Method("forward", 1), replicates=16).log_z
    # Rounding differs between machines and resampling amplifies it, so: an F test.
    assert 1 / 3 < log_z.std(ddof=1) / stored.spread("forward", 1)[0] < 3


def test_a_study_tells_which_methods_have_changed_since(folders):
    results, settings = (contents(folders["sd"])[n] for n in ("results.csv", "settings.json"))
    assert read_results(results, settings).outdated == read_results(results).outdated == []
    other = json.dumps(json.loads(settings) | {"revisions": {"forward": 99}}).encode()
    assert read_results(results, other).outdated == ["forward"]
