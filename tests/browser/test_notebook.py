"""The explorer and the figures in a real Jupyter Notebook."""

import json
import os
import re
import subprocess
import sys
import time

import nbformat
import pytest
from playwright.sync_api import expect

from tests.browser.conftest import PATIENCE
from tests.browser.test_explore import type_value
from twistlab.app.components.explorer.scores import log_z_text
from twistlab.engine import Method, Nonlinear, run, simulate

pytestmark = pytest.mark.slow

CELLS = [
    # With its scripts inline, Panel runs without its CDN.
    "import holoviews as hv; hv.extension('bokeh', inline=True, logo=False)\n"
    "import panel as pn; pn.extension(inline=True)",
    """
from twistlab.app import plots
from twistlab.app.notebook import explore
from twistlab.engine import Nonlinear, run, simulate

class Mine(Nonlinear):
    def signal(self, x):
        return 2 * x

y = simulate(Nonlinear(), 30).observations
plots.ess(run(Mine(), y))""",
    "explore(Mine(sigma_y=0.5), y, methods=['bootstrap', 'forward'], N=64, replicates=2)",
]


class Mine(Nonlinear):
    def signal(self, x):
        return 2 * x


@pytest.fixture
def notebook_url(tmp_path):
    cells = list(map(nbformat.v4.new_code_cell, CELLS))
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "mine.ipynb")
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    command = [sys.executable, "-m", "notebook", "--no-browser", "--allow-root", "--port", "0"]
    command += ["--ip", "127.0.0.1", "--LabApp.news_url=", "--LabApp.extension_manager=readonly"]
    environment = os.environ | dict.fromkeys(folders, str(tmp_path))
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as process:
        try:
            while not list(tmp_path.glob("jpserver-*-open.html")):
                assert process.poll() is None
                time.sleep(0.1)
            server = json.loads(next(tmp_path.glob("jpserver-*.json")).read_text())
            yield f"{server['url']}notebooks/mine.ipynb?token={server['token']}"
        finally:
            process.terminate()


def test_the_explorer_runs_on_a_model_defined_in_a_cell(browser, notebook_url):
    page = browser.new_page(viewport={"width": 1500, "height": 1700})
    page.route(re.compile(r"^https://"), lambda route: route.abort())  # Panel's stylesheets
    page.goto(notebook_url)
    page.set_default_timeout(PATIENCE)
    page.locator(".jp-Cell .cm-content").first.click()
    expect(page.locator(".jp-NotebookKernelLogo img")).to_be_visible()
    page.locator(".jp-NotebookKernelStatus-fade").wait_for(state="attached")
    for number in range(1, len(CELLS) + 1):
        page.keyboard.press("Shift+Enter")
        expect(page.get_by_text(f"[{number}]:").first).to_be_visible()

    def shows(sigma_y):
        y, method = simulate(Nonlinear(), 30).observations, Method("forward", particles=64)
        log_z = run(Mine(sigma_y=sigma_y), y, method, replicates=2).log_z.mean()
        cell = page.locator("tbody tr", has_text="forward").locator(".log_z")
        expect(cell).to_have_text(log_z_text(log_z))

    shows(0.5)
    type_value(page, "σ_y", "0.25")
    shows(0.25)
    expect(page.locator(".jp-Cell").nth(1).locator("canvas").first).to_be_visible()
