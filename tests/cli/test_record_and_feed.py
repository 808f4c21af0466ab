"""`feed` and `record` on a whole site, through a real broker."""

import csv
import json
import math
from collections import Counter

import pytest
from helpers import plant
from helpers.rig import Started, edgeisvd, until

from edgeisvd.config.loaded import load_with_models
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.input.site_rows import SiteRows
from edgeisvd.ingest.sample import Sample

SITE = {
    "motor": 'sensors = ["speed", "temp"]',
    "loop": 'sensors = ["flow"]',
    "monitor": "learn = 100",
    "more": '[subsystem.fan]\ntopics = ["plant/fan"]\nsensors = ["temp", "air"]\n'
    '[monitor.cooling]\nx = "loop"\ny = "fan"\nmodel = "cooling.model"\nlearn = 100\n'
    'run_when = "speed > 0 and state == run"',
}


def test_a_site_is_recorded_as_it_was_fed(site):
    config, fed, recorded = site.configure(**SITE), site.folder / "a.csv", site.folder / "b.csv"
    rows = [
        [f"2026-03-14T10:00:{i:02}+00:00", *(f"{i + 1}.{j}" for j in range(5)), "run"]
        for i in range(30)
    ]
    header = ["time", "speed", "temp", "flow", "temp", "air", "state"]
    fed.write_text("\n".join(map(",".join, [header, *rows])))
    listener = site.new_client("plant/loop")
    with Started("record", "-c", config, "-o", recorded, "--rows", 30) as recorder:
        until(lambda: "Recording" in recorder.stderr)
        edgeisvd("feed", "-c", config, fed)
        assert recorder.wait(60) == 0
        assert "motor is columns 2-3, loop is 4-4, and fan is 5-6" in recorder.stderr
    assert [*csv.reader(recorded.read_text().splitlines())] == [header, *rows]
    sent = json.loads(until(lambda: listener.heard)[0].payload)["values"]
    assert sent == {"flow": 1.2, "speed": 1.0, "state": "run"}


def test_record_says_what_the_agent_would_log(site):
    config = site.configure(monitor="learn = 100")
    with Started("record", "-c", config, "--rows", 5) as recorder:
        until(lambda: "Recording" in recorder.stderr)
        for second in range(plant.START, plant.START + 9):
            site.scada.publish(
                "plant/motor", json.dumps({"ts": second, "id": second % 2, "amp": "12.0A"}).encode()
            )
            site.scada.publish("plant/loop", {"ts": second, "flow": 1})
        assert recorder.wait(60) == 0
        assert "comes from several devices" in recorder.stderr and "unit 'A'" in recorder.stderr
        assert recorder.stdout.splitlines()[1].endswith(",12.0,1.0")


@pytest.mark.parametrize("step", [0.01, 1])
def test_a_monitor_that_misses_rows_or_falls_silent_costs_the_others_nothing(tmp_path, step):
    monitors = load_with_models(plant.write_config(tmp_path, **SITE)).monitors
    intakes = {name: Intake(config, Counter(), 0) for name, config in monitors.items()}
    site, rows = SiteRows(intakes), []
    for i in range(10):
        for name, delay in [("pump", 0), ("cooling", step / 10)][: 1 if i in (3, 8, 9) else 2]:
            for side, names in enumerate(intakes[name].names):
                sample = Sample(i * step + delay, None, dict.fromkeys(names, i))
                for row in intakes[name].add(side, sample, 0, 0):
                    site.add(name, row, 0)
        rows += site.ready(0)
    assert len(rows) == 8
    rows += site.ready(math.inf)
    assert [{*row.values.values()} for row in rows] == [{i} for i in range(10)]
    assert [i for i, row in enumerate(rows) if ("fan", "air") not in row.values] == [3, 8, 9]
