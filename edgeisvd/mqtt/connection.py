"""One connection to a broker, driven by the main loop and made again for ever.

Every attempt gets a new client. Nothing queued or owed on an old connection can then leak into a
new one, where it would overtake newer state or acknowledge another message.
"""

import logging
import math
import random
import secrets
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future

from edgeisvd._background import Wakeup, in_background
from edgeisvd._text import listing
from edgeisvd.mqtt.access import BrokerAccess, why_not_connected
from edgeisvd.mqtt.client import SHORT_KEEPALIVE, Client
from edgeisvd.mqtt.dotted_topics import DottedTopics
from edgeisvd.mqtt.limits import Confirmed, Limits, Publication
from edgeisvd.mqtt.packets import Message, Reason
from edgeisvd.mqtt.probes import SharedSession, ask_for_limits, refuse_shared_session
from edgeisvd.mqtt.transport import Transport

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 8.0
BRIEF = 2 * LONGEST_PAUSE  # a connection that ends sooner has not worked
CLOSING_PATIENCE = 1.5
# Some brokers close the connection when it subscribes to a forbidden topic. After so many
# connections in a row have ended that way, we do without reading back.
MOST_FAILED_READ_BACKS = 2


def _hint_on_characters(topic: str) -> str:
    hint = f"; also, some brokers (NATS) take no dot or space in a topic such as {topic}"
    return hint if set(topic) & set(". ") else ""


