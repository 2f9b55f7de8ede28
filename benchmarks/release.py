"""Earlier releases, taken from this repository's history, to be timed beside the checkout."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT, LATEST, ROOT = "c8a38d6", "7da8daf", Path(__file__).parents[1]
#: What it was released with: its pages do not open on Bokeh 3.10.
LIBRARIES = ("bokeh==3.9.2", "panel==1.9.6", "panel-material-ui==0.16.7")


def source_of(commit):
    """A folder in build/ from which that commit's `twistlab` can be imported."""
    folder = ROOT / "build" / f"{commit}-{sys.implementation.cache_tag}"
    if not (folder / "twistlab").exists():
        command = ["git", "-C", ROOT, "archive", commit, "engine", "app", "assets"]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "twistlab", filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "twistlab"], check=True)
    return folder


def release_command():
    """Release 0.1.0, in place of `twistlab`. It runs on this Python and this NumPy."""
    folder = source_of(COMMIT)
    if not (folder / "panel").exists():
        install = ["-m", "pip", "install", "-q", "--no-deps", "--target", folder, *LIBRARIES]
        subprocess.run([sys.executable, *install], check=True)
    return _command(folder)


def latest_command():
    """The last release, likewise, on these libraries."""
    return _command(source_of(LATEST))


def _command(folder):
    start = f"import sys; sys.path.insert(0, {str(folder)!r}); from twistlab.app.cli import main"
    return [sys.executable, "-c", f"{start}; main()"]
