"""Every gateway's messages, by config alone, give the scores of the plain rows."""

import json
import math
from datetime import UTC, datetime, timedelta, timezone

import msgpack
import pytest
from helpers import plant
from helpers.offline import Offline
from hypothesis import given, settings
from hypothesis import strategies as st

from edgeisvd.ingest.dialects import DIALECTS, Subsystem
from edgeisvd.ingest.encode import Encoder
from edgeisvd.ingest.payloads import PayloadDecoder
from edgeisvd.ingest.sample import BadMessage
from edgeisvd.ingest.topics import wildcards_of, without_overlap


def iso(t, zone=UTC):
    return datetime.fromtimestamp(t, zone).isoformat()


def telegraf_packed(t, v):
    records = [{"name": "m", "time": msgpack.Timestamp(t), "fields": {n: v[n]}} for n in v]
    return [("plant/motor", b"".join(map(msgpack.packb, records)))]


TOKYO = timezone(timedelta(hours=9))
RENAMED = "rename = {{" + ", ".join(f'"{{0}}{n}" = "{n}"' for n in plant.X_NAMES) + "}}"
GATEWAYS = {
    "list": ("", lambda t, v: {"ts": t * 10**9, "values": [*v.values()]}),
    "listed sensors": (
        'sensors = ["heat", "speed", "current"]',
        lambda t, v: {"ts": t * 10**6, "values": [*v.values()][::-1]},
    ),
    "node-red": ("", lambda t, v: {"ts": iso(t), "unit": "A", **{n: str(x) for n, x in v.items()}}),
    "telegraf": (
        'format = "telegraf"',
        lambda t, v: {"fields": v, "name": "m", "tags": {}, "timestamp": t},
    ),
    "telegraf batch": (
        'format = "telegraf"\nname = "{tags.id}"',
        lambda t, v: {
            "metrics": [{"fields": {"v": v[n]}, "tags": {"id": n}, "timestamp": t} for n in v]
        },
    ),
    "telegraf msgpack": ('format = "telegraf-msgpack"', telegraf_packed),
    "kepware": (
        'format = "kepware"\n' + RENAMED.format("Line1.PLC."),
        lambda t, v: {
            "timestamp": t * 1000 + 900,
            "values": [
                {"id": f"Line1.PLC.{n}", "v": v[n], "q": True, "t": t * 1000 + 10 * i}
                for i, n in enumerate(v)
            ],
        },
    ),
    "thin-edge": (
        'format = "thin-edge"\ntopics = ["te/+/+///m/+"]\n' + RENAMED.format("motor."),
        lambda t, v: [("te/device/main///m/drive", {"time": iso(t), "motor": v})],
    ),
    "neuron": (
        'format = "neuron"',
        lambda t, v: {"timestamp": t * 1000, "values": v, "errors": {}, "metas": {}},
    ),
    "neuron tags": (
        'format = "neuron"',
        lambda t, v: {"timestamp": t * 1000, "tags": [{"name": n, "value": v[n]} for n in v]},
    ),
    "umh core": (
        'format = "umh"\ntopics = ["umh/v1/a/_historian/#"]',
        lambda t, v: [
            (f"umh/v1/a/_historian/{n}", {"timestamp_ms": t * 1000, "value": v[n]}) for n in v
        ],
    ),
    "umh classic": ('format = "umh"', lambda t, v: {"timestamp_ms": t * 1000, **v}),
    "tasmota": (
        'format = "tasmota"\ntopics = ["tele/+/SENSOR"]\ntimezone = "Asia/Tokyo"\n'
        + RENAMED.format("plug.ENERGY."),
        lambda t, v: [("tele/plug/SENSOR", {"Time": iso(t, TOKYO)[:19], "ENERGY": v})],
    ),
    "zigbee2mqtt": (
        'format = "zigbee2mqtt"\ntopics = ["zigbee2mqtt/#"]\n' + RENAMED.format("hall/a."),
        lambda t, v: (
            [("zigbee2mqtt/hall/a", v | {"linkquality": 9})] * 2
            + [("zigbee2mqtt/bridge/state", b"on")]
        ),
    ),
    "bare numbers": (
        'format = "number"\ntopics = ["esp/sensor/+/state"]',
        lambda t, v: [(f"esp/sensor/{n}/state", f"{v[n]}\n".encode()) for n in v],
    ),
    "siemens": (
        'values_path = "vals"',
        lambda t, v: {
            "vals": [{"id": n, "val": v[n], "qc": 3, "ts": iso(t)[:19] + ".0000001Z"} for n in v]
        },
    ),
    "siemens timeseries": (
        'format = "siemens"',
        lambda t, v: {
            "records": [{"ts": iso(t), "vals": [{"id": n, "val": v[n], "qc": 3} for n in v]}]
        },
    ),
    "line protocol": (
        'format = "influx"',
        lambda t, v: "".join(f"m,host=a {n}={v[n]} {t}000000000\n" for n in v).encode(),
    ),
    "timestamp": ("", lambda t, v: {"timestamp": t * 1000, "id": {"line": 1}, **v}),
    "paths": (
        'batch_path = "a.rows"\ntime_path = "at.0"\nvalues_path = "d.r"\nquality_path = "ok"',
        lambda t, v: {"a": {"rows": [{"at": [t], "d": {"r": v}, "ok": "Good"}]}},
    ),
}


