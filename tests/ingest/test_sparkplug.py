"""Sparkplug B in both directions, through Mosquitto, against Eclipse Tahu's codec."""

import gzip
import json
import math
import random
import shutil
import signal
import struct
import subprocess
import zlib
from functools import cache
from pathlib import Path

import pytest
from helpers import plant
from helpers.offline import Offline
from helpers.rig import need, until

from edgeisvd.ingest.dialects import Subsystem
from edgeisvd.ingest.sample import BadMessage
from edgeisvd.ingest.sparkplug.decoder import SparkplugDecoder
from edgeisvd.ingest.sparkplug.wire import Payload

NODE = '[sparkplug]\ngroup = "site"'
DEVICE = 'format = "sparkplug"\ntopics = ["spBv1.0/site/+/plc/motor"]'
MS = plant.START * 1000


@pytest.fixture(scope="module")
def tahu():
    folder = Path(__file__).parents[1] / "tahu"
    need(
        shutil.which("node") and (folder / "node_modules").is_dir(),
        "run: npm install --prefix tests/tahu",
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["node", folder / "codec.js"], **pipes) as codec:

        def convert(content):
            decoding = isinstance(content, bytes)
            print(content.hex() if decoding else json.dumps(content), file=codec.stdin, flush=True)
            return (json.loads if decoding else bytes.fromhex)(codec.stdout.readline())

        yield convert


class Host:
    def __init__(self, site, tahu):
        self.client, self._tahu = site.new_client("spBv1.0/site/#"), tahu
        self._decode = cache(tahu)

    def heard(self, *verbs):
        messages = [m for m in list(self.client.heard) if m.topic.split("/")[2] in verbs]
        return [self._decode(message.payload) | {"qos": message.qos} for message in messages]

    def values(self, *verbs):
        return [
            {m["name"]: m["value"] for m in payload["metrics"]} for payload in self.heard(*verbs)
        ]

    def present(self):
        return {k: v for values in self.values("NBIRTH", "NDATA") for k, v in values.items()}

    def write(self, name, stamp=1):
        metrics = [{"name": name, "type": "Boolean", "value": True}]
        self.client.publish(
            "spBv1.0/site/NCMD/gw1", self._tahu({"timestamp": stamp, "metrics": metrics})
        )


def test_as_an_edge_node(site, mosquitto, tahu):
    host = Host(site, tahu)
    site.configure(agent=plant.COMMANDS, more=NODE)
    agent = site.start()
    (birth,) = until(lambda: host.heard("NBIRTH"))
    assert (birth["seq"], birth["qos"]) == (0, 0)
    assert all(metric["type"] and metric["timestamp"] for metric in birth["metrics"])
    at_birth = host.present()
    assert (at_birth["bdSeq"], at_birth["Node Control/Rebirth"], at_birth["pump/Score"]) == (
        0,
        False,
        None,
    )

    x, y = plant.rows((1300, 4.0))
    for subgroup in range(260):
        site.send(x[5 * subgroup :][:5], y[5 * subgroup :][:5])
        until(lambda: len(host.client.heard) > subgroup + 1)  # noqa: B023
    until(lambda: host.present()["pump/Subgroup"] == 260)
    numbers = [payload["seq"] for payload in host.heard("NBIRTH", "NDATA")]
    assert len(numbers) > 256 and numbers == [i % 256 for i in range(len(numbers))]
    now = host.present()
    assert now.keys() == at_birth.keys() and now["pump/Active"] is True
    assert now["pump/Score"] == plant.expected_scores(x, y)[260]

    host.write("pump/Acknowledge")
    until(lambda: host.present()["pump/State"] == "acknowledged")
    host.client.publish("spBv1.0/site/NCMD/gw1", b"\xff\xff")
    host.write("Node Control/Rebirth")
    reborn = until(lambda: host.values("NBIRTH")[1:])[0]
    assert (reborn["bdSeq"], reborn["pump/Acknowledge"], host.heard("NBIRTH")[1]["seq"]) == (
        0,
        True,
        0,
    )

    agent.stop(signal.SIGKILL)
    (death,) = until(lambda: host.heard("NDEATH"))
    assert death["qos"] == 1 and "seq" not in death
    agent = site.start()
    until(lambda: len(host.heard("NBIRTH")) == 3)
    agent.stop()
    until(lambda: host.values("NDEATH") == [{"bdSeq": 0}, {"bdSeq": 1}])
    assert not site.new_client("spBv1.0/#").heard


