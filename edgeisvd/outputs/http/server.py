"""A small web server for GET and HEAD, with a bounded number of clients."""

import logging
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple

from edgeisvd.errors import InputError

log = logging.getLogger(__name__)

MOST_CLIENTS = 32
PATIENCE = 5.0


class Response(NamedTuple):
    """What a route answers."""

    code: int
    content_type: str
    body: bytes


class Server(ThreadingTCPServer):
    """Calls `respond` with each request's path and query, on a thread for each client."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: tuple[str, int], respond: Callable[[str], Response]) -> None:
        self.respond = respond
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
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.warning("a web request failed", exc_info=True, extra={"kind": "web"})

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    """One client's request."""

    server: Server
    timeout = PATIENCE
    server_version, sys_version = "edgeisvd", ""

    def handle(self) -> None:
        with suppress(OSError):
            super().handle()

    def do_GET(self) -> None:
        try:
            code, kind, body = self.server.respond(self.path)
        except TimeoutError:
            code, kind, body = 503, "text/plain", b"the agent's main loop does not answer\n"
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
