"""The one interface of all outputs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from edgeisvd._background import Wakeup
from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.results import Results
from edgeisvd.engine.scorer import Point
from edgeisvd.engine.status import Status
from edgeisvd.mqtt.connection import Connection
from edgeisvd.storage.outbox import Outbox


@dataclass(frozen=True)
class Context:
    """What the daemon lends to an output.

    `loaded` and `brokers` are those of the time at which it is opened; the functions give the
    present.
    """

    loaded: LoadedConfig
    brokers: Mapping[str, Connection]  # "broker", and "upstream" if there is one
    outbox: Outbox
    wakeup: Wakeup
    engine: Callable[[], Engine]  # to read only
    status: Callable[[], Status]
    had_fault_alarm: Callable[[str], bool]  # so that a broker may still retain its state
    is_subscribing: Callable[[], bool]
    command: Callable[[str, bytes], None]  # as if on that monitor's cmd topic


class Output:
    """Tells someone what the engine has found. The main loop calls it, so no method may block."""

    connections: Sequence[Connection] = ()  # of its own, for the main loop to drive
    problem = ""  # why it is out of order

    def refresh(self, removed: Collection[str]) -> None:
        """The config was loaded: tell every monitor's state, and withdraw the removed ones."""

    def poll(self) -> None:
        """Take what has come from outside."""

    def send_points(self, points: list[tuple[str, Point]]) -> None:
        """New scores, before their inputs are stored: a crash may repeat one, but skips none."""

    def send(self, results: Results, status_changed: bool) -> None:
        """Called on every turn of the loop, once all is stored. The events are in the outbox."""

    def close(self) -> None:
        """The agent stops, or the config no longer wants this output as it is."""
