"""The stretches of time that have no scores, for a chart to shade."""

from msgspec import Struct


class Pauses(Struct):
    """Each span is its start, its end, and "stopped", "not watched" or "gap"."""

    most: int = 100
    spans: list[tuple[float, float, str]] = []
    last_time: float | None = None

    def see(self, time: float, why: str | None, longest_step: float | None) -> None:
        """`why` is None for a row that is scored."""
        last, self.last_time = self.last_time, time
        if last is None or time <= last:
            return
        if longest_step and time - last > longest_step:
            why = "gap"
        if why is None:
            return
        if self.spans and self.spans[-1][1:] == (last, why):
            last = self.spans.pop()[0]
        self.spans.append((last, time, why))
        del self.spans[: -self.most]
