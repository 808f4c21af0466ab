"""Measured plant records: a quick version of their benchmark, and one of them through a broker."""

import csv

import numpy as np
import pytest
from helpers.rig import edgeisvd, until

from benchmarks import plants
from edgeisvd import fit

pytestmark = pytest.mark.usefixtures("full_effort")


@pytest.mark.parametrize("name", ["ahu_iowa", "hydraulic", "well_choke"])
def test_quiet_on_a_record_and_not_deaf(data, name):
    record = plants.Record.read(data / f"plants/{name}.npz")
    own, later, fast, *_ = plants.figures(record, plants.by_row(fit(*record.history)), trials=10)
    assert own <= 0.005 and later <= 0.03 and fast >= 0.7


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
    until(lambda: [(one["subgroup"], one["event"]) for one in site.scada.events()] == told)
    raised = next(
        one
        for one in site.scada.events()
        if one["subgroup"] > (planted.rows[0] - planted.first) // 5
    )
    assert raised["event"] == "raised"
    for side, names, sensors in zip("xy", record.names, planted.sensors, strict=True):
        assert {one["name"] for one in raised[side][:2]} == {names[i] for i in sensors}
