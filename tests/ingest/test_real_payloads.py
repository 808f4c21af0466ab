"""Payloads as other products really send them: each is read rightly, or what is not is said."""

import json
import math

import pytest
from helpers import plant
from helpers.offline import Offline

from edgeisvd.engine.input.checks import name_hint
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.payloads import PayloadDecoder
from edgeisvd.ingest.topics import wildcards_of

T, NOW = plant.START, plant.START + 99.0


def read(payload, model=(), pattern="t", topic="t", **subsystem):
    """Return each sample's time and readings, with None for a missing one, and the counts."""
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    decoder = PayloadDecoder(Subsystem((pattern,), **subsystem), sensors=model)
    samples = decoder.decode(topic, wildcards_of(pattern, topic), payload, NOW).samples
    return [
        (sample.time, {n: None if math.isnan(v) else v for n, v in sample.values.items()})
        for sample in samples
    ], dict(decoder.notes.counts)


@pytest.mark.parametrize(
    "sent,model,expected",
    [
        ({"u": 1, "v": 2, "w": 3}, [], {"a.u": 1, "a.v": 2, "a.w": 3}),
        ({"u": None, "v": 2}, [], {"a.u": None, "a.v": 2}),
        ({"v": 230, "i": 4, "q": 120}, [], {"a.v": 230, "a.i": 4, "a.q": 120}),
        ({"v": 3.3, "t": 21.5}, [], {"a.v": 3.3, "a.t": 21.5}),
        ({"v": 230, "q": 120}, ["a.v"], {"a.v": 230, "a.q": 120}),
        ({"v": 2, "q": 192, "t": T, "u": "A"}, [], {"a": 2}),
        ({"value": 2, "setpoint": 3}, [], {"a": 2, "a.setpoint": 3}),
        ({"value": 2, "setpoint": 3}, ["plug.a.value"], {"a.value": 2, "a.setpoint": 3}),
        ({"value": [1, 2], "unit": "g"}, [], {"a.0": 1, "a.1": 2}),
        ({"value": 2, "status": "BadCommunicationError"}, [], {"a": None}),
        ([{"name": "b", "value": 1}, {"name": "c", "error": 7}], [], {"a.b": 1, "a.c": None}),
        ([{"name": "b", "value": 1}], ["a.0"], {"a.0": 1}),
    ],
)
def test_objects(sent, model, expected):
    assert read({"ts": T, "a": sent}, model)[0] == [(T, expected)]


def test_an_old_name_leads_to_the_upgrade_steps():
    hint = name_hint("current", ["current.u", "current.v", "speed"])
    assert "current.u and current.v" in hint and "Upgrade" in hint


def test_thin_edge_properties_are_no_sensors():
    sent = {"time": T, "temp": 1, "properties": {"temp": {"max": 9}}}
    assert read(sent, format="thin-edge") == ([(T, {"temp": 1})], {})


@pytest.mark.parametrize("path", [None, "fields.Quality"])
@pytest.mark.parametrize(
    "quality,expected",
    [
        ("The operation succeeded. StatusGood (0x0)", 1),
        ("OK (0x0)", 1),
        ("The value has been overridden. StatusGoodLocalOverride (0x960000)", 1),
        ("The node id is not valid. StatusBadNodeIDInvalid (0x80330000)", None),
        ("The value is uncertain. StatusUncertainLastUsableValue (0x40900000)", None),
        ("0x80340000", None),
    ],
)
def test_telegrafs_opc_ua_quality(quality, expected, path):
    sent = {"timestamp": T, "fields": {"a": 1, "Quality": quality}}
    counts = {} if expected else {"bad_quality": 1}
    assert read(sent, format="telegraf", quality_path=path) == ([(T, {"a": expected})], counts)
    line = f'opcua a=1,Quality="{quality}" {T}'.encode()
    assert read(line, format="influx", quality_path=path)[0] == [(T, {"a": expected})]


def test_a_products_quality_is_no_flag():
    for quality, more in ((87, {"Quality": 87}), ("A", {})):
        sent = {"timestamp": T, "fields": {"a": 1, "Quality": quality}}
        assert read(sent, format="telegraf")[0] == [(T, {"a": 1} | more)]


