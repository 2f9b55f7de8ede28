import asyncio
import os
import signal
import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil
import pytest

from benchmarks.visitor import Visitor
from tests.live_server import LiveServer
from twistlab.app.components.context import Site
from twistlab.app.server.gate import Mount
from twistlab.app.server.serving import serve_site
from twistlab.engine import MODELS, InputError

pytestmark = pytest.mark.slow

SMALL = "?T=10&N=32&replicates=1&methods=bootstrap&seed=1"


@pytest.fixture(scope="module")
def server():
    with LiveServer("--workers", "1") as live:
        yield live
        children = psutil.Process(live.process.pid).children(recursive=True)
    assert live.process.returncode == 0 and not live.still_running(children), "after SIGTERM"


def get(server, path, **headers):
    connection = HTTPConnection(urlsplit(server.url).netloc, timeout=120)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    body = response.read().decode()
    connection.close()
    return response.status, body


def test_it_listens_on_loopback_and_answers_only_to_its_own_names(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert get(server, "/", Host="elsewhere.example")[0] == 403
    assert get(server, "/ws", Host="elsewhere.example")[0] == 403
    handshake = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    status, body = get(server, "/ws", Origin="https://elsewhere.example", **handshake)
    assert status == 403 and "--allow-host" in body


def test_which_names_and_origins_are_ours():
    mount = Mount.of("lab.example", 0, hosts=["https://Hub.example:8443/", "büro.example"])
    for host in ("localhost", "[::1]", "LAB.example", "hub.example", "xn--bro-hoa.example"):
        assert mount.answers_to(host)
    assert not mount.answers_to("localhost.example")
    assert mount.trusts("http://127.0.0.1:5006", "127.0.0.1:5006")
    assert mount.trusts("http://lab.example:8080", "lab.example")  # nginx's $host has no port
    assert mount.trusts("https://hub.example", "127.0.0.1:5006")  # nginx's default Host
    for origin in ("http://127.0.0.1:8888", "http://192.0.2.1:5006", "null", "http://[", "x://a:b"):
        assert not mount.trusts(origin, "127.0.0.1:5006")


@pytest.mark.parametrize("words", ["lab", "/lab", "/lab/", "//lab"])
def test_a_prefix_is_taken_however_its_slashes_are_written(words):
    assert Mount.of("0.0.0.0", 0, words).url(80) == "http://127.0.0.1:80/lab/"


@pytest.mark.parametrize(
    ("prefix", "host"), [("/a?b", "a"), ("/../a", "a"), ("http://a/b", "a"), ("", "*"), ("", "")]
)
def test_a_bad_prefix_or_host_is_named(prefix, host):
    with pytest.raises(InputError, match="--prefix" if prefix else "--allow-host"):
        Mount.of("127.0.0.1", 0, prefix, [host])


def test_odd_url_values_still_give_the_page(server):
    query = "t=what?&z=%C2%B2&N=%ff%00&L=[1&theme=%3Cb%3E&bokeh-session-id=mine&model=a.py:B"
    status, body = get(server, f"/?{query}")
    assert status == 200 and "Explore · twistlab" in body and "mine" not in body


def test_a_visit_survives_a_large_upload_and_the_death_of_every_worker(server):
    async def scenario():
        visitor = Visitor()
        await visitor.open(server.url + SMALL)
        await visitor.wait_for("seed", "1")
        for child in psutil.Process(server.process.pid).children():
            if "popen_loky" in " ".join(child.cmdline()):
                child.kill()
        visitor.move("Run seed", " " * 35 * 2**20 + "2")  # 25 MiB take this much in base 64
        await visitor.wait_for("seed", "2")
        visitor.close()
        return visitor

    visitor = asyncio.run(asyncio.wait_for(scenario(), 120))
    assert not visitor.messages and len(visitor.pictures) == 2


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"Port {port} is in use"):
            serve_site(Site(None, MODELS), Mount(port=port), print)


def test_ctrl_c_leaves_no_process_and_no_complaint():
    with LiveServer("--workers", "1") as live:
        children = psutil.Process(live.process.pid).children(recursive=True)
        assert len(children) >= 2
        os.killpg(live.process.pid, signal.SIGINT)  # its own group, as a terminal would
        assert live.process.wait(60) == 0
        assert not live.still_running(children)
        assert live.log == ""
