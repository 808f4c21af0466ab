"""Keeps an optional output's failure from stopping the monitoring."""

import logging
import time
from collections.abc import Callable, Collection
from contextlib import suppress

from edgeisvd.engine.results import Results
from edgeisvd.engine.scorer import Point
from edgeisvd.errors import InputError
from edgeisvd.outputs.base import Output

log = logging.getLogger(__name__)

RETRY_PAUSE = 5.0


class GuardedOutput(Output):
    """Opens its output when first polled, and again after each failure."""

    def __init__(self, name: str, open_output: Callable[[], Output]) -> None:
        self._name, self._open = name, open_output
        self._output: Output | None = None
        self._removed: Collection[str] = ()
        self._next_try = 0.0

    def _fail(self, error: Exception) -> None:
        is_plain = isinstance(error, InputError)
        self.problem = str(error) if is_plain else f"the output {self._name} failed: {error!r:.200}"
        text, kind = "%s; the monitoring goes on, and it is tried again", {"kind": self._name}
        log.error(text, self.problem, exc_info=not is_plain, extra=kind)
        self.close()
        self._next_try = time.monotonic() + RETRY_PAUSE

    def _call(self, method: str, *arguments: object) -> None:
        if self._output:
            try:
                getattr(self._output, method)(*arguments)
            except Exception as error:
                self._fail(error)

    def refresh(self, removed: Collection[str]) -> None:
        self._removed = removed
        self._call("refresh", removed)

    def poll(self) -> None:
        if not self._output and time.monotonic() >= self._next_try:
            try:
                self._output = self._open()
            except Exception as error:
                return self._fail(error)
            self.connections = self._output.connections
            self.refresh(self._removed)
        self._call("poll")
        if self._output:
            self.problem = self._output.problem

    def send_points(self, points: list[tuple[str, Point]]) -> None:
        self._call("send_points", points)

    def send(self, results: Results, status_changed: bool) -> None:
        self._call("send", results, status_changed)

    def close(self) -> None:
        output, self._output, self.connections = self._output, None, ()
        if output:
            with suppress(Exception):
                output.close()
