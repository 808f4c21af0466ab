"""The numbers and words that a user has declared to mean "no reading"."""

import math
import re
from collections.abc import Iterable

import numpy as np

from edgeisvd._values import LARGEST_VALUE
from edgeisvd.ingest.sample import Sample
from edgeisvd.spc.arrays import Floats

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?")


def _as_sent(number: float) -> set[float]:
    """-3276.8 may arrive as a 32-bit float, and 3276.7 as 32767 * 0.1, which is one bit off."""
    if not 0 < abs(number) < LARGEST_VALUE:
        return {number}
    neighbours = (math.nextafter(number, end) for end in (-math.inf, math.inf))
    return {number, float(np.float32(number)), *neighbours}


class MissingValues:
    """From `--missing`, or from the config's `missing`. Words match in any case."""

    def __init__(self, declared: Iterable[str | float]) -> None:
        texts = {str(value).strip().lower() for value in declared}
        self.words = frozenset(text for text in texts if not _NUMBER.fullmatch(text))
        self.numbers = frozenset(
            form for text in texts - self.words for form in _as_sent(float(text.replace(",", ".")))
        )

    def from_array(self, values: Floats) -> Floats:
        """Return the values with NaN in place of each declared number."""
        return (
            np.where(np.isin(values, [*self.numbers]), np.nan, values) if self.numbers else values
        )

    def from_sample(self, sample: Sample) -> Sample:
        """Return the sample itself if it has nothing to take out. Others may be using it."""
        values, tags, numbers = sample.values, sample.tags, self.numbers
        if tags:
            tags = {
                name: value
                for name, value in tags.items()
                if value not in numbers and not (type(value) is str and value.lower() in self.words)
            }
        if isinstance(values, list):
            if not numbers.isdisjoint(values):
                values = [math.nan if value in numbers else value for value in values]
        elif not numbers.isdisjoint(values.values()):
            values = {n: math.nan if value in numbers else value for n, value in values.items()}
        if values is sample.values and tags == sample.tags:
            return sample
        return Sample(sample.time, sample.key, values, tags)

    def __bool__(self) -> bool:
        return bool(self.numbers or self.words)
