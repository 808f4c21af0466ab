"""Runs the fits of learning monitors in the background, one at a time."""

import logging
import time
from concurrent.futures import Future

from edgeisvd._background import Wakeup, in_background
from edgeisvd.engine.learning import FitJob
from edgeisvd.engine.monitor import LiveMonitor
from edgeisvd.errors import InputError
from edgeisvd.spc.model import Model
from edgeisvd.storage.durable import DurableEngine

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 5  # a fit that the process does not survive, as for want of memory, is given up


class BackgroundFits:
    """A fit's start and end are in no journal, so each is followed by a checkpoint."""

    def __init__(self, durable: DurableEngine, wakeup: Wakeup) -> None:
        self._durable, self._wakeup = durable, wakeup
        self._running: tuple[str, FitJob, Future[Model]] | None = None

    def maintain(self) -> None:
        if self._running is None:
            for monitor in self._durable.engine.monitors.values():
                if job := monitor.fit_job():
                    self._begin(monitor, job)
                    break
        elif self._running[2].done():
            (name, job, outcome), self._running = self._running, None
            present = self._durable.engine.monitors.get(name)
            if present and present.fit_job() == job:  # or a command or a reload has outdated it
                self._end(present, job, outcome)
            elif present and job.mode in present.learner.rows:
                present.learner.rows[job.mode].fits_begun = 0

    def _begin(self, monitor: LiveMonitor, job: FitJob) -> None:
        rows = monitor.learner.rows[job.mode]
        rows.fits_begun += 1
        if rows.fits_begun > MOST_ATTEMPTS:
            monitor.fit_failed(
                job.mode, f"the agent died in {MOST_ATTEMPTS} fits; is there enough memory?"
            )
            self._durable.checkpoint()
        else:
            self._durable.checkpoint()
            self._running = monitor.name, job, in_background(job.run, self._wakeup)

    def _end(self, monitor: LiveMonitor, job: FitJob, outcome: Future[Model]) -> None:
        try:
            model = outcome.result()
        except (InputError, MemoryError) as error:
            monitor.fit_failed(job.mode, str(error) or "memory ran out")
        except Exception as error:  # the same rows would fail again after every restart
            log.exception("%s: the fit failed unexpectedly", monitor.name)
            monitor.fit_failed(
                job.mode, f"an unexpected error occurred ({type(error).__name__}: {error})"
            )
        else:
            monitor.adopt(job.mode, model, self._durable.engine.now, time.time())
        self._durable.checkpoint()

    def stop(self) -> None:
        """An orderly stop does not count against a fit."""
        for monitor in self._durable.engine.monitors.values():
            for rows in monitor.learner.rows.values():
                rows.fits_begun = 0
