"""Runs the fits of learning monitors in the background, one at a time."""

import logging
import time

from edgeisvd._background import Wakeup
from edgeisvd.agent.fit_process import FitProcess
from edgeisvd.agent.memory import release_free_memory
from edgeisvd.engine.learning import FitJob
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.errors import InputError
from edgeisvd.storage.durable import DurableEngine

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 5  # on the same history, if each ends with a kill


class BackgroundFits:
    """A fit's start and end are in no journal, so each is followed by a checkpoint."""

    def __init__(self, durable: DurableEngine, wakeup: Wakeup) -> None:
        self._durable, self._wakeup = durable, wakeup
        self._running: tuple[str, FitProcess] | None = None

    def maintain(self) -> None:
        if self._running is None:
            for monitor in self._durable.engine.monitors.values():
                if job := monitor.fit_job():
                    self._begin(monitor, job)
                    break
        elif self._running[1].is_done:
            (name, process), self._running = self._running, None
            present, job = self._durable.engine.monitors.get(name), process.job
            if present and present.fit_job() == job:  # or a command or a reload has outdated it
                self._end(present, process)
                return
            process.stop()
            if present and job.mode in present.learner.rows:
                present.learner.rows[job.mode].fits_begun = 0

    def _begin(self, monitor: LiveMonitor, job: FitJob) -> None:
        rows = monitor.learner.rows[job.mode]
        rows.fits_begun += 1
        if rows.fits_begun > MOST_ATTEMPTS:
            problem = f"{MOST_ATTEMPTS} fits did not reach their end; is there enough memory?"
            monitor.fit_failed(job.mode, problem)
            self._durable.checkpoint()
            return
        if rows.skipped:
            log.info(
                "%s: fitting on %d of its %d rows, in stretches from the whole time, to save "
                "memory; a larger [agent] learning_megabytes keeps more",
                *(monitor.name, len(job.pairs), len(job.pairs) + rows.skipped),
            )
        self._durable.checkpoint()
        release_free_memory()
        try:
            self._running = monitor.name, FitProcess(job, self._wakeup)
        except OSError as error:
            log.error("%s: cannot start a fit: %s", monitor.name, error.strerror)

    def _end(self, monitor: LiveMonitor, process: FitProcess) -> None:
        mode = process.job.mode
        try:
            model = process.model()
        except MemoryError:
            log.error("%s: the fit ran out of memory; trying with half the rows", monitor.name)
            monitor.learner.halve(mode)
        except InputError as error:
            monitor.fit_failed(mode, str(error))
        else:
            monitor.adopt(mode, model, self._durable.engine.now, time.time())
        self._durable.checkpoint()

    def stop(self) -> None:
        """An orderly stop does not count against a fit."""
        if self._running:
            self._running[1].stop()
            self._running = None
        for monitor in self._durable.engine.monitors.values():
            for rows in monitor.learner.rows.values():
                rows.fits_begun = 0
