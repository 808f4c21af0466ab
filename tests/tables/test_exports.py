"""The exports of particular historians and loggers, other containers, and the bulk reader."""

# ruff: noqa: E501
import json
import random
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from edgeisvd import InputError
from edgeisvd.tables import ReadOptions, read_sides
from edgeisvd.tables.layouts import bulk

NAMES = ["amp", "rpm", "flow"]
VALUES = np.round(np.random.default_rng(0).normal(50, 9, (60, 3)), 2)
STAMPS = [datetime(2026, 4, 28) + timedelta(hours=i) for i in range(60)]
SECONDS = np.array([stamp.replace(tzinfo=UTC).timestamp() for stamp in STAMPS])
FRAME = pd.DataFrame(VALUES, columns=NAMES).assign(time=STAMPS)


def lines(form, rows=range(60)):
    return "".join(form.format(*VALUES[i], t=STAMPS[i], i=i) + "\n" for i in rows)


def tall(form):
    cells = (
        (t, n, v)
        for t, row in zip(STAMPS, VALUES, strict=True)
        for n, v in zip(NAMES, row, strict=True)
    )
    return "".join(form.format(t=t, n=n, v=v) + "\n" for t, n, v in cells)


def read(path, text=None, names=NAMES, **options):
    if text is not None:
        (path := path / "export.csv").write_text(text)
    notes = []
    how = ReadOptions(note=notes.append, **options)
    return read_sides([str(path)], names[:2], names[2:], how, exact=False), " ".join(notes)


HEADER = "time,amp,rpm,flow\n"
CLEAN = HEADER + lines("{t},{},{},{}")
LABVIEW = "Channels\t3\t\t\nSamples\t30\t30\t30\nX0\t0.0\t0.0\t0.0\n***End_of_Header***\nX_Value\tamp\trpm\tflow\tComment\n"
EXPORTS = {
    "year first": ("#,Date Time,amp,rpm,flow\n" + lines("{i},{t:%y.%m.%d %H:%M},{},{},{}"), "as ymd"),
    "day first": (HEADER + lines("{t:%d.%m.%y %H:%M},{},{},{}"), "as dmy"),
    "java": (HEADER + lines("{t:%a %b %d %H:%M:%S UTC %Y},{},{},{}"), ""),
    "ctime": (HEADER + lines("{t:%a %b %e %H:%M:%S %Y},{},{},{}"), ""),
    "aveva": ("DateTime,TagName,Value,Quality,OPCQuality\n" + tall("{t},{n},{v},0,192"), ""),
    "zero is good": ("DateTime,TagName,Value,Quality\n" + tall("{t},{n},{v},0"), "read as good"),
    "grafana series": ("sep=;\nSeries;Time;Value\n" + tall("{n};{t};{v}"), ""),
    "ignition": ("path,value,quality,timestamp\n" + tall("{n},{v},Good,{t}.0"), ""),
    "units": (HEADER.replace(",", "\t") + lines("{t}\t{} A\t{}%\t{} m³/h"), "flow in m³/h"),
    "own times": ("time,amp,,time,rpm,,time,flow\n" + lines("{t},{},,{t},{},,{t},{}"), "column before"),
    "graphtec": (
        "Max channel,20\nStart time,2026/04/28,00:00:00\nCH,Signal name,Span\n"
        + "".join(f'CH{i},"{name}",+10.0,-10.0\n' for i, name in enumerate(NAMES, 1))
        + "Data\nNumber,Date&Time,ms,CH1,CH2,CH3,Alarm\nNO.,Time,ms,V,V,V,A123\n"
        + lines("{i},{t:%Y/%m/%d %H:%M:%S},0,+ {:7},+ {:7},+ {:7},LLL"),
        "line 8",
    ),
    "settings": ("Gain,1,1,1\nOffset,0,0,0\n" + CLEAN, "line 3"),
    "separators at the end": (CLEAN.replace(",", ";") + ";;;,,,\n" * 20, ""),
    "json lines": (lines('{{"ts": "{t}", "values": {{"amp": {}, "rpm": {}, "flow": {}}}}}'), ""),
    "json list": (FRAME.to_json(orient="records", date_format="iso", indent=1), ""),
}  # fmt: skip


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_gives_its_values_and_says_what_was_assumed(kind, tmp_path):
    table, notes = read(tmp_path, EXPORTS[kind][0])
    assert (table.whole()[:, 2:] == VALUES).all() and (table.whole()[:, 0] == SECONDS).all()
    assert EXPORTS[kind][1] in notes and bool(notes) == bool(EXPORTS[kind][1])


