"""The explorer without a server. tests/browser has it in a real notebook."""

import asyncio

import pandas as pd
import pytest

from twistlab.app import notebook
from twistlab.app.components.context import Pacer
from twistlab.app.components.explorer.scoreboard import ScoreTable
from twistlab.app.components.explorer.scores import log_z_text
from twistlab.app.components.widgets.controls import CopyButton
from twistlab.engine import InputError, Linear, Method, Poisson, run, simulate

MODEL = Linear(dimension=2, alpha=(0.5, 0.7))
Y = simulate(MODEL, 9).observations


class InThisProcess:
    async def run(self, function, *arguments, **_):
        return function(*arguments)


@pytest.fixture(autouse=True)
def no_workers(monkeypatch):
    monkeypatch.setattr(notebook, "_pool", InThisProcess)


def test_it_runs_on_the_callers_model_and_data_once_it_is_shown():
    """Made where no event loop is running, as in a script or a server's thread."""
    view = notebook.explore(MODEL, pd.DataFrame(Y, columns=["a", "b"]), methods="forward", N=32)
    (pacer,), (table,), (python,) = map(view.select, (Pacer, ScoreTable, CopyButton))

    async def show():
        pacer.shown = True
        while not table.rows:
            await asyncio.sleep(0.01)

    asyncio.run(asyncio.wait_for(show(), 120))
    method = Method("forward", particles=32)
    assert table.rows[0]["log_z"] == log_z_text(run(MODEL, Y, method).log_z[0])
    exec(python.text, names := {"y": Y})
    assert names["result"].log_z[0] == run(MODEL, Y, method).log_z[0]


@pytest.mark.parametrize(
    ("arguments", "settings", "message"),
    [
        ((None, Y), {}, "Give a model"),
        ((Linear,), {}, "Expected a model"),
        ((Poisson(), [1, 2.5]), {}, "Row 2"),
        ((), {"particles": 8}, "no setting 'particles'"),
        ((), {"N": 0}, "N cannot be 0"),
    ],
)
def test_bad_input_is_refused_at_once(arguments, settings, message):
    with pytest.raises(InputError, match=message):
        notebook.explore(*arguments, **settings)
