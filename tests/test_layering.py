"""What import-linter, in `make lint`, cannot see."""

import ast
import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "module",
    [
        "engine",
        "app.cli",
        "app.plots.summaries",
        "app.experiments",
        "app.pages.teach.animations.steps",
    ],
)
def test_workers_and_commands_start_without_the_slow_libraries(module):
    code = f"import sys, twistlab.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert f"twistlab.{module}" in loaded
    assert not {"panel", "bokeh", "holoviews", "pandas"} & set(loaded)


def test_no_two_classes_share_a_name():
    files = [path for part in ("app", "engine") for path in (ROOT / part).rglob("*.py")]
    nodes = (node for path in files for node in ast.parse(path.read_bytes()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.slow
@pytest.mark.skipif(not Path(sys.prefix, "links").exists(), reason="not an environment of make's")
def test_an_editor_with_no_settings_follows_every_import(tmp_path):
    files = (path for part in ("app", "engine", "assets") for path in (ROOT / part).rglob("*.py"))
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in files)
    lines = [f"import twistlab.{name.removesuffix('.__init__')}" for name in names]
    (tmp_path / "script.py").write_text("\n".join([*lines, "import twistlab.absent"]))
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    faults = [each["message"] for each in json.loads(report)["generalDiagnostics"]]
    assert faults == ['Import "twistlab.absent" could not be resolved']