def test_labview_with_two_segments(tmp_path):
    segments = [LABVIEW + lines("{i}.0\t{}\t{}\t{}", range(n, n + 30)) for n in (0, 30)]
    table, _ = read(tmp_path, "LabVIEW Measurement\t\nWriter_Version\t2\n" + "".join(segments))
    assert (table.whole()[:, 2:] == VALUES).all() and table.period == 1


def test_named_zones(tmp_path):
    text = HEADER + lines("{t:%a %b %d %H:%M:%S ZONE %Y},{},{},{}")
    for name, zone, hours in (("CEST", None, 2), ("CST", None, -6), ("CST", "Asia/Shanghai", 8)):
        table, notes = read(tmp_path, text.replace("ZONE", name), zone=zone and ZoneInfo(zone))
        assert (table.whole()[:, 0] == SECONDS - 3600 * hours).all() and bool(notes) == (hours < 0)
    assert "'time' holds no known form" in read(tmp_path, text.replace("ZONE", "at sea"))[1]


@pytest.mark.parametrize("by_device", [False, True])
def test_devices_are_not_mixed(by_device, tmp_path):
    rows = (lines("{t},pump1,{},{},{}") + lines("{t},pump2,1{},2{},3{}")).splitlines(keepends=True)
    text = "time,unit,amp,rpm,flow\n" + "".join(rows if by_device else sorted(rows))
    with pytest.raises(InputError, match="--where 'unit=pump1'"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="there are pump1 and pump2"):
        read(tmp_path, text, where=("unit=pump3",))
    assert (read(tmp_path, text, where=("unit=pump1",))[0].whole()[:, 2:] == VALUES).all()
    assert read(tmp_path, text, where=("unit=*",))[0].rows == 120


def test_sensors_with_their_own_times_are_joined_by_them(tmp_path):
    rows = [
        f"{STAMPS[i]},{VALUES[i, 0]},{STAMPS[i]},{VALUES[i, 1]},"
        + (f"{STAMPS[i + 2]},{VALUES[i + 2, 2]}\n" if i < 58 else ",\n")
        for i in range(60)
    ]
    table, _ = read(tmp_path, "amp time,amp,rpm time,rpm,flow time,flow\n" + "".join(rows))
    assert (table.whole()[2:, 2:] == VALUES[2:]).all() and np.isnan(table.whole()[:2, 4]).all()


def test_rare_words_and_bad_qualities_are_missing_and_counted(tmp_path):
    text = CLEAN.replace(str(VALUES[7, 0]), "Scan Timeout").replace(
        str(VALUES[9, 0]), "[-11059] No Good Data"
    )
    table, notes = read(tmp_path, text)
    assert np.isnan(table.whole()[[7, 9], 2]).all() and "'Scan Timeout' (1)" in notes
    text = "time,tag,value,quality\n" + tall("{t},{n},{v},192").replace(",192", ",0", 2)
    table, notes = read(tmp_path, text)
    assert np.isnan(table.whole()).sum() == 2 and "'0' (2)" in notes


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (HEADER + lines("{t},{},high,{}"), {}, "line 2.*'high'"),
        (HEADER + lines("{t},{} A,{},{}").replace(" A", " mA", 1), {}, "in A here, and was in mA"),
        (
            lines('{{"amp": {}, "rpm": {}, "flow": {}}}') + '{"amp": ',
            {},
            "line 61: this is not JSON",
        ),
        (CLEAN, {"sheet": "one"}, "--sheet applies only"),
        (CLEAN, {"tolerance": 1}, "--tolerance applies only"),
        (CLEAN, {"time": "none", "zone": UTC}, "--timezone needs times"),
        (CLEAN, {"where": ("amp",)}, "COLUMN=VALUE"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_or_applied_is_named(text, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **options)


def test_parquet(tmp_path):
    FRAME.assign(time=FRAME.time.dt.tz_localize("UTC")).set_index("time").to_parquet(tmp_path / "p")
    table, _ = read(tmp_path / "p")
    assert (table.whole()[:, 2:] == VALUES).all() and (table.whole()[:, 0] == SECONDS).all()


def test_a_folder_and_an_archive_whose_files_order_their_columns_differently(tmp_path):
    (folder := tmp_path / "daily").mkdir()
    for day, start in (("day9", 0), ("day10", 20), ("day11", 40)):
        part = FRAME[start : start + 20].assign(recipe=day)
        part[part.columns[:: 1 if start else -1]].to_csv(folder / f"{day}.csv", index=False)
    (folder / "readme.txt").write_text("three days")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, path.name)
    for path in (folder, tmp_path / "all.zip"):
        table, notes = read(path, tags=("recipe",))
        rows = table.whole()
        assert (rows[:, 2:5] == VALUES).all() and notes.endswith("left out readme.txt")
        assert [tags["recipe"] for tags in table.tag_values(rows)][::20] == [
            "day9",
            "day10",
            "day11",
        ]
        assert table.place(int(rows[45, 1])).endswith("day11.csv, line 7")


