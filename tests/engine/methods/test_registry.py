"""What each method declares is true, and a new one takes one file."""

import ast
import os
import pydoc
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.support import small
from twistlab.engine import METHODS, InputError, Linear, Method, OnlineFilter, Volatility, run
from twistlab.engine.methods.costs import cost

ROOT = Path(__file__).parents[3]
Y = np.sin(np.arange(8.0))
NEW_METHOD = '''"""A bootstrap filter under another name."""

from twistlab.engine.methods.algorithm import Algorithm
from twistlab.engine.methods.frozen import with_final_pass

ALGORITHM = Algorithm(
    name="another",
    summary="Learns nothing.",
    source="Not in the paper.",
    passes=lambda batch, observations, start, done: with_final_pass(batch, observations, None, []),
    trains=False,
)
'''


def having(ability):
    return [name for name in METHODS if getattr(Method(name).algorithm, ability)]


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Runs Python on a copy of the package that has one more file."""
    folder = tmp_path_factory.mktemp("package")
    for part in ("engine", "app", "assets"):
        shutil.copytree(ROOT / part, folder / "twistlab" / part)
    (folder / "twistlab" / "__init__.py").touch()
    (folder / "twistlab" / "engine" / "methods" / "another.py").write_text(NEW_METHOD)

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(folder), "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    python.folder = folder
    return python


def test_one_new_file_adds_a_method_to_the_library(python):
    script = """
from twistlab.engine import METHODS, Linear, Method, run
new, old = (run(Linear(), [1, 2], name).log_z[0] for name in ("another", "bootstrap"))
print([METHODS, bool(new == old), Method("another").algorithm.steps])
"""
    names, same, steps = ast.literal_eval(python("-c", script))
    assert names[:7] == METHODS[:7] and set(names[7:]) == {*METHODS[7:], "another"}
    assert same
    assert steps == "A bootstrap filter under another name."


@pytest.mark.slow
def test_it_then_works_in_every_command_and_is_offered_by_the_pages(python):
    def twistlab(line):
        return python("-m", "twistlab.app.cli", *line.split())

    (python.folder / "y.csv").write_text("y\n" + "\n".join(map(str, Y)))
    assert "another" in twistlab("run y.csv --model linear --method another")
    twistlab("study --method another --datasets 1 --replicates 2 -N 32 --workers 1 --out study")
    assert "another" in (python.folder / "study" / "results.csv").read_text()
    twistlab(
        "pmmh y.csv --model linear --method another --steps 10 --warmup 10 --chains 1 -N 32 "
        "--workers 1 --out chains"
    )
    assert "another" in (python.folder / "chains" / "chain.csv").read_text()
    script = """
from twistlab.app.workspace.workspace import Workspace
print(Workspace(method="another").chosen_method().describe())
"""
    assert python("-c", script).startswith("another, N = ")


def test_the_released_methods_keep_their_order():
    released = "bootstrap forward backward backward-weighted online fast-online guarded"
    assert METHODS[:7] == tuple(released.split())


@pytest.mark.parametrize("name", METHODS)
def test_help_gives_the_steps_and_the_source(name):
    algorithm = Method(name).algorithm
    assert "paper" in algorithm.source
    for text in (pydoc.render_doc(algorithm), repr(algorithm)):
        assert "1. " in text and "2. " in text and algorithm.source[:40] in text


@pytest.mark.parametrize("name", having("nested"))
def test_a_nested_method_contains_its_shorter_runs(name):
    long = run(Volatility(), Y, small(name, iterations=3)).log_z_by_iteration[0]
    short = [run(Volatility(), Y, small(name, iterations=n)).log_z[0] for n in (1, 2, 3)]
    assert long == pytest.approx(short, abs=1e-9)


@pytest.mark.parametrize("name", METHODS)
def test_normalising_changes_no_number(name):
    method = Method(name, 2, 40, 20, "residual", 0.5, tempering=False, twist_shape="diagonal")
    assert run(Linear(), Y, method.normalised()).log_z == run(Linear(), Y, method).log_z
    if name == "bootstrap":
        assert method.normalised() == Method(name, 4, 40, None, "residual", 0.5)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_is_refused_what_it_does_not_declare(name):
    twists, method = run(Linear(), Y).twists, small(name)
    if name in having("takes_twists"):
        assert run(Linear(), Y, replace(method, iterations=0), start=twists).ess.min() > 0
    else:
        with pytest.raises(InputError, match=r"cannot start from twists\. Use forward, "):
            run(Linear(), Y, method, start=twists)
    if name not in having("stream"):
        with pytest.raises(InputError, match="A stream takes the method online"):
            OnlineFilter(Linear(), method)


@pytest.mark.parametrize("name", ["forward", "online", "fast-online", "backward"])
def test_a_twist_sees_as_far_as_its_lookahead(name):
    method = small(name, iterations=3)
    reach = method.algorithm.lookahead(method) or len(Y)

    def first_twist(changed):
        y = Y + 10 * (np.arange(len(Y)) == changed)
        return run(Linear(sigma_y=3.0), y, method).twists.log_value(1, [0.0])

    assert first_twist(reach - 1) != pytest.approx(first_twist(None))
    assert first_twist(reach) == pytest.approx(first_twist(None))


def test_descriptions():
    assert Method("bootstrap", train_particles=9).describe() == "bootstrap, N = 1,024"
    assert Method("online", 2, 64, 32).describe() == "online, L = 2, N = 64 (32 for training)"


def test_cost_follows_the_work():
    bootstrap, forward, guarded = (
        cost(Linear(), 100, Method(name)) for name in ("bootstrap", "forward", "guarded")
    )
    assert bootstrap < forward < guarded
    assert cost(Linear(), 100, Method("forward", 0)) == bootstrap
    assert cost(Linear(), 200, Method()) == pytest.approx(2 * guarded)
    # Replicates in one batch share the interpreter's overhead.
    assert guarded < cost(Linear(), 100, Method(), 8) < 8 * guarded
