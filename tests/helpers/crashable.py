"""The durable engine on real files, with a subscriber that takes each event from the outbox."""

import json

from edgeisvd.config.loaded import load_with_models
from edgeisvd.engine.state.reconfiguring import reconfigured
from edgeisvd.storage.durable import DurableEngine
from helpers import plant
from helpers.offline import Offline


class Crashable(Offline):
    def __init__(self, config):
        self.config, self.heard = config, []
        self.now, self.wall, self.sent = 0.0, float(plant.START), 0
        self._start()

    @property
    def engine(self):
        return self.durable.engine

    def _start(self):
        self.durable = DurableEngine(load_with_models(self.config), ["broker"])
        self.deliver()

    def deliver(self):
        self.durable.commit()
        self.durable.save_evidence()
        while event := self.durable.outbox.next_for("broker"):
            self.heard.append(json.loads(event.payload))
            self.durable.outbox.mark_delivered("broker", event)

    def take(self, arrival):
        self.engine.results.replies.clear()
        self.durable.take(arrival)
        self.deliver()

    def crash(self):
        self.durable.close()
        self._start()

    def reload(self):
        self.engine.results.replies.clear()
        new = reconfigured(self.engine, load_with_models(self.config), self.wall)
        self.durable.switch_to(new, ["broker"])
        self.deliver()
        return new.losses
