"""Saved work, from Python and on the command line."""

import io
import json
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

from twistlab.app.cli import main
from twistlab.app.pages.diagnose.settings import DiagnoseSettings
from twistlab.app.saved_work import open_work
from twistlab.app.tables import MAX_BYTES, read_table
from twistlab.app.workspace.carried import Carried
from twistlab.app.workspace.work_file import WorkFile
from twistlab.assets import ASSETS
from twistlab.engine import MODELS, InputError, Linear, simulate
from twistlab.engine.exact import exact_log_z

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1" / "nile.twistlab"
EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "heavy_tails.py"
NILE = ASSETS / "data" / "nile.csv"


def edited(path, data=None, settings=(), **changes):
    with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        manifest = json.loads(old.read("work.json")) | changes
        manifest["settings"] |= dict(settings)
        new.writestr("work.json", json.dumps(manifest))
        new.writestr("data", old.read("data") if data is None else data)
    return path


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_format_1_opens():
    work = open_work(FORMAT_1)
    expected = read_table(NILE).select(start="1880", gaps=["1913"])
    np.testing.assert_array_equal(work.data, expected)
    assert (work.fitted, len(work.table.values), work.data.columns) == (True, 100, ("volume",))
    assert type(work.model) is MODELS["local-level"]
    assert 100 < work.model.sigma_y < 130


def test_run_takes_it_under_any_name_and_flags_override_it(tmp_path, capsys):
    work, path = open_work(FORMAT_1), tmp_path / "attachment"
    path.write_bytes(FORMAT_1.read_bytes())
    record = printed(capsys, "run", path, "-L", "1")
    assert record["exact_log_z"] == pytest.approx(exact_log_z(work.model, work.data))
    record = printed(capsys, "run", path, "-L", "1", "--to", "1919", "--set", "sigma_x=5")
    assert record["observations"] == 40
    assert record["parameters"] == work.model.values() | {"sigma_x": 5}


def test_pmmh_takes_it_and_names_the_columns(tmp_path, capsys):
    flags = "--steps 4 --method bootstrap --workers 1 --probe-every 0"
    assert main(["pmmh", str(FORMAT_1), "--out", str(tmp_path), *flags.split()]) == 0
    assert "“volume” of nile.csv, 91 steps" in capsys.readouterr().out
    start = json.loads((tmp_path / "settings.json").read_text())
    assert str(open_work(FORMAT_1).model.sigma_y) in json.dumps(start)


@pytest.mark.slow
def test_diagnose_saves_what_it_opened(tmp_path, capsys):
    printed(capsys, "diagnose", FORMAT_1, "--save-work", again := tmp_path / "again.twistlab")
    first, second = WorkFile.at(FORMAT_1), WorkFile.at(again)
    assert (second.settings, second.data.key) == (first.settings, first.data.key)


@pytest.mark.slow
def test_a_simulation_stays_the_same_under_another_model(tmp_path, capsys):
    settings, first, second = DiagnoseSettings(MODELS), tmp_path / "a", tmp_path / "b"
    settings.read({"model": "linear", "alpha": "0.5", "T": "12", "data_seed": "4"})
    first.write_bytes(WorkFile.of(Carried.of(settings)).pack())
    printed(capsys, "diagnose", first, "--model", "local-level", "--save-work", second)
    work = open_work(second)
    np.testing.assert_array_equal(work.data, simulate(Linear(alpha=0.5), 12, 4).observations)
    assert type(work.model) is MODELS["local-level"]


@pytest.mark.slow
def test_your_own_model_is_named_and_must_be_given_again(tmp_path, capsys):
    path, model = tmp_path / "own.twistlab", ["--model", f"{EXAMPLE}:HeavyTails"]
    (data := tmp_path / "y.csv").write_text("y\n0.1\n-0.2\n0.3\n")
    printed(capsys, "diagnose", data, *model, "--set", "nu=7", "-N", "32", "--save-work", path)
    assert WorkFile.at(path).model == "HeavyTails"
    assert len(open_work(path).data.values) == 3
    assert main(["run", str(path)]) == 2
    assert "Give --model" in capsys.readouterr().err
    assert printed(capsys, "run", path, *model, "-L", "1")["parameters"]["nu"] == 7


def test_a_model_file_that_the_work_names_is_not_run(tmp_path, capsys):
    (code := tmp_path / "model.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    path = edited(tmp_path / "w.twistlab", settings={"model": f"{code}:Model"})
    assert main(["run", str(path)]) == 2
    assert "never holds its code" in capsys.readouterr().err
    with pytest.raises(InputError, match="Pass its class"):
        _ = open_work(path).model
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "newer twistlab, in format 2"),
        ({"format": "other"}, "damaged"),
        ({"settings": {"model.sigma_x": 3}}, "damaged"),
        ({"settings": {"model.sigma_x": "-3"}}, "sigma_x=-3"),
        ({"settings": {"model.nu": "3"}}, "no parameter “nu”"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        open_work(edited(tmp_path / "w.twistlab", **changes))


def test_data_that_unpack_to_too_much_are_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 50 MB"):
        open_work(edited(tmp_path / "w.twistlab", data=bytes(MAX_BYTES + 1)))


@given(st.data())
def test_a_damaged_copy_is_refused_or_has_the_same_work(data):
    content, whole = io.BytesIO(FORMAT_1.read_bytes()), WorkFile.at(FORMAT_1)
    content.seek(data.draw(st.integers(0, len(content.getvalue()) - 1)))
    if damage := data.draw(st.binary(max_size=4)):
        content.write(damage)
    else:
        content.truncate()
    with suppress(InputError):
        work = WorkFile.unpack("w.twistlab", content.getvalue())
        assert (work.settings, work.data.content) == (whole.settings, whole.data.content)
