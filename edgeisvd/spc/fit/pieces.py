"""Works through a large history in pieces, so that no temporary is as large as the history."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit import parameters

T = TypeVar("T")
Reals = NDArray[Any]  # in single or double precision
NO_ROWS = range(0)


def _blocks(count: int, size_of_each: int) -> Iterator[slice]:
    step = max(parameters.VALUES_AT_ONCE // max(size_of_each, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def row_blocks(values: Reals) -> Iterator[slice]:
    return _blocks(*values.shape)


def column_blocks(values: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield copies in which each column is contiguous, as sums along it are then far quicker."""
    for columns in _blocks(values.shape[1], len(values)):
        yield columns, np.array(values[:, columns], order="F")


def columns_of(*sides: Floats) -> Iterator[Floats]:
    """Yield a contiguous copy of each column."""
    for side in sides:
        for _, block in column_blocks(side):
            yield from block.T


def rows_outside(values: Reals, left_out: range) -> Reals:
    """Without any rows to leave out, this is no copy."""
    return np.delete(values, np.s_[left_out.start : left_out.stop], axis=0) if left_out else values


def is_wide(side: Floats) -> bool:
    return bool(side.shape[1] > parameters.WIDE_SIDE)


def for_search(standardised: Floats) -> Reals:
    """A search for directions is far rougher than single precision, which halves its time."""
    return standardised.astype(np.float32) if is_wide(standardised) else standardised


def helper_for(
    history: Sequence[Floats], workers: int | None
) -> AbstractContextManager[Executor | None]:
    """A wide fit gets one more thread. Those of a narrow one would queue for the GIL.

    It is the same thread throughout, as each new one may keep freed memory in a heap of its own.
    """
    return ThreadPoolExecutor(1) if workers != 1 and any(map(is_wide, history)) else nullcontext()


def side_by_side(jobs: Sequence[Callable[[], T]], helper: Executor | None) -> list[T]:
    """Do independent jobs. The helper begins at the first, and this thread at the last."""
    if helper is None:
        return [job() for job in jobs]
    futures = [helper.submit(job) for job in jobs]
    try:
        own = {n: jobs[n]() for n in reversed(range(len(jobs))) if futures[n].cancel()}
        return [own[n] if n in own else future.result() for n, future in enumerate(futures)]
    finally:
        for future in futures:
            future.cancel()
