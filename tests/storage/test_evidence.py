"""What is kept of an alarm, and what that costs."""

import csv
import io
import shutil
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
from helpers import fault_plant, plant, recipes
from helpers.crashable import Crashable
from helpers.rig import edgeisvd

from edgeisvd.engine.evidence.evidence import FAULT_SCORE, READINGS, SCORE
from edgeisvd.report.alarm_view import alarm_view
from edgeisvd.report.evidence_csv import evidence_csv
from edgeisvd.storage.evidence import EvidenceFolder, read_evidence

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def start(tmp_path):
    runs = []

    def make(**parts):
        runs.append(Crashable(plant.write_config(tmp_path, **parts)))
        return runs[-1]

    yield make
    runs[0].durable.close()


def kept(run):
    return [read_evidence(path) for path in EvidenceFolder(run.config.parent / "state").files()]


@pytest.mark.parametrize("checkpoints", [(), (200,), (200, 300), (430,), (600,)])
def test_the_rows_around_an_alarm_survive_crashes(start, checkpoints):
    run, (x, y), sent = start(), plant.rows((400,), (500, 2.0), seed=1), 0
    for row in checkpoints:
        run.send(x[sent:row], y[sent:row])
        run.durable.checkpoint(with_rows=row == 200 and len(checkpoints) == 2)
        run.send(x[row : row + 7], y[row : row + 7])
        run.crash()
        sent = row + 7
    run.send(x[sent:], y[sent:])
    (evidence,) = kept(run)
    rows = evidence.event.subgroup * 5 + 300
    assert (
        evidence.complete
        and evidence.event.id == run.heard[0]["id"]
        and evidence.alarm_row == rows - 301
    )
    np.testing.assert_array_equal(evidence.table[:, READINGS:], np.hstack([x, y])[:rows])
    assert (
        evidence.table[4::5, SCORE].tolist() == [*plant.expected_scores(x, y).values()][: rows // 5]
    )
    before, after = evidence.pattern_scores.split(evidence.start_row)
    assert (
        abs(evidence.start_row - 400) <= 15
        and abs(before.correlation) < 0.15 < 0.55 < after.correlation
    )


def test_a_quiet_plant_writes_no_rows(start, tmp_path):
    run, sizes = start(), []
    for rows in (600, 2000):
        run.send(*plant.rows((rows,), seed=3))
        run.durable.checkpoint(with_rows=False)
        sizes.append(run.engine.snapshot(False).monitors["pump"].recorder.rows)
    assert not run.heard and sizes == [None, None] and not (tmp_path / "state/evidence").exists()


def test_it_is_there_at_once_and_grows_even_if_the_rows_stop(start):
    run, (x, y) = start(), plant.rows((150, 4.0))
    run.send(x, y)
    assert len(kept(run)[0].table) == run.heard[0]["subgroup"] * 5
    run.wait(2)
    assert (len(kept(run)[0].table), kept(run)[0].complete) == (150, False)
    plant.other_model().save(run.config.with_name("pump.model"))
    run.reload()
    assert (len(kept(run)[0].table), kept(run)[0].complete) == (150, True)


@pytest.mark.parametrize(
    "limit,count",
    [("evidence_count = 3", 3), ("evidence_megabytes = 0.02", 2), ("evidence_count = 0", 0)],
)
def test_the_oldest_go_first(start, limit, count):
    run = start(
        agent=f"{plant.COMMANDS}\n{limit}", monitor="evidence_before = 50\nevidence_after = 20"
    )
    for number in range(6):
        run.send(*plant.rows((60, 9.0), seed=number))
        run.command("reset", id=str(number))
    raised = [event["id"] for event in run.heard if event["event"] == "raised"]
    assert len(raised) == 6 and [evidence.event.id for evidence in kept(run)] == raised[6 - count :]
    assert all(len(evidence.table) == 70 for evidence in kept(run))


def test_a_folder_that_cannot_be_written_is_visible_and_stops_no_alarm(start, tmp_path):
    run = start()
    (tmp_path / "state/evidence").touch()
    run.send(*plant.rows((100, 4.0)))
    assert run.heard and "evidence" in run.durable.health.status().problem
    (tmp_path / "state/evidence").unlink()
    run.durable.maintain()
    assert run.durable.health.status().ok and kept(run)


def test_a_damaged_file_is_named_in_the_list(start):
    run = start()
    run.send(*plant.rows((60, 9.0)))
    folder = EvidenceFolder(run.config.parent / "state")
    assert folder.alarms()
    (path,) = folder.files()
    path.write_bytes(path.read_bytes()[:-100])
    assert (folder.alarms(), folder.damaged()) == ([], [path])
    told = edgeisvd("evidence", "-c", run.config).stderr
    assert f"{path} is damaged" in told and "yet" not in told


def test_tags_and_stopped_rows_are_in_the_csv(start, tmp_path):
    recipes.model().save(tmp_path / "pump.model")
    run, rows = start(), recipes.schedule().sample(720, {"B": 9.0})
    for message in recipes.messages(rows):
        run.publish(*message)
    lines = list(csv.DictReader(io.StringIO(evidence_csv(kept(run)[0]).decode())))
    assert [line["recipe"] for line in lines] == rows.mode[: len(lines)].tolist()
    assert [line["state"] == "run" for line in lines] == rows.running[: len(lines)].tolist()
    assert [line["note"].split()[0] for line in lines if line["note"]] == ["Estimated", "Alarm"]


@pytest.mark.parametrize("checkpoints", [(), (200, 320), (500,)])
def test_a_faults_expected_values_survive_crashes(start, tmp_path, checkpoints):
    fault_plant.model().save(tmp_path / "pump.model")
    run, (x, y), sent = start(), fault_plant.rows((300, 0), (100, 8.0), (300, 0)), 0
    y[250, 0] = 65535
    for row in checkpoints:
        run.send(x[sent:row], y[sent:row])
        run.durable.checkpoint(with_rows=False)
        run.send(x[row : row + 7], y[row : row + 7])
        run.crash()
        sent = row + 7
    run.send(x[sent:], y[sent:])
    (evidence,) = kept(run)
    rows, event = len(evidence.table), evidence.event
    assert evidence.complete and rows == 5 * event.subgroup + 300 and not evidence.alongside
    assert (event.id, event.scope) == (run.heard[0]["id"], "y") and abs(
        evidence.start_row - 300
    ) < 10
    np.testing.assert_array_equal(evidence.table[:, READINGS:], np.hstack([x, y])[:rows])
    points = fault_plant.model().monitor().update_many(x[:rows], y[:rows])
    np.testing.assert_array_equal(evidence.table[4::5, FAULT_SCORE], points.fault_score)

    places, mean, expected, band = evidence.expectations["y", "flow"]
    y[250, 0] = np.nan
    np.testing.assert_allclose(mean, np.nanmean(y[:rows, 0].reshape(-1, 5), axis=1))
    assert places[abs(mean - expected) > band].tolist() == [*range(304, 400, 5)]
    assert expected[event.subgroup - 1] == pytest.approx(event.sensors[0].expected, abs=0.7)
    line = [*csv.DictReader(io.StringIO(evidence_csv(evidence).decode()))][349]
    cells = [float(line[f"flow {what}"]) for what in ("lowest normal", "highest normal", "mean")]
    assert cells == [expected[69] - band[69], expected[69] + band[69], mean[69]]
    assert float(line["fault_score"]) > 1 > float(line["score"])


@pytest.mark.parametrize("lag", [-3, 2])
def test_with_a_lag_each_mean_stands_at_its_own_rows(start, tmp_path, lag):
    replace(fault_plant.model(), lag=lag).save(tmp_path / "pump.model")
    run, (x, y) = start(monitor="evidence_before = 153"), fault_plant.rows((300, 0), (320, 8.0))
    run.send(x, y)
    (evidence,) = kept(run)
    places, mean, *_ = evidence.expectations["y", "flow"]
    flow = evidence.readings(1, "flow")
    np.testing.assert_allclose(mean, [flow[place - 4 : place + 1].mean() for place in places])


def test_alarms_that_stand_together_know_of_each_other(start, tmp_path):
    fault_plant.model().save(tmp_path / "pump.model")
    run, (x, y) = start(), plant.rows((300,), (400, 4.0))
    y[250:, 0] += 8
    run.send(x, y)
    run.crash()
    fault, link = kept(run)
    assert (fault.alongside, link.alongside) == (link.event, fault.event)
    assert (fault.event.channel, link.event.channel) == ("fault_event", "event")


def test_a_file_is_replaced_by_a_smaller_one_unless_it_would_lose_rows(start):
    run = start()
    run.send(*plant.rows((400, 4.0)))
    (whole,), folder = kept(run), EvidenceFolder(run.config.parent / "state")
    sharper = msgspec.structs.replace(whole, pattern=b"")
    for evidence in (sharper, msgspec.structs.replace(sharper, rows=b"")):
        folder.save(evidence, 100, 1e6)
        assert kept(run) == [sharper]


def test_a_recording_that_a_released_agent_began_is_completed(tmp_path):
    shutil.copytree(FIXTURES / "state-2", tmp_path, dirs_exist_ok=True)
    shutil.copy(FIXTURES / "model-2/robust.model", tmp_path / "pump.model")
    (begun,) = map(read_evidence, EvidenceFolder(tmp_path / "state").files())
    run = Crashable(tmp_path / "edgeisvd.toml")
    run.sent, (x, y) = 100, plant.rows((300, 4.0))
    run.send(x, y)
    (evidence,) = kept(run)
    run.durable.close()
    assert evidence.complete and not begun.complete and evidence.event == begun.event
    assert len(evidence.table) == begun.alarm_row + 301 and evidence.rows.startswith(begun.rows)
    assert evidence.table[-1, READINGS:].tolist() in np.hstack([x, y]).tolist()
    assert np.isnan(evidence.table[:, FAULT_SCORE]).all()


@pytest.mark.parametrize("version", [1, 2])
def test_each_format_opens(tmp_path, version):
    """Never regenerate a released format's fixture."""
    fixture = FIXTURES / f"evidence-{version}"
    shutil.copytree(fixture, tmp_path / "evidence")
    stored = [read_evidence(path) for path in EvidenceFolder(tmp_path).files("pump")]
    assert b"".join(map(evidence_csv, stored)) == (fixture / "expected.csv").read_bytes()
    assert all(alarm_view(evidence).traces for evidence in stored)
