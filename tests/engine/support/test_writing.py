"""Files are replaced whole, and by one function."""

import ast
import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from twistlab.engine import InputError
from twistlab.engine.support.writing import FileHeldError, remove_drafts, replacing

ROOT = Path(__file__).parents[3]
posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs links, pipes or modes")


def write(path, content):
    with replacing(path) as file:
        file.write(content)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def old(tmp_path):
    (tmp_path / "file").write_bytes(b"old")
    return tmp_path / "file"


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_write_that_breaks_off_leaves_the_old_file_and_no_draft(old, error):
    for path in (old, old.with_name("new")):
        with pytest.raises(error), replacing(path) as file:
            file.write(b"half")
            raise error
    assert contents(old.parent) == {"file": b"old"}


def test_of_two_writers_the_last_to_finish_wins_whole(old):
    with replacing(old) as first:
        first.write(b"1111")
        write(old, b"22")
        assert old.read_bytes() == b"22"
        first.write(b"1111")
    assert contents(old.parent) == {"file": b"11111111"}


@posix
def test_a_link_stays_a_link_even_if_its_file_is_new(old):
    for target in (old, old.with_name("new")):
        (link := old.with_name(f"to-{target.name}")).symlink_to(target.name)
        write(link, b"new")
        assert link.is_symlink() and target.read_bytes() == b"new"
    (loop := old.with_name("loop")).symlink_to("loop")
    with pytest.raises(InputError, match="Cannot write"):
        write(loop, b"new")


@posix
def test_permissions_are_kept_and_a_new_file_gets_the_usual_ones(old):
    write(new := old.with_name("new"), b"")
    assert new.stat().st_mode == old.stat().st_mode
    old.chmod(0o640)
    write(old, b"new")
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


def test_a_read_only_file_or_folder_is_refused(old, monkeypatch):
    # By the mode alone, since the system lets root write anything.
    monkeypatch.setattr(os, "access", lambda path, _: Path(path).stat().st_mode & stat.S_IWUSR)
    for path, message in ((old, "it is read-only"), (old.parent, "its folder is read-only")):
        path.chmod(0o555)
        with pytest.raises(InputError, match=message):
            write(old, b"new")
        path.chmod(0o755)
    assert contents(old.parent) == {"file": b"old"}


def test_a_file_that_is_held_is_tried_again_and_then_named(old, monkeypatch):
    replace, refusals = Path.replace, [1]

    def held(draft, target):
        if refusals and refusals.pop():
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    write(old, b"new")
    refusals += [1] * 9
    with pytest.raises(FileHeldError, match="open in another program"):
        write(old, b"newer")
    assert contents(old.parent) == {"file": b"new"}


@posix
def test_the_longest_name_can_be_written(tmp_path):
    name = "n" * os.pathconf(tmp_path, "PC_NAME_MAX")
    write(tmp_path / name, b"new")
    assert contents(tmp_path) == {name: b"new"}


@posix
def test_a_pipe_gets_the_content_and_stays_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write(pipe, b"new")
    assert os.read(reader, 9) == b"new" and pipe.is_fifo()
    os.close(reader)


@posix
def test_standard_output_keeps_what_comes_before_and_after(capfd):
    os.write(1, b"before ")  # capfd has sent it to a file, as `> out` would
    write("/dev/stdout", b"new")
    write("/dev/fd/1", b" newer")
    os.write(1, b" after")
    assert capfd.readouterr().out == "before new newer after"


@pytest.mark.slow
def test_the_draft_of_a_writer_that_was_killed_can_be_removed(old):
    script = "with replacing(sys.argv[1]): os._exit(1)"
    imports = "import os, sys; from twistlab.engine.support import replacing"
    subprocess.run([sys.executable, "-c", f"{imports}\n{script}", old])
    assert len(contents(old.parent)) == 2
    remove_drafts(old)
    assert contents(old.parent) == {"file": b"old"}


#: Calls that write to the file that their first argument names, unless that is an open file.
WRITERS = re.compile(
    r"(np|numpy|hv|pn)\.save\w*|.*\.(savefig|tofile|to_(csv|json|excel|netcdf|parquet|pickle|html))"
)
ALWAYS = re.compile(
    r".*\.(write_text|write_bytes|touch)|shutil\.(copy\w*|move)|os\.(open|replace|rename)"
    r"|(tempfile\.)?(mkstemp|NamedTemporaryFile)"
)
SAFE = re.compile(r"replacing\(|BytesIO\(\)")
#: The function itself, standard output, and a setting of the kernel.
EXEMPT = ("engine/support/writing.py", "app/work/console.py", "app/work/memory.py")
OPENERS = re.compile(r"(.*\.)?(open|fdopen|ZipFile|GzipFile|FileIO)")


def other_writes(source):
    """The lines that write a file, other than one from `replacing` or one in memory."""
    tree, safe = ast.parse(source), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.withitem) and SAFE.search(ast.unparse(node.context_expr)):
            safe.add(ast.unparse(node.optional_vars))
        if isinstance(node, ast.Assign) and SAFE.search(ast.unparse(node.value)):
            safe |= {name.id for name in ast.walk(node.targets[0]) if isinstance(name, ast.Name)}
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = ast.unparse(call.func)
        given = [ast.unparse(each) for each in (*call.args, *(k.value for k in call.keywords))]
        has_mode = any(re.fullmatch(r"'[rbt]*[wax+][bt+]*'", each) for each in given)
        writes = WRITERS.fullmatch(name) or (OPENERS.fullmatch(name) and has_mode)
        if ALWAYS.fullmatch(name) or (writes and given and given[0] not in safe):
            yield call.lineno


@pytest.mark.parametrize(
    "line",
    [
        *("path.write_text(text)", "open(path, 'w')", "path.open(mode='ab')", "np.savez(path)"),
        *("frame.to_csv(path)", "figure.savefig(path)", "zipfile.ZipFile(path, 'w')"),
    ],
)
def test_other_ways_of_writing_are_recognised(line):
    assert list(other_writes(line)) == [1]


@pytest.mark.slow
def test_no_source_file_writes_a_file_in_another_way():
    found = [
        f"{file.relative_to(ROOT).as_posix()}:{line}"
        for folder in ("app", "assets", "engine")
        for file in (ROOT / folder).rglob("*.py")
        if file.relative_to(ROOT).as_posix() not in EXEMPT
        for line in other_writes(file.read_text(encoding="utf-8"))
    ]
    assert not found
