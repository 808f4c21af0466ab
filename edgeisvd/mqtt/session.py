"""A short visit to the broker, for the commands that run in a terminal."""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Self

from edgeisvd._text import listing
from edgeisvd.config.tables import Broker, Login
from edgeisvd.errors import InputError
from edgeisvd.mqtt.access import BrokerAccess, why_not_connected
from edgeisvd.mqtt.client import SHORT_KEEPALIVE, Client
from edgeisvd.mqtt.limits import Publication
from edgeisvd.mqtt.packets import Message, Reason
from edgeisvd.mqtt.probes import SharedSession, refuse_shared_session

PATIENCE = 10.0


class BrokerError(ConnectionError):
    """The broker cannot be reached, or refuses."""


class Session:
    """Works in the caller's thread. It has an id of its own, so no agent is disturbed.

    login: that of `[tools]`. Without it the broker's table gives the login, which is the agent's.
    """

    def __init__(
        self, broker: Broker, filters: Sequence[str] = (), login: Login | None = None
    ) -> None:
        self._broker, self._filters = broker.with_login(login), list(filters)
        self._borrows_login = broker.has_login and self._broker.user == broker.user
        self._inbox: deque[Message] = deque()

    def _on_problem(self, _cause: str, _topic: str, text: str) -> None:
        raise BrokerError(f"the broker at {self._broker} {text}")

    def __enter__(self) -> Self:
        access, client_id = BrokerAccess(self._broker), f"edgeisvd-tool-{secrets.token_hex(4)}"
        try:
            if self._borrows_login:
                refuse_shared_session(access, [client_id], "tools")
            self._connect(access, client_id)
            if self._client.keepalive_may_be_too_long:
                self._connect(access.changed(keepalive=SHORT_KEEPALIVE), client_id)
        except SharedSession as error:
            raise InputError(f"the broker at {self._broker}: {error}") from None
        except OSError as error:
            why = why_not_connected(error, self._broker)
            raise BrokerError(f"cannot connect to the broker at {self._broker}: {why}") from None
        self._wait_until(lambda: self._client.is_up)
        self.subscribe(self._filters)
        return self

    def _connect(self, access: BrokerAccess, client_id: str) -> None:
        self._client = Client(access, client_id, self._on_problem)
        self._client.connect()
        self._client.wait_for_answer(PATIENCE)

    def subscribe(self, filters: Sequence[str], may_be_refused: bool = False) -> None:
        answers: list[dict[str, Reason]] = []
        self._client.subscribe(dict.fromkeys(filters, 1), "", answers.append)
        self._wait_until(lambda: bool(answers))
        refused = [f"{f} ({why})" for f, why in answers[0].items() if why.is_failure]
        if refused and not may_be_refused:
            self._on_problem("refused", "", f"refuses {listing(refused)}")

    def unsubscribe(self, filters: Sequence[str]) -> None:
        self._client.unsubscribe(list(filters))

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None:
            self._wait_until(self._all_is_sent)
        self._client.close()

    def _all_is_sent(self) -> bool:
        self._client.write()
        transport = self._client.transport
        return not self._client.unconfirmed and not (transport and transport.has_unsent)

    def _turn(self, seconds: float) -> None:
        client = self._client
        client.wait(max(seconds, 0.0))
        self._inbox += client.received()
        if not client.transport:
            may_be_limit = client.was_accepted and self._broker.protocol != "5"
            hint = '; with protocol = "5" a broker says why, and states its limits' * may_be_limit
            raise BrokerError(f"the broker at {self._broker}: {client.trouble}{hint}")

    def _wait_until(self, done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not done():
            if time.monotonic() > deadline:
                raise BrokerError(f"the broker at {self._broker} does not answer")
            self._turn(0.5)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self._client.publish(Publication(topic, payload, 1, retain))
        self._client.write()
        self._wait_until(lambda: self._client.has_room)

    def messages(self, seconds: float) -> Iterator[Message]:
        """Yield what arrives within the time, keeping the connection alive meanwhile."""
        deadline = time.monotonic() + seconds
        while True:
            while self._inbox:
                yield self._inbox.popleft()
            if (left := deadline - time.monotonic()) <= 0:
                return
            self._turn(min(left, 0.5))

    def pause(self, seconds: float) -> None:
        for _ in self.messages(seconds):
            pass
