"""The same readings give the same rows and modes, as any kind of file or as messages."""

import random
from collections import Counter

import msgspec
import pytest
from helpers import plant

from edgeisvd.config.loaded import load_with_models
from edgeisvd.engine.input.intake import Intake
from edgeisvd.engine.input.operating import table_blocks
from edgeisvd.engine.results import Input, Results
from edgeisvd.engine.router import Router
from edgeisvd.tables import ReadOptions, read_sides

NAMES = plant.X_NAMES, plant.Y_NAMES
CASES = [
    (layout, by)
    for layout in ("wide", "long", "two wide", "two long")
    for by in ("time", "grid", "key")
    if by != "key" or layout == "two wide"
]


def readings(rng, by):
    """Yield (time, side, values), with gaps, lost messages, holes and, for a grid, slow sensors."""
    time, slow = plant.START, {name: rng.choice([1, 1, 3, 60]) for side in NAMES for name in side}
    for number in range(400):
        time += rng.choices([1, 7, 900], [100, 1, 1])[0]
        for side, names in enumerate(NAMES):
            if by == "grid":
                values = {name: rng.random() for name in names if number % slow[name] == 0}
            else:
                values = {name: rng.random() if rng.random() > 0.03 else None for name in names}
            if side == 0 and (number == 0 or rng.random() < 0.05):
                values |= {
                    "recipe": rng.choice(["A", "thin film", 7]),
                    "rpm": rng.choice([0, 9, 9]),
                }
            if values and (number == 0 or rng.random() > 0.03):
                yield time, side, values


def as_file(path, layout, data, columns):
    def cell(value):
        return "" if value is None else str(value)

    if layout == "long":
        lines = [f"{t},{name},{cell(v)}" for t, _, values in data for name, v in values.items()]
        path.write_text("\n".join(["time,tag,value", *lines]))
    else:
        rows = {}
        for time, _, values in data:
            rows.setdefault(time, {}).update(values)
        lines = [
            f"{t},W{t}," + ",".join(cell(row.get(n)) for n in columns) for t, row in rows.items()
        ]
        path.write_text("\n".join([f"time,wafer,{','.join(columns)}", *lines]))
    return str(path)


class Collector:
    def __init__(self, config):
        self.intake, self.rows = Intake(config, Counter(), 0), []

    def receive(self, side, decoded, message):
        for sample in decoded.samples:
            self.rows += self.intake.add(side, sample, 0, 0) or []


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("layout,by", CASES)
def test_the_same_rows(tmp_path, layout, by, seed):
    rng = random.Random(seed)
    data, max_age = list(readings(rng, by)), rng.choice([None, 5])
    interval, max_age = (rng.choice([1, 2]), max_age) if by == "grid" else (None, None)
    keys = {"pair_by": by, "interval": interval, "max_age": max_age, "learn": 1000}
    keys |= {"run_when": "rpm > 1", "mode_by": "recipe"}
    table = "\n".join(f"{key} = {value!r}" for key, value in keys.items() if value)
    motor, loop = (f"sensors = {names}" for names in NAMES)
    loaded = load_with_models(plant.write_config(tmp_path, motor=motor, loop=loop, monitor=table))
    live = Collector(loaded.monitors["pump"])
    router = Router(loaded, {"pump": live}, Results())
    for time, side, values in data:
        payload = msgspec.json.encode({"ts": time, "id": f"W{time}", "values": values})
        router.route(Input(0, 0, ("plant/motor", "plant/loop")[side], payload))
    live.rows += live.intake.finish(0)

    columns = [[*NAMES[0], "recipe", "rpm"], NAMES[1]]
    if layout.startswith("two"):
        paths = [
            as_file(tmp_path / f"{side}.csv", layout[4:], [d for d in data if d[1] == side], own)
            for side, own in enumerate(columns)
        ]
    else:
        paths = [as_file(tmp_path / "all.csv", layout, data, columns[0] + columns[1])]
    key = "wafer" if by == "key" else None
    options = ReadOptions(key=key, interval=interval, max_age=max_age, tags=("rpm", "recipe"))
    read = table_blocks(read_sides(paths, *NAMES, options, True), loaded.monitors["pump"].operation)
    from_file = [
        ((time, x.tobytes(), y.tobytes()), mode)
        for block in read
        for time, x, y, usable, mode, _ in zip(*block, strict=True)
        if usable
    ]

    # A file's grid also ends its last step, which live data never does.
    assert len(live.rows) > 150 and len(from_file) - len(live.rows) in (0, by == "grid")
    assert from_file[: len(live.rows)] == [(row.pair[:3], row.mode) for row in live.rows]
