"""The connection to the plant's broker, which also brings the sensors' messages and commands."""

import logging
import time
from collections.abc import Callable

from paho.mqtt.client import MQTTMessage

from edgeisvd._text import listing
from edgeisvd.engine.engine import Pipeline
from edgeisvd.outputs.mqtt import Publisher

log = logging.getLogger(__name__)

RETRY_PAUSE = 10.0
CATCH_UP = 2.0  # seconds for the broker's backlog to start arriving


class Listener(Publisher):
    deliver: Callable[[str, MQTTMessage], None]
    outdated: frozenset[str] = frozenset()  # filters that the broker's session may still hold
    refused: list[str] | None = None  # None until the broker has answered

    def follow(self, pipeline: Pipeline) -> None:
        super().follow(pipeline)
        self.filters = pipeline.router.filters
        if self.up_since is not None:
            self._subscribe()

    def came_up(self) -> None:
        super().came_up()
        self._subscribe()

    def _subscribe(self) -> None:
        self.refused = None
        self.unsubscribe(sorted(self.outdated.difference(self.filters)))
        self.outdated = frozenset(self.filters)
        # Commands come at QoS 0, so that a broker keeps none for an agent that is away.
        commands = f"{self._prefix}+/cmd"
        self.subscribe([*((one, 1) for one in self.filters), (commands, 0)], commands)

    def subscribed(self, granted: list[bool]) -> None:
        self.refused = [one for one, ok in zip(self.filters, granted, strict=False) if not ok]
        self._next_try = time.monotonic() + RETRY_PAUSE
        self.status_changed()
        if self.refused:
            problem = "broker %s refuses the subscription to %s; check its ACL"
            log.error(problem, self.access.broker, listing(self.refused), extra={"kind": "refused"})

    def maintain(self) -> None:
        super().maintain()
        if self.up_since is not None and self.refused and time.monotonic() >= self._next_try:
            self._subscribe()

    def received(self, topic: str, message: MQTTMessage) -> None:
        self.deliver(topic, message)

    def _is_ready(self) -> bool:
        return self.refused is not None

    @property
    def online(self) -> bool:
        return self.up_since is not None and self.refused == []

    @property
    def caught_up(self) -> bool:
        return self.up_since is not None and time.monotonic() - self.up_since > CATCH_UP
