"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)


def execute(page):
    names = {"__name__": "example"}
    for example in examples(page):
        exec(example, names)
    return names


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    (tmp_path / "assets").symlink_to(ROOT / "assets")
    monkeypatch.chdir(tmp_path)


def test_the_readme_example_shows_each_method_beating_the_last(capsys):
    execute(ROOT / "README.md")
    errors = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.02


def test_the_python_page():
    names = execute(ROOT / "docs" / "python.md")
    assert names["longer"].iterations == (1, 2, 3, 4)
    assert names["frozen"].log_z == pytest.approx(names["recorded"].log_z, abs=0.2)
    assert names["paths"].shape == (100, 100, 1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", re.sub(r"`[^`]*`", "", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []
