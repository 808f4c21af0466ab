"""The same frames give the same scores as arrays, as files and as messages of each format."""

import csv
import json
import signal
from functools import cache

import msgpack
import numpy as np
import pytest
from click.testing import CliRunner
from helpers import framed, plant
from helpers.offline import Offline
from helpers.rig import edgeisvd

from edgeisvd import InputError, load
from edgeisvd.cli import replay
from edgeisvd.config.loaded import load_with_models
from edgeisvd.engine.engine import Engine
from edgeisvd.engine.results import Input
from edgeisvd.engine.state.snapshots import to_plain
from edgeisvd.features.definitions import features_of
from edgeisvd.ingest.sparkplug.wire import Payload

ROWS = framed.rows(60)
model = cache(framed.model)


def expected(rows=ROWS):
    return dict(enumerate(model().monitor().update_many(*framed.readings(*rows)).score.tolist(), 1))


def offline(folder, **parts):
    model().save(folder / "pump.model")
    return Offline(plant.write_config(folder, **parts))


def sparkplug(sent):
    number = sent["ts"] - plant.START
    payload = Payload(timestamp=1000 * sent["ts"], seq=number)
    payload.metrics.add(name="speed", datatype=10, double_value=sent["speed"])
    payload.metrics.add(
        name="Raw/Vib", datatype=30, bytes_value=np.array(sent["vib"], "<f4").tobytes()
    )
    return [(f"spBv1.0/g/{'NDATA' if number else 'NBIRTH'}/n", payload.SerializeToString())]


SENDERS = {
    "json": (framed.MOTOR, lambda sent: [("plant/motor", json.dumps(sent).encode())]),
    "msgpack": ('format = "msgpack"', lambda sent: [("plant/motor", msgpack.packb(sent))]),
    "a topic each": (
        'topics = ["plant/motor/+"]',
        lambda sent: [
            (f"plant/motor/{name}", json.dumps({"ts": sent["ts"], "value": sent[name]}).encode())
            for name in ("vib", "speed")
        ],
    ),
    "sparkplug": (
        'format = "sparkplug"\ntopics = ["spBv1.0/g/+/n"]\nrename = { "Raw/Vib" = "vib" }',
        sparkplug,
    ),
}


@pytest.mark.parametrize("sender", SENDERS)
def test_messages_and_their_condensed_journal(tmp_path, sender):
    config, write = SENDERS[sender]
    run, journal, sent_bytes = offline(tmp_path, motor=config), [], 0
    for topic, sent in framed.messages(*ROWS):
        for message in write(sent) if "motor" in topic else [(topic, json.dumps(sent).encode())]:
            journal.append(run.engine.take(Input(0, sent["ts"], *message, len(journal) + 1)))
            sent_bytes += len(message[1])
    assert run.scores == expected()
    assert sum(len(entry.payload) for entry in journal) < min(sent_bytes, 60 * 800)
    restored = Engine(load_with_models(run.config))
    for entry in journal:
        restored.take(entry)
    assert to_plain(restored.snapshot()) == to_plain(run.engine.snapshot())


def test_a_wrong_frame_is_counted_and_named_and_the_rest_goes_on(tmp_path):
    run = offline(tmp_path)
    for frame in ([1.0] * 200, 5, [[1], [2, 3]], None):
        run.wait(1)
        run.publish("plant/motor", {"ts": run.wall, "speed": run.now, "vib": frame})
    assert run.engine.router.status()["motor"].dropped == {"wrong_length": 2, "malformed": 1}
    assert "'vib' has 200 values, where 256" in run.engine.results.log_lines[0].text
    assert run.monitor.status().pending == 4


def test_live_frames_cannot_be_treated_otherwise_than_the_history(tmp_path):
    with pytest.raises(InputError, match="fitted with other features of 'vib'"):
        offline(tmp_path, motor=framed.MOTOR.replace("256", "512"))
    model(recorded=False).save(tmp_path / "pump.model")
    with pytest.raises(InputError, match="does not record how the features of 'vib'"):
        Offline(plant.write_config(tmp_path, motor=framed.MOTOR))


