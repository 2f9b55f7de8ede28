"""Release 0.1.0, taken from this repository's history, to be timed beside the checkout."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

COMMIT, ROOT = "c8a38d6", Path(__file__).parents[1]
#: What it was released with: its pages do not open on Bokeh 3.10.
LIBRARIES = ("bokeh==3.9.2", "panel==1.9.6", "panel-material-ui==0.16.7")


def release_command():
    """In place of `twistlab`. It is kept in build/, and runs on this Python and this NumPy."""
    folder = ROOT / "build" / f"{COMMIT}-{sys.implementation.cache_tag}"
    if not (folder / "twistlab").exists():
        install = ["-m", "pip", "install", "-q", "--no-deps", "--target", folder, *LIBRARIES]
        subprocess.run([sys.executable, *install], check=True)
        command = ["git", "-C", ROOT, "archive", COMMIT, "engine", "app", "assets"]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "twistlab", filter="data")
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "twistlab"], check=True)
    start = f"import sys; sys.path.insert(0, {str(folder)!r}); from twistlab.app.cli import main"
    return [sys.executable, "-c", f"{start}; main()"]
