"""What a value in a message, a table or a condition stands for."""

import math

# Gateways send the largest float32, 3.4e38, to mean "no value".
LARGEST_VALUE = 1e30
SWITCH_WORDS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
LONGEST_TEXT = 200

TagValue = float | str


def reading(value: object) -> float | None:
    """Return a number, NaN for null and its like, or None for other text."""
    if value is None:
        return math.nan
    if isinstance(value, str):
        word = value.strip().lower()
        if word in ("", "none", "null", "unknown", "unavailable", "bad"):
            return math.nan
        try:
            value = SWITCH_WORDS[word] if word in SWITCH_WORDS else float(word)
        except ValueError:
            return None
    if not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < LARGEST_VALUE else math.nan


def tag_value(value: object) -> TagValue | None:
    """Return a number if the value is one, else its text, or None if it is missing."""
    if (number := reading(value)) is None:
        return value.strip()[:LONGEST_TEXT] if isinstance(value, str) else None
    return None if math.isnan(number) else number


def as_name(value: TagValue) -> str:
    """3, 3.0 and "3" name one mode."""
    return value if isinstance(value, str) else f"{value + 0:.15g}"