class Connection:
    """Several parts may share one. Each notices a new session by `sessions`, and starts over.

    will: called for each attempt to connect. The will is also published on an orderly close.
    on_attempt: called when a CONNECT packet has gone out.
    login_table: if it borrows the agent's login, the config's table that could give it another.
    """

    def __init__(
        self,
        access: BrokerAccess,
        client_id: str,
        wakeup: Wakeup,
        will: Callable[[], Publication],
        persistent: bool = False,
        on_attempt: Callable[[], None] = lambda: None,
        login_table: str = "",
    ) -> None:
        self.access, self.client_id = access, client_id
        self.up_since: float | None = None
        self.sessions = 0  # how often the broker has accepted us
        self.counts: Counter[str] = Counter()  # of our messages that it did not take as they were
        self.topics = DottedTopics()
        self._wakeup, self._persistent, self._login_table = wakeup, persistent, login_table
        self._trouble = ""  # why it is down
        self._refusals: dict[str, str] = {}  # by topic, until the broker takes a message there
        self._last_problem = ""
        self._shortens_keepalive, self._failed_read_backs = False, 0
        self._make_will, self._on_attempt = will, on_attempt
        self._client: Client | None = None
        self._attempt: Future[Client] | None = None
        self._next_attempt, self._pause = 0.0, FIRST_PAUSE
        self._limits, self._must_ask = Limits(), False
        self._inbox: list[Message] = []

    @property
    def is_up(self) -> bool:
        return self.up_since is not None

    @property
    def transport(self) -> Transport | None:
        return self._client.transport if self._client else None

    @property
    def congested(self) -> bool:
        return (transport := self.transport) is not None and transport.has_unsent

    @property
    def has_room(self) -> bool:
        return self._client is not None and self.up_since is not None and self._client.has_room

    @property
    def problem(self) -> str:
        """Why the broker's subscribers do not get all that they should, if they do not."""
        if self._trouble:
            return f"broker {self.access.broker}: {self._trouble}"
        if not self._refusals:
            return ""
        more = f" (and so on {len(self._refusals) - 1} more topics)" * (len(self._refusals) > 1)
        return f"broker {self.access.broker} {next(iter(self._refusals.values()))}{more}"

    def has_refused(self, topic: str) -> bool:
        return topic in self._refusals

    def warn(self, text: str, kind: str, level: int = logging.WARNING) -> None:
        kind = f"{self.client_id}{self.access.broker}{kind}"
        log.log(level, "broker %s%s", self.access.broker, text, extra={"kind": kind})

    def _on_problem(self, cause: str, topic: str, text: str) -> None:
        self.counts[cause] += 1
        self._last_problem = text
        level = logging.WARNING if cause in ("shortened", "unverified") else logging.ERROR
        self.warn(f" {text}", f"{cause}{topic.partition('/')[0]}{topic.rpartition('/')[2]}", level)

    def maintain(self) -> None:
        if self._client:
            self._client.maintain()
        elif self._attempt is None:
            if time.monotonic() >= self._next_attempt:
                self._will = self._make_will()
                self._attempt = in_background(self._connect, self._wakeup)
        elif self._attempt.done():
            attempt, self._attempt = self._attempt, None
            try:
                self._client = attempt.result()
            except SharedSession as error:  # each further attempt would disconnect the agent
                self._trouble, self._next_attempt = f"{error}, and reload", math.inf
                self.warn(f": {self._trouble}", "shared session", logging.ERROR)
            except OSError as error:
                self._try_later(f"cannot connect: {why_not_connected(error, self.access.broker)}")
            else:
                self._limits, self._must_ask = self._client.limits, False
                self._on_attempt()
        self._notice_change()

    def try_again(self) -> None:
        """Connect soon, even after a fault that stopped all attempts."""
        self._next_attempt = 0.0

    def _connect(self) -> Client:
        access = self.access
        if self._login_table and not self.sessions:
            new_ids = [f"edgeisvd-probe-{secrets.token_hex(4)}" for _ in range(2)]
            refuse_shared_session(access, new_ids, self._login_table)
        client = Client(
            access.changed(keepalive=SHORT_KEEPALIVE) if self._shortens_keepalive else access,
            self.client_id,
            self._on_problem,
            self._persistent,
            ask_for_limits(access, self.client_id) if self._must_ask else self._limits,
            self.topics,
            reads_back=self._failed_read_backs < MOST_FAILED_READ_BACKS,
        )
        client.connect(self._will)
        return client

    def _notice_change(self) -> None:
        if not (client := self._client):
            return
        if not client.transport:
            self._notice_loss(client)
        elif client.was_accepted and self.up_since is None:
            if client.limits.flags_of(self._will) != self._limits.flags_of(self._will):
                client.close()
                client.trouble = "its limits have changed"
                return self._notice_loss(client)
            self.up_since, self.sessions = time.monotonic(), self.sessions + 1
            self._trouble, self._refusals = "", {}
            self.warn(": connected", "", logging.INFO)
            if self._shortens_keepalive:
                text = f" takes a keepalive of {SHORT_KEEPALIVE} s, so that is used; set keepalive"
                self.warn(f"{text} to the broker's max_keepalive or less", "keepalive")
            for text in client.limits.consequences():
                self.warn(f" {text}", text)

    def _notice_loss(self, client: Client) -> None:
        was_brief = self.up_since is None or time.monotonic() - self.up_since < BRIEF
        is_unexplained = client.trouble.startswith("the connection was lost")
        self._limits = client.limits
        self._must_ask = self.access.broker.protocol != "5" and (
            (was_brief and is_unexplained) or client.limits != Limits()
        )
        self._shortens_keepalive |= client.keepalive_may_be_too_long
        if self.is_up and self._failed_read_backs < MOST_FAILED_READ_BACKS:
            has_failed = was_brief and client.unanswered_read_backs
            self._failed_read_backs = self._failed_read_backs + 1 if has_failed else 0
            if self._failed_read_backs == MOST_FAILED_READ_BACKS:
                text = " hangs up when the agent listens to its own topics, so it no longer does"
                self.warn(f"{text}, and cannot notice a message that is discarded", "read back")
        hint = ""
        if was_brief and is_unexplained and self.is_up and self._pause > 2:
            hint = f"; is another client using the id {self.client_id!r}"
            hint += ", or the same login?" if self.access.broker.has_login else "?"
        elif is_unexplained and not self.is_up:
            hint = _hint_on_characters(self._will.topic)
        self._try_later(client.trouble + hint)

    def _try_later(self, problem: str) -> None:
        now = time.monotonic()
        if self.up_since is not None and now - self.up_since > BRIEF:
            self._pause = FIRST_PAUSE
        self._trouble = problem
        self.warn(f": {problem}; trying again", f"{problem[:45]}{problem[-1:]}")
        self._next_attempt = now + self._pause * random.uniform(0.5, 1)
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        self._client = self.up_since = None

    def read(self) -> None:
        if self._client:
            self._client.read()
            self._inbox += self._client.received()
            self._notice_change()

    def received(self) -> list[Message]:
        """Return the messages that were read since the last call."""
        messages, self._inbox = self._inbox, []
        return messages

    def acknowledge(self) -> None:
        """Tell the broker that what has arrived is safe with us."""
        if self._client:
            self._client.acknowledge()

    def write(self) -> None:
        if self._client:
            self._client.write()
            self._notice_change()

    def publish(self, what: Publication, confirmed: Confirmed = None) -> None:
        """`confirmed` marks a message that matters: while it is refused, that is a `problem`."""

        def note(is_taken: bool) -> None:
            if is_taken:
                self._refusals.pop(what.topic, None)
            else:
                self._refusals[what.topic] = self._last_problem
            if confirmed:
                confirmed(is_taken)

        if self._client and self.up_since is not None:
            self._client.publish(what, note if confirmed else None)

    def subscribe(
        self, wanted: dict[str, int], commands: str, answered: Callable[[list[str]], None]
    ) -> None:
        """As `Client.subscribe`, but it logs the answers, and tells of the refused filters."""

        def report(answers: dict[str, Reason]) -> None:
            refused = [pattern for pattern, reason in answers.items() if reason.is_failure]
            if refused:
                reason = answers[refused[0]]
                why = "" if reason.code == 0x80 else f": {reason}"
                text = f" refuses the subscription to {listing(refused)}{why}; check its ACL"
                text += _hint_on_characters(refused[0])
                self.warn(text, "subscription", logging.ERROR)
            if lowered := [
                pattern for pattern, reason in answers.items() if reason.code < wanted[pattern]
            ]:
                text = f" grants only QoS 0 for {listing(lowered)}, so a restart loses messages"
                self.warn(text, "granted")
            answered(refused)

        if self._client:
            self._client.subscribe(wanted, commands, report)

    def unsubscribe(self, filters: list[str]) -> None:
        if self._client:
            self._client.unsubscribe(filters)

    def close(self, with_will: bool = False) -> None:
        """Disconnect in good order. `with_will` asks an MQTT 5 broker to publish the will too."""
        if self._client:
            if self.is_up:
                self.publish(self._will)
            self._client.close(CLOSING_PATIENCE, with_will)
        self._client = self.up_since = None
