"""Serves the page on loopback, to whoever has the token in its address."""

import asyncio
import hmac
import secrets
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import RequestHandler

from mosverify.errors import InputError

_LOOPBACK = "127.0.0.1"
_LAST_MESSAGES = 2  # seconds; an open tab makes the server wait all of them


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain")
        self.finish("Refused. Open the whole address that `mosverify tune` printed, on the machine where it runs.\n")


class _Guarded(BokehTornado):
    """Every request passes here: the page, Bokeh's scripts and the WebSocket."""

    def __init__(self, build: Callable[[Document], Any], port: int, token: str) -> None:
        self.hosts = [f"{_LOOPBACK}:{port}", f"localhost:{port}"]
        # The page and its WebSocket carry the token in their query, and Bokeh's scripts in their path.
        super().__init__({"/": Application(FunctionHandler(build))}, prefix=token, extra_websocket_origins=self.hosts)

    def find_handler(self, request: HTTPServerRequest, **more: Any) -> Any:
        if token := request.query_arguments.get("token"):
            request.path = f"/{token[0].decode(errors='replace')}{request.path}"
        has_token = hmac.compare_digest(request.path.encode()[: len(self.prefix) + 1], f"{self.prefix}/".encode())
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        if has_token and host in self.hosts and origin in (None, f"http://{host}"):
            return super().find_handler(request, **more)
        return self.get_handler_delegate(request, _Refusal)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """With the part of BokehJS that builds plots in the browser."""
        usual = super().resources(absolute_url)
        return usual.clone(components=[*usual.components, "bokeh-api"])

    def log_request(self, handler: RequestHandler) -> None:
        """A log would repeat the token."""


@contextmanager
def serving(build: Callable[[Document], Any], port: int = 0) -> Iterator[str]:
    """The page's address. The server has a thread of its own, so a notebook can start it too."""
    try:
        sockets = bind_sockets(port, _LOOPBACK)
    except (OSError, OverflowError) as error:
        raise InputError(f"Port {port} cannot be used: {error}. Choose another, or leave out --port.") from None
    port, token = sockets[0].getsockname()[1], secrets.token_hex(16)
    started: Future[Callable[[], Any]] = Future()

    async def serve() -> None:
        try:
            application, loop, stop = _Guarded(build, port, token), asyncio.get_running_loop(), asyncio.Event()
            application.initialize(IOLoop.current())
            server = HTTPServer(application)
            server.add_sockets(sockets)
            application.start()
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(lambda: loop.call_soon_threadsafe(stop.set))
        await stop.wait()
        application.stop()
        server.stop()
        # A message that was cancelled half sent would print a traceback.
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_MESSAGES):
                while others := asyncio.all_tasks() - {asyncio.current_task()}:
                    await asyncio.wait(others)

    thread = threading.Thread(target=lambda: asyncio.run(serve()), daemon=True)
    thread.start()
    stop = started.result()
    try:
        yield f"http://{_LOOPBACK}:{port}/?token={token}"
    finally:
        stop()
        thread.join(5 * _LAST_MESSAGES)
