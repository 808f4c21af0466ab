"""The agent without its edges: messages and time go in, and what to publish comes out.

The same inputs always give the same state and output. Recovery after a crash rests on that.
"""

import logging
from collections.abc import Iterable
from typing import Any, NamedTuple
from zlib import crc32

from edgeisvd.config.loaded import Plan
from edgeisvd.engine.commands import Desk
from edgeisvd.engine.monitor import Watch
from edgeisvd.engine.results import Output
from edgeisvd.engine.router import Router

DELIVERY_SLOTS = 1024  # more than a broker has in flight


class Input(NamedTuple):
    """A message, or with no topic the passing of time. `now` is monotonic across restarts."""

    now: float
    wall: float
    topic: str = ""
    payload: bytes = b""
    packet_id: int = 0
    redelivered: bool = False
    retained: bool = False
    listening: bool = True


class Pipeline:
    def __init__(self, plan: Plan, now: float = 0.0) -> None:
        self.plan, self.now, self.out = plan, now, Output()
        self.router = Router(plan.subsystems, self.out)
        self.watches = {one.name: Watch(one, self.out, now) for one in plan.monitors}
        self._prefix = plan.config.prefix
        self._desk = Desk(plan.config.agent)
        self._deliveries = [0] * DELIVERY_SLOTS
        self._connect(self.watches.values())

    def _connect(self, watches: Iterable[Watch]) -> None:
        self._running = {watch.name: watch for watch in watches}
        self._readers: dict[str, list[tuple[Watch, int]]] = {n: [] for n in self.router.decoders}
        for watch in self._running.values():
            self._readers[watch.plan.settings.x].append((watch, 0))
            self._readers[watch.plan.settings.y].append((watch, 1))

    def take(self, one: Input) -> bool:
        """Return whether the input must be kept in order to rebuild this state."""
        now, wall, topic, payload, packet_id, redelivered, retained, listening = one
        self.now = now
        if not topic:
            return sum(watch.tick(now, wall, listening) for watch in self._running.values()) > 0
        if packet_id:
            # A broker sends again what we took but had not acknowledged when we stopped.
            mark = packet_id << 32 | crc32(payload, crc32(topic.encode()))
            if redelivered and self._deliveries[packet_id % DELIVERY_SLOTS] == mark:
                self.router.counts["redelivered"] += 1
                return False
            self._deliveries[packet_id % DELIVERY_SLOTS] = mark
        if topic.startswith(self._prefix):
            return self._command(one)
        useful = False
        for name, (samples, problem, gone) in self.router.decode(topic, payload, retained, wall):
            useful = useful or bool(samples) or not problem or problem.cause == "unknown_alias"
            for watch, side in self._readers[name]:
                if gone:
                    watch.intake.gone[side] = True
                for sample in samples:
                    watch.add(side, sample, now)
        return useful

    def _command(self, one: Input) -> bool:
        name, _, channel = one.topic.removeprefix(self._prefix).partition("/")
        if channel != "cmd" or name not in self._running or not one.payload:
            return False
        if one.retained:
            self.router.counts["retained_command"] += 1
            self.out.note(f"{name}: ignored a retained command", kind="retained command")
            return False
        reply = self._desk.handle(self._running[name], one.payload, one.now, one.wall)
        self.out.replies.append(reply)
        self.out.changed.add(name)
        if not reply["ok"]:
            self.out.note(f"{name}: refused a command: {reply['error']}", kind="refused command")
        return True

    def snapshot(self) -> dict[str, Any]:
        return {
            "now": self.now,
            "router": self.router.snapshot(),
            "desk": self._desk.snapshot(),
            "deliveries": self._deliveries,
            "watches": {name: watch.snapshot() for name, watch in self.watches.items()},
        }

    @classmethod
    def restored(
        cls, plan: Plan, state: dict[str, Any], since: Iterable[Input], wall: float
    ) -> "Pipeline":
        """Rebuild from a snapshot and the inputs after it. A changed monitor starts afresh."""
        self = cls(plan, float(state["now"]))
        self.router.restore(state["router"])
        self._desk.restore(state["desk"])
        self._deliveries[:] = map(int, state["deliveries"])
        stored = state["watches"]
        self._connect(w for n, w in self.watches.items() if n in stored and w.restore(stored[n]))
        for one in since:
            self.take(one)
            for spoken in (self.out.points, self.out.replies, self.out.notes, self.out.rebirths):
                spoken.clear()
        for name in self.watches.keys() - self._running.keys():
            watch = self.watches[name]
            watch.intake.heard = [self.now] * 3
            if name in stored:
                self.out.note(
                    f"{name}: its model or config has changed, so its chart starts afresh",
                    logging.INFO,
                )
                watch.alarm.lifecycle.forget_scores()
                if watch.alarm.raised:
                    watch.reset(wall, "Reset by a new model or config")
        self._connect(self.watches.values())
        return self
