"""InfluxDB line protocol, to and from records of the shape of Telegraf's JSON."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from edgeisvd._values import TagValue
from edgeisvd.ingest.sample import MOST_VALUES, BadMessage

_NAME = r"(?:[^\\ ,=\n]++|\\.)++"
_MEASUREMENT = re.compile(r"(?:[^\\ ,\n]++|\\.)++")
_TAG = re.compile(rf",({_NAME})=((?:[^\\ ,\n]++|\\.)++)")
_FIELD = re.compile(rf"""(?: ++|,)({_NAME})=(?:"((?:[^\\"]++|\\.)*+)"|([^ ,"\r\n]++))""", re.S)
_END = re.compile(r"(?: ++(-?\d{1,20}))?[ \t\r]*+(?:\n|\Z)")
_BLANK = re.compile(r"(?:[\s\0]++|#[^\n]*+)*+")
_ESCAPED_IN_NAME, _ESCAPED_IN_TEXT = re.compile(r"\\([ ,=])"), re.compile(r'\\(["\\])')
_SWITCHES = {"t": True, "true": True, "f": False, "false": False}


def _name(text: str) -> str:
    return _ESCAPED_IN_NAME.sub(r"\1", text) if "\\" in text else text


def _value(text: str) -> Any:
    try:
        return float(text[:-1] if text[-1] in "iu" else text)
    except ValueError:
        return _SWITCHES.get(text.lower(), text)


def _line(text: str, at: int) -> tuple[dict[str, Any] | None, int]:
    """Return the record that starts here, or None, and the place after its line."""
    tags, fields, end = {}, dict[str, Any](), None
    if measurement := _MEASUREMENT.match(text, at):
        at = measurement.end()
        while tag := _TAG.match(text, at):
            tags[_name(tag[1])], at = _name(tag[2]), tag.end()
        while (field := _FIELD.match(text, at)) and (text[at] == ",") == bool(fields):
            value = _value(field[3]) if field[3] else _ESCAPED_IN_TEXT.sub(r"\1", field[2])
            fields[_name(field[1])], at = value, field.end()
        end = _END.match(text, at)
    if not (measurement and fields and end):
        return None, text.find("\n", at) + 1 or len(text)
    record = {"name": _name(measurement[0]), "tags": tags, "fields": fields}
    return record | {"timestamp": int(end[1]) if end[1] else None}, end.end()


def records(payload: bytes) -> Iterator[dict[str, Any] | BadMessage]:
    """Yield each line's record, or what is wrong with that line."""
    if payload.count(b"=") > MOST_VALUES:
        raise BadMessage(f"it has more than {MOST_VALUES} values", "too_large")
    text, at = payload.decode("utf-8-sig", "replace"), 0
    while (blank := _BLANK.match(text, at)) and (start := blank.end()) < len(text):
        record, at = _line(text, start)
        yield record or BadMessage(f"{text[start : min(at, start + 60)]!r} is not line protocol")


def line(measurement: str, fields: Mapping[str, TagValue], time: float) -> bytes | None:
    """Missing readings are left out, since the protocol has no null."""

    def written(value: TagValue) -> str:
        if isinstance(value, str):
            return '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
        return repr(value)

    pairs = [
        re.sub(r"([ ,=])", r"\\\1", name) + "=" + written(value)
        for name, value in fields.items()
        if isinstance(value, str) or math.isfinite(value)
    ]
    stamp = round(time * 1e6) * 1000 if time > 1e8 else round(time)
    return f"{measurement} {','.join(pairs)} {stamp}\n".encode() if pairs else None
