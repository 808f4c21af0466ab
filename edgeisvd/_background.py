"""Work that may block, kept off the one thread that runs the monitors."""

import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


class Wakeup:
    """Ends the main loop's `select` from another thread or a signal handler."""

    def __init__(self) -> None:
        self.socket, self._sender = socket.socketpair()
        self.socket.setblocking(False)
        self._sender.setblocking(False)

    def set(self) -> None:
        with suppress(OSError):
            self._sender.send(b"!")

    def clear(self) -> None:
        with suppress(OSError):
            self.socket.recv(4096)


def in_background(job: Callable[[], T], wakeup: Wakeup) -> Future[T]:
    """Whatever the job raises comes out of `result()`, so no thread can die unnoticed."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(job())
        except BaseException as error:
            future.set_exception(error)
        wakeup.set()

    threading.Thread(target=work, daemon=True).start()
    return future
