"""Runs the engine durably: nothing leaves it before what caused it is stored."""

import logging
import time
from collections.abc import Iterable

from edgeisvd.config.loaded import LoadedConfig
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.messages import Reply
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.reconfiguring import Reconfigured
from edgeisvd.storage.checkpoints import Checkpoint, Checkpoints
from edgeisvd.storage.evidence import EvidenceFolder
from edgeisvd.storage.health import StorageHealth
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
        found = recover(loaded, time.time(), self.health.set_aside)
        self.left_on_brokers = found.left_on_brokers
        self._checkpoints = Checkpoints(self._folder, self.health, found.generation)
        self.outbox = Outbox(loaded.state_dir / "outbox.sqlite", self.health)
        self._evidence = EvidenceFolder(loaded.state_dir)
        events = found.engine.results.events
        events[:] = self.outbox.not_yet_stored(events)
        # The agent's clock goes on from where it stopped, whatever the wall clock does.
        self._clock_offset = found.engine.now - time.monotonic()
        self._next_sync = self._next_retry = self._last_kept = 0.0
        self.switch_to(Reconfigured(found.engine, found.losses), event_readers)

    def switch_to(self, new: Reconfigured, event_readers: Iterable[str]) -> None:
        """Go on under a new config."""
        self.engine = engine = new.engine
        for loss in new.losses:
            log.warning("%s", loss)
        self.outbox.configure(engine.config.agent.outbox_size, event_readers)
        self.left_on_brokers.add(engine.monitors, engine.router.filters)
        self.checkpoint()

    def now(self) -> float:
        return time.monotonic() + self._clock_offset

    def take(self, message: Input) -> None:
        if kept := self.engine.take(message):
            self._checkpoints.keep(kept)

    def tick(self, listening: bool) -> None:
        tick = Input(self.now(), time.time(), listening=listening)
        shelved = any(monitor.alarm.shelved_until for monitor in self.engine.monitors.values())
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
            self.outbox.add(events, replies)
        for event in events:
            level = logging.WARNING if event.event == "raised" else logging.INFO
            log.log(level, "%s: %s: %s", event.monitor, event.event, event.message)
        events.clear()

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
            if "state" in self.health.failures:
                self.checkpoint()
            else:
                self._save_models()

    def checkpoint(self, with_rows: bool = True) -> None:
        """Call it after any change of the engine that no input caused."""
        self._commit([])  # replies are recorded by the commit before they are sent
        self.save_evidence()
        self._write_checkpoint(with_rows)
        self._save_models()

    def save_evidence(self, retry: bool = False) -> None:
        """Call it after the alarm has gone out. A crash before then makes it again."""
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
        self._checkpoints.begin(Checkpoint(self.engine.snapshot(with_rows), self.left_on_brokers))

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