@pytest.mark.parametrize("gateway", GATEWAYS)
def test_gateways(tmp_path, gateway):
    config, write = GATEWAYS[gateway]
    run, (x, y) = Offline(plant.write_config(tmp_path, motor=config)), plant.rows((30,))
    for topic, payload in plant.messages(x, y):
        sent = write(payload["ts"], payload["values"]) if topic == "plant/motor" else payload
        for message in sent if isinstance(sent, list) else [(topic, sent)]:
            run.publish(*message)
        run.wall += topic == "plant/loop"
    assert run.scores == plant.expected_scores(x, y)


def decode(payload, **subsystem):
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    decoded = PayloadDecoder(Subsystem(("t",), **subsystem)).decode("t", [], payload, 5.0)
    if decoded.problem:
        raise decoded.problem
    return decoded.samples


@pytest.mark.parametrize(
    "payload,subsystem",
    [
        *(
            (word, {"format": "number"})
            for word in (b"nan", b"None", b"null", b"-inf", b"", b"3.4e38")
        ),
        (b'{"values": {"t": NaN}}', {}),
        (b'{"values": {"t": 1e999}}', {}),
        ({"values": {"t": 10**400}}, {}),
        ({"values": {"t": {"value": 1, "quality": 0}}}, {}),
        ({"values": [{"id": "t", "v": 1, "q": False}]}, {"format": "kepware"}),
        ({"values": {}, "errors": {"t": 2014}}, {"format": "neuron"}),
        ({"tags": [{"name": "t", "error": 2014}]}, {"format": "neuron"}),
        ({"vals": [{"id": "t", "val": 1, "qc": 1}]}, {"values_path": "vals"}),
        ({"t": 1, "q": "Uncertain"}, {"quality_path": "q"}),
    ],
)
def test_what_means_missing(payload, subsystem):
    assert math.isnan(decode(payload, **subsystem)[0].values["t"])


def nested(depth):
    return {"a": nested(depth - 1)} if depth else 1


