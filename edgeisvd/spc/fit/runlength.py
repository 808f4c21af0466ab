"""From simulated runs of a statistic to the limit that gives an average run length (ARL)."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit import parameters

T = TypeVar("T")


def in_parallel(
    job: Callable[[int], T], numbers: Iterable[int], workers: int | None
) -> Iterator[T]:
    """Yield the jobs' results in order. Jobs seed themselves, so the cores change nothing."""
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        workers = len(affinity(0)) if affinity else os.cpu_count() or 1
    if workers == 1:
        yield from map(job, numbers)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        yield from pool.map(job, numbers)
    finally:
        pool.shutdown(cancel_futures=True)


class RunLengths:
    """A run's running maximum gives its length for every limit at once."""

    def __init__(self, traces: Floats) -> None:
        peaks = np.maximum.accumulate(traces, axis=1)
        self._finals = np.sort(peaks[:, -1])
        is_new = np.ones(peaks.shape, np.bool_)
        is_new[:, 1:] = peaks[:, 1:] > peaks[:, :-1]
        records, lasting = peaks[is_new], np.diff(np.flatnonzero(is_new), append=peaks.size)
        order = np.argsort(records)
        self._records, self._quiet = records[order], np.append(0, np.cumsum(lasting[order]))

    def arl(self, limit: float) -> float:
        """Subgroups watched for each alarm; runs that end without one count as far as they went."""
        alarms = np.count_nonzero(self._finals > limit)
        quiet = self._quiet[np.searchsorted(self._records, limit, "right")]
        return float((quiet + alarms) / alarms) if alarms else math.inf

    @property
    def reach(self) -> float:
        """The longest ARL that these runs show often enough."""
        return self.arl(self._finals[-min(parameters.FEWEST_ALARMS, len(self._finals) // 2) - 1])

    def limit(self, arl: float) -> float:
        reach = self.reach
        if arl <= reach:
            return self._search(arl)
        # An exponential tail, which errs high where the true one falls faster.
        far, near = self._search(reach), self._search(reach / parameters.TAIL_RATIO)
        return far + (far - near) * math.log(arl / reach, parameters.TAIL_RATIO)

    def _search(self, arl: float) -> float:
        low, high = float(self._records[0]), float(self._finals[-1])
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (middle, high) if self.arl(middle) < arl else (low, middle)
        return high
