"""The engine without a broker, on a clock that the test sets."""

import json

import msgspec

from edgeisvd.config.loaded import load_with_models
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.reconfiguring import reconfigured
from edgeisvd.engine.state.snapshots import copy_of
from helpers import plant


class Offline:
    def __init__(self, config):
        self.config, self.engine = config, Engine(load_with_models(config))
        self.now, self.wall, self.sent = 0.0, float(plant.START), 0

    @property
    def monitor(self):
        return self.engine.monitors["pump"]

    @property
    def alarm(self):
        return self.monitor.alarm_state()

    @property
    def scores(self):
        return {point.subgroup: point.score for _, point in self.engine.results.points}

    @property
    def events(self):
        """As a subscriber would get them."""
        return msgspec.to_builtins(self.engine.results.events)

    @property
    def told(self):
        return [event.event for event in self.engine.results.events]

    @property
    def told_of_links(self):
        return [event.event for event in self.engine.results.events if event.channel == "event"]

    def publish(self, topic, payload, **flags):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.take(Input(self.now, self.wall, topic, payload, **flags))

    def take(self, arrival):
        self.engine.take(arrival)

    def send(self, x, y):
        for message in plant.messages(x, y, self.sent):
            self.publish(*message)
        self.sent += len(x)

    def wait(self, seconds):
        self.now, self.wall = self.now + seconds, self.wall + seconds
        self.take(Input(self.now, self.wall))

    def command(self, command, **fields):
        self.publish("edgeisvd/gw1/pump/cmd", {"command": command} | fields)
        return self.engine.results.replies[-1]

    def restart(self):
        old, self.engine = self.engine.results, Engine.restored(copy_of(self.engine.snapshot()))
        self.engine.results.points[:0], self.engine.results.events[:0] = old.points, old.events

    def reload(self, **parts):
        """Write the config anew, if parts are given, and load it. Return what was lost."""
        if parts:
            plant.write_config(self.config.parent, **{"agent": plant.COMMANDS} | parts)
        points = self.engine.results.points
        self.engine, losses = reconfigured(self.engine, load_with_models(self.config), self.wall)
        self.engine.results.points[:0] = points
        return losses

    def finish_fit(self):
        """A quick stand-in for the result of the fit that is due."""
        self.monitor.adopt(self.monitor.fit_job().mode, plant.other_model(), self.now, self.wall)
