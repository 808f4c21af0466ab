"""The main loop. One thread owns all state; any error in it, or in a helper, ends the process."""

import logging
import select
import signal
import time
from collections import Counter
from pathlib import Path
from typing import Any

from edgeisvd import __version__
from edgeisvd._background import Wakeup
from edgeisvd.agent import systemd
from edgeisvd.agent.fits import BackgroundFits
from edgeisvd.agent.memory import release_free_memory
from edgeisvd.agent.retained_alarms import RetainedAlarms
from edgeisvd.agent.setup import Setup
from edgeisvd.config.checks import idle_keys
from edgeisvd.config.shard import Shard
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.reconfiguring import successor_of, take_over
from edgeisvd.engine.status import Status
from edgeisvd.errors import InputError
from edgeisvd.mqtt.connection import Connection
from edgeisvd.mqtt.limits import Publication
from edgeisvd.mqtt.subscriber import NOTHING_DELIVERED, Subscriber
from edgeisvd.outputs.base import Context, Output
from edgeisvd.outputs.catalogue import Wanted
from edgeisvd.storage.durable import DurableEngine

log = logging.getLogger(__name__)

TICK = 0.25
RELEASE_EVERY = 2.0  # seconds

Brokers = dict[str, Connection]
Outputs = list[tuple[Wanted, Output]]


