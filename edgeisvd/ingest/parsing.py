"""Turns a payload's bytes into records, within bounded memory."""

import json
import re
from contextlib import suppress
from itertools import count, islice
from typing import Any

import msgpack
import msgspec

from edgeisvd.ingest import line_protocol
from edgeisvd.ingest.sample import (
    MOST_IN_BATCH,
    MOST_NAME_LENGTH,
    MOST_NESTING,
    MOST_VALUES,
    BadMessage,
)

# What C's printf, Arduino, Python and JavaScript write for no number. Texts are passed over.
_NO_NUMBER = re.compile(
    r"""("(?:[^"\\]++|\\.)*+"?)|[-+]?\b(?:nan(?:\(ind\))?|inf(?:inity)?|ovf|none|undefined)(?!\w)""",
    re.I | re.S,
)
_decode_json = msgspec.json.Decoder().decode


def _too_many() -> BadMessage:
    return BadMessage(f"it has more than {MOST_VALUES} lists and objects", "too_large")


def _json(payload: bytes) -> Any:
    if len(payload) > MOST_VALUES and payload.count(b"[") + payload.count(b"{") > MOST_VALUES:
        raise _too_many()
    with suppress(msgspec.DecodeError, UnicodeError):
        return _decode_json(payload)
    # Slower, but it takes a byte-order mark, and the NaN that many senders write.
    encoding = json.detect_encoding(payload)
    text = payload.decode(encoding).rstrip("\0")
    parsed = json.loads(_NO_NUMBER.sub(lambda found: found[1] or "NaN", text))
    json.dumps(parsed, ensure_ascii=False).encode()  # refuses half a surrogate pair
    return parsed


def _packed(payload: bytes) -> Any:
    made = count()

    def counted(container: Any) -> Any:
        if next(made) > MOST_VALUES:
            raise _too_many()
        return container

    def unread(_code: int, _content: bytes) -> bytes:
        return counted(b"")  # type: ignore[no-any-return]

    limits: dict[str, Any] = {}
    if len(payload) > MOST_VALUES:
        limits = {"list_hook": counted, "object_hook": counted, "ext_hook": unread}
    with suppress(msgpack.ExtraData):
        return msgpack.unpackb(payload, **limits)
    # Telegraf's batch is maps written back to back.
    stream = msgpack.Unpacker(max_buffer_size=len(payload), **limits)
    stream.feed(payload)
    records: list[Any] = []
    while stream.tell() < len(payload) and len(records) <= MOST_IN_BATCH:
        records.append(stream.unpack())
        if type(records[-1]) is not dict:
            raise ValueError("found no map; is it JSON?")
    return records


def parse(payload: bytes, language: str) -> Any:
    """A line that cannot be read becomes a `BadMessage` in the list of records."""
    try:
        if language == "JSON":
            return _json(payload)
        if language == "MessagePack":
            return _packed(payload)
    except BadMessage:
        raise
    except (RecursionError, msgpack.StackError):
        raise BadMessage(f"it nests deeper than {MOST_NESTING} levels", "too_deep") from None
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        first = next(line_protocol.records(payload[:4096].rpartition(b"\n")[0] or payload), None)
        hint = '; it looks like line protocol, so set format = "influx"' * (type(first) is dict)
        raise BadMessage(f"it is not {language}: {error!s:.80}{hint}") from None
    if language == "line protocol":
        return list(islice(line_protocol.records(payload), MOST_IN_BATCH + 1))
    if len(payload) > MOST_NAME_LENGTH:
        raise BadMessage("it is too long for a number")
    return payload.decode(errors="replace").strip('\0" \r\n')
