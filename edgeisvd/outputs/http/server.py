"""A small web server, with small limits on its clients and their requests."""

import logging
import re
import socket
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from http.client import LineTooLong
from http.server import BaseHTTPRequestHandler
from io import BufferedIOBase
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple
from urllib.parse import unquote

from edgeisvd.errors import InputError
from edgeisvd.outputs.http.host_names import HostNames

log = logging.getLogger(__name__)

MOST_CLIENTS = 32  # connections, each with a thread
MOST_AT_WORK = 4  # of those, whose answers are being made
LONGEST_REQUEST = 16 << 10  # bytes of the address and all headers together
LONGEST_BODY = 4096  # bytes, as for a command over MQTT
COMMAND_PATH = "/command/"  # and then the monitor's name
PATIENCE = 5.0  # seconds


class Response(NamedTuple):
    """What a route answers."""

    code: int
    content_type: str
    body: bytes
    headers: tuple[tuple[str, str], ...] = ()


class Post(NamedTuple):
    """A request to `COMMAND_PATH`, from the client at `address`."""

    address: str
    is_cross_site: bool
    secret: str
    content_type: str
    body: bytes


BUSY = Response(503, "text/plain", b"the agent's main loop does not answer\n")
WRONG_NAME = Response(
    421, "text/plain", b"the page is not served under this name; add the name to [http] names\n"
)


class Server(ThreadingTCPServer):
    """Calls `respond` with a GET's path and query, or `post` with a command and its monitor.

    Each client has a thread of its own.
    """

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(
        self,
        address: tuple[str, int],
        respond: Callable[[str], Response],
        names: Iterable[str],
        post: Callable[[str, Post], Response],
    ) -> None:
        self.respond, self.post, self.names = respond, post, HostNames(address[0], names)
        self._threads_left = threading.Semaphore(MOST_CLIENTS)
        self._work_left = threading.Semaphore(MOST_AT_WORK)
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, Handler)
        except (OSError, OverflowError, TypeError) as error:
            raise InputError(
                "[http] cannot listen on {}:{}: ".format(*address) + str(error)
            ) from None
        self._clients: list[socket.socket] = []
        self._thread = threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True)
        self._thread.start()
        log.info("the page is at http://%s:%d/", *address)

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def process_request(self, request: Any, client_address: Any) -> None:
        # The longest-waiting client makes way, so idle ones cannot lock the others out.
        self._clients = [client for client in self._clients if client.fileno() >= 0] + [request]
        if len(self._clients) > MOST_CLIENTS:
            with suppress(OSError):
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        if not self._threads_left.acquire(timeout=PATIENCE):
            return self.shutdown_request(request)
        try:
            super().process_request(request, client_address)
        except RuntimeError:  # the system gave no thread
            self._threads_left.release()
            raise

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._threads_left.release()

    def answer(self, hosts: list[str], make: Callable[[], Response]) -> Response:
        if wrong := [host for host in hosts if not self.names.allows(host)]:
            problem = (
                "refused a web request for %.100r; if that name is ours, add it to [http] names"
            )
            log.warning(problem, wrong[0], extra={"kind": "web name"})
            return WRONG_NAME
        if not self._work_left.acquire(timeout=PATIENCE):
            return BUSY
        try:
            return make()
        except TimeoutError:
            return BUSY
        finally:
            self._work_left.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.warning("a web request failed", exc_info=True, extra={"kind": "web"})

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class LimitedLines:
    """A client's lines, up to `LONGEST_REQUEST` bytes. http.server would take 6 MB."""

    def __init__(self, stream: BufferedIOBase) -> None:
        self._stream, self._left = stream, LONGEST_REQUEST
        self.read, self.close = stream.read, stream.close

    def readline(self, _most: int) -> bytes:
        line = self._stream.readline(self._left + 1)
        self._left -= len(line)
        if self._left < 0:
            raise LineTooLong("the request")
        return line


class Handler(BaseHTTPRequestHandler):
    """One client's request."""

    server: Server
    timeout = PATIENCE
    server_version, sys_version = "edgeisvd", ""

    def handle(self) -> None:
        self.rfile = LimitedLines(self.rfile)  # type: ignore[assignment]
        with suppress(OSError):
            try:
                super().handle()
            except LineTooLong:  # in the first line; http.server answers for the headers
                self.requestline = self.request_version = self.command = ""
                self.send_error(414)

    def do_GET(self) -> None:
        self._answer(lambda: self.server.respond(self.path))

    do_HEAD = do_GET

    def do_POST(self) -> None:
        headers = self.headers
        if not self.path.startswith(COMMAND_PATH):
            return self.send_error(501)
        if not re.fullmatch("[0-9]{1,12}", length := headers.get("Content-Length", "")):
            return self.send_error(411)
        if int(length) > LONGEST_BODY:
            return self.send_error(413)
        if len(body := self.rfile.read(int(length))) < int(length):
            return
        scheme, _, secret = headers.get("Authorization", "").partition(" ")
        secret = secret.strip() * (scheme.lower() == "bearer")
        request = Post(
            self.client_address[0], self._is_cross_site(), secret, headers.get_content_type(), body
        )
        monitor = unquote(self.path.removeprefix(COMMAND_PATH).partition("?")[0])
        self._answer(lambda: self.server.post(monitor, request))

    def _is_cross_site(self) -> bool:
        """A browser says where a request comes from, in headers that no page can set."""
        if site := self.headers.get("Sec-Fetch-Site"):  # sent only with TLS or on loopback
            return site not in ("same-origin", "none")
        origin, host = self.headers.get("Origin"), self.headers.get("Host", "")
        return origin is not None and not self.server.names.is_own_origin(origin, host)

    def _answer(self, make: Callable[[], Response]) -> None:
        code, kind, body, headers = self.server.answer(self.headers.get_all("Host", []), make)
        self.send_response(code)
        for header in headers:
            self.send_header(*header)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """No line for each request: it would wear the SD card."""
