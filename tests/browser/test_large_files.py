"""Large files go up and down in messages that any proxy passes on."""

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.test_diagnose import download
from twistlab.app.saved_work import open_work
from twistlab.assets import ASSETS

pytestmark = pytest.mark.slow

#: jupyter-server-proxy closes a WebSocket on a longer message, in either direction.
PROXY_BYTES = 10 * 2**20


@pytest.fixture
def messages(page):
    """The length of each one, so far."""
    lengths = []

    def follow(socket):
        for event in ("framesent", "framereceived"):
            socket.on(event, lambda message: lengths.append(len(message)))

    page.on("websocket", follow)
    return lengths


def test_a_data_file_goes_up_again_after_a_reload_and_comes_down_as_saved_work(
    page, server, messages, tmp_path
):
    values = np.random.default_rng(0).normal(size=(1200, 1000))  # which no zip can shrink
    np.save(file := tmp_path / "wide.npy", values)
    assert file.stat().st_size * 4 / 3 > PROXY_BYTES
    page.goto(server.url + "?model=linear&methods=bootstrap&N=16&replicates=1")
    page.get_by_label("Data file").set_input_files(file)
    using = page.get_by_text("under the linear model")
    expect(using).to_be_visible()
    expect(page.get_by_text("Remove file")).to_be_visible()
    page.wait_for_url("**file=*")
    page.reload()
    expect(using).to_be_visible()
    download(page, "Save work").save_as(saved := tmp_path / "wide.twistlab")
    np.testing.assert_array_equal(open_work(saved).table.values, values)
    assert max(messages) < PROXY_BYTES / 5


def test_a_studys_results_go_up_and_come_down(page, server, messages, tmp_path):
    text = (ASSETS / "study" / "results.csv").read_text(encoding="utf-8")
    header, *rows = text.splitlines()
    rows = [row for row in rows if row.split(",")[0] == rows[0].split(",")[0]]
    remark = "é" * (PROXY_BYTES // len(rows) // 2)
    content = "".join([f"{header},remark\n", *(f"{row},{remark}\n" for row in rows)]).encode()
    (file := tmp_path / "results.csv").write_bytes(content)
    page.goto(server.url + "study")
    expect(page.locator("canvas").first).to_be_visible()
    page.locator("input[type=file]").set_input_files(file)
    expect(page.get_by_text("Your study: ")).to_be_visible()
    assert download(page, "Save this results.csv").path().read_bytes() == content
    assert max(messages) < PROXY_BYTES / 5
