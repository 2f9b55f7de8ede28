import subprocess
import sys


def test_the_engine_needs_nothing_of_the_app():
    code = "import sys, twistlab.engine; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "twistlab.engine.diagnosis" in loaded
    assert not {"twistlab.app", "panel", "bokeh", "pandas"} & set(loaded)
