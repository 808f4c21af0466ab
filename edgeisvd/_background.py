"""Work that may block, kept off the one thread that runs the monitors."""

import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


class Bell:
    """Wakes the main loop from another thread or a signal handler."""

    def __init__(self) -> None:
        self.heard, self._rope = socket.socketpair()
        self.heard.setblocking(False)
        self._rope.setblocking(False)

    def ring(self) -> None:
        with suppress(OSError):
            self._rope.send(b"!")

    def hush(self) -> None:
        with suppress(OSError):
            self.heard.recv(4096)


def in_background(job: Callable[[], T], bell: Bell) -> Future[T]:
    """Whatever the job raises comes out of `result()`, so no thread can die unnoticed."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)
        bell.ring()

    threading.Thread(target=work, daemon=True).start()
    return future
