"""Answers the web server's routes with data from the main loop."""

import re
import time
from collections.abc import Callable, Collection
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar
from urllib.parse import parse_qs, unquote

import msgspec
from msgspec.structs import replace

from edgeisvd.config.tables import Http
from edgeisvd.engine.results import Results
from edgeisvd.errors import InputError
from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.http.commands import PageCommands
from edgeisvd.outputs.http.metrics import exposition
from edgeisvd.outputs.http.server import PATIENCE, Response, Server
from edgeisvd.report.alarm_view import alarm_view
from edgeisvd.report.evidence_csv import evidence_csv
from edgeisvd.report.page import page
from edgeisvd.report.view import MonitorView, PageView, evidence_view, live_monitor, live_overview
from edgeisvd.storage.evidence import EvidenceFolder, read_evidence

T = TypeVar("T")

# Answers are reused for this many times as long as they took, so clients cannot crowd out alarms.
REST = 20
EVIDENCE_PATH = re.compile(r"/evidence/([^/]+)/([0-9a-f-]+)\.(csv|html|json)")
NOT_FOUND = Response(404, "text/plain", b"not found\n")


class HttpOutput(Output):
    """The server's threads talk to the clients, and ask the main loop only for data."""

    def __init__(self, context: Context, settings: Http) -> None:
        self._context = context
        self._evidence = EvidenceFolder(context.loaded.state_dir)
        self._questions: SimpleQueue[tuple[str, Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._answers: dict[str, tuple[float, Any]] = {}  # by subject, with their expiry
        self._commands = PageCommands(context, settings.secret_file)
        address = settings.host, settings.port
        self._server = Server(address, self._respond, settings.names, self._commands.post)

    def refresh(self, removed: Collection[str]) -> None:
        self._commands.read_secret()
        self.problem = self._commands.problem

    def _respond(self, address: str) -> Response:
        path, _, query = address.partition("?")
        if path == "/":
            return Response(200, "text/html", page(self._view("")).encode())
        if path == "/view.json":
            view = self._view(parse_qs(query).get("monitor", [""])[0])
            return Response(200, "application/json", msgspec.json.encode(view))
        if found := EVIDENCE_PATH.fullmatch(path):
            return self._evidence_of(unquote(found[1]), found[2], found[3])
        if path == "/commands.json":
            return Response(200, "application/json", msgspec.json.encode(self._commands.offer()))
        if path == "/metrics":
            metrics = exposition(self._ask("status", self._context.status))
            return Response(200, "text/plain; version=0.0.4", metrics)
        if path == "/healthz":
            status = self._ask("status", self._context.status)
            health = {"online": status.online, "storage_ok": status.storage.ok}
            code = 200 if all(health.values()) else 503
            return Response(code, "application/json", msgspec.json.encode(health))
        return NOT_FOUND

    def _view(self, name: str) -> PageView:
        engine = self._context.engine
        view = self._ask("overview", lambda: live_overview(engine(), self._context.status()))
        view = replace(view, offer=self._commands.offer())
        names = [line.name for line in view.lines]
        if not (name := name or names[0] * (len(names) == 1)):
            return view
        # A removed monitor's evidence keeps its links.
        monitor = MonitorView(name, ("", ""), [], [], [], [], [])
        if name in names:
            monitor = self._ask(f"monitor {name}", lambda: live_monitor(engine(), name)) or monitor
        return replace(view, monitor=replace(monitor, alarms=self._evidence.alarms(name)))

    def _evidence_of(self, monitor: str, event_id: str, form: str) -> Response:
        if not self._evidence.files(monitor, event_id):
            self._ask("", lambda: None)  # a new alarm's is saved just after its event has gone out
        try:
            evidence = read_evidence(self._evidence.files(monitor, event_id)[0])
        except (IndexError, FileNotFoundError):
            return NOT_FOUND
        except InputError:
            return Response(500, "text/plain", b"the evidence's file is damaged\n")
        if form == "csv":
            return Response(200, "text/csv", evidence_csv(evidence))
        if form == "html":
            return Response(200, "text/html", page(evidence_view(evidence)).encode())
        return Response(200, "application/json", msgspec.json.encode(alarm_view(evidence)))

    def _ask(self, subject: str, read: Callable[[], T]) -> T:
        """Have the main loop call `read`, unless its last answer is still fresh."""
        answer: Future[T] = Future()
        if time.monotonic() < self._answers.get(subject, (0.0,))[0]:
            answer.set_result(self._answers[subject][1])
        else:
            self._questions.put((subject, read, answer))
            self._context.wakeup.set()
        return answer.result(PATIENCE)

    def poll(self) -> None:
        if not self._server.is_alive:
            raise RuntimeError("the web server's thread has died")
        self._commands.carry_out()
        for _ in range(self._questions.qsize()):
            subject, read, answer = self._questions.get()
            if (start := time.monotonic()) >= self._answers.get(subject, (0.0,))[0]:
                content = read()
                self._answers[subject] = start + REST * (time.monotonic() - start), content
            answer.set_result(self._answers[subject][1])

    def send(self, results: Results, status_changed: bool) -> None:
        if self._commands.has_unconfirmed:
            self._answers = {subject: (0.0, old) for subject, (_, old) in self._answers.items()}
            self._commands.confirm()

    def close(self) -> None:
        self._server.close()