def random_table(rng):
    separator, mark = rng.choice([",.", ";,", "\t.", ";."])
    clock = rng.choice(
        ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f+05:30", "%s", "%s123", "%d.%m.%Y %H:%M", None]
    )
    forms = [
        rng.choice(["{:.3f}", "{!r}", "{:.0f}", "{:.2e}", '"{:.1f}"', "{:.20f}"]) for _ in NAMES
    ]
    odd_cells = [
        "",
        "Bad",
        " 7 ",
        "-9999",
        "1e400",
        "Scan Timeout",
        "on",
        ".5",
        "1,234",
        "3 A",
        "1x",
    ]
    header = separator.join(["time"] * bool(clock) + [*NAMES, "recipe", "lot"])
    odd_lines = ["", "# note", header, header[::-1], "Total" + separator + "1", '"a\nb"']
    rows, moment = [header], datetime(rng.randrange(1999, 2030), 2, 27)
    for number in range(150):
        cells = [
            form.format(rng.gauss(0, 1) * 10 ** rng.randrange(-3, 5)).replace(".", mark)
            for form in forms
        ]
        if rng.random() < 0.02:
            cells[rng.randrange(3)] = rng.choice(odd_cells)
        moment += timedelta(seconds=rng.uniform(60, 1e5))
        rows.append(
            separator.join(
                [moment.strftime(clock or "")] * bool(clock)
                + [*cells, rng.choice("AB3"), f"L{number}"]
            )
        )
        rows += [rng.choice(odd_lines)] * (rng.random() < 0.004)
    return "\n".join(rows) + rng.choice(["", "\n"])


def test_the_bulk_reader_gives_the_careful_ones_results_and_messages(tmp_path, monkeypatch):
    monkeypatch.setattr("edgeisvd.tables.layouts.wide.VALUES_AT_ONCE", 100)
    rng, quick, blocks = random.Random(0), bulk.BulkReader.read, []

    def counted(self, count):
        blocks.append(quick(self, count))
        return blocks[-1]

    def outcome(text, reader, options):
        monkeypatch.setattr(bulk.BulkReader, "read", reader)
        try:
            table, notes = read(tmp_path, text, **options)
        except InputError as error:
            return str(error)
        return json.dumps([table.whole().tolist(), notes, table.time_kind, table.texts, table.keys])

    for _ in range(100):
        text, options = random_table(rng), rng.choice([{}, {"tags": ("recipe",)}, {"key": "lot"}])
        assert outcome(text, counted, options) == outcome(text, lambda *_: None, options)
    assert sum(map(bool, blocks)) > 200, "the bulk reader was hardly tried"


def test_reading_ahead_does_not_change_which_error_comes_first(tmp_path, monkeypatch):
    monkeypatch.setattr("edgeisvd.tables.layouts.wide.VALUES_AT_ONCE", 4000)
    monkeypatch.setattr("edgeisvd.tables.formats.source.CHUNK", 100)
    rows = ["time,amp,rpm,flow", *(f"{i},1.5,2.5,{i % 7}" for i in range(4000))]
    rows[3500] = "1," * 300_000
    with pytest.raises(InputError, match="columns, the limit"):
        read(tmp_path, "\n".join(rows))
    rows[2500] = "2499,1x5,2.5,3"
    with pytest.raises(InputError, match="line 2501: '1x5'"):
        read(tmp_path, "\n".join(rows))


def test_a_file_is_read_where_no_thread_can_start(tmp_path, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr("edgeisvd.tables.layouts.wide.VALUES_AT_ONCE", 100)
    monkeypatch.setattr("edgeisvd.tables.layouts.splitting.Thread.start", refuse)
    table, _ = read(tmp_path, FRAME.to_csv(index=False))
    assert np.array_equal(table.whole()[:, 2:], VALUES)
