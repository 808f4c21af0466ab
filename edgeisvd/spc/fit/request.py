"""The checked arguments of a fit, as its parts need them."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

Progress = Callable[[int, int], None]
PROGRESS_STEPS = 100


@dataclass(frozen=True)
class Request:
    """What the caller of `fit` has asked for."""

    method: str
    subgroup: int
    arl0: float
    lams: tuple[float, ...]
    rank: int
    patterns: int | None
    follow: bool
    scale: bool
    lag: int
    period: float | None
    seed: int
    workers: int | None
    progress: Progress | None
    place: Callable[[int], str]  # words the history's row with this number, from 1
    choices: dict[str, Any]  # the further arguments as they were given, to fit again
    part: tuple[int, int] = (0, 1)  # how many modes are done, of how many
    helper: Executor | None = None  # see `pieces.side_by_side`

    def report(self, share_done: float) -> None:
        if self.progress:
            done, parts = self.part
            self.progress(round((done + share_done) * PROGRESS_STEPS), parts * PROGRESS_STEPS)
