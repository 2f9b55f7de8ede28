"""--method FILE.py, wherever a method is named."""

import json
import re
import shutil
from pathlib import Path

import pytest

from twistlab.app.cli import main
from twistlab.app.experiments import open_chains, open_study, run_study
from twistlab.app.model_loading import load_method
from twistlab.app.pages.explore import ExplorePageSettings
from twistlab.app.plots import drawing
from twistlab.app.style.palette import METHOD_MARKERS
from twistlab.assets import ASSETS
from twistlab.engine import Method, Nonlinear, run, simulate
from twistlab.engine.methods import registry

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
NILE = f"{ASSETS / 'data' / 'nile.csv'} --model local-level --to 1885"
STUDY = "study --datasets 2 --replicates 2 -L 1 -N 32 --out out --method forward,own_twist.py"
#: As release 0.2.0's manual had it.
ONE_STEP = """
from twistlab.engine.methods.algorithm import Algorithm
from twistlab.engine.methods.forward import forward_passes
from twistlab.engine.methods.frozen import with_final_pass


def _passes(batch, observations, start, done):
    once = range(1, 2) if batch.method.iterations else range(0)
    trained = forward_passes(batch, observations, once, start, batch.fitter())
    return with_final_pass(batch, observations, start, trained)


ALGORITHM = Algorithm(
    name="one-step",
    summary="Fits each twist to its own observation only.",
    source="The first iteration of the paper's Algorithm 3.",
    passes=_passes,
    lookahead=lambda method: 1,
)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in ("own_loss.py", "own_twist.py"):
        shutil.copy(EXAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)


def log_z(words, capsys):
    assert main(f"run -T 10 -N 64 --replicates 2 --json {words}".split()) == 0
    return json.loads(capsys.readouterr().out)["log_z"]


@pytest.mark.parametrize("file", ["own_loss.py", "own_twist.py"])
def test_run_gives_the_numbers_of_python(file, capsys):
    method, y = Method(load_method(file), 2, 64), simulate(Nonlinear(), 10).observations
    assert log_z(f"-L 2 --method {file}", capsys) == [
        *run(Nonlinear(), y, method, replicates=2).log_z
    ]


def test_the_file_of_the_released_manual_works(capsys):
    Path("one.py").write_text(ONE_STEP)
    assert log_z("--method one.py", capsys) == log_z("--method forward -L 1", capsys)


@pytest.mark.slow
def test_a_study_runs_it_in_workers_opens_without_it_and_refuses_an_edit(capsys):
    assert main([*STUDY.split(), "--workers", "2"]) == 0
    grid = load_method("own_twist.py")
    here = run_study(
        datasets=2,
        replicates=2,
        methods=["forward", grid],
        settings=Method(iterations=1, particles=32),
        workers=1,
    )
    registry._registered.clear()
    assert open_study("out").to_dataframe().equals(here.to_dataframe())
    assert "grid" in here.methods and not here.outdated
    assert main(STUDY.split()) == 0
    file = Path("own_twist.py")
    file.write_text(file.read_text().replace("CELLS = 20", "CELLS = 9"))
    assert main(STUDY.split()) == 2
    assert "the code of grid" in capsys.readouterr().err


@pytest.mark.slow
def test_pmmh_runs_one_that_imports_a_file_beside_it():
    Path("mine.py").write_text(
        "from own_loss import *\nALGORITHM = Algorithm('mine', forward(huber_fit))"
    )
    words = f"pmmh {NILE} --method mine.py -L 1 -N 32 --steps 4 --prior sigma_x=gamma(2,0.05)"
    for out, workers in (("one", 1), ("two", 2), ("two", 2)):
        assert main(f"{words} --out {out} --workers {workers}".split()) == 0
        registry._registered.clear()
    assert Path("one/chain.csv").read_bytes() == Path("two/chain.csv").read_bytes()
    assert open_chains("two").methods["mine"].describe() == "mine, L = 1, N = 32"
    assert "Gamma(shape=2.0" in Path("two/settings.json").read_text()


def test_explore_shows_it_and_its_script_loads_it(capsys):
    load_method("own_twist.py")
    settings = ExplorePageSettings()
    assert not settings.read({"T": "6", "N": "32", "L": "1", "replicates": "2"})
    assert settings.chosen_methods()[-1].name == "grid" and "methods" not in settings.query()
    script = settings.python()
    registry._registered.clear()
    exec(script, {})
    assert "grid: mean" in capsys.readouterr().out
    assert "Ignored methods" in ExplorePageSettings().read({"methods": "own_loss.py"})[0]


@pytest.mark.parametrize(
    ("edit", "line", "message"),
    [
        (("ALGORITHM = ", "METHOD = "), None, "ALGORITHM is missing"),
        (("ALGORITHM = Algorithm(", "ALGORITHM = print("), "ALGORITHM =", "TypeError"),
        (
            ("\nif __name__", "\nALGORITHM = 3\nif __name__"),
            "ALGORITHM = A",
            "ALGORITHM is of type int",
        ),
        (("    forward(grid_fit),\n", ""), "ALGORITHM =", "missing .*'passes'"),
        (("(cloud, target, previous)", "(cloud)"), "forward(grid", r"\(cloud, target, previous\)"),
        (("CELLS = 20", "CELLS = = 20"), "CELLS = =", "SyntaxError"),
        (("def move(", "def sample("), "def grid_fit", "GridTwist, which has no move"),
        (
            ("self.edges.searchsorted", "self.edge.searchsorted"),
            "self.edge.",
            "no attribute 'edge'",
        ),
    ],
)
def test_a_broken_file_is_named_with_its_line(edit, line, message, capsys):
    source = Path("own_twist.py").read_text().replace(*edit)
    Path("own_twist.py").write_text(source)
    lines = source.splitlines()
    number = next((n for n, each in enumerate(lines, 1) if line and line in each), len(lines))
    assert main(["run", "-T", "3", "--method", "own_twist.py"]) == 2
    assert re.search(rf"own_twist.py, line {number}: .*{message}", capsys.readouterr().err)


def test_a_twist_whose_constant_differs_is_called_biased(capsys):
    file = Path("own_twist.py")
    file.write_text(
        file.read_text().replace("searchsorted(x[:, 0])]", "searchsorted(x[:, 0])] - 1")
    )
    assert main(["run", "-T", "12", "-N", "128", "-L", "1", "--method", "own_twist.py"]) == 0
    assert "the method is biased" in capsys.readouterr().err


@pytest.mark.slow
def test_saved_work_that_names_it_asks_for_its_file_unless_a_flag_overrides(capsys):
    assert (
        main(f"diagnose {NILE} --method own_loss.py -N 16 -L 1 --save-work w.twistlab".split()) == 0
    )
    registry._registered.clear()
    assert main(["run", "w.twistlab"]) == 2 and "--method FILE.py" in capsys.readouterr().err
    assert main(["run", "w.twistlab", "--method", "bootstrap"]) == 0


def test_every_spare_look_can_be_drawn():
    assert {METHOD_MARKERS[f"own{n}"] for n in range(8)} <= drawing._MATPLOTLIB_MARKERS.keys()