def test_it_follows_the_primary_host_until_bdseq_wraps(site, mosquitto, tahu):
    host = Host(site, tahu)
    site.configure(more=NODE + '\nprimary_host = "scada"')
    (site.folder / "state").mkdir()
    (site.folder / "state/bdseq").write_text("250")
    agent = site.start(prepare="import edgeisvd.agent.daemon as d; d.TICK = 0.01")

    def state(online, stamp):
        host.client.publish(
            "spBv1.0/STATE/scada", {"online": online, "timestamp": stamp}, retain=True
        )

    site.scada.wait("status", lambda status: status["uptime"] > 0.5)
    assert not host.client.heard, agent.log
    for turn in range(10):
        state(True, 10 + turn)
        until(lambda: len(host.client.heard) == 2 * turn + 1)  # noqa: B023
        state(False, 10 + turn)
        until(lambda: len(host.client.heard) == 2 * turn + 2)  # noqa: B023
    sessions = [values["bdSeq"] for values in host.values("NBIRTH", "NDEATH")]
    assert sessions == [(250 + turn // 2) % 256 for turn in range(20)]
    state(True, 1000)
    until(lambda: len(host.client.heard) == 21)
    state(False, 999)  # older, so ignored
    host.write("Node Control/Rebirth")
    until(lambda: len(host.heard("NBIRTH")) == 12)
    assert len(host.heard("NDEATH")) == 10


def test_as_a_subsystem(site, mosquitto, tahu):
    host = Host(site, tahu)
    site.configure(motor=DEVICE + "\nrequest_rebirth = true")
    site.start()
    sequence = iter(range(1000))

    def publish(verb, row, metrics):
        content = {"timestamp": MS + 1000 * row, "seq": next(sequence), "metrics": metrics}
        site.scada.publish(f"spBv1.0/site/{verb}/plc" + "/motor" * (verb[0] == "D"), tahu(content))

    for _ in range(5):
        publish("DDATA", -1, [{"alias": 1, "type": "Double", "value": 1}])
    assert until(lambda: host.values("NCMD")) == [{"Node Control/Rebirth": True}]

    x, y = plant.rows((40,))
    x[:, 1] = (x[:, 1] * 2).round()
    x[1::2, 2] = x[::2, 2]
    session = [{"name": "bdSeq", "type": "Int64", "value": 7}]
    publish("NBIRTH", 0, session)
    for row, (_, loop) in enumerate(list(plant.messages(x, y))[1::2]):
        metrics = [
            {"alias": i + 1, "type": kind, "value": x[row, i]}
            | ({} if row else {"name": plant.X_NAMES[i]})
            for i, kind in enumerate(["Double", "Int16", "Double"])
            if row == 0 or x[row, i] != x[row - 1, i]
        ]
        if row == 5:
            metrics.append({"alias": 3, "type": "Double", "value": 99, "isHistorical": True})
        if row == 7:
            metrics[0] |= {"value": None, "isNull": True}
        if row == 9:
            metrics[0]["properties"] = {"Quality": {"type": "Int32", "value": 500}}
        publish("DDATA" if row else "DBIRTH", row, metrics)
        site.scada.publish("plant/loop", loop)
    x[[7, 9], 0] = math.nan
    assert site.scored(8) == plant.expected_scores(x, y)
    assert len(host.heard("NCMD")) == 1

    site.scada.publish("spBv1.0/site/NDEATH/plc", tahu({"metrics": session}))
    assert (
        site.scada.wait("pump/alarm", lambda alarm: alarm["state"] == "stale")["reason"]
        == "motor has gone offline"
    )


def message(*metrics, **fields):
    payload = Payload(**fields)
    for metric in metrics:
        payload.metrics.add(**metric)
    return payload.SerializeToString()


def decoder_for(topic="spBv1.0/g/+/n"):
    asked = []
    decoder = SparkplugDecoder(Subsystem((topic,), "sparkplug"), asked.append)
    return lambda where, payload: decoder.decode(f"spBv1.0/g/{where}", [], payload, 0), asked


@pytest.mark.parametrize(
    "datatype,field,expected",
    [
        (2, {"int_value": 0xFFA9}, {"v": -87}),
        (2, {"int_value": 0xFFFFFFA9}, {"v": -87}),
        (1, {"int_value": 0xE9}, {"v": -23}),
        (4, {"long_value": 2**64 - 5}, {"v": -5}),
        (6, {"int_value": 0xFFA9}, {"v": 65449}),
        (11, {"boolean_value": True}, {"v": 1}),
        (32, {"bytes_value": bytes([3, 0, 0, 0, 0b01100000])}, {"v.0": 0, "v.1": 1, "v.2": 1}),
        (30, {"bytes_value": struct.pack("<2f", 1.5, -2)}, {"v.0": 1.5, "v.1": -2}),
    ],
)
def test_values(datatype, field, expected):
    decode, _ = decoder_for()
    (sample,) = decode("NBIRTH/n", message({"name": "v", "datatype": datatype} | field)).samples
    assert sample.values == expected


def test_an_old_death_is_ignored_and_no_rebirth_is_asked_unless_allowed():
    decode, asked = decoder_for("spBv1.0/g/DDATA/n/+")
    early = decode("DDATA/n/d", message({"alias": 1, "double_value": 1}))
    assert "next birth" in str(early.problem)
    decode("NBIRTH/n", message({"name": "bdSeq", "long_value": 2}))
    born = decode("DBIRTH/n/d", message({"name": "v", "datatype": 10, "double_value": 1}))
    assert born.samples[0].values == {"d/v": 1}
    deaths = [
        decode("NDEATH/n", message({"name": "bdSeq", "long_value": n})).gone for n in (1, 2, 2)
    ]
    assert deaths == [False, True, False] and not asked


def test_damaged_payloads_break_nothing(tmp_path):
    run, rng = Offline(plant.write_config(tmp_path, motor=DEVICE)), random.Random(0)
    metrics = [
        {"name": n, "alias": i, "datatype": 10, "double_value": i}
        for i, n in enumerate(plant.X_NAMES)
    ]
    for turn in range(5000):
        payload = bytearray(message(*metrics, timestamp=MS + turn, seq=turn % 256))
        for _ in range(rng.randrange(4)):
            payload[rng.randrange(len(payload))] = rng.randrange(256)
        verb = rng.choice(["DBIRTH", "DDATA", "DDATA", "DDEATH", "NBIRTH", "NDEATH"])
        run.publish(f"spBv1.0/site/{verb}/plc" + "/motor" * (verb[0] == "D"), bytes(payload))
    run.restart()
    assert run.engine.router.decoders["motor"].notes.counts["malformed"] > 100
    assert run.monitor.status().pending > 100


def born(*names, seq=0):
    metrics = [
        {"name": n, "alias": i, "datatype": 10, "double_value": 0} for i, n in enumerate(names)
    ]
    return message(*metrics, seq=seq)


def test_aliases_are_not_trusted_after_a_gap(tmp_path):
    run = Offline(plant.write_config(tmp_path, motor=DEVICE))
    data, birth = (f"spBv1.0/site/{verb}/plc/motor" for verb in ("DDATA", "DBIRTH"))

    def send(seq):
        run.wait(1)
        run.publish(data, message({"alias": 0, "double_value": seq}, seq=seq))
        return run.monitor.status().pending

    run.publish(birth, born(*plant.X_NAMES))
    assert send(1) == 2
    run.restart()  # and meanwhile, unheard, a birth that swaps two aliases
    assert [send(seq) for seq in (3, 4, 5)] == [2, 2, 2]
    assert run.alarm.state == "stale" and "request_rebirth" in run.alarm.reason
    run.publish(birth, born(*plant.X_NAMES[::-1], seq=6))
    assert send(7) == 4
    run.wait(0)
    assert run.alarm.state != "stale"
    assert run.engine.router.status()["motor"].dropped == {"sequence_gap": 1, "unknown_alias": 3}


def compressed(body):
    return message({"name": "algorithm"}, uuid=b"SPBV1.0_COMPRESSED", body=body)


@pytest.mark.parametrize("pack", [gzip.compress, zlib.compress, lambda b: zlib.compress(b)[2:-4]])
def test_compressed_payloads(pack):
    decode, _ = decoder_for()
    assert decode("NBIRTH/n", compressed(pack(born("a")))).samples[0].values == {"a": 0}
    for body, cause in ((pack(bytes(30 << 20)), "too_large"), (pack(born("a"))[:-9], "malformed")):
        with pytest.raises(BadMessage) as refusal:
            decode("NDATA/n", compressed(body))
        assert refusal.value.cause == cause


BAD = {"keys": ["Quality"], "values": [{"int_value": 0}]}


@pytest.mark.parametrize(
    "change,present",
    [
        ({"is_null": True}, []),
        ({"bytes_value": struct.pack("<2f", 3, 4), "properties": BAD}, []),
        ({"bytes_value": struct.pack("<f", 3)}, [3]),
    ],
)
def test_an_array_can_be_missing(change, present):
    decode, _ = decoder_for()
    decode("NBIRTH/n", message({"name": "v", "datatype": 30, "bytes_value": bytes(8)}))
    values = decode("NDATA/n", message({"name": "v"} | change)).samples[0].values
    assert len(values) == 2 and [v for v in values.values() if v == v] == present
