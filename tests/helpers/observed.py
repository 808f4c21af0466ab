"""The durable engine on real files, with a local broker, and an upstream one that is away."""

import json
import warnings
from functools import cache
from itertools import count

import msgspec

from edgeisvd import fit
from edgeisvd.agent.setup import Setup
from edgeisvd.engine.alarms.catching_up import alarms_of
from edgeisvd.storage.durable import DurableEngine
from helpers import plant
from helpers.offline import Offline

ACTIVE = ("unacknowledged", "acknowledged")
UPSET = plant.rows((30, 8.0))  # raises the link alarm
UPSET[1][:, 0] += 20  # and the fault alarm


@cache
def model_with_both_alarms():
    with warnings.catch_warnings(action="ignore"):
        x, y = plant.rows((2000, 0), seed=1)
        return fit(x, y, x_names=plant.X_NAMES, y_names=plant.Y_NAMES, period=1)


class Observed(Offline):
    """`heard` has each broker's events in order, and `retained` the local one's states.

    Without `retains`, that broker forgets its states whenever the agent starts.
    """

    def __init__(self, config, retains=False):
        self.config, self.retains, self.setup = config, retains, None
        self.requests = count()
        self.heard, self.retained = {"broker": [], "upstream": []}, {}
        self.now, self.wall, self.sent = 0.0, float(plant.START), 0

    @property
    def engine(self):
        return self.durable.engine

    @property
    def states(self):
        """Of the link alarm and the fault alarm."""
        return [alarm.lifecycle.state for alarm in self.monitor.alarms.values()]

    @property
    def raised(self):
        return [alarm.raised for alarm in self.monitor.alarms.values()]

    def acknowledge(self):
        for event in self.raised:
            self.command("acknowledge", event=event and event.id)

    def start(self):
        self.setup = self.setup or Setup.read(self.config, with_stand_ins=True)
        self.durable = DurableEngine(self.setup.loaded, self.heard)
        if self.retains:
            for channel, state in self.retained.items():
                self.durable.catch_up_with_broker("pump", channel, state)
        self.deliver()
        return self

    def restart(self):
        """As after a kill: SQLite's log stays, which an orderly close would fold into its file."""
        files = [self.config.parent / f"state/outbox.sqlite{end}" for end in ("", "-wal")]
        left = self.unobserved(lambda: {path: path.read_bytes() for path in files if path.exists()})
        self.unobserved(self.durable.close)
        self.unobserved(lambda: [path.write_bytes(content) for path, content in left.items()])
        self.start()

    def unobserved(self, action):
        return action()

    def take(self, arrival):
        self.engine.results.replies.clear()
        self.durable.take(arrival)

    def send(self, x, y):
        super().send(x, y)
        self.deliver()

    def command(self, command, **fields):
        reply = super().command(command, id=str(next(self.requests)), **fields)
        self.deliver()
        return reply

    def deliver(self, reader="broker"):
        self.durable.commit()
        if monitor := self.engine.monitors.get("pump"):
            for channel, alarm in alarms_of(monitor).items():
                self.retained[channel] = msgspec.json.encode(alarm.state(monitor.condition))
        while event := self.durable.outbox.next_for(reader):
            self.heard[reader].append(json.loads(event.payload) | {"channel": event.channel})
            self.durable.outbox.mark_delivered(reader, event)

    def last_heard(self, reader, channel):
        events = [event for event in self.heard[reader] if event["channel"] == channel]
        return events[-1]["state"] if events else "normal"

    def check_the_alarms(self, reader="broker"):
        """An alarm that was raised either still stands or has ended with an event."""
        for channel, alarm in alarms_of(self.monitor).items():
            assert alarm.active or self.last_heard(reader, channel) not in ACTIVE, channel

    def check_the_events(self, excused=()):
        """The upstream broker is back, and gets each event, unless it is counted as dropped."""
        self.deliver("upstream")
        local, upstream = ({event["id"] for event in events} for events in self.heard.values())
        assert len(local - upstream - set(excused)) <= self.durable.outbox.status().dropped
        self.check_the_alarms("upstream")
