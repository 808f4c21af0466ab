"""The agent's pipeline without a broker, on a clock that the test sets."""

import json

import msgpack

from edgeisvd.config.loaded import load_plan
from edgeisvd.engine.engine import Input, Pipeline
from helpers import plant


class Offline:
    def __init__(self, config):
        self.plan = load_plan(config)
        self.pipeline = Pipeline(self.plan)
        self.now, self.wall, self.sent = 0.0, float(plant.START), 0

    @property
    def out(self):
        return self.pipeline.out

    @property
    def watch(self):
        return self.pipeline.watches["pump"]

    @property
    def scores(self):
        return {point.subgroup: point.score for _, point in self.out.points}

    def publish(self, topic, payload, **flags):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.pipeline.take(Input(self.now, self.wall, topic, payload, **flags))

    def send(self, x, y):
        for message in plant.messages(x, y, self.sent):
            self.publish(*message)
        self.sent += len(x)

    def wait(self, seconds):
        self.now, self.wall = self.now + seconds, self.wall + seconds
        self.pipeline.take(Input(self.now, self.wall))

    def command(self, command, **fields):
        self.publish("edgeisvd/gw1/pump/cmd", {"command": command} | fields)
        return self.out.replies[-1]

    def restart(self):
        old = self.out
        state = msgpack.unpackb(msgpack.packb(self.pipeline.snapshot()))
        self.pipeline = Pipeline.restored(self.plan, state, [], self.wall)
        self.out.points[:0], self.out.events[:0] = old.points, old.events
