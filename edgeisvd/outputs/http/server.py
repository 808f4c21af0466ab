"""The read-only web server. Its threads talk to clients; the main loop only hands them data."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from queue import SimpleQueue
from socketserver import ThreadingTCPServer
from typing import Any

import msgspec

from edgeisvd._background import Bell
from edgeisvd.engine.alarm import Payload
from edgeisvd.engine.engine import Pipeline
from edgeisvd.errors import InputError
from edgeisvd.outputs.http.metrics import exposition
from edgeisvd.report.page import page
from edgeisvd.report.view import live_view

log = logging.getLogger(__name__)

MOST_CLIENTS = 32
PATIENCE = 5.0
# Answers are reused for this many times as long as they took, so clients cannot crowd out alarms.
REST = 20


class Website(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = 64

    def __init__(self, address: tuple[str, int], bell: Bell) -> None:
        self.address, self._bell = address, bell
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, Handler)
        except (OSError, OverflowError, TypeError) as error:
            raise InputError(
                "[http] cannot listen on {}:{}: ".format(*address) + str(error)
            ) from None
        self._questions: SimpleQueue[tuple[str, Future[Payload]]] = SimpleQueue()
        self._answers: dict[str, tuple[float, Payload]] = {}
        self._clients: list[socket.socket] = []
        self._thread = threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True)
        self._thread.start()
        log.info("the page is at http://%s:%d/", *address)

    def process_request(self, request: Any, client_address: Any) -> None:
        # The longest-waiting client makes way, so idle ones cannot lock the others out.
        self._clients = [one for one in self._clients if one.fileno() >= 0] + [request]
        if len(self._clients) > MOST_CLIENTS:
            with suppress(OSError):
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
        super().process_request(request, client_address)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.warning("a web request failed", exc_info=True, extra={"kind": "web"})

    def ask(self, subject: str) -> Payload:
        fresh_until, known = self._answers.get(subject, (0.0, {}))
        if time.monotonic() < fresh_until:
            return known
        answer: Future[Payload] = Future()
        self._questions.put((subject, answer))
        self._bell.ring()
        return answer.result(PATIENCE)

    def answer(self, pipeline: Pipeline, status: Callable[[], Payload]) -> None:
        if not self._thread.is_alive():
            raise RuntimeError("the web server's thread has died")
        for _ in range(self._questions.qsize()):
            subject, answer = self._questions.get()
            if (start := time.monotonic()) >= self._answers.get(subject, (0.0,))[0]:
                content = status() if subject == "status" else live_view(pipeline, status)
                self._answers[subject] = start + REST * (time.monotonic() - start), content
            answer.set_result(self._answers[subject][1])

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    server: Website
    timeout = PATIENCE
    server_version, sys_version = "edgeisvd", ""

    def handle(self) -> None:
        with suppress(OSError):
            super().handle()

    def do_GET(self) -> None:
        try:
            code, kind, body = self._content(self.path.partition("?")[0])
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

    def _content(self, path: str) -> tuple[int, str, bytes]:
        if path == "/":
            return 200, "text/html", page(self.server.ask("view"), live=True).encode()
        if path == "/view.json":
            return 200, "application/json", msgspec.json.encode(self.server.ask("view"))
        if path == "/metrics":
            return 200, "text/plain; version=0.0.4", exposition(self.server.ask("status"))
        if path == "/healthz":
            status = self.server.ask("status")
            health = {"online": status["online"], "storage_ok": status["storage"]["ok"]}
            return (
                200 if all(health.values()) else 503,
                "application/json",
                msgspec.json.encode(health),
            )
        return 404, "text/plain", b"not found\n"

    def log_message(self, format: str, *args: Any) -> None:
        """No line for each request: it would wear the SD card."""
