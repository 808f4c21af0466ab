"""A small web server for GET and HEAD, with small limits on its clients and their requests."""

import logging
import socket
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from http.client import LineTooLong
from http.server import BaseHTTPRequestHandler
from io import BufferedIOBase
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple

from edgeisvd.errors import InputError
from edgeisvd.outputs.http.host_names import HostNames

log = logging.getLogger(__name__)

MOST_CLIENTS = 32  # connections, each with a thread
MOST_AT_WORK = 4  # of those, whose answers are being made
LONGEST_REQUEST = 16 << 10  # bytes of the address and all headers together
PATIENCE = 5.0  # seconds


class Response(NamedTuple):
    """What a route answers."""

    code: int
    content_type: str
    body: bytes


BUSY = Response(503, "text/plain", b"the agent's main loop does not answer\n")
WRONG_NAME = Response(
    421, "text/plain", b"the page is not served under this name; add the name to [http] names\n"
)


class Server(ThreadingTCPServer):
    """Calls `respond` with each request's path and query, on a thread for each client."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(
        self, address: tuple[str, int], respond: Callable[[str], Response], names: Iterable[str]
    ) -> None:
        self._respond, self._names = respond, HostNames([address[0], *names])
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

    def answer(self, path: str, hosts: list[str]) -> Response:
        if wrong := [host for host in hosts if not self._names.allows(host)]:
            problem = (
                "refused a web request for %.100r; if that name is ours, add it to [http] names"
            )
            log.warning(problem, wrong[0], extra={"kind": "web name"})
            return WRONG_NAME
        if not self._work_left.acquire(timeout=PATIENCE):
            return BUSY
        try:
            return self._respond(path)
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
        self._stream, self._left, self.close = stream, LONGEST_REQUEST, stream.close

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
        code, kind, body = self.server.answer(self.path, self.headers.get_all("Host", []))
        self.send_response(code)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """No line for each request: it would wear the SD card."""
