"""The web server: which requests it answers, and how it starts and stops."""

import asyncio
import errno
import gc
import ipaddress
import logging
import signal
import socket
from collections.abc import Callable
from importlib import import_module
from typing import Any

from panel.io.server import get_server
from tornado.httputil import HTTPServerRequest
from tornado.routing import Router
from tornado.web import Application, RequestHandler
from tornado.websocket import WebSocketClosedError

from twistlab.app.web.context import Site
from twistlab.app.web.pages import PAGES, Page
from twistlab.app.web.shell import visit
from twistlab.engine.errors import InputError

#: Room for an upload of 25 MiB in any of the encodings that the widgets use.
MAX_MESSAGE_BYTES = 100 * 2**20
#: Seconds for which a visit is kept without a connection, while it loads or after its tab closes.
VISIT_LIFETIME = 45


def is_our_host(host: str, address: str) -> bool:
    """Whether a Host header can name this server.

    A web page elsewhere can point a name of its own at this machine and then read our answers
    (DNS rebinding). It cannot do so with a bare IP address, or with this machine's names.
    """
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        machine = socket.gethostname().lower()
        return host.lower() in {"localhost", address.lower(), machine, f"{machine}.local"}
    return True


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("twistlab answers only to an IP address, localhost or its --address.")


class _Gate(Router):
    def __init__(self, application: Application, address: str) -> None:
        self._application = application
        self._address = address

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        if not is_our_host(request.host_name, self._address):
            return self._application.get_handler_delegate(request, _Refusal)
        # Through these a link could choose the visitor's session, or where scripts load from.
        for key in [key for key in request.arguments if key.startswith("bokeh-")]:
            del request.arguments[key]
        request.uri = request.path  # Panel parses the query here again, and raises on some
        return self._application.find_handler(request, **options)


async def serve_site(site: Site, address: str, port: int, ready: Callable[[str], None]) -> None:
    """Serve until Ctrl-C or SIGTERM. `ready` is given the URL; port 0 takes any free one."""
    server = _listen(site, address, port)
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    _ignore_closed_tabs(loop)
    import_module(PAGES[0].module)
    gc.freeze()  # the libraries' objects stay for good: collections need not walk them
    server.start()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    ready(f"http://{f'[{host}]' if ':' in host else host}:{server.port}/")
    await stop.wait()
    server.unlisten()


def _ignore_closed_tabs(loop: asyncio.AbstractEventLoop) -> None:
    """A tab that closes while a frame is on its way is no news, but logs a traceback per array."""

    def handle(_loop: object, details: dict[str, Any]) -> None:
        if not isinstance(details.get("exception"), WebSocketClosedError):
            loop.default_exception_handler(details)

    loop.set_exception_handler(handle)
    for name in ("panel.io.document", "bokeh.server.views.ws"):
        logging.getLogger(name).addFilter(lambda record: "was closed" not in record.getMessage())


def _listen(site: Site, address: str, port: int) -> Any:
    def application(page: Page) -> Callable[[], Any]:
        return lambda: visit(site, page)

    try:
        server = get_server(
            {page.path: application(page) for page in PAGES},
            address=address,
            port=port,
            websocket_max_message_size=MAX_MESSAGE_BYTES,
            unused_session_lifetime_milliseconds=VISIT_LIFETIME * 1000,
            check_unused_sessions_milliseconds=5000,
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(f"Port {port} is in use. Choose another with --port.") from None
        raise InputError(f"Cannot listen on {address}, port {port}: {error.strerror}.") from None
    server._http.request_callback = _Gate(server._tornado, address)
    return server
