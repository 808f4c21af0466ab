"""Whatever happens to the disk, a raised alarm stands or has ended with an event, and a queued
event is delivered or counted as dropped."""

import os
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import msgpack
import pytest
from helpers import plant
from helpers.observed import UPSET, Observed, model_with_both_alarms
from helpers.rig import need

from edgeisvd import InputError
from edgeisvd.agent.setup import Setup
from edgeisvd.storage import outbox_database, outbox_reserve

HERE = Path(__file__).parent
BOTH_ACKNOWLEDGED = ["acknowledged"] * 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
@pytest.mark.parametrize(
    "effort", ["quick", pytest.param("all", marks=[pytest.mark.long, pytest.mark.timeout(3600)])]
)
def test_each_call_to_the_disk_fails_in_turn(tmp_path, effort):
    need(shutil.which("cc"), "needs a C compiler")
    model_with_both_alarms().save(tmp_path / "pump.model")
    shim = tmp_path / "failing_disk.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, HERE / "failing_disk.c"], check=True)
    paths = os.pathsep.join([str(HERE.parent), *sys.path])
    preloaded = f"{os.environ.get('LD_PRELOAD', '')} {shim}"
    done = subprocess.run(
        [sys.executable, HERE / "disk_faults.py", tmp_path, "0", effort],
        env=os.environ | {"LD_PRELOAD": preloaded, "PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    calls, *runs_that_met_each_fault = map(int, done.stdout.split())
    assert calls > 80 and min(runs_that_met_each_fault) > 10


@pytest.fixture
def run(tmp_path):
    """Both alarms are latched, raised and acknowledged, and upstream has heard of none of it."""
    model_with_both_alarms().save(tmp_path / "pump.model")
    config = plant.write_config(tmp_path, agent=plant.COMMANDS, monitor="latch = true")
    agent = Observed(config).start()
    agent.send(*UPSET)
    agent.acknowledge()
    yield agent
    agent.durable.close()


def stop_and(run, damage, *patterns):
    run.durable.close()
    for pattern in patterns:
        for path in (run.config.parent / "state").glob(pattern):
            damage(path)
    run.setup = None
    run.start()


def zero(path):
    path.write_bytes(bytes(path.stat().st_size))


def told(run, reader, channel="event"):
    return [event["event"] for event in run.heard[reader] if event["channel"] == channel]


@pytest.mark.parametrize("checkpoints", [1, 2])
def test_damage_to_any_one_file_loses_nothing(run, checkpoints, tmp_path):
    if checkpoints == 2:
        run.durable.checkpoint()
    raised, rng, folder = run.raised, random.Random(checkpoints), tmp_path / "state"
    run.durable.close()
    files = {path: path.read_bytes() for path in sorted(folder.glob("*.*"))}
    for path, content in files.items():
        # SQLite's file is mostly padding.
        places = [at for at, byte in enumerate(content) if byte] or [0]
        for at in rng.sample(places, min(len(places), 12 if "sqlite" in path.name else 4)):
            flipped = (
                content[:at] + bytes([content[at] ^ 1 << rng.randrange(8)]) + content[at + 1 :]
            )
            shutil.rmtree(folder)
            folder.mkdir()
            for other in files:
                other.write_bytes(files[other])
            path.write_bytes(rng.choice([flipped, flipped, flipped, content[:at]]))
            run.heard["upstream"].clear()
            run.start()
            assert (run.states, run.raised) == (BOTH_ACKNOWLEDGED, raised), (path.name, at)
            run.deliver("upstream")
            assert run.heard["upstream"] == run.heard["broker"][:4], (path.name, at)
            assert not run.durable.health.failures and not run.durable.outbox.status().dropped
            run.durable.close()


def test_a_damaged_record_of_the_journal_costs_only_its_own_message(run):
    def flip(path):
        path.write_bytes(path.read_bytes().replace(b"plant/motor", b"plant/motoR", 1))

    stop_and(run, flip, "journal-*")
    assert run.monitor.status().paired == 29 and run.states == BOTH_ACKNOWLEDGED


@pytest.mark.parametrize(
    ("commands", "state"),
    [
        ([], "acknowledged"),
        (["reset"], "normal"),
        (["disable"], "out_of_service"),
        (["shelve"] * 6, "shelved"),
    ],
)
def test_an_alarm_goes_on_from_its_last_event_when_all_state_is_lost(run, commands, state):
    for name in commands:
        assert run.command(name).ok
    heard = len(run.heard["broker"])
    stop_and(run, zero, "state-*", "journal-*")
    assert run.states == [state] * 2 and len(run.heard["broker"]) == heard
    run.wait(1)
    run.command("enable")
    for raised, channel in zip(run.raised, ("event", "fault_event"), strict=True):
        events = [event for event in run.heard["broker"] if event["channel"] == channel]
        assert [int(event["id"].split("-")[0]) for event in events] == [*range(1, len(events) + 1)]
        assert (raised and raised.message) == (None if state == "normal" else events[0]["message"])


def test_an_alarm_that_was_taken_back_outlasts_the_empty_chart_and_then_clears(tmp_path):
    run = Observed(plant.write_config(tmp_path)).start()
    run.send(*plant.rows((1000,)))
    run.durable.checkpoint()
    run.send(*plant.rows((300, 1.5), seed=1))
    stop_and(run, Path.unlink, "journal-*")
    run.send(*plant.rows((400, 1.5), seed=2))
    assert told(run, "broker") == ["raised"]
    run.send(*plant.rows((2000,), seed=3))
    assert told(run, "broker") == ["raised", "cleared"]
    run.durable.close()


def test_an_old_alarm_outlasts_the_records_of_later_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_database, "KEPT_RECORDS", 2)
    monkeypatch.setattr(outbox_database, "PRUNE_EVERY", 1)
    other = '[monitor.other]\nx = "motor"\ny = "loop"\nmodel = "pump.model"'
    config = plant.write_config(tmp_path, agent='commands = ["reset"]', more=other)
    run = Observed(config).start()
    run.send(*UPSET)
    for number in range(20):
        run.publish("edgeisvd/gw1/other/cmd", {"command": "reset", "id": str(number)})
        run.deliver()
        run.deliver("upstream")
    stop_and(run, zero, "state-*", "journal-*")
    assert run.alarm.state == "unacknowledged"
    run.durable.close()
    with closing(sqlite3.connect(tmp_path / "state/outbox.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM events").fetchone()[0] < 15


def test_a_monitor_that_left_the_config_with_its_state_ends_with_an_event(run):
    run.config.write_text(run.config.read_text().replace("monitor.pump", "monitor.other"))
    stop_and(run, zero, "state-*", "journal-*")
    run.restart()
    for channel in ("event", "fault_event"):
        assert told(run, "broker", channel) == ["raised", "acknowledged", "reset"]


def test_the_count_of_dropped_events_survives_and_is_not_doubled(tmp_path):
    run = Observed(plant.write_config(tmp_path, agent=f"{plant.COMMANDS}\noutbox_size = 3")).start()
    for _ in range(5):
        run.command("reset")
    dropped = len(run.heard["broker"]) - 3
    for damaged in ("nothing", "outbox.sqlite", "state-*"):
        stop_and(run, zero, damaged)
        assert (len(run.durable.outbox), run.durable.outbox.status().dropped) == (3, dropped)
    run.durable.outbox.configure(3, ["broker"])
    assert run.durable.outbox.status().dropped == dropped + 3
    run.durable.close()


def test_events_that_the_reserve_cannot_hold_are_counted(run, monkeypatch):
    def full(*_):
        error = sqlite3.OperationalError("database or disk is full")
        error.sqlite_errorcode = sqlite3.SQLITE_FULL
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(outbox_reserve, "MOST_EVENTS", 3)
        patch.setattr(outbox_database.OutboxDatabase, "write", full)
        for _ in range(10):
            run.command("reset")
    stop_and(run, Path.unlink, "journal-*")
    run.check_the_events()
    assert run.heard["upstream"][-1] == run.heard["broker"][-1] and run.alarm.state == "normal"
    assert run.durable.outbox.status().dropped > 0


@pytest.mark.parametrize("bit", range(8))
def test_a_flipped_bit_in_a_version_keeps_no_agent_down(run, bit):
    def flip(path):
        content = bytearray(path.read_bytes())
        content[63 if path.suffix == ".sqlite" else content.index(b"version") + 7] ^= 1 << bit
        path.write_bytes(content)

    run.durable.checkpoint()
    stop_and(run, flip, "state-2.bin", "outbox.sqlite")
    assert (run.states, run.monitor.status().subgroup) == (BOTH_ACKNOWLEDGED, 6)
    run.check_the_events()
    assert any("outbox" in name for name in run.durable.health.damaged)
    run.durable.close()
    with closing(sqlite3.connect(run.config.parent / "state/outbox.sqlite")) as database:
        assert database.execute("SELECT count(*) FROM commands").fetchone() == (2,)


def test_an_outbox_that_can_be_read_but_never_written_is_replaced(run):
    def claim_a_later_sqlite(path):
        content = path.read_bytes()
        path.write_bytes(content[:18] + b"\x12" + content[19:])

    stop_and(run, claim_a_later_sqlite, "outbox.sqlite")
    assert run.durable.health.damaged and not run.durable.health.failures
    run.check_the_events()


def test_a_state_folder_that_is_removed_under_the_agent_is_written_again(run, tmp_path):
    shutil.rmtree(tmp_path / "state")
    run.send(*plant.rows((5,)))
    run.durable.maintain()
    run.restart()
    assert (run.states, run.monitor.status().subgroup) == (BOTH_ACKNOWLEDGED, 7)
    run.check_the_events()


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: path.write_bytes(
            msgpack.packb(msgpack.unpackb(path.read_bytes()) | {"version": 17})
        ),
        Path.unlink,
    ],
)
def test_the_checkpoint_stands_in_for_a_damaged_model_file(run, damage):
    for damaged in ("../pump.model", "nothing"):
        stop_and(run, damage, damaged)
        assert (run.states, run.monitor.status().subgroup) == (BOTH_ACKNOWLEDGED, 6)
    (problem,) = run.setup.stand_ins
    assert "pump.model" in problem and "copy" in problem
    with pytest.raises(InputError):  # as for `check` and a reload
        Setup.read(run.config)
    run.config.write_text(run.config.read_text().replace("pump.model", "typo.model"))
    with pytest.raises(InputError, match="typo"):
        Setup.read(run.config, with_stand_ins=True)
