"""Answers the web server's routes with data from the main loop."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

import msgspec

from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.http.metrics import exposition
from edgeisvd.outputs.http.server import PATIENCE, Response, Server
from edgeisvd.report.page import page
from edgeisvd.report.view import PageView, live_view

T = TypeVar("T")

# Answers are reused for this many times as long as they took, so clients cannot crowd out alarms.
REST = 20


class HttpOutput(Output):
    """The server's threads talk to the clients, and ask the main loop only for data."""

    def __init__(self, context: Context, host: str, port: int) -> None:
        self._context = context
        self._questions: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._answers: dict[Callable[[], Any], tuple[float, Any]] = {}  # with their expiry
        self._server = Server((host, port), self._respond)

    def _respond(self, path: str) -> Response:
        if path == "/":
            return Response(200, "text/html", page(self._ask(self._view)).encode())
        if path == "/view.json":
            return Response(200, "application/json", msgspec.json.encode(self._ask(self._view)))
        if path == "/metrics":
            metrics = exposition(self._ask(self._context.status))
            return Response(200, "text/plain; version=0.0.4", metrics)
        if path == "/healthz":
            status = self._ask(self._context.status)
            health = {"online": status.online, "storage_ok": status.storage.ok}
            code = 200 if all(health.values()) else 503
            return Response(code, "application/json", msgspec.json.encode(health))
        return Response(404, "text/plain", b"not found\n")

    def _view(self) -> PageView:
        return live_view(self._context.engine(), self._context.status())

    def _ask(self, read: Callable[[], T]) -> T:
        """Have the main loop call `read`, unless its last answer is still fresh."""
        answer: Future[T] = Future()
        if time.monotonic() < self._answers.get(read, (0.0,))[0]:
            answer.set_result(self._answers[read][1])
        else:
            self._questions.put((read, answer))
            self._context.wakeup.set()
        return answer.result(PATIENCE)

    def poll(self) -> None:
        if not self._server.is_alive:
            raise RuntimeError("the web server's thread has died")
        for _ in range(self._questions.qsize()):
            read, answer = self._questions.get()
            if (start := time.monotonic()) >= self._answers.get(read, (0.0,))[0]:
                content = read()
                self._answers[read] = start + REST * (time.monotonic() - start), content
            answer.set_result(self._answers[read][1])

    def close(self) -> None:
        self._server.close()
