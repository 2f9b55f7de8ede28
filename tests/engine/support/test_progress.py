"""When progress shows, and that it counts the work truly."""

import io
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import small
from twistlab.engine import METHODS, Linear, backward_paths, run
from twistlab.engine.support import progress
from twistlab.engine.support.progress import Pace, progress_display

Y = np.sin(np.arange(20.0))


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def shown(monkeypatch):
    """What a call writes to a stderr of some kind, if each look at the clock takes a second."""

    def shown(call, kind=Terminal, tick=1.0):
        clock = iter(np.arange(10**5) * tick)
        with monkeypatch.context() as patch:
            patch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
            patch.setattr(sys, "stderr", kind())
            call()
            return sys.stderr.getvalue()

    return shown


def filtering(**options):
    return lambda: run(Linear(), Y, small("forward"), **options)


def percents(text):
    return [int(number) for number in re.findall(r"(\d+)%", text)]


@pytest.mark.parametrize("kind", [Terminal, Notebook])
def test_one_long_replicate_shows_percent_and_time_left_then_clears_them(shown, kind):
    text = shown(filtering(), kind)
    assert len(set(percents(text))) > 10 and "remaining" in text
    assert "\n" not in text and not text.rstrip("\r").split("\r")[-1].strip()


def test_nothing_shows_in_a_short_run_in_a_pipe_or_when_refused(shown):
    assert not shown(filtering(), tick=1e-4)
    assert not shown(filtering(), io.StringIO)
    assert not shown(filtering(progress=False))


def test_nothing_shows_in_a_worker(shown, monkeypatch):
    with ThreadPoolExecutor() as pool:
        assert not shown(lambda: pool.submit(filtering()).result())
    monkeypatch.setattr(progress.multiprocessing.current_process(), "name", "Process-1")
    assert not shown(filtering())


def test_nothing_shows_inside_another_call_and_an_error_ends_that(shown):
    def outer():
        with pytest.raises(KeyError), progress_display("outer", Pace(1), False):
            filtering()()
            raise KeyError

    assert not shown(outer)
    assert shown(filtering())


def test_a_pipe_gets_lines_when_it_asks(shown):
    lines = shown(filtering(progress=True), io.StringIO, tick=1e-4).splitlines()
    assert len(lines) == 2 and lines[-1] == "forward: 100%, in 1 s"


@pytest.mark.parametrize("settings", [{"iterations": 0}, {"iterations": 1}, {"train_particles": 9}])
@pytest.mark.parametrize("name", METHODS[:7])
def test_each_method_counts_evenly_to_the_end_with_the_same_numbers(shown, name, settings):
    method, results = small(name, **settings), []
    text = shown(lambda: results.append(run(Linear(), Y, method, replicates=2)))
    steps = np.diff(percents(text))
    assert percents(text)[-1] == 100 and 0 <= steps.min() <= steps.max() <= 5
    assert percents(text).count(99) <= 3
    assert np.array_equal(results[0].log_z, run(Linear(), Y, method, replicates=2).log_z)


def test_backward_sampling_shows_progress(shown):
    result = run(Linear(), Y, small("bootstrap"), record=True)
    assert percents(shown(lambda: backward_paths(result, 4)))[-1] == 100


def test_a_program_with_no_stderr_runs(shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert filtering(progress=True)().log_z == filtering()().log_z
