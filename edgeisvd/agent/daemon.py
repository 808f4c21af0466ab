"""The main loop. One thread owns all state; any error in it, or in a helper, ends the process."""

import logging
import select
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING

from paho.mqtt.client import MQTTMessage

from edgeisvd import __version__
from edgeisvd._background import Bell
from edgeisvd.agent import systemd
from edgeisvd.agent.fits import Tutor
from edgeisvd.config.loaded import Plan, load_plan
from edgeisvd.config.reading import Shard
from edgeisvd.engine.alarm import Payload
from edgeisvd.engine.engine import Input
from edgeisvd.errors import InputError
from edgeisvd.mqtt.access import Access
from edgeisvd.mqtt.connection import Link, Publication
from edgeisvd.mqtt.subscriber import Listener
from edgeisvd.outputs.mqtt import Publisher
from edgeisvd.storage.durable import Keeper

if TYPE_CHECKING:
    from edgeisvd.outputs.http.server import Website
    from edgeisvd.outputs.sparkplug import EdgeNode

log = logging.getLogger(__name__)

TICK = 0.25


def check_edges(plan: Plan) -> dict[str, Access]:
    """Read the brokers' secrets, and load the extras that the config needs."""
    config = plan.config
    if config.sparkplug or any(one.format == "sparkplug" for one in plan.subsystems.values()):
        import edgeisvd.ingest.sparkplug.wire  # noqa: F401
    brokers = {"broker": config.broker, "upstream": config.upstream}
    return {name: Access(broker) for name, broker in brokers.items() if broker}


