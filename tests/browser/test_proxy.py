"""The site behind nginx, set up as docs/serving.md says, and over a slow connection."""

import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from bokeh.util.token import get_token_payload
from playwright.sync_api import expect

from tests.browser.journey import explore_draws, upload_is_judged
from tests.live_server import missing
from twistlab.app.pages.teach.lessons import read_library

pytestmark = pytest.mark.slow

MANUAL = (Path(__file__).parents[2] / "docs" / "serving.md").read_text(encoding="utf-8")
(LOCATION,) = re.findall(r"```nginx\n(.*?)```", MANUAL, re.S)
DIRECT = build_opener(ProxyHandler({}))


@contextmanager
def nginx(folder, location):
    """Yields the proxy's port."""
    program = shutil.which("nginx") or shutil.which("/usr/sbin/nginx")
    if program is None:
        missing("No nginx to test the proxy with.")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} "
        f"http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )
    command = [program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen(command) as process:
        try:
            while not (folder / "pid").exists():  # written once it listens
                assert process.poll() is None
                time.sleep(0.05)
            yield port
        finally:
            process.terminate()


def upstream(server):
    return re.search(r"127\.0\.0\.1:\d+", server.url)[0]


def links_of(page):
    return page.locator("a[href]").evaluate_all("(links) => links.map((link) => link.href)")


def test_every_page_and_link_works_under_a_prefix_and_another_name(page, start_server, tmp_path):
    server = start_server("--prefix", "/twistlab", "--allow-host", "class.localhost")
    assert server.url.endswith("/twistlab/")
    with nginx(tmp_path, LOCATION.replace("127.0.0.1:5006", upstream(server))) as port:
        site = f"http://class.localhost:{port}/twistlab/"
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        explore_draws(page, site)
        page.get_by_role("button", name="Copy link").click()
        assert page.evaluate("navigator.clipboard.readText()").startswith(f"{site}?model=")
        upload_is_judged(page, site)
        links = set(links_of(page))

        lesson = next(iter(read_library().lessons.values()))
        tour = {
            "Inference": page.get_by_text("Posterior and prior"),
            "Study": page.get_by_role("link", name="Dataset"),
            "Teach": page.get_by_role("link", name=lesson.title),
            lesson.title: page.locator("canvas, [data-plot]"),
            "twistlab": page.get_by_text("Estimates of log Z"),
        }
        for name, landmark in tour.items():
            page.get_by_role("link", name=name, exact=True).click()
            expect(landmark.first).to_be_visible()
            links |= set(links_of(page))
        page.goto(site + "teach/?view=steps")
        expect(page.locator(".math svg").first).to_be_visible()
        assert page.url == site + "teach?view=steps"

        fetched = {url for url in requests if url.startswith("http")}
        assert len(links) > 15 and all(url.startswith(site) for url in links | fetched)
        for url in links:
            with DIRECT.open(url.replace("class.localhost", "127.0.0.1")) as answer:
                assert "· twistlab</title>" in answer.read().decode()
    with DIRECT.open(server.url.rstrip("/") + "?N=8") as answer:
        assert answer.url == server.url + "?N=8"
    assert server.log == ""


@pytest.mark.parametrize(
    "host", ["$http_host", "$proxy_host"], ids=["keeps-the-host", "replaces-the-host"]
)
def test_a_proxy_that_takes_its_own_prefix_off_needs_none(host, page, start_server, tmp_path):
    """As JupyterHub's /proxy/PORT/ does, with a login cookie as large as a hub's can be."""
    server = start_server("--allow-host", "class.localhost")
    location = LOCATION.replace("127.0.0.1:5006", upstream(server) + "/")
    with nginx(tmp_path, location.replace("$http_host", host)) as port:
        site = f"http://class.localhost:{port}/twistlab/"
        page.context.add_cookies([{"name": "login", "value": "secret" * 600, "url": site}])
        explore_draws(page, site)
        token = re.search(r'"token":"([^"]+)"', page.content())[1]
        assert "secret" not in str(get_token_payload(token))


# To the server, a visit that it never had is the same as one that has expired.
_ASK_FOR_ANOTHER_VISIT = """window.WebSocket = class extends WebSocket {
  constructor(url, [name, token]) {
    const payload = JSON.parse(atob(token.replaceAll("-", "+").replaceAll("_", "/")))
    payload.session_id += "x"
    const other = btoa(JSON.stringify(payload))
    super(url, [name, other.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")])
  }
}"""


@pytest.mark.parametrize("path", ["", "diagnose", "study", "inference", "teach"])
def test_a_page_that_connects_after_its_visit_expired_asks_no_other_host(path, page, server):
    page.add_init_script(_ASK_FOR_ANOTHER_VISIT)
    if path:
        page.goto(server.url + path)
        expect(page.get_by_role("heading").first).to_be_visible()
    else:
        explore_draws(page, server.url)
    page.wait_for_load_state("networkidle")  # the fixture then checks where requests went
