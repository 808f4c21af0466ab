"""The tags of a run condition or a mode, which need not come with the rows that they apply to."""

from bisect import insort
from operator import itemgetter

from msgspec import Struct

from edgeisvd._values import TagValue
from edgeisvd.ingest.pairing import Pair
from edgeisvd.ingest.sample import Sample

Tags = dict[str, TagValue]


class TagLog(Struct):
    """Keeps each change until the rows of its time, or of its key, have been paired."""

    newest: dict[str, tuple[float, TagValue]] = {}  # with its time
    by_time: list[tuple[float, Tags]] = []
    by_key: dict[str, Tags] = {}

    def add(self, sample: Sample, use_key: bool, most: int, retained: bool = False) -> None:
        """A retained message may be older than what is known."""
        time, tags = sample.time, sample.tags or {}
        if retained:
            tags = {
                n: v for n, v in tags.items() if n not in self.newest or self.newest[n][0] < time
            }
        self.newest |= {name: (time, value) for name, value in tags.items()}
        if use_key and sample.key:
            self.by_key[sample.key] = self.by_key.get(sample.key, {}) | tags
            if len(self.by_key) > most:
                del self.by_key[next(iter(self.by_key))]
            return
        insort(self.by_time, (time, tags), key=itemgetter(0))
        if len(self.by_time) > most:  # its value must not be lost
            (_, oldest), (time, tags) = self.by_time[:2]
            self.by_time[:2] = [(time, oldest | tags)]

    def changes_for(self, pair: Pair, slack: float) -> Tags:
        """Return, and forget, what has changed up to this row."""
        changes: Tags = {}
        while self.by_time and self.by_time[0][0] <= pair.time + slack:
            changes |= self.by_time.pop(0)[1]
        return changes | self.by_key.pop(pair.key, {}) if pair.key else changes
