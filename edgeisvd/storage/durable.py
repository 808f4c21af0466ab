"""Runs the pipeline durably: nothing leaves it before what caused it is stored."""

import logging
import time
from typing import Any

import msgpack

from edgeisvd.agent.fits import save_model
from edgeisvd.config.loaded import Plan
from edgeisvd.engine.engine import Input, Pipeline
from edgeisvd.storage.checkpoints import Store
from edgeisvd.storage.folder import Folder
from edgeisvd.storage.outbox import Outbox

log = logging.getLogger(__name__)

RETRY_PAUSE = 5.0
SHELF_NOTE = 60.0  # seconds between notes of the time while an alarm is shelved


def _destinations(plan: Plan) -> list[str]:
    return ["broker", "upstream"] if plan.config.upstream else ["broker"]


class Keeper:
    def __init__(self, plan: Plan) -> None:
        self.folder = Folder(plan.shard.state_dir(plan.config))
        self._store = Store(self.folder)
        self.notes: dict[str, Any]  # what the edges must remember across restarts
        self.pipeline, self.notes = self._store.recover(plan, time.time())
        self.outbox = Outbox(self.folder, plan.config.agent.outbox_size, _destinations(plan))
        self.outbox.add_recovered(self.pipeline.out.events)
        self.pipeline.out.events.clear()
        # The agent's clock goes on from where it stopped, whatever the wall clock does.
        self._clock_offset = self.pipeline.now - time.monotonic()
        self._next_sync = self._next_retry = self._last_kept = 0.0

    def now(self) -> float:
        return time.monotonic() + self._clock_offset

    def take(self, one: Input) -> None:
        if self.pipeline.take(one):
            self._store.keep(one)

    def tick(self, listening: bool) -> None:
        one = Input(self.now(), time.time(), listening=listening)
        shelved = any(watch.alarm.shelved_until for watch in self.pipeline.watches.values())
        if self.pipeline.take(one) or (shelved and one.now - self._last_kept > SHELF_NOTE):
            self._store.keep(one)
            self._last_kept = one.now

    def commit(self) -> None:
        """Store the inputs so far, and then the events that they caused."""
        self._store.write()
        out = self.pipeline.out
        if out.events:
            self._store.sync()  # or a power cut could take back an alarm that was announced
        if out.events or out.replies:
            self.outbox.add(out.events, out.replies)
        for event in out.events:
            level = logging.WARNING if event["event"] == "raised" else logging.INFO
            log.log(level, "%s: %s: %s", event["monitor"], event["event"], event["message"])
        out.events.clear()

    def tend(self) -> None:
        now = time.monotonic()
        if now >= self._next_sync:
            self._store.sync()
            self._next_sync = now + self.pipeline.plan.config.agent.sync_interval
        if self._store.checkpoint_due:
            self.checkpoint()
        elif self.folder.failures and now >= self._next_retry:
            self._next_retry = now + RETRY_PAUSE
            self.outbox.save()
            if "state" in self.folder.failures:
                self.checkpoint()
            else:
                self._save_models()

    def checkpoint(self) -> None:
        self.commit()
        self._store.checkpoint(self.pipeline, self.notes)
        self._save_models()

    def _save_models(self) -> None:
        # A learnt model is in a checkpoint before it is in its file, so no crash loses it.
        unsaved = [watch for watch in self.pipeline.watches.values() if watch.unsaved]
        if sum(save_model(watch, self.folder) for watch in unsaved):
            self._store.checkpoint(self.pipeline, self.notes)

    def successor(self, plan: Plan) -> Pipeline:
        """Return the pipeline of a new plan, with all the state that still fits it."""
        # In its stored form, so that the two pipelines share nothing if the reload is refused.
        copy = msgpack.unpackb(msgpack.packb(self.pipeline.snapshot()))
        return Pipeline.restored(plan, copy, [], time.time())

    def switch_to(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        self.outbox.configure(pipeline.plan.config.agent.outbox_size, _destinations(pipeline.plan))

    def close(self) -> None:
        self.checkpoint()
        self._store.close()
        self.outbox.close()
        self.folder.close()
