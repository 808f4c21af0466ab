"""Stops, recipes and bad input, from the commands through a broker."""

import csv
import time

import numpy as np
import pytest
from helpers import plant, recipes
from helpers.rig import Started, edgeisvd, until

from edgeisvd import load


def test_from_a_history_with_stops_and_recipes_to_a_live_alarm(site):
    pump, here = recipes.schedule(), {"cwd": site.folder}
    recipes.write_csv(site.folder / "history.csv", pump.sample(3600))
    recipes.write_csv(site.folder / "today.csv", pump.sample(1310, {"B": 2.0}))
    line = ["fit", "history.csv", "--x", "2-4", "--y", "5-8", "-o", "pump.model"]
    unaided = edgeisvd(*line, "--method", "classic", "--arl0", 5, **here).stderr
    assert "seems to be stopped in 17% of the history" in unaided and "--run-when" in unaided
    edgeisvd(*line, "--run-when", recipes.RUN_WHEN, "--mode-by", "recipe", "--warm-up", 5, **here)
    done = edgeisvd("replay", "pump.model", "today.csv", **here)
    replayed = list(csv.DictReader(done.stdout.splitlines()))
    assert "while the plant was stopped: 210" in done.stderr
    site.configure()
    site.start()
    edgeisvd("feed", "today.csv", **here)

    assert site.scored(len(replayed)) == {int(r["subgroup"]): float(r["score"]) for r in replayed}
    (raised,) = until(site.scada.events)
    (told,) = [row for row in replayed if row["event"]]
    assert (raised["subgroup"], raised["mode"]) == (int(told["subgroup"]), told["mode"])
    assert raised["mode"] == "B"
    assert site.scada.wait("pump/alarm", lambda alarm: alarm["condition"] == "stopped")["active"]


def test_fit_leaves_out_the_rows_that_replay_leaves_out(tmp_path):
    x, y = plant.rows((900,))
    blank = np.arange(900) % 3 == 0
    for name, kept in (("blank", np.ones(900, bool)), ("dropped", ~blank)):
        cells = zip(
            plant.START + np.arange(900), x[:, 0], np.where(blank, np.nan, y[:, 0]), strict=True
        )
        np.savetxt(
            tmp_path / f"{name}.csv", np.array([*cells])[kept], "%.15g", ",", header="ts,a,b"
        )
        done = edgeisvd(*f"fit {name}.csv --x a --y b --arl0 20 -o {name}".split(), cwd=tmp_path)
        assert ("left out 300 rows" in done.stderr) == (name == "blank")
    assert (tmp_path / "blank").read_bytes() == (tmp_path / "dropped").read_bytes()
    assert load(tmp_path / "blank").rows == 600


@pytest.mark.parametrize(
    "motor,ahead,step,finding",
    [
        ("", 3, 1, "motor's clock_offset to -"),
        ("clock_offset = -3", 3, 1, None),
        ("", 0, 0.1, "rows come every 0.1 s"),
    ],
)
def test_check_live_fails_on_wrong_timing(site, motor, ahead, step, finding):
    with Started("check", "-c", site.configure(motor=motor), "--live", "--seconds", 1) as checker:
        moment = plant.START
        while checker.poll() is None:
            site.scada.publish("plant/motor", {"ts": moment + ahead, "values": [1, 2, 3]})
            site.scada.publish("plant/loop", {"ts": moment, "values": [1, 2, 3, 4]})
            moment += step
            time.sleep(0.02)
        assert checker.returncode == (2 if finding else 0)
        assert (finding or "ok") in checker.stdout
