"""Samples that have all of a side's sensors, read once for all the monitors that need them."""

from functools import lru_cache

from edgeisvd._values import TagValue
from edgeisvd.ingest.pairing.base import content_mark, pack_time
from edgeisvd.ingest.pairing.rows import packer_for
from edgeisvd.ingest.sample import Sample, without_missing
from edgeisvd.spc.rows.missing import MissingValues

# Its time, its row, the mark of its content, how many names it has in all, and its tags.
WholeSample = tuple[float, bytes, bytes, int, dict[str, TagValue] | None]


class WholeSamples:
    """For one list of sensors, and the values that their model takes for missing."""

    def __init__(self, names: tuple[str, ...], missing: tuple[str | float, ...]) -> None:
        self._packer, self._missing = packer_for(names), MissingValues(missing) or None
        self._sent: list[Sample] | None = None
        self._read: list[WholeSample] | None = None

    def read(self, samples: list[Sample]) -> list[WholeSample] | None:
        """Return None unless all of a message's samples are whole."""
        if samples is not self._sent:
            self._sent, self._read = samples, self._read_anew(samples)
        return self._read

    def _read_anew(self, samples: list[Sample]) -> list[WholeSample] | None:
        found = []
        for sample in samples:
            kept = without_missing(sample, self._missing) if self._missing else sample
            time, _, values, tags = kept
            if type(values) is not dict or not (row := self._packer.whole_row(values)):
                return None
            found.append((time, row, content_mark(pack_time(time), row), len(values), tags))
        return found


whole_samples_for = lru_cache(4096)(WholeSamples)
