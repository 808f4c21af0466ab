"""The agent without its edges: messages and time go in, and what to publish comes out.

The same inputs always give the same state and results. Recovery after a crash rests on that.
"""

from typing import Self
from zlib import crc32

import msgspec

from edgeisvd.config.loaded import LoadedConfig, ModelFile, MonitorConfig
from edgeisvd.config.shard import Shard
from edgeisvd.engine.commands import LONGEST_COMMAND, Commands
from edgeisvd.engine.evidence.recent_rows import SharedRows
from edgeisvd.engine.input import condensed
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.engine.results import Input, Results
from edgeisvd.engine.router import Router
from edgeisvd.engine.sampling import keep_within
from edgeisvd.engine.state.snapshots import DropCounts, EngineSnapshot, each_on_demand

DELIVERY_SLOTS = 1024  # more than a broker has in flight


class Engine:
    """All monitors of one config."""

    monitor_type = LiveMonitor

    def __init__(self, loaded: LoadedConfig, now: float = 0.0) -> None:
        self.config, self.now, self.results = loaded.config, now, Results()
        recorders = len(loaded.monitors) if loaded.config.agent.evidence_count else 0
        self.monitors = {
            name: self.monitor_type(one, self.results, now, recorders)
            for name, one in loaded.monitors.items()
        }
        self.router = Router(loaded, self.monitors, self.results)
        self._prefix = loaded.config.prefix
        self._commands = Commands(loaded.config.agent)
        self._deliveries = [0] * DELIVERY_SLOTS

    def take(self, one: Input) -> Input | None:
        """Return what must be kept in order to rebuild this state: the input, or a smaller one.

        A message that only changes counters need not be; `drop_counts` stands for many of them.
        """
        now, wall, topic, payload, packet_id, redelivered, _, listening, is_condensed = one
        self.now = now
        if not topic:
            if payload:
                self.router.set_counts(msgspec.json.decode(payload, type=DropCounts))
                return one
            changes = int(listening and self.router.tick(now))
            changes += sum(each.tick(now, wall, listening) for each in self.monitors.values())
            changes += self._limit_learning()
            return one if changes else None
        kept = condensed.decode(payload) if is_condensed else None
        checksum = kept.checksum if kept else crc32(payload, crc32(topic.encode()))
        if packet_id:
            # A broker sends again what we took but had not acknowledged when we stopped.
            mark = packet_id << 32 | checksum
            if redelivered and self._deliveries[packet_id % DELIVERY_SLOTS] == mark:
                self.router.drop("redelivered")
                return None
            self._deliveries[packet_id % DELIVERY_SLOTS] = mark
        if kept:
            self.router.route_again(one, kept.outcomes)
            return one
        if topic.startswith(self._prefix):
            return one if self._command(one) else None
        if self.router.has_frames and len(payload) > condensed.SHORTEST_CONDENSED:
            return self._route_and_condense(one, checksum)
        return one if self.router.route(one) else None

    def _limit_learning(self) -> bool:
        learners = [monitor.learner for monitor in self.monitors.values() if monitor.learner.rows]
        histories = [(rows, by.wanted(mode)) for by in learners for mode, rows in by.rows.items()]
        return bool(histories) and keep_within(self.config.agent.learning_megabytes, histories)

    def _route_and_condense(self, one: Input, checksum: int) -> Input | None:
        outcomes: list[condensed.Outcome] = []
        if not self.router.route(one, outcomes):
            return None
        if any(outcome.change is None for outcome in outcomes):
            return one
        payload = condensed.encode(condensed.Condensed(checksum, outcomes))
        smaller = Input(
            one.now,
            one.wall,
            one.topic,
            payload,
            one.packet_id,
            one.redelivered,
            one.retained,
            condensed=True,
        )
        return smaller if len(payload) < len(one.payload) else one

    def drop_counts(self) -> Input | None:
        """Return an input that stands for the useless messages since the last call, if any came."""
        counts = self.router.new_drop_counts()
        return Input(self.now, 0.0, payload=msgspec.json.encode(counts)) if counts else None

    def _command(self, one: Input) -> bool:
        name, _, channel = one.topic.removeprefix(self._prefix).partition("/")
        if channel != "cmd" or name not in self.monitors:
            return False
        if one.retained or not one.payload:
            if one.payload:
                self.router.drop("retained_command")
                self.results.log(f"{name}: ignored a retained command", kind="retained command")
            if self.config.broker.protocol == "5" or len(one.payload) > LONGEST_COMMAND:
                return False
            self._commands.note_retained(name, one.payload)
            return True
        reply = self._commands.handle(self.monitors[name], one)
        self.results.replies.append(reply)
        self.results.changed.add(name)
        if not reply.ok:
            self.results.log(f"{name}: refused a command: {reply.error}", kind="refused command")
        return True

    def make_first_evidence(self) -> None:
        """Call it when the new alarms have gone out. Otherwise the next tick makes it."""
        for name in self.results.newly_raised:
            if recorder := self.monitors[name].recorder:
                self.results.evidence += recorder.due(self.now)
        self.results.newly_raised.clear()

    def snapshot(self, with_rows: bool = True) -> EngineSnapshot:
        """`with_rows` adds the recent rows that would be a coming alarm's evidence.

        A monitor's part is taken when it is read, so read it before the engine goes on.
        """
        files = [monitor.model_file for monitor in self.monitors.values()]
        return EngineSnapshot(
            config=self.config,
            models={file.digest: file.content for file in files if file},
            now=self.now,
            router=self.router.snapshot(),
            commands=self._commands.snapshot(),
            deliveries=self._deliveries,
            monitors=each_on_demand(self.monitors, lambda monitor: monitor.snapshot(with_rows)),
        )

    @classmethod
    def restored(cls, state: EngineSnapshot) -> Self:
        """Rebuild the engine as it was, with its own config and models. It takes the state over."""
        files = {key: ModelFile.of(model, "a stored model") for key, model in state.models.items()}
        digests = {name: monitor.model_digest for name, monitor in state.monitors.items()}
        monitors = {
            name: MonitorConfig.of(state.config, name, files[digest] if digest else None)
            for name, digest in digests.items()
        }
        self = cls(LoadedConfig(state.config, Shard(), monitors), state.now)
        self.restore(state)
        return self

    def restore(self, state: EngineSnapshot) -> None:
        """For a new engine that has this state's monitors and models."""
        self.router.restore(state.router)
        self._commands.restore(state.commands)
        self._deliveries = state.deliveries
        shared: SharedRows = {}
        for name, monitor in self.monitors.items():
            monitor.restore(state.monitors[name], state.now, shared)
            for side, names in zip(monitor.intake.sides, monitor.intake.names or [], strict=False):
                self.router.expect(side, names)

    def give_up_monitors(self) -> dict[str, LiveMonitor]:
        """The engine ends, and no longer keeps them in memory."""
        monitors, self.monitors = self.monitors, {}
        self.router.forget_receivers()
        return monitors
