"""Keeps the rows that monitors learn from within a given memory, by sampling long histories.

A fit needs rows in their order, so the sample is made of whole stretches of rows, spread over the
whole time of learning.
"""

from bisect import bisect_left
from collections.abc import Iterable

from edgeisvd.engine.state.snapshots import TrainingRows

ROW_OVERHEAD = 180  # bytes that Python needs for a row, besides its readings
FEWEST_ROWS = 1000  # a sample is never made smaller, since it would give a poor model
FEWEST_STRETCHES = 16
SHORTEST_STRETCH, LONGEST_STRETCH = 128, 2048  # rows; the slowest chart remembers about 2,000
THINNING = 5  # one stretch in so many goes at each step
GOLDEN = 0.6180339887498949  # its multiples fall evenly, and in step with no shift or day


def row_bytes(sensors: int) -> int:
    return ROW_OVERHEAD + 8 * sensors


def bytes_of(rows: TrainingRows, count: int) -> int:
    return count and count * row_bytes((len(rows.pairs[0].x) + len(rows.pairs[0].y)) // 8)


def history_length(rows: TrainingRows, wanted: int) -> int:
    """How many of the kept rows are for the fit. The others wait for its model."""
    return min(len(rows.pairs), wanted - rows.skipped)


def is_in_sample(rows: TrainingRows) -> bool:
    """Whether the history's next row is kept."""
    if not rows.stretch or len(rows.pairs) % rows.stretch:
        return True
    return not rows.skipped % rows.stretch and rows.seen // rows.stretch * GOLDEN % 1 < rows.share


def thin(rows: TrainingRows, wanted: int) -> bool:
    """Leave out about a fifth of the history, and of its coming rows. Return whether it could."""
    length = history_length(rows, wanted)
    if length - length // THINNING < FEWEST_ROWS:
        return False
    size = rows.stretch or LONGEST_STRETCH
    while size > SHORTEST_STRETCH and length < FEWEST_STRETCHES * size:
        size //= 2
    rows.stretch = size
    rows.share *= 1 - 1 / THINNING
    for start in reversed(range(THINNING // 2 * size, length - size, THINNING * size)):
        del rows.pairs[start : start + size]
        rows.skipped += size
        later = (place - size for place in rows.restarts if place > start + size)
        rows.restarts = [*rows.restarts[: bisect_left(rows.restarts, start)], start, *later]
    return True


def keep_within(megabytes: float, histories: Iterable[tuple[TrainingRows, int]]) -> bool:
    """Take each history with the rows that it wants. Return whether anything has changed.

    All histories together get this memory, and any one gets half, since its fit needs several
    times as much. The rows that wait for a fit's end get another half.
    """
    room, changed = megabytes * 1e6, False
    started = [(rows, wanted) for rows, wanted in histories if rows.pairs]

    def size(history: tuple[TrainingRows, int]) -> int:
        return bytes_of(history[0], history_length(*history))

    while True:
        largest = sorted(started, key=size, reverse=True)
        is_over = sum(map(size, started)) > room
        # Another sample would make a running fit start again.
        excessive = (h for h in largest if size(h) > room / 2 or (is_over and not h[0].fits_begun))
        if not any(thin(*history) for history in excessive):
            break
        changed = True
    waiting = sum(bytes_of(rows, len(rows.pairs)) for rows, _ in started) - sum(map(size, started))
    for rows, _ in started:
        changed |= rows.is_full != (waiting > room / 2)
        rows.is_full = waiting > room / 2
    return changed
