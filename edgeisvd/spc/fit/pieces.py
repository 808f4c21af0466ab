"""Works through a large history in pieces, so that no temporary is as large as the history."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from edgeisvd.spc.arrays import Floats
from edgeisvd.spc.fit import parameters
from edgeisvd.spc.fit.request import Request
from edgeisvd.spc.fit.runlength import in_parallel

T = TypeVar("T")
Reals = NDArray[Any]  # in single or double precision
NO_ROWS = range(0)


def _blocks(count: int, size_of_each: int) -> Iterator[slice]:
    step = max(parameters.VALUES_AT_ONCE // max(size_of_each, 1), 1)
    return (slice(start, start + step) for start in range(0, count, step))


def row_blocks(values: Floats) -> Iterator[slice]:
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


def side_by_side(
    jobs: Iterable[Callable[[], T]], history: Sequence[Floats], request: Request
) -> list[T]:
    """Return the results of independent jobs. Those of a narrow history would queue for the GIL."""
    listed, alone = [*jobs], request.workers == 1 or not any(map(is_wide, history))
    threads = 1 if alone else parameters.JOBS_AT_ONCE
    return [*in_parallel(lambda number: listed[number](), range(len(listed)), threads)]
