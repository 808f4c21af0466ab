"""The part of the Sparkplug B payload that we use, built on the protobuf runtime at import.

The field numbers are those of the Eclipse Sparkplug specification, version 3.0.
"""

import zlib
from contextlib import suppress
from typing import Any, NamedTuple

from edgeisvd.errors import import_extra
from edgeisvd.ingest.sample import MOST_IN_BATCH, MOST_PAYLOAD_BYTES, MOST_VALUES, BadMessage

INT64, DOUBLE, BOOLEAN, STRING = 4, 10, 11, 12
REBIRTH = "Node Control/Rebirth"
COMPRESSED = b"SPBV1.0_COMPRESSED"

# Each field is "number name type"; * marks a list.
_MESSAGES = {
    "Property": "1 type uint32, 3 int_value uint32, 4 long_value uint64",
    "Properties": "1 keys *string, 2 values *Property",
    "Metric": "1 name string, 2 alias uint64, 3 timestamp uint64, 4 datatype uint32, "
    "5 is_historical bool, 7 is_null bool, 9 properties Properties, 10 int_value uint32, "
    "11 long_value uint64, 12 float_value float, 13 double_value double, 14 boolean_value bool, "
    "15 string_value string, 16 bytes_value bytes",
    "Payload": "1 timestamp uint64, 2 metrics *Metric, 3 seq uint64, 4 uuid bytes, 5 body bytes",
    "Outline": "2 metrics *bytes",  # to count the metrics in little memory
}
_VALUE_FIELDS = {
    INT64: "long_value",
    DOUBLE: "double_value",
    BOOLEAN: "boolean_value",
    STRING: "string_value",
}


def _protobuf(module: str) -> Any:
    return import_extra(f"google.protobuf.{module}", "sparkplug")


def _message_classes() -> list[Any]:
    descriptors = _protobuf("descriptor_pb2")
    kinds = descriptors.FieldDescriptorProto
    file = descriptors.FileDescriptorProto(name="edgeisvd_sparkplug.proto", syntax="proto2")
    for title, fields in _MESSAGES.items():
        message = file.message_type.add(name=title)
        for number, name, kind in map(str.split, fields.split(",")):
            label = kinds.LABEL_REPEATED if kind.startswith("*") else kinds.LABEL_OPTIONAL
            field = message.field.add(name=name, number=int(number), label=label)
            if (kind := kind.lstrip("*")) in _MESSAGES:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = _protobuf("descriptor_pool").DescriptorPool()
    pool.Add(file)
    make = _protobuf("message_factory").GetMessageClass
    return [make(pool.FindMessageTypeByName(name)) for name in ("Payload", "Outline")]


Payload, _Outline = _message_classes()
_DecodeError = _protobuf("message").DecodeError


class Metric(NamedTuple):
    """One named value to send."""

    name: str
    datatype: int
    value: Any


def encode(metrics: list[Metric], time: float, sequence: int | None = None) -> bytes:
    milliseconds = max(int(time * 1000), 0)
    payload = Payload(timestamp=milliseconds, seq=sequence)
    for name, datatype, value in metrics:
        content = {"is_null": True} if value is None else {_VALUE_FIELDS[datatype]: value}
        payload.metrics.add(name=name, timestamp=milliseconds, datatype=datatype, **content)
    return bytes(payload.SerializeToString())


def _inflated(body: bytes) -> bytes:
    """GZIP, or DEFLATE with or without its header. It stops just past the largest payload."""
    for window_bits in (32 + zlib.MAX_WBITS, -zlib.MAX_WBITS):
        with suppress(zlib.error):
            stream = zlib.decompressobj(window_bits)
            content = stream.decompress(body, MOST_PAYLOAD_BYTES + 1)
            if stream.eof or len(content) > MOST_PAYLOAD_BYTES:
                return content
    raise BadMessage("its compressed body is neither whole GZIP nor whole DEFLATE")


def decode(content: bytes) -> Any:
    outer = _parsed(content)
    if outer.uuid != COMPRESSED:
        return outer
    payload = _parsed(_inflated(outer.body))
    if payload.uuid == COMPRESSED:
        raise BadMessage("it is compressed twice")
    for field in ("seq", "timestamp"):
        if outer.HasField(field) and not payload.HasField(field):
            setattr(payload, field, getattr(outer, field))
    return payload


def _parsed(content: bytes) -> Any:
    if len(content) > MOST_PAYLOAD_BYTES:
        raise BadMessage(f"it is larger than {MOST_PAYLOAD_BYTES} bytes", "too_large")
    try:
        is_long = len(content) > MOST_VALUES
        if is_long and len(_Outline.FromString(content).metrics) > MOST_IN_BATCH:
            raise BadMessage(f"it has more than {MOST_IN_BATCH} metrics", "too_large")
        payload = Payload.FromString(content)
    except (_DecodeError, UnicodeError) as error:
        raise BadMessage(f"it is no Sparkplug B payload: {error}") from None
    # proto2 hands over as bytes a string that is not UTF-8.
    if any(type(metric.name) is not str for metric in payload.metrics):
        raise BadMessage("a metric's name is not UTF-8")
    return payload


def rebirth_request(time: float) -> bytes:
    return encode([Metric(REBIRTH, BOOLEAN, True)], time)
