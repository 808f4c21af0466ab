"""The `site` fixture."""

import signal
from functools import cached_property
from itertools import count

from helpers import plant
from helpers.rig import Agent, Broker, Client, until


class Site:
    def __init__(self, folder, stack):
        self.folder, self._stack, self._numbers = folder, stack, count()
        self.sent = 0

    @cached_property
    def broker(self):
        return self.new_broker()

    @cached_property
    def scada(self):
        return self.new_client()

    def new_broker(self, *settings):
        broker = Broker(self.folder / f"broker-{next(self._numbers)}", *settings)
        self._stack.callback(lambda: broker.process.poll() is None and broker.stop())
        return broker

    def new_client(self, *filters, broker=None, **options):
        client = Client((broker or self.broker).port, filters or ["edgeisvd/#"], **options)
        self._stack.callback(client.close)
        return client

    def configure(self, **parts):
        self.config = plant.write_config(self.folder, self.broker.port, **parts)
        return self.config

    def start(self, *arguments, wait=True, **options):
        before = wait and len(self.scada.all("status"))
        agent = Agent(self.config, *arguments, **options)
        self._stack.callback(agent.stop, signal.SIGKILL)

        def online():
            assert agent.process.poll() is None, agent.log
            return "connected" in agent.log and any(
                s["online"] for s in self.scada.all("status")[before:]
            )

        if wait:
            until(online)
        return agent

    def send(self, x, y):
        for message in plant.messages(x, y, self.sent):
            last = self.scada.publish(*message)
        last.wait_for_publish(60)
        self.sent += len(x)

    def scored(self, subgroups, monitor="pump"):
        self.scada.wait(f"{monitor}/chart", lambda point: point["subgroup"] >= subgroups)
        return self.scada.scores(monitor)

    def command(self, **fields):
        fields.setdefault("id", f"request-{next(self._numbers)}")
        before = len(self.scada.all("reply"))
        self.scada.publish("edgeisvd/gw1/pump/cmd", fields)
        return until(lambda: self.scada.all("reply")[before:])[0]