@pytest.mark.parametrize(
    "payload,subsystem,cause",
    [
        (b"5", {"format": "msgpack"}, "malformed"),
        (b'{"values": [1]}', {"format": "msgpack"}, "malformed"),
        (b"\xdd\xff\xff\xff\xff", {"format": "msgpack"}, "malformed"),
        (b"\x91" * 5000, {"format": "msgpack"}, "too_deep"),
        (b'{"values": {"\\ud800": 1}}', {}, "malformed"),
        (b"12x", {"format": "number"}, "malformed"),
        ({"ts": True, "values": [1]}, {}, "bad_time"),
        ({"ts": 1e300, "values": [1]}, {}, "bad_time"),
        ({"values": {"a": [0] * 200_001}}, {}, "too_large"),
        ([[]] * 200_001, {}, "too_large"),
        (msgpack.packb([{}] * 200_001), {"format": "msgpack"}, "too_large"),
        (b"pump temp", {"format": "influx"}, "malformed"),
        (nested(17), {}, "too_deep"),
        ([{"a": 1}] * 20_001, {}, "too_large"),
        ({"a": 1}, {"format": "telegraf"}, "empty"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(payload, subsystem, cause):
    with pytest.raises(BadMessage) as refusal:
        decode(payload, **subsystem)
    assert refusal.value.cause == cause


def test_one_bad_entry_does_not_take_its_batch():
    decoder = PayloadDecoder(Subsystem(("t",)))
    batch = [{"ts": 1, "id": 42.0, "a": 1}, {"ts": "?", "a": 2}, {"ts": 3, "id": " 42", "a": True}]
    samples = decoder.decode("t", [], json.dumps(batch).encode(), 0).samples
    assert [sample[:3] for sample in samples] == [
        (1, "42", {"a": 1}),
        (3, "42", {"a": 1}),
    ] and decoder.notes.counts == {"bad_time": 1}


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("pattern", ["a/+", "a/#"])
def test_feed_writes_what_the_agent_reads(dialect, pattern):
    subsystem, values, read = Subsystem((pattern,), dialect), {"d.a": 1.5, "d.b": -2.0}, {}
    for topic, payload in Encoder("s", subsystem).messages(plant.START + 0.25, "k", values):
        wildcards = wildcards_of(pattern, topic)
        (sample,) = (
            PayloadDecoder(subsystem).decode(topic, wildcards, payload, plant.START + 0.25).samples
        )
        assert sample.time == plant.START + 0.25
        read |= sample.values
    assert read == values


def test_a_huge_whole_number_can_be_stored(tmp_path):
    run = Offline(plant.write_config(tmp_path))
    run.publish("plant/motor", {"values": {"heat": 10**25}})
    run.restart()
    run.wait(3)
    assert run.monitor.status().pending == 1


def test_topic_filters():
    assert wildcards_of("a/+/#", "a/b/c/d") == ["b", "c/d"] and wildcards_of("a/#", "a") == [""]
    assert (
        wildcards_of("a/+", "a/b/c")
        is wildcards_of("#", "$SYS/x")
        is wildcards_of("a/b", "a")
        is None
    )
    assert without_overlap(["a/b", "a/+", "a/+", "b/+", "b/#", "+/c"]) == ["a/+", "b/#", "+/c"]


KEYS = st.sampled_from(
    "ts id values fields metrics timestamp time tags errors name value v t q qc Time last_seen "
    "timestamp_ms current speed heat".split()
)
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**64 - 1)
    | st.text(max_size=4)
    | KEYS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=5),
    max_leaves=15,
)


def test_no_message_can_break_the_pipeline(tmp_path):
    runs = {
        dialect: Offline(plant.write_config(tmp_path, motor=f'format = "{dialect}"'))
        for dialect in DIALECTS
    }

    @settings(max_examples=150, derandomize=True, deadline=None, database=None)
    @given(ANYTHING, st.binary(max_size=20))
    def check(content, noise):
        for dialect, run in runs.items():
            notes = run.engine.router.decoders["motor"].notes
            before = notes.counts["received"]
            for payload in (json.dumps(content).encode(), msgpack.packb(content), noise):
                run.publish("plant/motor", payload)
            assert notes.counts["received"] == before + 3, dialect

    check()
    for run in runs.values():
        run.wait(5)
        run.restart()
