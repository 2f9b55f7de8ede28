"""The package as users get it: from a wheel and from a git URL, away from the checkout."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.browser.journey import explore_draws, upload_is_judged
from tests.live_server import LiveServer

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PARTS = ("engine", "app", "assets")


def call(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree as a repository of its own, so that building leaves the real one clean."""
    copy = tmp_path_factory.mktemp("source")
    for part in PARTS:
        shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for step in (("init",), ("add", "."), (*identity, "commit", "--no-gpg-sign", "-m", "copy")):
        call("git", *step, cwd=copy)
    return copy


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_and_serves(origin, source, tmp_path, page):
    pip = (sys.executable, "-m", "pip")
    requirement = f"git+{source.as_uri()}"
    if origin == "wheel":
        call(*pip, "wheel", "--no-deps", "-w", tmp_path, source)
        (requirement,) = tmp_path.glob("*.whl")
    home = tmp_path / "env"
    venv.create(home, symlinks=True)
    call(
        *pip,
        "--python",
        home / "bin" / "python",
        "install",
        "--no-deps",
        "--no-compile",
        requirement,
    )
    (packages,) = home.glob("lib/python*/site-packages")

    def files(folder):
        found = (path for part in PARTS for path in (folder / part).rglob("*"))
        return {path.relative_to(folder) for path in found if path.is_file()}

    assert files(packages / "twistlab") == files(source)
    assert {path.name.split("-")[0] for path in packages.iterdir()} == {"twistlab"}

    # The dependencies are borrowed. A plain path does not bring the editable install with it.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    twistlab = home / "bin" / "twistlab"
    record = json.loads(call(twistlab, "run", "--json", cwd=tmp_path))
    assert record["log_z"][0] == pytest.approx(record["exact_log_z"], abs=0.05)

    for example in ("own_loss.py", "own_twist.py"):
        shutil.copy(ROOT / "docs" / "examples" / example, tmp_path)
        record = json.loads(call(twistlab, "run", "--method", example, "--json", cwd=tmp_path))
        assert record["log_z"][0] == pytest.approx(record["exact_log_z"], abs=0.3)

    with LiveServer("--workers", "1", command=[twistlab], cwd=tmp_path) as server:
        explore_draws(page, server.url)
        upload_is_judged(page, server.url)
