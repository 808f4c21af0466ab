"""Fits the monitors that have collected their rows, one at a time, and saves their models."""

import logging
from concurrent.futures import Future
from itertools import count

from edgeisvd._background import Bell, in_background
from edgeisvd._files import write_atomically
from edgeisvd.config.loaded import digest
from edgeisvd.engine.engine import Pipeline
from edgeisvd.engine.learning import Lesson
from edgeisvd.engine.monitor import Watch
from edgeisvd.errors import InputError
from edgeisvd.spc.model import Model
from edgeisvd.storage.folder import Folder

log = logging.getLogger(__name__)


class Tutor:
    def __init__(self, bell: Bell) -> None:
        self._bell = bell
        self._fitting: tuple[Lesson, Future[Model]] | None = None

    def attend(self, pipeline: Pipeline) -> bool:
        """Return True when a fit has ended, which changes state that no journal holds."""
        pupils = {w.lesson: w for w in pipeline.watches.values() if w.lesson and w.lesson.is_full}
        if self._fitting is None:
            if lesson := next(iter(pupils), None):
                self._fitting = lesson, in_background(lesson.fit, self._bell)
            return False
        lesson, outcome = self._fitting
        if not outcome.done():
            return False
        self._fitting = None
        if lesson not in pupils:  # the config was reloaded meanwhile
            return False
        try:
            model = outcome.result()
        except (InputError, MemoryError) as error:
            pupils[lesson].learn_again(str(error) or "memory ran out")
        else:
            pupils[lesson].adopt(model, pipeline.now)
        return True


def save_model(watch: Watch, folder: Folder) -> bool:
    """Write a learnt model, keeping the one that it replaces as NAME.1, NAME.2 and so on."""
    assert watch.unsaved
    path, part = watch.plan.settings.model, f"model of {watch.name}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and (old := path.read_bytes()) != watch.unsaved:
            backups = (path.with_name(f"{path.name}.{number}") for number in count(1))
            write_atomically(
                next(b for b in backups if not b.exists() or b.read_bytes() == old), old
            )
        write_atomically(path, watch.unsaved)
    except OSError as error:
        folder.fail(part, error)
        return False
    watch.file_digest, watch.unsaved = digest(watch.unsaved), None
    folder.mend(part)
    log.info("%s: saved its model as %s", watch.name, path)
    return True
