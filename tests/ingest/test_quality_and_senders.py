"""Status codes, units and declared missing values in messages, and senders that share a name."""

import csv
import json
import math

import numpy as np
import pytest
from helpers import plant
from helpers.offline import Offline
from helpers.rig import edgeisvd

from edgeisvd import load
from edgeisvd.features import Spectrum
from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.payloads import PayloadDecoder
from edgeisvd.ingest.topics import wildcards_of
from edgeisvd.spc.interface import with_missing

T, BAD = plant.START, 0x80050000


def read(*messages, pattern="p/motor", model=(), tags=(), by_key=False, **subsystem):
    """Return each message's readings, with None for a missing one, and what was said."""
    decoder, rows = PayloadDecoder(Subsystem((pattern,), **subsystem), tags, model, by_key), []
    for second, message in enumerate(messages):
        topic, sent = message if isinstance(message, tuple) else (pattern, message)
        payload = json.dumps({"ts": T + second} | sent).encode()
        (sample,) = decoder.decode(topic, wildcards_of(pattern, topic), payload, T).samples
        rows.append({n: None if math.isnan(v) else v for n, v in sample.values.items()})
    return rows, " ".join(decoder.notes.unsaid)


@pytest.mark.parametrize(
    "sent,expected",
    [
        ({"Value": 12}, 12),
        ({"Value": 12, "StatusCode": 0, "SourceTimestamp": "x", "SourcePicoseconds": 5}, 12),
        ({"Value": 12, "StatusCode": {"Code": 0x00960000}}, 12),
        ({"Value": {"Type": 11, "Body": 12}, "Status": {}}, 12),
        ({"value": {"dataType": "Double", "value": 12}, "statusCode": {"value": 0}}, 12),
        ({"value": 12, "statusCode": "Good"}, 12),
        ({"value": 12, "status": 3}, 12),
        ({"value": 12, "Quality": 100}, 12),
        ({"Value": 0, "StatusCode": {"Symbol": "BadCommunicationError", "Code": BAD}}, None),
        ({"Value": 0, "StatusCode": BAD}, None),
        ({"Value": 0, "Status": {"Code": 0x40900000}}, None),
        ({"Value": 0, "Quality": 24}, None),
        ({"value": 0, "statusCode": "BadNoCommunication"}, None),
        ({"value": 0, "status": BAD - 2**32}, None),
        ({"value": 0, "statusCode": {"value": BAD}}, None),
        ({"StatusCode": {"Code": BAD}, "SourceTimestamp": "x"}, None),
    ],
)
def test_an_opc_ua_data_value(sent, expected):
    assert read({"amp": sent})[0] == [{"amp": expected}]


def test_a_model_keeps_the_name_that_it_was_fitted_with_and_heeds_the_status():
    sent = [{"amp": {"Value": 1}}, {"amp": {"Value": 0, "Status": BAD}}, {"amp": {"Status": BAD}}]
    assert [row["amp.Value"] for row in read(*sent, model=["amp.Value"])[0]] == [1, None, None]


def test_a_monitor_that_learns_keeps_its_names_through_a_restart(tmp_path):
    run = Offline(plant.write_config(tmp_path, monitor="learn = 100"))
    for second in range(10):
        run.publish("plant/motor", {"ts": T + second, "amp.Value": second})
        run.publish("plant/loop", {"ts": T + second, "flow": second})
    run.restart()
    paired = run.monitor.counts["paired"]
    run.publish("plant/motor", {"ts": T + 10, "amp": {"Value": 10}})
    run.publish("plant/loop", {"ts": T + 10, "flow": 10})
    assert run.monitor.counts["paired"] == paired + 1


def test_the_status_of_a_whole_message():
    def flagged(field, *flags, **subsystem):
        sent = [{field: flag, "values": {"a": 1}} for flag in flags]
        rows, said = read(*sent, **subsystem)
        return [row["a"] for row in rows], said

    values, said = flagged("Status", 0, BAD, {"Code": 0}, quality_path="Status")
    assert values == [1, None, 1] and "0 in 'Status' is read as good" in said
    assert flagged("Status", 192, 0, quality_path="Status")[0] == [1, None]
    values, said = flagged("q", 0, quality_path="q")
    assert values == [None] and "good_quality = [0]" in said
    assert flagged("q", 0, 1, "OK", quality_path="q", good_quality=(0, "ok"))[0] == [1, None, 1]
    assert flagged("Status", 0, BAD, "bad part", 7)[0] == [1, None, 1, 1]


