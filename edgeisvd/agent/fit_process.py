"""Runs one fit in a child process, so that neither its memory nor its death touches the agent."""

import ctypes
import gc
import logging
import os
import signal
import warnings
from contextlib import suppress
from os import _exit
from pathlib import Path
from typing import NoReturn

from edgeisvd._background import Wakeup, in_background
from edgeisvd.engine.learning import FitJob
from edgeisvd.errors import InputError
from edgeisvd.spc.model import Model, from_bytes, to_bytes

log = logging.getLogger(__name__)

FITTED, REFUSED, OUT_OF_MEMORY = 0, 2, 3  # the child's exit statuses
PR_SET_PDEATHSIG = 1  # Linux's request for a signal when the parent dies


class FitProcess:
    """The child is a fork, and so shares the rows and the loaded libraries with the agent.

    Raises `OSError` if the system has no room for another process.
    """

    def __init__(self, job: FitJob, wakeup: Wakeup) -> None:
        self.job, parent = job, os.getpid()
        reading, writing = os.pipe()
        try:
            with warnings.catch_warnings(action="ignore"):  # it uses no lock of our other threads
                self._pid = os.fork()
        except OSError:
            os.close(reading)
            os.close(writing)
            raise
        if not self._pid:
            _be_the_child(job, writing, parent)
        os.close(writing)

        def read() -> bytes:
            with open(reading, "rb") as pipe:
                return pipe.read()

        self._answer = in_background(read, wakeup)

    @property
    def is_done(self) -> bool:
        return self._answer.done()

    def model(self) -> Model:
        """Raises `InputError` if the fit failed, and `MemoryError` if it was killed or ran out."""
        answer = self._answer.result()
        status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        if status == FITTED:
            return from_bytes(answer, "the learnt model")
        if status in (OUT_OF_MEMORY, -signal.SIGKILL):
            raise MemoryError
        raise InputError(answer.decode(errors="replace") or f"the fit ended with status {status}")

    def stop(self) -> None:
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)


def _be_the_child(job: FitJob, pipe: int, parent: int) -> NoReturn:
    status = 1
    try:
        _let_go_of_the_agent(pipe, parent)
        try:
            answer, ending = to_bytes(job.run()), FITTED
        except MemoryError:
            answer, ending = b"", OUT_OF_MEMORY
        except InputError as error:
            answer, ending = str(error).encode(errors="replace"), REFUSED
        except Exception as error:
            log.exception("the fit failed unexpectedly")
            problem = f"an unexpected error occurred ({type(error).__name__}: {error})"
            answer, ending = problem.encode(errors="replace"), REFUSED
        with open(pipe, "wb") as file:
            file.write(answer)
        status = ending
    finally:
        _exit(status)  # none of the agent's own tidying may run twice


def _let_go_of_the_agent(pipe: int, parent: int) -> None:
    gc.freeze()
    # With a copy of a socket or of the state folder's lock, those would outlive a killed agent.
    os.closerange(3, pipe)
    os.closerange(pipe + 1, os.sysconf("SC_OPEN_MAX"))
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # the agent gets them too, and ends the fit
    if prctl := getattr(ctypes.CDLL(None), "prctl", None):
        prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        _exit(1)
    with suppress(OSError):  # when memory runs out, the kernel ends this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
