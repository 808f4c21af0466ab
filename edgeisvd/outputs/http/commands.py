"""Takes the page's commands, and hands them to the engine as if they had come over MQTT."""

import hmac
import logging
import math
import threading
import time
from concurrent.futures import Future
from pathlib import Path
from queue import SimpleQueue

import msgspec

from edgeisvd.config.page_secret import read_secret
from edgeisvd.engine.messages import Reply
from edgeisvd.errors import InputError
from edgeisvd.outputs.base import Context
from edgeisvd.outputs.http.server import PATIENCE, Post, Response

log = logging.getLogger(__name__)

MOST_COMMANDS, COMMAND_PAUSE = 30, 1.0  # at once, and then seconds for each; each syncs the disk
MOST_GUESSES, GUESS_PAUSE = 10, 10.0  # likewise, of wrong secrets from one address
MOST_ADDRESSES = 1000  # whose wrong secrets are remembered


def refusal(code: int, error: str, wait: float = 0.0) -> Response:
    headers = [("Retry-After", str(math.ceil(wait)))] if wait else []
    headers += [("WWW-Authenticate", "Bearer")] * (code == 401)
    body = msgspec.json.encode({"ok": False, "error": error})
    return Response(code, "application/json", body, tuple(headers))


class Allowance:
    """So many uses at once, and then one after each pause."""

    def __init__(self, most: int, pause: float) -> None:
        self._most, self._pause, self._full_at = most, pause, 0.0

    def wait(self) -> float:
        """The seconds until the next use is allowed."""
        return max(self._full_at - time.monotonic() - (self._most - 1) * self._pause, 0.0)

    def use(self) -> None:
        self._full_at = max(self._full_at, time.monotonic()) + self._pause


class PageCommands:
    """A client's thread calls `post`, and the main loop calls the rest.

    The secret comes in a header and never in a cookie, so no browser adds it to a request that
    another site has made.
    """

    def __init__(self, context: Context, secret_file: Path | None) -> None:
        self._context, self._secret_file = context, secret_file
        self._secret = self.problem = ""
        self._lock = threading.Lock()
        self._allowance = Allowance(MOST_COMMANDS, COMMAND_PAUSE)
        self._guesses: dict[str, Allowance] = {}  # by address
        self._waiting: SimpleQueue[tuple[str, bytes, Future[Reply | None]]] = SimpleQueue()
        self._unconfirmed: list[tuple[Future[Reply | None], Reply | None]] = []

    def read_secret(self) -> None:
        """A secret that cannot be read stops the commands, and nothing else."""
        try:
            self._secret = read_secret(self._secret_file) if self._secret_file else ""
            self.problem = ""
        except InputError as error:
            self._secret, self.problem = "", f"the page is read-only: {error}"
            log.error("%s", self.problem)

    def offer(self) -> dict[str, object]:
        settings = self._context.engine().config.agent
        commands = settings.commands if self._secret else ()
        return {"commands": commands, "max_shelve": settings.max_shelve}

    def post(self, monitor: str, request: Post) -> Response:
        with self._lock:
            if refused := self._refusal_of(request):
                return refused
        answer: Future[Reply | None] = Future()
        self._waiting.put((monitor, request.body, answer))
        self._context.wakeup.set()
        try:
            reply = answer.result(PATIENCE)
        except TimeoutError:
            if answer.cancel():
                return refusal(503, "The agent is too busy, and has not carried this out.")
            return refusal(504, "The agent has taken this, but has not yet stored it.")
        if reply is None:
            return refusal(404, "The agent has no such monitor.")
        return Response(200 if reply.ok else 409, "application/json", msgspec.json.encode(reply))

    def _refusal_of(self, request: Post) -> Response | None:
        if not (secret := self._secret):  # a reload may change it at any moment
            return refusal(403, "The page is read-only, since it has no usable [http] secret_file.")
        # Before the count of wrong secrets, or another site could lock its visitor out.
        if request.is_cross_site:
            return refusal(403, "Commands are taken only from the agent's own page.")
        if request.content_type != "application/json" or not request.body:
            return refusal(415, "Send the command as application/json.")
        guesses = self._guesses.get(request.address) or Allowance(MOST_GUESSES, GUESS_PAUSE)
        if wait := guesses.wait():
            return refusal(429, "There were too many wrong secrets; wait a moment.", wait)
        if not hmac.compare_digest(request.secret.encode(), secret.encode()):
            guesses.use()
            self._guesses[request.address] = guesses
            if len(self._guesses) > MOST_ADDRESSES:
                del self._guesses[next(iter(self._guesses))]
            problem = "refused a command from %s, which had the wrong secret"
            log.warning(problem, request.address, extra={"kind": "wrong secret"})
            return refusal(401, "The secret is wrong.")
        if wait := self._allowance.wait():
            return refusal(429, "There were too many commands; wait a moment.", wait)
        self._allowance.use()
        return None

    def carry_out(self) -> None:
        for _ in range(self._waiting.qsize()):
            monitor, payload, answer = self._waiting.get()
            if not answer.set_running_or_notify_cancel():
                continue
            engine, reply = self._context.engine(), None
            if monitor in engine.monitors:
                self._context.command(monitor, payload)
                reply = engine.results.replies[-1]
            self._unconfirmed.append((answer, reply))

    @property
    def has_unconfirmed(self) -> bool:
        return bool(self._unconfirmed)

    def confirm(self) -> None:
        """Call it once the commands are stored."""
        while self._unconfirmed:
            answer, reply = self._unconfirmed.pop()
            answer.set_result(reply)
