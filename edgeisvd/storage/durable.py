"""Runs the engine durably: nothing leaves it before what caused it is stored.

The rule: whatever happens to the disk, an alarm that was raised either still stands or has ended
with an event, and a queued event is delivered or counted as dropped. So nothing is set aside or
overwritten before its replacement is durable, and a start makes each alarm agree with the last
event that it is known to have had.
"""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress

from edgeisvd._files import read_through
from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.engine.alarms.catching_up import catch_up, events_behind
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.messages import Event, Reply
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.reconfiguring import Reconfigured
from edgeisvd.storage.checkpoints import Checkpoint, Checkpoints
from edgeisvd.storage.evidence import EvidenceFolder
from edgeisvd.storage.health import BadFiles, StorageHealth
from edgeisvd.storage.model_files import save_with_backup
from edgeisvd.storage.outbox import Outbox
from edgeisvd.storage.recovery import recover
from edgeisvd.storage.state_folder import StateFolder

log = logging.getLogger(__name__)

RETRY_PAUSE = 5.0
MOST_UNSAVED = 10  # alarms whose evidence waits in memory for the disk
SHELVED_TICK = 60.0  # seconds between journalled ticks while an alarm is shelved


class DurableEngine:
    """The engine behind its journal, checkpoints and outbox. It also keeps the engine's clock.

    `event_readers` name the outputs that have a cursor in the outbox.
    """

    engine: Engine

    def __init__(self, loaded: LoadedConfig, event_readers: Iterable[str]) -> None:
        self.health, self._folder = StorageHealth(), StateFolder(loaded.state_dir)
        self._checkpoints = Checkpoints(self._folder, self.health)
        self.outbox = Outbox(loaded.state_dir, self.health)
        self._evidence = EvidenceFolder(loaded.state_dir)
        self._shard, self._readers = loaded.shard, [*event_readers]
        self._next_sync = self._next_retry = self._last_kept = 0.0
        # The events that are made while some stored file cannot be read.
        self._meanwhile: list[Event] = []
        self._recover(loaded)
        found_nothing = not (self._had_a_checkpoint or self._bad)
        self.checkpoint()
        self.is_first_run = found_nothing and not self.health.failures

    def _recover(self, loaded: LoadedConfig) -> None:
        """Take the best of all that is stored. It writes no state, and sets nothing aside."""
        self._bad, wall = BadFiles(), time.time()
        found = recover(loaded, wall, self._bad)
        self._checkpoints.sound, self.left_on_brokers = found.generation, found.left_on_brokers
        self._had_a_checkpoint = bool(found.generation)
        checkpointed = self.outbox.load(
            found.outbox, found.remembered, found.engine.results.events, self._readers, self._bad
        )
        self._bad.report()
        # The agent's clock goes on from where it stopped, whatever the wall clock does.
        self._clock_offset = found.engine.now - time.monotonic()
        self._use(Reconfigured(found.engine, found.losses))
        if self._meanwhile:
            self.outbox.add(self.outbox.unknown(self._meanwhile), [])
        for events in self.outbox.latest_events(after=checkpointed):
            catch_up(self.engine, events, wall)
        self.engine.results.changed.update(self.engine.monitors)

    def _recover_if_readable_again(self) -> None:
        """What the disk withheld at the start must not be replaced by the little that we have."""
        for path in self._bad.unreadable:
            with suppress(OSError):
                read_through(path)
                break
        else:
            return
        log.info("%s can be read again; going on from the stored state", path)
        monitors = {name: monitor.config for name, monitor in self.engine.monitors.items()}
        replies = self.engine.results.replies
        self._recover(LoadedConfig(self.engine.config, self._shard, monitors))
        self.engine.results.replies += replies
        self._commit([])

    def switch_to(self, new: Reconfigured, event_readers: Iterable[str]) -> None:
        """Go on under a new config."""
        self._readers = [*event_readers]
        self._use(new)
        self.checkpoint()

    def _use(self, new: Reconfigured) -> None:
        self.engine = engine = new.engine
        for loss in new.losses:
            log.warning("%s", loss)
        self.outbox.configure(engine.config.agent.outbox_size, self._readers)
        self.left_on_brokers.add(engine.monitors, engine.router.filters)

    def catch_up_with_broker(self, monitor: str, channel: str, retained: bytes) -> None:
        """Take back an alarm that the broker retains, if it was raised after all that is stored."""
        self._commit([])
        events, skipped = events_behind(self.engine, monitor, channel, retained)
        if events:
            # This broker has had the skipped events, but any other may lack them. With no
            # checkpoint to compare with, they would be all that the alarm has ever had.
            is_counted = len(self._readers) > 1 and self._had_a_checkpoint
            self._queue(events, [], lost=skipped * is_counted)
            catch_up(self.engine, events, time.time())
            self.checkpoint()

    def now(self) -> float:
        return time.monotonic() + self._clock_offset

    def take(self, message: Input) -> None:
        if kept := self.engine.take(message):
            self._checkpoints.keep(kept)

    def tick(self, listening: bool) -> None:
        tick = Input(self.now(), time.time(), listening=listening)
        shelved = any(monitor.is_shelved for monitor in self.engine.monitors.values())
        if self.engine.take(tick) or (shelved and tick.now - self._last_kept > SHELVED_TICK):
            self._checkpoints.keep(tick)
            self._last_kept = tick.now

    def commit(self) -> None:
        """Store the inputs so far, and then the events that they caused."""
        self._commit(self.engine.results.replies)

    def _commit(self, replies: list[Reply]) -> None:
        if counts := self.engine.drop_counts():
            self._checkpoints.keep(counts)
        self._checkpoints.write()
        events = self.engine.results.events
        if events:
            self._checkpoints.sync()  # or a power cut could take back an alarm that was announced
        if events or replies:
            self._queue(events, replies)
        for event in events:
            level = logging.WARNING if event.event == "raised" else logging.INFO
            log.log(level, "%s: %s: %s", event.monitor, event.event, event.message)
        events.clear()

    def _queue(self, events: list[Event], replies: list[Reply], lost: int = 0) -> None:
        if self._bad.unreadable:
            self._meanwhile += events
            del self._meanwhile[: -self.engine.config.agent.outbox_size]
        self.outbox.add(events, replies, lost)

    def maintain(self) -> None:
        """Do what is due: a sync, a checkpoint, or another try at what could not be written."""
        now = time.monotonic()
        if now >= self._next_sync:
            self._checkpoints.sync()
            self._next_sync = now + self.engine.config.agent.sync_interval
        if self._checkpoints.due:
            self.checkpoint(with_rows=False)
        elif self.health.failures and now >= self._next_retry:
            self._next_retry = now + RETRY_PAUSE
            self.outbox.save()
            self.save_evidence(retry=True)
            if "state" in self.health.failures or self.outbox.may_be_damaged:
                self.checkpoint()
            else:
                self._save_models()

    def checkpoint(self, with_rows: bool = True) -> None:
        """Call it after any change of the engine that no input caused."""
        self._commit([])  # replies are recorded by the commit before they are sent
        self._recover_if_readable_again()
        self.save_evidence()
        self._write_checkpoint(with_rows)
        self._save_models()

    def save_evidence(self, retry: bool = False) -> None:
        """Call it after the alarm has gone out. A crash before then makes it again."""
        self.engine.make_first_evidence()
        waiting, settings = self.engine.results.evidence, self.engine.config.agent
        if not waiting:
            return
        newest = {(evidence.event.monitor, evidence.event.id): evidence for evidence in waiting}
        waiting[:] = (
            [*newest.values()][-settings.evidence_count :] if settings.evidence_count else []
        )
        if "evidence" in self.health.failures and not retry:
            del waiting[:-MOST_UNSAVED]
            return
        try:
            while waiting:
                most_bytes = settings.evidence_megabytes * 1e6
                self._evidence.save(waiting[0], settings.evidence_count, most_bytes)
                del waiting[0]
        except OSError as error:
            self.health.failed("evidence", error)
        else:
            self.health.succeeded("evidence")

    def _write_checkpoint(self, with_rows: bool = True) -> None:
        state = self.engine.snapshot(with_rows)
        self.left_on_brokers.add_fault_alarms(
            name for name, monitor in self.engine.monitors.items() if "fault" in monitor.alarms
        )
        if not self._checkpoints.begin(Checkpoint(state, self.left_on_brokers, self.outbox.copy())):
            return
        self._meanwhile.clear()
        if self._bad or self.outbox.may_be_damaged:
            try:
                self.outbox.release_bad_database()
                self.health.set_aside(self._bad)
            except OSError as error:
                self.health.failed("state", error)
            self.outbox.save()

    def _save_models(self) -> None:
        # A learnt model is in a checkpoint before it is in its file, so no crash loses it.
        saved = False
        for monitor in self.engine.monitors.values():
            if not (file := monitor.unsaved):
                continue
            path, part = monitor.config.settings.model, f"model of {monitor.name}"
            try:
                save_with_backup(path, file.content)
            except OSError as error:
                self.health.failed(part, error)
            else:
                monitor.file_digest, saved = file.digest, True
                self.health.succeeded(part)
                log.info("%s: saved its model as %s", monitor.name, path)
        if saved:
            self._write_checkpoint()

    def close(self) -> None:
        """Let the files go, without a checkpoint."""
        self._checkpoints.close()
        self.outbox.close()
        self._folder.unlock()
