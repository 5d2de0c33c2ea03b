"""Serving the page on 127.0.0.1, to its own origin alone."""

import asyncio
import errno
import socket
from collections.abc import Callable
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.resources import Resources
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import httputil, routing, web
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from paleocloud.explore.page import Page
from paleocloud.messages import InputError

ADDRESS = "127.0.0.1"
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; frame-ancestors 'none'"


class _Foreign(routing.Matcher):
    """A request that names another host, as after DNS rebinding, or that another site's page made."""

    def __init__(self, hosts: list[str]) -> None:
        self._hosts = hosts

    def match(self, request: httputil.HTTPServerRequest) -> dict[str, Any] | None:
        host, headers = request.headers.get("Host"), request.headers
        same_origin = (
            host in self._hosts
            and headers.get("Origin", f"http://{host}") == f"http://{host}"
            and (
                headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
                or headers.get("Sec-Fetch-Dest") == "document"  # a link that was followed
            )
        )
        return None if same_origin else {}


class _Policy(web.OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: httputil.HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, httputil.HTTPHeaders, bytes]:
        headers["Content-Security-Policy"] = _POLICY
        return status_code, headers, chunk


class _Bokeh(BokehTornado):
    def resources(self, *_: Any, **__: Any) -> Resources:
        """The installed package's JavaScript, whatever $BOKEH_RESOURCES says."""
        return Resources(mode="server", root_url="/")


def listen(port: int | None) -> list[socket.socket]:
    """On that port, or else on any free one."""
    try:
        return bind_sockets(port or 0, ADDRESS)
    except OSError as error:
        cause = "is in use" if error.errno == errno.EADDRINUSE else f"is refused ({error.strerror})"
        raise InputError(f"--port {port}: it {cause}. Give another, or leave --port out.") from None


async def serve(
    store: str, name: str | None, sockets: list[socket.socket], ready: Callable[[str], None]
) -> None:
    """Until cancelled. `ready` is given the page's address."""
    port = sockets[0].getsockname()[1]
    hosts = [f"{host}:{port}" for host in (ADDRESS, "localhost")]
    page = Application(FunctionHandler(lambda document: Page(document, store, name)))
    bokeh = _Bokeh(
        {"/": page}, extra_websocket_origins=hosts, include_headers=[], include_cookies=[]
    )
    bokeh.add_transform(_Policy)
    refusal = web.Application([(".*", web.ErrorHandler, {"status_code": 403})])
    http = HTTPServer(
        routing.RuleRouter([(_Foreign(hosts), refusal), (routing.AnyMatches(), bokeh)])
    )
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), bokeh, http)
    server.start()
    try:
        ready(f"http://{hosts[0]}/")
        await asyncio.Event().wait()
    finally:
        http.stop()
        bokeh.stop()
