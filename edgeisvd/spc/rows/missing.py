"""The numbers and words that a user has declared to mean "no reading"."""

import math
import re
from collections.abc import Iterable

import numpy as np

from edgeisvd._values import LARGEST_VALUE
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

    def __bool__(self) -> bool:
        return bool(self.numbers or self.words)
