"""The readings in one Sparkplug metric."""

import math
import struct
from typing import Any

from edgeisvd._values import reading
from edgeisvd.ingest.sample import MOST_VALUES, BadMessage

SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
ARRAYS = dict(zip(range(22, 33), "bhiqBHIQfd?", strict=True))
TEXTS = (12, 14)
NOT_NUMBERS = frozenset({*range(12, 22), 33, 34})
GOOD = 192


def has_bad_quality(metric: Any) -> bool:
    for key, flag in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == "Quality":
            return bool((flag.int_value or flag.long_value) != GOOD)
    return False


def number_in(metric: Any, datatype: int) -> float:
    field = next(
        (f for f in ("double", "float", "int", "long", "boolean") if metric.HasField(f"{f}_value")),
        None,
    )
    if field is None:
        return math.nan
    value = getattr(metric, f"{field}_value")
    if field in ("int", "long") and (bits := SIGNED_BITS.get(datatype)):
        # Some senders extend the sign to 32 bits and some do not.
        half = 1 << bits - 1
        value = (value + half) % (2 * half) - half
    number = reading(value)
    return math.nan if number is None else number


def array_in(metric: Any, datatype: int) -> tuple[float, ...]:
    form, content = ARRAYS[datatype], metric.bytes_value
    if form == "?":  # a count, and then bits, the highest first
        length = int.from_bytes(content[:4], "little")
        is_whole = not content or 8 * (len(content) - 4) >= length
    else:
        length, rest = divmod(len(content), struct.calcsize("<" + form))
        is_whole = not rest
    if not is_whole:
        raise BadMessage("an array's bytes do not fit its type")
    if length > MOST_VALUES:
        raise BadMessage(f"an array has more than {MOST_VALUES} values", "too_large")
    if form == "?":
        return tuple(content[4 + i // 8] >> 7 - i % 8 & 1 for i in range(length))
    return struct.unpack(f"<{length}{form}", content)
