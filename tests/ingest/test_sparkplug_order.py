"""Sparkplug messages that are swapped, late, lost or badly stamped, and the same after a crash."""

import random

import pytest
from helpers import plant
from helpers.crashable import Crashable
from helpers.offline import Offline

from edgeisvd.ingest.sparkplug.wire import Payload

DEVICE = 'format = "sparkplug"\ntopics = ["spBv1.0/site/+/plc/motor"]\n'
X, Y = plant.rows((300,))
EXPECTED = plant.expected_scores(X, Y)


def message(verb, row, seq, metrics):
    payload = Payload(timestamp=(plant.START + row) * 1000, seq=None if seq is None else seq % 256)
    for metric in metrics:
        payload.metrics.add(**metric)
    return f"spBv1.0/site/{verb}/plc" + "/motor" * (verb[0] == "D"), payload.SerializeToString()


def of_node(verb, bd_seq, row=0):
    return message(
        verb, row, 0 if verb == "NBIRTH" else None, [{"name": "bdSeq", "long_value": bd_seq}]
    )


def session(rows, bd_seq=0, named=False, **more):
    """A node's birth, and its device's birth and data: row i of the list is message i + 1."""
    messages = [of_node("NBIRTH", bd_seq, rows[0])]
    for seq, row in enumerate(rows, 1):
        metrics = [
            {"double_value": value, **more}
            | ({} if named else {"alias": alias})
            | ({"name": name, "datatype": 10} if named or seq == 1 else {})
            for alias, (name, value) in enumerate(zip(plant.X_NAMES, X[row], strict=True))
        ]
        messages.append(message("DDATA" if seq > 1 else "DBIRTH", row, seq, metrics))
    return messages


def start(folder, kind=Offline, keys=""):
    run = kind(plant.write_config(folder, motor=DEVICE + keys + "\nclock_offset = 0"))
    for topic, payload in plant.messages(X, Y):
        if topic == "plant/loop":
            run.publish(topic, payload)
    return run


def publish(run, messages):
    for topic, payload in messages:
        run.publish(topic, payload)


def counted(run):
    return run.engine.router.status()["motor"]


@pytest.mark.parametrize("seed", range(5))
def test_shuffled_messages_and_births_give_the_same_scores(tmp_path, seed):
    run, rng = start(tmp_path), random.Random(seed)
    messages = session(range(20)) + session(range(20, 300), bd_seq=1)
    for part in (range(0, 21, 3), range(21, 302, 4)):
        for at in part:
            messages[at : at + part.step] = rng.sample(
                group := messages[at : at + part.step], len(group)
            )
    publish(run, messages)
    run.wait(5)
    assert run.scores == EXPECTED and not counted(run).dropped
    assert counted(run).noted["reordered"] > 20


def test_a_lost_message_is_waited_for_only_so_long(tmp_path):
    run, messages = start(tmp_path, keys="request_rebirth = true"), session(range(20))
    publish(run, messages[:10] + messages[11:])
    run.wait(1.9)
    assert run.alarm.state == "normal" and not run.engine.results.rebirths
    run.wait(0.2)
    assert "messages were missed" in run.alarm.reason
    assert run.engine.results.rebirths == {"spBv1.0/site/NCMD/plc"}
    assert counted(run).dropped == {"sequence_gap": 1, "unknown_alias": 10}


@pytest.mark.parametrize("keys,seconds", [("", 2), ("reorder_timeout = 0", 0)])
def test_metrics_with_names_go_on_after_a_gap(tmp_path, keys, seconds):
    run, messages = start(tmp_path, keys=keys), session(range(20), named=True)
    publish(run, messages[:10] + messages[11:])
    if seconds:
        run.wait(seconds)
    assert run.monitor.status().paired == 19 and counted(run).dropped == {"sequence_gap": 1}


def test_what_waits_is_bounded(tmp_path):
    run, messages = start(tmp_path), session(range(300), named=True)
    publish(run, messages[:10] + messages[11:139])
    assert run.monitor.status().paired == 137


def test_messages_that_come_again_or_after_the_next_birth_stop_nothing(tmp_path):
    run, old, new = start(tmp_path), session(range(20)), session(range(20, 40), bd_seq=1)
    publish(run, [*old[:15], *old[12:], *new[:5], old[17], *new[5:]])
    run.wait(5)
    assert run.monitor.status().paired == 40 and run.alarm.state == "normal"
    assert counted(run).dropped == {"late": 3, "duplicate": 1}


@pytest.mark.parametrize("checkpoints", [False, True])
def test_a_crash_at_any_point_changes_no_score(tmp_path, checkpoints):
    """Whether a message came in time is read from the journal, never from the replay's clock."""
    messages = session(range(40), named=True)
    steps = [*messages[:8], messages[9], 1.5, messages[8], *messages[10:20]]
    steps += [messages[21], 1.5, messages[22], 1.0, messages[20], *messages[23:], 3.0, 3.0]
    outcomes = []
    for crash_after in (None, *(i for i, step in enumerate(steps) if 7 < i < 11 or 20 < i < 27)):
        (folder := tmp_path / str(crash_after)).mkdir()
        run, scores = start(folder, Crashable), {}
        for place, step in enumerate(steps):
            run.wait(step) if isinstance(step, float) else run.publish(*step)
            scores |= run.scores
            if place == crash_after:
                if checkpoints:
                    run.durable.checkpoint()
                run.crash()
        outcomes.append((scores, counted(run), run.monitor.status()))
        run.durable.close()
    assert len(outcomes[0][0]) == 7 and outcomes[0][1].noted["reordered"] == 1
    assert all(outcome == outcomes[0] for outcome in outcomes)


def test_metric_stamps_that_stand_still_give_way_to_the_payloads_time(tmp_path):
    run = start(tmp_path)
    publish(run, session(range(300), timestamp=(plant.START - 5) * 1000))
    assert run.scores == EXPECTED and counted(run).noted["payload_time"] == 299


def test_a_cached_reading_that_is_sent_again_is_no_new_sample(tmp_path):
    run, stamp = start(tmp_path), plant.START * 1000
    publish(run, session(range(1), timestamp=stamp))
    cached = [{"alias": i, "double_value": x, "timestamp": stamp} for i, x in enumerate(X[0])]
    publish(run, [message("DDATA", row, row + 1, cached) for row in range(1, 10)])
    assert run.monitor.status().paired == 1


@pytest.mark.parametrize(
    "born,died,missed,is_dead",
    [(5, 6, False, True), (255, 0, False, True), (5, 4, False, False), (5, 0, True, True)],
)
def test_a_death_counts_unless_it_is_an_older_sessions(tmp_path, born, died, missed, is_dead):
    run, messages = start(tmp_path), session(range(20), bd_seq=born, named=True)
    publish(run, messages[:5] + messages[5 + 5 * missed :])
    run.wait(3)
    run.publish(*of_node("NDEATH", died))
    run.wait(0)
    assert (run.alarm.reason == "motor has gone offline") == is_dead
