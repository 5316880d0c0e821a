"""The web server: on loopback only, behind a token, and closed to other sites."""

import asyncio
import secrets
import webbrowser
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from panel.io.application import Application
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPMessageDelegate, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import OutputTransform, RedirectHandler, RequestHandler

from pivcore.viewer.app import build_page
from pivcore.viewer.jobs import let_commands_be_stopped
from pivcore.viewer.work import Work
from pivcore.viewer.workspace import Workspace

ADDRESS = "127.0.0.1"
LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")
REPORT_POLICY = (
    "sandbox allow-scripts; default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; "
    "frame-ancestors 'none'"
)


class _Refusal(RequestHandler):
    def initialize(self, reason: str) -> None:
        self._why = reason

    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(self._why)


class _Report(RequestHandler):
    """A campaign's report. Anybody may have written the file, so it runs apart from the viewer and reaches nothing."""

    def initialize(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def get(self) -> None:
        try:
            page = self._workspace.readable(self._workspace.report).read_bytes()
        except OSError:
            self.set_status(404)
            page = b"There is no report in the viewer's folder. Run the campaign first."
        self.set_header("Content-Security-Policy", REPORT_POLICY)
        self.set_header("Cache-Control", "no-store")
        self.finish(page)


class _Headers(OutputTransform):
    """Tell the browser to load nothing from elsewhere, to let no site frame the page, and to keep the address."""

    def __init__(self, request: HTTPServerRequest) -> None:
        self._socket = f" ws://{request.host}" if _is_loopback(request.host) else ""

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        policy = f"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:{self._socket}; frame-ancestors 'none'"
        headers.setdefault("Content-Security-Policy", policy)
        headers["Referrer-Policy"] = "no-referrer"
        headers["X-Content-Type-Options"] = "nosniff"
        return status_code, headers, chunk


def _is_loopback(host: str) -> bool:
    """Any port will do, since a forwarded one may have another number."""
    name, _, port = host.rpartition(":") if host[-1:].isdigit() and ":" in host else (host, "", "0")
    return name.strip("[]") in LOOPBACK_NAMES and port.isdigit()


class _Guarded(BokehTornado):
    """Every address starts with the token. Unlike a cookie, it is then never sent to another port's server."""

    def __init__(self, work: Work) -> None:
        # A page knows its own address, so the report has a token that opens nothing else.
        self.token, self.report_token = secrets.token_urlsafe(24), secrets.token_urlsafe(24)
        self._workspace = work.workspace
        self.ticket: str | None = None
        # Bokeh wants to know the origin's port beforehand; `find_handler` compares it with the host instead.
        super().__init__(
            {"/": Application(FunctionHandler(partial(build_page, work, f"/{self.report_token}")))},
            prefix=self.token,
            extra_websocket_origins=["*"],
            transforms=[_Headers],
            log_function=lambda _handler: None,
        )

    def find_handler(self, request: HTTPServerRequest, **kwargs: Any) -> HTTPMessageDelegate:
        first = request.path.removeprefix("/").partition("/")[0].encode(errors="replace")
        origin = request.headers.get("Origin")
        if not _is_loopback(request.host):
            reason = "The viewer answers only as localhost or 127.0.0.1. From another computer, forward its port."
        elif origin is not None and urlsplit(origin).netloc != request.host:
            reason = "The viewer takes no requests from other sites."
        elif self.ticket and secrets.compare_digest(first, self.ticket.encode()):
            self.ticket = None
            return self.get_handler_delegate(request, RedirectHandler, {"url": f"/{self.token}/", "permanent": False})
        elif secrets.compare_digest(first, self.token.encode()):
            return super().find_handler(request, **kwargs)
        elif secrets.compare_digest(first, self.report_token.encode()):
            return self.get_handler_delegate(request, _Report, {"workspace": self._workspace})
        else:
            reason = "This address lacks the token. Open the whole address that 'pivcore view' printed."
        return self.get_handler_delegate(request, _Refusal, {"reason": reason})


class Viewer:
    """A server that listens from now on, in the running event loop. Port 0 takes any free one."""

    def __init__(self, workspace: Workspace, port: int = 0) -> None:
        try:
            self.sockets = bind_sockets(port, ADDRESS)
        except OSError as error:
            raise OSError(f"port {port} cannot be used: {error.strerror}. Give another, or leave it out.") from None
        self._site = f"http://{ADDRESS}:{self.sockets[0].getsockname()[1]}"
        self.work = Work(workspace)
        self._application = _Guarded(self.work)
        listener = HTTPServer(self._application)
        listener.add_sockets(self.sockets)
        self._server = BaseServer(IOLoop.current(), self._application, listener)
        self._server.start()
        self.url = f"{self._site}/{self._application.token}/"
        self.report_url = f"{self._site}/{self._application.report_token}"

    def single_use_url(self) -> str:
        """Return an address that leads to the page once. Other users can read a browser's command line."""
        self._application.ticket = secrets.token_urlsafe(24)
        return f"{self._site}/{self._application.ticket}"

    def stop(self) -> None:
        self._server.stop()
        for job in self.work.jobs.values():
            job.end()


async def serve(workspace: Workspace, *, port: int, browser: bool, tell: Callable[[str], None]) -> None:
    """Serve until the task is cancelled. `tell` gets the address."""
    let_commands_be_stopped()
    viewer = Viewer(workspace, port)
    try:
        tell(viewer.url)
        if browser:
            await asyncio.to_thread(webbrowser.open, viewer.single_use_url())
        await asyncio.Event().wait()
    finally:
        viewer.stop()