@pytest.mark.parametrize(
    "table,cause",
    [
        ('{ kind = "spectra" }', "did you mean 'spectrum'"),
        ('{ kind = "spectrum" }', r"\[subsystem.motor.features.vib\] needs `samples`"),
        ('{ kind = "spectrum", samples = 64, band = 2 }', "did you mean 'bands'"),
        ('{ kind = "surface", sites = "absent.csv" }', "cannot read .*absent.csv"),
        ('{ kind = "surface", sites = [[0, 0]] }', "needs 10 sites"),
    ],
)
def test_wrong_declarations(tmp_path, table, cause):
    with pytest.raises(InputError, match=cause):
        offline(tmp_path, motor=f"features.vib = {table}")


def test_sites_from_a_file(tmp_path):
    (tmp_path / "sites.csv").write_text("site;X;Y\na;0,5;0\nb;1;2\nc;3;1\n")
    run = offline(
        tmp_path, loop='features.a = { kind = "surface", sites = "sites.csv", order = 1 }'
    )
    run.restart()
    assert run.engine.config.subsystem["loop"].features["a"].sites == ((0.5, 0), (1, 2), (3, 1))


def test_a_learnt_model_records_the_definitions(tmp_path):
    parts = {"motor": framed.MOTOR, "loop": framed.LOOP}
    run = Offline(plant.write_config(tmp_path, **parts, monitor='learn = 100\nmethod = "classic"'))
    for message in framed.messages(*framed.rows(100)):
        run.publish(*message)
    run.monitor.adopt("", run.monitor.fit_job().run(), run.now, run.wall)
    run.restart()
    assert features_of(run.monitor.scorer.model) == features_of(model())


def write_table(path, rows, form):
    sent = [*framed.messages(*rows)]
    records = [x | y for (_, x), (_, y) in zip(sent[::2], sent[1::2], strict=True)]
    if form == "lines":
        return path.write_text("\n".join(map(json.dumps, records)))
    if form == "columns":
        for record in records:
            record |= {f"vib[{i}]": v for i, v in sorted(enumerate(record.pop("vib")), key=str)}
            record |= {
                f"heat_{i + 1}": v for i, v in enumerate(np.ravel(record.pop("heat")).tolist())
            }
    if form == "ready":
        names = ["ts", *model().x_names, *model().y_names]
        table = np.column_stack([[record["ts"] for record in records], *framed.readings(*rows)])
        records = [dict(zip(names, row, strict=True)) for row in table.tolist()]
    with open(path, "w", newline="") as file:
        out = csv.DictWriter(file, records[0], delimiter=";" if form == "cells;" else ",")
        out.writeheader()
        out.writerows(records)


@pytest.mark.parametrize("form", ["lines", "columns", "cells", "cells;", "ready"])
def test_files(tmp_path, form):
    model().save(tmp_path / "m")
    write_table(tmp_path / "t", ROWS, form)
    done = CliRunner().invoke(replay.command, [str(tmp_path / "m"), str(tmp_path / "t")])
    lines = csv.DictReader(done.stdout.splitlines())
    assert {int(r["subgroup"]): float(r["score"]) for r in lines} == expected(), done.exception


def test_from_a_history_to_an_alarm_through_a_kill(site, mosquitto):
    site.configure(motor=framed.MOTOR, loop=framed.LOOP)
    write_table(history := site.folder / "history.csv", framed.rows(1000, seed=1), "cells")
    with open(history, "a") as file:
        file.write(f'{plant.START + 1000},1,"[1, 2]",\n')
    path, sides = site.folder / "pump.model", ["--x", "speed,vib", "--y", "heat"]
    said = edgeisvd("fit", history, "-c", site.config, *sides, "--arl0", 200, "-o", path).stderr
    assert "line 1002: 'vib' has 2 values, where 256 are declared" in said
    agent, rows = site.start(), framed.rows(400, link=0.9)
    for number, message in enumerate(framed.messages(*rows)):
        site.scada.publish(*message)
        if number == 403:
            site.scored(40)
            agent.stop(signal.SIGKILL)
    site.start()
    scores = load(path).monitor().update_many(*framed.readings(*rows)).score.tolist()
    assert site.scored(80) == dict(enumerate(scores, 1))
    message = site.scada.events()[0]["message"]
    assert "vib 120-240 Hz" in message and "together with heat slope x" in message