def test_a_value_with_its_range_is_named_by_its_topic():
    sent = [(f"p/{name}", {"value": 5, "min": 0, "max": 9, "unit": "A"}) for name in "ab"]
    sent.append(("p/a", {"value": 0, "quality": "bad"}))
    assert read(*sent, pattern="p/+")[0] == [{"a": 5}, {"b": 5}, {"a": None}]
    assert read(sent[0], pattern="p/+", model=["value"])[0] == [{"value": 5, "min": 0, "max": 9}]
    assert read({"value": 0, "statusCode": "BadTimeout"})[0] == [{"value": None}]


def test_senders_that_take_turns_under_one_name_are_told():
    by_id = [{"id": name, "value": 1} for name in "ab" * 4]
    assert "comes from several devices" in (said := read(*by_id)[1]) and "'{id}'" in said
    assert read(*by_id, name="{id}") == ([{"a": 1}, {"b": 1}] * 4, "")
    by_topic = [(f"p/{name}", {"temp": 1}) for name in "ab" * 4]
    assert "'{1}.{field}'" in read(*by_topic, pattern="p/+")[1]
    assert not read(*by_topic, pattern="p/+", by_key=True)[1]
    assert not read(*({"id": number // 2, "temp": 1} for number in range(20)))[1]


def test_numbers_with_units():
    rows, said = read({"a": "12.0A", "b": "3 bar", "state": "2 Running"}, {"a": "900mA", "b": 4})
    assert rows == [{"a": 12, "b": 3}, {"a": None, "b": 4}]
    assert "'a' comes with the unit 'A'" in said and "while it is in 'mA'" in said
    assert read({"a": "7 Stk"}, model=["a"])[0] == [{"a": 7}]
    assert read({"a": 1, "recipe": "12 A"}, tags=["recipe"]) == ([{"a": 1}], "")


def test_missing_words_and_frames():
    features = {"vib": Spectrum(16, bands=1)}
    sent = {"a": "Err", "vib": [*range(15), -32768]}
    (row,), said = read(sent, missing=("ERR", -32768), features=features)
    assert set(row.values()) == {None} and "a" in row and not said


@pytest.mark.parametrize("declared_by", ["config", "model"])
def test_the_agent_and_replay_leave_out_what_is_declared_missing(tmp_path, declared_by):
    x, y = plant.rows((100,))
    x[7, 0], x[20, 1], y[33, 0] = 65535, np.float32(-3276.8), 65535
    keys = "missing = [65535, -3276.8]" * (declared_by == "config")
    config = plant.write_config(tmp_path, motor=keys, loop=keys)
    if declared_by == "model":
        with_missing(load(plant.MODEL), ["65535", "-3276,8"]).save(tmp_path / "pump.model")
    run, header = Offline(config), ",".join(plant.X_NAMES + plant.Y_NAMES)
    run.send(x, y)
    np.savetxt(tmp_path / "day.csv", np.hstack([x, y]), delimiter=",", header=header, comments="")
    done = edgeisvd("replay", tmp_path / "pump.model", tmp_path / "day.csv", "-c", config)
    x[7, 0] = x[20, 1] = y[33, 0] = np.nan
    assert run.scores == plant.expected_scores(x, y) and "marker" not in done.stderr
    scores = [float(row["score"]) for row in csv.DictReader(done.stdout.splitlines())]
    assert scores == [*run.scores.values()]


def test_the_library_leaves_out_a_models_missing_values():
    x, y = plant.rows((50,))
    x[7, 0] = y[33, 1] = 2.5
    monitor = with_missing(load(plant.MODEL), ["2.5"]).monitor()
    scores = [score for row in zip(x, y, strict=True) for score in monitor.update(*row).score]
    x[7, 0] = y[33, 1] = np.nan
    assert scores == [*plant.expected_scores(x, y).values()]


def test_a_model_remembers_the_missing_values_of_its_fit(tmp_path):
    np.savetxt(tmp_path / "h.csv", np.hstack(plant.rows((400,))), delimiter=",")
    line = "fit h.csv --x 1-3 --y 4-7 --method classic --arl0 50 --missing 65535 --missing ERR -o m"
    edgeisvd(*line.split(), cwd=tmp_path)
    assert load(tmp_path / "m").missing == ("65535", "ERR")