def test_line_protocol():
    sent = (
        b"# a comment\n\n"
        b"my\\ pump,site=a\\,b\\ c oil\\ temp=-1.5e1,n=3i,u=4u,on=T,"
        b'note="a \\"b\\",\nc=1" %d000000000\r\n'
        b"broken line here\n"
        b"pump a\\=b=f\n"
    ) % T
    samples, counts = read(sent, format="influx", name="{name}/{tags.site}/{field}")
    first = {"oil temp": -15, "n": 3, "u": 4, "on": 1}
    assert samples[0] == (T, {f"my pump/a,b c/{n}": v for n, v in first.items()})
    assert samples[1] == (NOW, {"pump/None/a=b": 0})
    assert counts == {"malformed": 1, "unread_field": 1, "arrival_time": 1}


def test_line_protocol_under_another_format_is_recognised():
    with pytest.raises(ValueError, match='format = "influx"'):
        read(b"pump,host=a temp=1 1766000000000000000\n", format="telegraf")


def test_two_devices_with_one_field_name_are_noticed():
    sent = f"temp,id=a value=1 {T}\ntemp,id=b value=2 {T}".encode()
    assert read(sent, format="influx")[1] == {"same_name": 1}
    assert read(sent, format="influx", name="{tags.id}")[1] == {}


@pytest.mark.parametrize(
    "sent,options,expected,counts",
    [
        ({"timestamp": T * 1000}, {}, (T, {}), {}),
        ({"time": "2025-12-17T19:33:20Z"}, {}, (T, {}), {}),
        ({"timestamp": T}, {"model": ["timestamp"]}, (T, {"timestamp": T}), {}),
        ({"timestamp": T}, {"time_path": ""}, (NOW, {"timestamp": T}), {}),
        ({"time": 12.5}, {"model": ["time"]}, (NOW, {"time": 12.5}), {"arrival_time": 1}),
        ({"time": "noon"}, {}, (NOW, {}), {"unread_time": 1, "unread_field": 1, "arrival_time": 1}),
    ],
)
def test_the_time_under_another_name(sent, options, expected, counts):
    assert read(sent | {"a": 1}, **options) == ([(expected[0], expected[1] | {"a": 1})], counts)


@pytest.mark.parametrize("word", "nan -nan NAN inf -Inf Infinity ovf None undefined".split())
def test_one_bare_word_is_one_missing_reading(word):
    sent = f'{{"ts": {T}, "a": {word}, "nan": 2, "b \\" inf": 3}}'.encode()
    assert read(sent)[0] == [(T, {"a": None, "nan": 2, 'b " inf': 3})]


def test_one_bad_item_does_not_take_the_others():
    items = [
        {"id": "a", "v": 1, "t": T},
        {"id": "b", "v": 2, "t": "0001-01-01T00:00:00Z"},
        {"v": 3},
    ]
    counts = {"bad_time": 1, "malformed": 1}
    assert read({"values": items}, format="kepware") == ([(T, {"a": 1})], counts)


def test_siemens_timeseries_need_only_the_path_of_the_values():
    sent = {"seq": 1, "records": [{"ts": T, "vals": [{"id": "1", "val": 2, "qc": 3}]}]}
    assert read(sent, values_path="vals") == ([(T, {"1": 2})], {})


@pytest.mark.parametrize("pattern", ["home/z2m/#", "home/#"])
def test_zigbee_commands_and_the_bridge_are_no_sensors(pattern):
    options = {"format": "zigbee2mqtt", "pattern": pattern}
    for (
        topic
    ) in "lamp/set/brightness lamp/left/set lamp/get bridge/health bridge/response/a".split():
        assert read({"a": 1}, topic=f"home/z2m/{topic}", **options) == ([], {"ignored": 1})
    assert read({"a": 1}, topic="home/z2m/garden/bridge/probe", **options)[0]


def test_what_is_guessed_is_counted_always_and_said_once(tmp_path):
    run = Offline(plant.write_config(tmp_path))
    for _ in range(3):
        run.publish("plant/motor", {"current": 1, "speed": "12,5"})
    run.publish("plant/motor", {"ts": "0001-01-01T00:00:00Z", "current": 1})
    status = run.engine.router.status()["motor"]
    assert (status.noted, status.dropped) == (
        {"arrival_time": 3, "unread_field": 3},
        {"bad_time": 1},
    )
    text, time, year = (line.text for line in run.engine.results.log_lines)
    assert "'speed' is no number" in text and "arrival" in time and "0001-01-01T" in year
