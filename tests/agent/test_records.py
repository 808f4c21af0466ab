"""Measured plant records: a quick version of their benchmark, and one of them through a broker."""

import csv

import numpy as np
import pytest
from helpers.rig import edgeisvd, until

from benchmarks import plants
from benchmarks.operations import TREATMENTS
from edgeisvd import fit


@pytest.mark.parametrize(
    "name",
    [*(pytest.param(n, marks=pytest.mark.long) for n in ("ahu_iowa", "hydraulic")), "well_choke"],
)
def test_quiet_on_a_record_from_any_start_and_not_deaf(data, thorough, name):
    record = plants.Record.read(data / f"plants/{name}.npz")
    model = fit(*record.history)
    own, later, fast, *_ = plants.figures(record, plants.by_row(model), 10 if thorough else 2)
    assert own <= 0.005 and later <= 0.03 and fast >= 0.7
    assert plants.later_from_any_start(record, model, 16 if thorough else 4) <= 0.01


@pytest.mark.long
def test_telling_prontos_modes_keeps_it_quiet(data, thorough):
    record = plants.Record.read(data / "plants/pronto.npz")
    told = TREATMENTS["pronto"]["gaps; a mode for each air set point"](record)
    model = fit(*record.history, **{key: rows[: record.fitted] for key, rows in told.items()})
    scores = plants.by_row(model, told)(record.x, record.y)
    assert np.mean(scores[record.normal_later] > 1) <= 0.01


def test_a_link_planted_in_a_gas_turbine_is_named_over_mqtt(site, mosquitto, data):
    record = plants.Record.read(data / "plants/gas_turbine.npz")
    planted = record.plant(plants.LINKS["fast"], np.random.default_rng(0))
    history, today, model = (site.folder / name for name in ("a.csv", "b.csv", "pump.model"))
    header = ",".join(["ts", *record.names[0], *record.names[1]])
    for path, (x, y) in ((history, record.history), (today, planted[:2])):
        table = np.column_stack([1.6e9 + 3600 * np.arange(len(x)), x, y])
        np.savetxt(path, table, "%.12g", ",", header=header, comments="")
    x_names, y_names = map(",".join, record.names)
    edgeisvd("fit", history, "--x", x_names, "--y", y_names, "-o", model)
    replayed = list(csv.DictReader(edgeisvd("replay", model, today).stdout.splitlines()))
    site.configure()
    site.start()
    edgeisvd("feed", "-c", site.config, today)

    assert site.scored(len(replayed)) == {int(r["subgroup"]): float(r["score"]) for r in replayed}
    told = [(int(row["subgroup"]), row["event"]) for row in replayed if row["event"]]
    until(lambda: [(entry["subgroup"], entry["event"]) for entry in site.scada.events()] == told)
    raised = next(
        entry
        for entry in site.scada.events()
        if entry["subgroup"] > (planted.rows[0] - planted.first) // 5
    )
    assert raised["event"] == "raised"
    for side, names, sensors in zip("xy", record.names, planted.sensors, strict=True):
        assert {entry["name"] for entry in raised[side][:2]} == {names[i] for i in sensors}
