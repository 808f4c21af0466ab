"""Learning keeps to its memory, and no fit can take the monitoring down."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from helpers import plant
from helpers.crashable import Crashable
from helpers.rig import until

from edgeisvd._background import Wakeup
from edgeisvd.agent.fits import BackgroundFits
from edgeisvd.engine.learning import FitJob
from edgeisvd.engine.sampling import keep_within, row_bytes
from edgeisvd.engine.state.snapshots import TrainingRows
from edgeisvd.ingest.pairing import Pair

ROW = row_bytes(7)


def learner(folder, learn, rows_that_fit):
    memory = f"learning_megabytes = {2 * rows_that_fit * ROW / 1e6}"
    return Crashable(plant.write_config(folder, agent=memory, monitor=f"learn = {learn}"))


def collect(run, rows):
    x, y = plant.rows((rows,))
    for start in range(0, rows, 200):
        run.send(x[start : start + 200], y[start : start + 200])
        run.wait(0.25)
    return x


def test_a_long_history_is_sampled_in_stretches_from_its_whole_time(tmp_path):
    run = learner(tmp_path, 6000, rows_that_fit=1600)
    x = collect(run, 6100)
    job = run.monitor.fit_job()
    places = np.array([pair.time - plant.START for pair in job.pairs], int)
    assert b"".join(pair.x for pair in job.pairs) == x[places].tobytes()
    assert 1100 < len(places) <= 1600 and np.histogram(places, 4, (0, 6000))[0].min() > 150
    assert job.restarts == (np.flatnonzero(np.diff(places) > 1) + 1).tolist()
    assert np.diff(job.restarts).min() >= 128
    assert run.monitor.status().learning.rows == 6000
    run.crash()
    assert run.monitor.fit_job() == job
    run.finish_fit()
    assert run.monitor.status().subgroup == 100 // 5
    run.durable.close()


def test_rows_that_wait_for_a_fit_are_limited_and_counted(tmp_path):
    run = learner(tmp_path, 200, rows_that_fit=500)
    collect(run, 1200)
    assert run.monitor.status().dropped == {"overflow": 400}
    run.durable.close()


def test_all_histories_share_the_memory_and_the_largest_give_way():
    pair = Pair(0.0, bytes(24), bytes(32))
    histories = [(TrainingRows([pair] * rows), 10**6) for rows in (2000, 9000, 9000, 9000)]
    assert keep_within(20_000 * ROW / 1e6, histories)
    lengths = [len(rows.pairs) for rows, _ in histories]
    assert lengths[0] == 2000 and 16_000 < sum(lengths) <= 20_000
    assert [rows.seen for rows, _ in histories] == [2000, 9000, 9000, 9000]
    assert not keep_within(20_000 * ROW / 1e6, histories)


def test_a_fit_that_is_killed_for_its_memory_is_tried_with_fewer_rows(tmp_path, monkeypatch):
    def fit_unless_large(job):
        if len(job.pairs) > 1500:
            os.kill(os.getpid(), signal.SIGKILL)
        return plant.other_model()

    monkeypatch.setattr(FitJob, "run", fit_unless_large)
    run = learner(tmp_path, 2400, rows_that_fit=10_000)
    collect(run, 2400)
    fits = BackgroundFits(run.durable, Wakeup())
    until(lambda: fits.maintain() or run.monitor.scorer)
    assert (tmp_path / "pump.model").exists()
    run.durable.close()


@pytest.mark.skipif(not Path("/proc/self/oom_score_adj").exists(), reason="needs Linux")
def test_a_fit_is_the_first_to_go_and_does_not_outlive_the_agent(site):
    site.configure(monitor="learn = 100")
    mark = site.folder / "fitting"
    endless = (
        "import os, time, edgeisvd.engine.learning as learning\n"
        f"def run(_): os.symlink(str(os.getpid()), {str(mark)!r}), time.sleep(99)\n"
        "learning.FitJob.run = run"
    )
    agent = site.start(prepare=endless)
    site.send(*plant.rows((100,)))
    until(mark.is_symlink)
    child = Path("/proc", os.readlink(mark))
    assert (child / "oom_score_adj").read_text() == "1000\n"
    assert len([*(child / "fd").iterdir()]) == 4
    agent.stop(signal.SIGKILL)

    def has_ended():
        try:
            return "zombie" in (child / "status").read_text()
        except OSError:
            return True

    until(has_ended)
