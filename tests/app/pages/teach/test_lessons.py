"""Lesson files, as lecturers write and miswrite them."""

import re
from pathlib import Path

import pytest
from hypothesis import given, strategies as st

from twistlab.app.pages.teach.lesson_format import LessonError, ViewSettings, parse_lesson
from twistlab.app.pages.teach.lesson_text import step_html
from twistlab.app.pages.teach.lessons import MAX_BYTES, read_library
from twistlab.app.pages.teach.page import contents_html
from twistlab.engine import MODELS, Linear

GOOD = """\
# Mine

A summary.

## First

```show
view: steps
N: 8
controls: N, seed
```

Some $x_t$.

### Predict: Which?

- [ ] This
- [x] That, on
  two lines

```show
N: 64
```

Because.

## Second

```python
## not a step
```

## Third

```show
view: explore
preset: hard
plots: ess
```
"""


def test_settings_carry_over_until_a_view_is_named():
    first, second, third = parse_lesson(GOOD, MODELS).steps
    assert first.scene == ViewSettings("steps", {"N": "8"}, ["N", "seed"])
    assert (
        first.prediction.scene == second.scene == ViewSettings("steps", {"N": "64"}, ["N", "seed"])
    )
    assert third.scene == ViewSettings("explore", {"preset": "hard"}, plots=["ess"])
    assert (first.prediction.choices, first.prediction.right) == (["This", "That, on two lines"], 2)
    assert "## not a step" in second.text


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("# Mine\n", "Mine\n", 1, "begins with '# Its title'"),
        ("view: steps", "view: step", 8, "no view 'step'. Choose from: steps,"),
        ("view: steps", "T: 4", 7, "Name a view"),
        ("N: 8", "N: 800", 9, "N cannot be '800'. It must be a whole number, at least 8"),
        ("N: 8", "n: 8", 9, "no setting 'n'"),
        ("N: 8", "N = 8", 9, "Write 'name: value'"),
        ("N: 8", "N: 8\nN: 9", 10, "set twice"),
        ("N, seed", "N, sead", 10, "no control 'sead'"),
        ("controls: N, seed", "plots: ess", 10, "no plot 'ess'. Choose from: particles, weights."),
        ("seed\n```", "seed", 12, "end the show block"),
        ("[x]", "[ ]", 17, "exactly one"),
        ("[ ]", "[x]", 17, "exactly one"),
        ("Predict: Which?", "Which?", 17, "Choices need '### Predict"),
        ("Which?\n", "Which?\n\nWell.\n", 15, "followed by"),
        ("Because.", "### Predict: And?", 25, "one prediction"),
        ("## Second", "# Second", 27, "one '# ' title"),
        ("preset: hard", "model: growth\nalpha: 0.5", 38, "no setting 'alpha'"),
        ("plots: ess", "plots: es", 38, "no plot 'es'"),
    ],
)
def test_a_fault_names_its_file_and_line_and_spares_the_others(tmp_path, old, new, line, words):
    (tmp_path / "bad.md").write_text(GOOD.replace(old, new))
    (tmp_path / "good.md").write_text(GOOD)
    library = read_library([tmp_path])
    assert library.faults["bad"].startswith(f"bad.md, line {line}: ")
    assert words in library.faults["bad"]
    assert list(library.lessons) == [*read_library().lessons, "good"]


def test_files_as_editors_save_them(tmp_path):
    (tmp_path / "windows.md").write_bytes(GOOD.replace("\n", "\r\n").encode("utf-8-sig"))
    (tmp_path / "latin.md").write_bytes(GOOD.replace("summary", "résumé").encode("latin-1"))
    (tmp_path / "empty.md").touch()
    (tmp_path / "huge.md").write_text(GOOD + "a" * MAX_BYTES)
    (tmp_path / "folder.md").mkdir()
    (tmp_path / "._windows.md").write_bytes(b"\xff")
    library = read_library([tmp_path])
    assert library.lessons["windows"] == parse_lesson(GOOD, MODELS)
    assert library.faults.keys() == {"latin", "empty", "huge", "folder"}
    assert library.faults["latin"].startswith("latin.md, line 3: This is not UTF-8")


def test_a_file_replaces_a_shipped_one_of_its_name_and_edits_show_at_once(tmp_path):
    for title in ("Mine", "Edited"):
        (tmp_path / "1-collapse.md").write_text(GOOD.replace("Mine", title))
        assert next(iter(read_library([tmp_path]).lessons.values())).title == title


def test_a_lesson_can_use_a_lecturers_own_model():
    source = GOOD.replace("preset: hard", "model: Own\nrho: 0.1\ncontrols: rho")
    assert parse_lesson(source, {"Own": Linear, **MODELS}).steps[2].scene.controls == ["rho"]


def test_a_lessons_text_stays_text(tmp_path):
    markup = "<img src=x onerror=alert(1)> ![a](picture.png) [b](javascript:alert(1)) $<i>$"
    source = re.sub(r"Mine|A summary|First|Some|Which|This|Because", lambda _: markup, GOOD)
    (tmp_path / 'a"b.md').write_text(source)
    library = read_library([tmp_path])
    pages = [contents_html(library), *(step_html(library, 'a"b', 1, a) for a in (None, 1))]
    for html in pages:
        assert "&lt;img" in html
        assert not re.search(r'<img|<i>|href="javascript|a"b', html)


@given(st.lists(st.sampled_from([*GOOD.splitlines(), "$$", "#", "- [x]", "===", ":"]), max_size=40))
def test_any_jumble_is_a_lesson_or_a_fault_on_one_of_its_lines(lines):
    lines = [*GOOD.splitlines()[:11], *lines]
    try:
        assert parse_lesson("\n".join(lines), MODELS).steps
    except LessonError as error:
        assert 1 <= error.line <= len(lines)


def test_the_example_in_the_manual_is_a_lesson():
    manual = (Path(__file__).parents[4] / "docs" / "teaching.md").read_text(encoding="utf-8")
    example = re.search(r"````markdown\n(.*?)````", manual, re.DOTALL)[1]
    assert parse_lesson(example, MODELS).steps[0].prediction