class Daemon:
    """Joins the subscriber, the durable engine and the outputs, and runs them until SIGTERM."""

    def __init__(self, path: Path, shard: Shard) -> None:
        self._path, self._shard, self._wakeup = path, shard, Wakeup()
        self._stopping = self._reloading = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        setup = Setup.read(path, shard, with_stand_ins=True)
        self._durable = DurableEngine(setup.loaded, setup.event_readers)
        self._fits = BackgroundFits(self._durable, self._wakeup)
        self._started, self._config_problem = time.monotonic(), "; ".join(setup.stand_ins)
        for problem in setup.stand_ins:
            log.error("%s", problem)
        self._told_health: object = None
        self._brokers: Brokers = {}
        self._outputs: Outputs = []
        self._use(*self._open(setup))
        self._retained_alarms = RetainedAlarms(self._brokers["broker"], self._durable)

    def _on_signal(self, number: int, _frame: object) -> None:
        self._reloading |= number == signal.SIGHUP
        self._stopping |= number != signal.SIGHUP
        self._wakeup.set()

    def _open(self, setup: Setup) -> tuple[Brokers, Outputs]:
        """Keep each connection and output whose settings are unchanged, and make the others."""
        config, durable, brokers = setup.loaded.config, self._durable, {}
        will = Publication(self._shard.status_topic(config), b'{"online":false}', retain=True)
        for name, access in setup.brokers.items():
            if name in self._brokers and self._brokers[name].access == access:
                brokers[name] = self._brokers[name]
            else:
                client_id = access.broker.client_id or f"edgeisvd-{config.agent.id}"
                client_id += self._shard.suffix
                persistent = name == "broker"
                brokers[name] = Connection(
                    access, client_id, self._wakeup, lambda: will, persistent
                )
        context = Context(
            loaded=setup.loaded,
            brokers=brokers,
            outbox=durable.outbox,
            wakeup=self._wakeup,
            engine=lambda: durable.engine,
            status=self._status,
            had_fault_alarm=lambda monitor: monitor in durable.left_on_brokers.fault_alarms,
            is_subscribing=lambda: self._subscriber.is_subscribing,
            command=lambda monitor, payload: durable.take(
                Input(durable.now(), time.time(), f"{config.prefix}{monitor}/cmd", payload)
            ),
        )
        outputs = []
        for wanted in setup.outputs:
            kept = next((output for old, output in self._outputs if old == wanted), None)
            outputs.append((wanted, kept or wanted.open(context)))
        return brokers, outputs

    def _close_all_but(self, brokers: Brokers, outputs: Outputs) -> None:
        for wanted, output in self._outputs:
            if (wanted, output) not in outputs:
                output.close()
        for name, connection in self._brokers.items():
            if connection is not brokers.get(name):
                connection.close()

    def _use(self, brokers: Brokers, outputs: Outputs) -> None:
        engine, left = self._durable.engine, self._durable.left_on_brokers
        self._brokers, self._outputs = brokers, outputs
        self._received_before = {
            name: subsystem.received for name, subsystem in engine.router.status().items()
        }
        for problem in idle_keys(engine.config):
            log.warning("%s", problem)
        self._subscriber: Subscriber = Subscriber(
            brokers["broker"], engine.router.filters, left.filters, f"{engine.config.prefix}+/cmd"
        )
        # A monitor that has moved to another shard is that agent's to speak for.
        removed = [name for name in left.monitors if name not in engine.config.monitor]
        for _, output in outputs:
            output.refresh(removed)

    @property
    def _connections(self) -> list[Connection]:
        return [*self._brokers.values(), *(c for _, o in self._outputs for c in o.connections)]

    def run(self) -> None:
        monitors = len(self._durable.engine.monitors)
        log.info("edgeisvd %s is watching %d monitors", __version__, monitors)
        systemd.notify("READY=1")
        next_tick = next_watchdog = next_release = 0.0
        while not self._stopping:
            self._take_in()
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + TICK
                self._tick()
                if now >= next_watchdog:
                    next_watchdog = now + systemd.watchdog_interval()
                    systemd.notify("WATCHDOG=1")
                if now >= next_release:
                    next_release = now + RELEASE_EVERY
                    release_free_memory()
            self._pass_on()
            if self._reloading and not self._retained_alarms.is_waiting:
                self._reload()
            if self._wait(next_tick - time.monotonic()):
                next_tick = 0.0
        self._stop()

    def _wait(self, seconds: float) -> bool:
        """Read what arrives within the time. Return whether the wakeup was set."""
        by_transport = {
            connection.transport: connection
            for connection in self._connections
            if connection.transport
        }
        buffered = [transport for transport in by_transport if transport.has_buffered_input]
        watched: list[Any] = [self._wakeup.socket, *by_transport]
        readable, _, _ = select.select(
            watched,
            [transport for transport in by_transport if transport.has_unsent],
            [],
            0 if buffered else max(seconds, 0),
        )
        for transport, connection in by_transport.items():
            if transport in readable or transport in buffered:
                connection.read()
        if woken := self._wakeup.socket in readable:
            self._wakeup.clear()
        return woken

    def _take_in(self) -> None:
        durable, reading = self._durable, self._retained_alarms
        messages = [] if reading.is_done else reading.messages()
        if reading.is_waiting:
            return
        for message in messages + self._subscriber.messages():
            durable.take(Input(durable.now(), time.time(), *message))
        for _, output in self._outputs:
            output.poll()

    def _tick(self) -> None:
        for connection in self._connections:
            connection.maintain()
        self._durable.tick(self._subscriber.caught_up and self._retained_alarms.is_done)
        self._fits.maintain()
        self._durable.maintain()
        if self._received_before and self._subscriber.caught_up:
            self._name_silent_subsystems()

    def _name_silent_subsystems(self) -> None:
        engine = self._durable.engine
        stale = [m.intake.sides for m in engine.monitors.values() if m.condition.name == "stale"]
        for name in {side for sides in stale for side in sides} & self._received_before.keys():
            if self._received_before.pop(name) == engine.router.status()[name].received:
                log.warning("no message has come for the subsystem %s; %s", name, NOTHING_DELIVERED)

    def _pass_on(self) -> None:
        if self._retained_alarms.is_waiting:
            return
        results, subscriber = self._durable.engine.results, self._subscriber
        if results.points:
            for _, output in self._outputs:
                output.send_points(results.points)
        self._durable.commit()
        subscriber.acknowledge()
        for topic in results.rebirths:
            from edgeisvd.ingest.sparkplug.wire import rebirth_request

            self._brokers["broker"].publish(Publication(topic, rebirth_request(time.time()), 0))
        for level, text, kind in results.log_lines:
            log.log(level, "%s", text, extra={"kind": kind})
        failing = bool(self._durable.health.failures)
        problems = [output.problem for _, output in self._outputs]
        health = subscriber.online, subscriber.refused, failing, self._config_problem, problems
        for _, output in self._outputs:
            output.send(results, health != self._told_health)
        self._told_health = health
        results.clear_all_but_events()
        for connection in self._connections:
            connection.write()
        self._durable.save_evidence()

    def _reload(self) -> None:
        self._reloading = False
        old = self._durable.engine
        try:
            setup = Setup.read(self._path, self._shard)
            before, after = old.config.agent, setup.loaded.config.agent
            if (after.id, after.state_dir) != (before.id, before.state_dir):
                raise InputError("a new id or state_dir needs a restart")
            successor = successor_of(old, setup.loaded)
            opened = self._open(setup)
        except InputError as error:
            log.error("the old config stays in use: %s", error)
            self._config_problem = str(error)
        else:
            self._close_all_but(*opened)
            new = take_over(successor, old, setup.loaded, time.time())
            self._durable.switch_to(new, setup.event_readers)
            self._use(*opened)
            if not self._retained_alarms.is_done:
                self._retained_alarms = RetainedAlarms(self._brokers["broker"], self._durable)
            self._config_problem = ""
            log.info("reloaded %s", self._path)
        self._wakeup.set()

    def _status(self) -> Status:
        durable, engine = self._durable, self._durable.engine
        return Status(
            online=self._subscriber.online,
            version=__version__,
            time=time.time(),
            uptime=round(time.monotonic() - self._started, 1),
            refused_topics=self._subscriber.refused or [],
            config_problem=self._config_problem or None,
            storage=durable.health.status(),
            outbox=durable.outbox.status(),
            dropped=dict(engine.router.counts),
            subsystems=engine.router.status(),
            monitors={name: monitor.status() for name, monitor in engine.monitors.items()},
            outputs=[output.problem for _, output in self._outputs if output.problem],
            unsent=dict(
                sum((connection.counts for connection in self._connections), Counter[str]())
            ),
        )

    def _stop(self) -> None:
        systemd.notify("STOPPING=1")
        self._take_in()
        self._pass_on()
        self._close_all_but({}, [])
        self._fits.stop()
        self._durable.checkpoint()
        self._durable.close()
        log.info("stopped")
