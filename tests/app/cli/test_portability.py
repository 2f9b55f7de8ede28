"""What other systems do, imitated: legacy encodings, locked files, a parent id that stays."""

import codecs
import io
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from twistlab.app.cli import main
from twistlab.app.experiments.chains.results import NEEDED, read_run
from twistlab.app.tables import read_table
from twistlab.app.work.console import prepare_streams

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "twistlab.app.cli"]
C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
VALUES = "0.1\n0.5\n-0.3\n0.2\n0.9\n0.4\n-0.2\n0.3\n"
SMALL = ["--model", "linear", "-N", "64"]
CHAIN = ["--method", "bootstrap", "-N", "16", "--steps", "60", "--workers", "1", "--out", "out"]
MODEL = """
from twistlab.engine import Linear
from twistlab.engine.models import Real
class Own(Linear):
    β = Real(0.0)
    def initial(self):
        print("Ẑ")
        return self.β, 1.0
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("été.csv").write_text(f"Débit\n{VALUES}", encoding="utf-8")
    Path("plain.csv").write_text(f"y\n{VALUES}", encoding="utf-8")
    Path("own.py").write_text(MODEL, encoding="utf-8")


def command(words, environment):
    done = subprocess.run([*COMMAND, *words], env=os.environ | environment, capture_output=True)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp932"])
@pytest.mark.parametrize("terminal", [False, True])
def test_help_results_and_errors_survive_any_encoding(encoding, terminal, monkeypatch):
    class Device(io.BytesIO):
        def isatty(self):
            return terminal

    def shown(words, code):
        stream = io.TextIOWrapper(Device(), encoding)
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        assert main(words) == code
        stream.flush()
        return stream.buffer.getvalue()

    for name in ("serve", "run", "study", "pmmh"):
        assert b"Usage" in shown([name, "--help"], 0)
    texts = shown(["diagnose", "-h"], 0), shown(["run", "Ẑ.csv"], 2)
    for text in texts:
        assert "Ẑ".encode() in text or (terminal and rb"\u1e90" in text)


def test_a_terminal_keeps_its_encoding(monkeypatch):
    device = type("Device", (io.BytesIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(device, "cp1252", newline=""))
    prepare_streams()
    print("é Ẑ", flush=True)
    assert device.getvalue() == b"\xe9 \\u1e90\n"


@pytest.mark.parametrize("environment", [{"PYTHONIOENCODING": "cp1252"}, C_LOCALE])
def test_redirected_diagnose_is_utf_8_and_writes_its_files(environment):
    words = ["diagnose", "été.csv", "--columns", "Débit", *SMALL]
    code, out, err = command([*words, "--report", "é.html", "--csv", "é.csv"], environment)
    assert code == 0, err
    assert "Ẑ" in out
    assert "Ẑ" in Path("é.html").read_text(encoding="utf-8")
    assert Path("é.csv").read_bytes().startswith("\ufefft,date,Débit".encode())


def test_pmmh_and_its_workers_in_an_ascii_locale():
    words = ["pmmh", "été.csv", "--model", "own.py:Own", "--infer", "β", *CHAIN, "--workers", "2"]
    code, out, err = command(words, C_LOCALE)
    assert code == 0, err
    assert "β" in out
    contents = {name: Path("out", name).read_bytes() for name in NEEDED}
    assert "été.csv" in json.loads(contents["settings.json"])["command"]
    assert contents["chain.csv"].startswith("\ufeffchain,step,method,β".encode())
    assert contents["chain.csv"].count(codecs.BOM_UTF8) == 1
    assert contents["timing.csv"].isascii()
    assert read_run(contents).chains["bootstrap"].columns == ("β",)


@pytest.mark.parametrize(
    ("words", "file"),
    [
        (["diagnose", "plain.csv", *SMALL, "--csv", "steps.csv"], "steps.csv"),
        (["run", "plain.csv", *SMALL, "--save-twists", "twists.npz"], "twists.npz"),
        (["pmmh", "plain.csv", *CHAIN], "out/arviz-bootstrap.json"),
    ],
)
def test_a_closed_pipe_loses_no_file(words, file):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *words], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0
    assert Path(file).stat().st_size


@pytest.mark.parametrize(("data", "marked"), [("été.csv", True), ("plain.csv", False)])
def test_only_csv_that_needs_it_is_marked_and_the_findings_always(data, marked):
    assert main(["diagnose", data, *SMALL, "--csv", "s.csv", "--findings-csv", "f.csv"]) == 0
    steps, findings = Path("s.csv").read_bytes(), Path("f.csv").read_bytes()
    assert steps.count(codecs.BOM_UTF8) == marked
    assert findings.startswith(codecs.BOM_UTF8 + b"cause,")
    assert b"\r" not in steps + findings
    assert read_table(data).columns[0] in read_table(steps).columns


def test_a_locked_file_costs_a_long_run_nothing(monkeypatch, capsys):
    replace = Path.replace

    def locked(draft, target):
        if target.name == "chain.csv":
            target.touch()
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    words = ["pmmh", "plain.csv", *CHAIN, "--warmup", "0"]
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        assert main(words) == 2
    err = capsys.readouterr().err
    assert err.count("Warning: Cannot write") == 1
    assert "such as Excel, close it. The work is finished and kept" in err
    assert main(words) == 0
    assert "already complete" in capsys.readouterr().err
    assert len(Path("out/chain.csv").read_bytes().splitlines()) == 61


def test_a_locked_file_costs_a_diagnosis_only_that_file(monkeypatch, capsys):
    Path("s.csv").touch()
    replace = Path.replace

    def locked(draft, target):
        if target.name == "s.csv":
            raise PermissionError(13, "Permission denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", locked)
    words = ["diagnose", "plain.csv", *SMALL, "--csv", "s.csv", "--findings-csv", "f.csv", "--json"]
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert "Cannot write s.csv: Permission denied. If it is open" in err
    assert json.loads(out)["verdict"] and Path("f.csv").exists()


@pytest.mark.parametrize(
    "start", ["asyncio.run(Pool(1).run(busy, 0))", "map_in_order(busy, [0, 1], 2)"]
)
def test_busy_workers_leave_with_a_parent_that_is_killed(start, tmp_path):
    script = f"""
import asyncio, os, time
from twistlab.app.work.local import map_in_order
from twistlab.app.work.pool import Pool
def busy(_):
    print(os.getppid(), flush=True)
    time.sleep(600)
{start}
"""
    constant = "import os\nos.getppid = lambda parent=os.getppid(): parent\n"
    Path("sitecustomize.py").write_text(constant, encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) as parent:
        assert parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()  # and not yet waited for, so it lingers as a zombie

        def alive(child):
            with suppress(psutil.NoSuchProcess):
                return child.status() != psutil.STATUS_ZOMBIE

        deadline = time.monotonic() + 120
        while any(map(alive, children)) and time.monotonic() < deadline:
            time.sleep(0.05)
        left = list(filter(alive, children))
        for child in left:
            child.kill()
    assert len(children) >= 2 and not left
