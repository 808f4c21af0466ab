"""The checked arguments of a fit, as its parts need them."""

from collections.abc import Callable
from dataclasses import dataclass

Progress = Callable[[int, int], None]
PROGRESS_STEPS = 100


@dataclass(frozen=True)
class Request:
    """What the caller of `fit` has asked for."""

    subgroup: int
    arl0: float
    lams: tuple[float, ...]
    rank: int
    patterns: int | None
    follow: bool
    seed: int
    workers: int | None
    progress: Progress | None

    def report(self, share_done: float) -> None:
        if self.progress:
            self.progress(round(share_done * PROGRESS_STEPS), PROGRESS_STEPS)