class Daemon:
    def __init__(self, path: Path, shard: Shard) -> None:
        self._path, self._shard, self._bell = path, shard, Bell()
        self._stopping = self._reloading = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        plan = load_plan(path, shard)
        access = check_edges(plan)
        self._keeper, self._tutor = Keeper(plan), Tutor(self._bell)
        self._started, self._config_problem = time.monotonic(), ""
        self._publishers: dict[str, Publisher] = {}
        self._node: EdgeNode | None = None
        self._website: Website | None = None
        self._open_website(plan)
        self._open_links(access)

    def _on_signal(self, number: int, _frame: object) -> None:
        self._reloading |= number == signal.SIGHUP
        self._stopping |= number != signal.SIGHUP
        self._bell.ring()

    def _open_website(self, plan: Plan) -> None:
        http, old = plan.config.http, self._website
        address = http and (http.host, http.port + plan.shard.number - 1)
        if address == (old and old.address):
            return
        if address:
            from edgeisvd.outputs.http.server import Website
        self._website = Website(address, self._bell) if address else None
        if old:
            old.close()

    def _open_links(self, access: dict[str, Access]) -> None:
        """Keep each connection whose settings are unchanged, and make the others anew."""
        keeper, notes = self._keeper, self._keeper.notes
        pipeline, config = keeper.pipeline, keeper.pipeline.plan.config
        for name in [
            name for name, one in self._publishers.items() if one.access != access.get(name)
        ]:
            self._publishers.pop(name).close()
        for name in access:
            if name in self._publishers:
                self._publishers[name].follow(pipeline)
            else:
                kind = Listener if name == "broker" else Publisher
                self._publishers[name] = kind(
                    name,
                    access[name],
                    pipeline,
                    keeper.outbox,
                    self._status,
                    self._bell,
                    kind is Listener,
                )
            retired = self._publishers[name].retired | set(notes.get("monitors", []))
            self._publishers[name].retired = retired - config.monitor.keys()
        listener = self._publishers["broker"]
        assert isinstance(listener, Listener)
        self._listener = listener
        listener.deliver = self._deliver
        listener.outdated |= set(notes.get("filters", []))
        notes.update(
            monitors=[*pipeline.watches, *listener.retired],
            filters=sorted(listener.outdated | {*listener.filters}),
        )

        if self._node:
            self._node.close()
            self._node = None
        if config.sparkplug:
            from edgeisvd.outputs.sparkplug import EdgeNode

            self._node = EdgeNode(access[config.sparkplug.broker], keeper, self._bell)
        self._links: list[Link] = [*self._publishers.values(), *filter(None, [self._node])]
        keeper.checkpoint()

    def _deliver(self, topic: str, message: MQTTMessage) -> None:
        self._keeper.take(
            Input(
                self._keeper.now(), time.time(), topic, bytes(message.payload),
                message.mid, message.dup, message.retain,
            )
        )  # fmt: skip

    def run(self) -> None:
        log.info(
            "edgeisvd %s is watching %d monitors", __version__, len(self._keeper.pipeline.watches)
        )
        systemd.notify("READY=1")
        next_tick = next_watchdog = 0.0
        while not self._stopping:
            if (now := time.monotonic()) >= next_tick:
                next_tick = now + TICK
                self._tick()
                if now >= next_watchdog:
                    next_watchdog = now + systemd.watchdog_interval()
                    systemd.notify("WATCHDOG=1")
            self._pass_on()
            if self._reloading:
                self._reload()
            if self._wait(next_tick - time.monotonic()):
                next_tick = 0.0
        self._stop()

    def _tick(self) -> None:
        for link in self._links:
            link.maintain()
        keeper = self._keeper
        storage_was_ok = not keeper.folder.failures
        keeper.tick(self._listener.caught_up)
        if self._tutor.attend(keeper.pipeline):
            keeper.checkpoint()
        keeper.tend()
        if storage_was_ok != (not keeper.folder.failures):
            self._listener.status_changed()
        if self._website:
            self._website.answer(keeper.pipeline, self._status)

    def _wait(self, seconds: float) -> bool:
        """Take in what arrives within the time. Return whether the bell rang."""
        links = [link for link in self._links if link.socket]
        buffered = [link for link in links if link.has_buffered_input]
        readable, _, _ = select.select(
            [self._bell.heard, *(link.socket for link in links)],
            [link.socket for link in links if link.congested],
            [],
            0 if buffered else max(seconds, 0),
        )
        for link in links:
            if link.socket in readable or link in buffered:
                link.read()
        if rang := self._bell.heard in readable:
            self._bell.hush()
        return rang

    def _pass_on(self) -> None:
        out, publishers = self._keeper.pipeline.out, self._publishers.values()
        if out.points:
            # Before the journal, so that a crash in between repeats a point and never skips one.
            for publisher in publishers:
                publisher.send_points(out.points)
                publisher.write()
        self._keeper.commit()
        self._listener.acknowledge()
        for topic in out.rebirths:
            from edgeisvd.ingest.sparkplug.wire import rebirth_request

            self._listener.publish(Publication(topic, rebirth_request(time.time()), 0))
        for level, text, kind in out.notes:
            log.log(level, "%s", text, extra={"kind": kind})
        for publisher in publishers:
            for reply in out.replies:
                publisher.send_reply(reply)
            if out.changed:
                publisher.monitors_changed(out.changed)
            publisher.speak()
        if self._node:
            self._node.speak(out.changed.union(name for name, _ in out.points))
        for spoken in (out.points, out.replies, out.changed, out.rebirths, out.notes):
            spoken.clear()
        for link in self._links:
            link.write()

    def _reload(self) -> None:
        self._reloading = False
        old = self._keeper.pipeline.plan.config.agent
        try:
            plan = load_plan(self._path, self._shard)
            if (plan.config.agent.id, plan.config.agent.state_dir) != (old.id, old.state_dir):
                raise InputError("a new id or state_dir needs a restart")
            access = check_edges(plan)
            pipeline = self._keeper.successor(plan)
            self._open_website(plan)
        except InputError as error:
            log.error("the old config stays in use: %s", error)
            self._config_problem = str(error)
        else:
            self._keeper.switch_to(pipeline)
            self._open_links(access)
            self._config_problem = ""
            log.info("reloaded %s", self._path)
        self._listener.status_changed()
        self._bell.ring()

    def _status(self) -> Payload:
        keeper, pipeline = self._keeper, self._keeper.pipeline
        return {
            "online": self._listener.online,
            "version": __version__,
            "time": time.time(),
            "uptime": round(time.monotonic() - self._started, 1),
            "refused_topics": self._listener.refused or [],
            "config_problem": self._config_problem or None,
            "storage": keeper.folder.status_payload(),
            "outbox": {"waiting": len(keeper.outbox), "dropped": keeper.outbox.dropped},
            "dropped": dict(pipeline.router.counts),
            "subsystems": pipeline.router.status_payload(),
            "monitors": {name: watch.status_payload() for name, watch in pipeline.watches.items()},
        }

    def _stop(self) -> None:
        systemd.notify("STOPPING=1")
        self._pass_on()
        for link in self._links:
            link.close()
        if self._website:
            self._website.close()
        self._keeper.close()
        log.info("stopped")
