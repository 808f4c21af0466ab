"""Files as people save them give the clean file's values, or a message with the line and cause."""

import gzip
import random
import tracemalloc
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from edgeisvd import InputError
from edgeisvd.tables import ReadOptions, read_sides

NAMES = ["Température", "b", "Flow [m³/h]"]
VALUES = np.round(np.random.default_rng(0).normal(0, 900, (30, 3)), 2)
FIRST = datetime(2026, 3, 13, 23, 59, 45)
STAMPS = [FIRST + timedelta(seconds=i) for i in range(30)]
SECONDS = [stamp.replace(tzinfo=UTC).timestamp() for stamp in STAMPS]


def table(separator=",", time=str, number=str, header=("time", *NAMES), rows=range(30)):
    lines = [[time(STAMPS[i]), *map(number, VALUES[i].tolist())] for i in rows]
    return "".join(separator.join(line) + "\n" for line in [*[header] * bool(header), *lines])


def dated(form, **options):
    return table(time=lambda stamp: stamp.strftime(form), **options)


def unix(per_second):
    return table(time=lambda stamp: str(int(stamp.replace(tzinfo=UTC).timestamp()) * per_second))


def comma(value):
    return str(value).replace(".", ",")


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def with_line(number, line, text=None):
    lines = (text or CLEAN).splitlines(keepends=True)
    return "".join([*lines[: number - 1], line + "\n", *lines[number - 1 :]])


def long(header, row, by_tag=False):
    cells = [(i, j) for i in range(30) for j in range(3)]
    cells.sort(key=lambda cell: cell[by_tag])
    return header + "".join(
        row.format(t=STAMPS[i], n=NAMES[j], j=j, v=VALUES[i, j], c=comma(VALUES[i, j]))
        for i, j in cells
    )


CLEAN = table()
INFLUX = "#group,false,false,true,true,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n#default,_result,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement\n"  # noqa: E501
INFLUX_ROW = ",,{j},2026-01-01T00:00:00Z,2027-01-01T00:00:00Z,{t:%Y-%m-%dT%H:%M:%S}Z,{v},{n},pump\n"
WINCC = '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
SAME = {
    "semicolons and decimal commas": table(";", number=comma),
    "tabs": table("\t"),
    "quoted decimal commas": table(number=lambda v: f'"{comma(v)}"'),
    "thousands": table(";", number=lambda v: f"{v:,}".translate(str.maketrans(",.", ".,"))),
    "accountants' minus": table(number=lambda v: f"({-v})" if v < 0 else str(v)),
    "white space": table("   ", header=("time", *NAMES[:2], f'"{NAMES[2]}"')),
    "white space and decimal commas": table(
        " ", datetime.isoformat, comma, ("time", *NAMES[:2], f'"{NAMES[2]}"')
    ),
    "Excel's sep line": "sep=;\n" + table(";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": table("\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.encode("cp1252"),
    "DOS code page": CLEAN.encode("cp850") + b"\x1a",
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "gzip": gzip.compress(CLEAN.encode()),
    "empty rows": with_line(1, ",,,", with_line(9, ",,,\n")),
    "empty columns": each_line(CLEAN, lambda line: "," + line.replace(",", ",,") + ",,"),
    "stray separators": CLEAN[:200] + CLEAN[200:].replace("\n", ",\n"),
    "title, comment and units": "Pump 7, March 2026\n# made by hand\n"
    + with_line(2, ",°C,1/s,m³/h", with_line(9, "# pause")),
    "commented header": "# " + CLEAN,
    "TOA5": '"TOA5","st","CR1000","123","os","cpu","45","Tab"\n'
    + with_line(2, '"TS","C","",""\n"","Smp","Avg","Smp"', table(time=lambda s: f'"{s}"')),
    "other case and spaces": table(header=(" Time", "TEMPÉRATURE ", " B", "flow  [m³/h]")),
    "footer": CLEAN + "Total,1,2,3\nEnd of report\n",
    "cut last line": CLEAN + "2026-03-14 00:00:15,1",
    "joined files": table(rows=range(10)) + table(rows=range(10, 30)),
    "junk in other columns": each_line(CLEAN, lambda line: line + ',"a,\nb",01/02/2020,x,x'),
    "free text last": each_line(CLEAN, lambda line: line + ",fine" + ", really" * ("5" in line)),
    "Unix seconds": unix(1),
    "Unix milliseconds": unix(1000),
    "Unix nanoseconds": unix(10**9),
    "offset": table(time=lambda s: f"{s + timedelta(hours=2):%Y-%m-%dT%H:%M:%S}+02:00"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "dots": dated("%d.%m.%y %H:%M:%S"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "month's name": dated("%d-%b-%y %H:%M:%S"),
    "compact": dated("%Y%m%d%H%M%S"),
    "date and clock apart": dated("%d/%m/%Y,%H.%M.%S", header=("Date", "Time", *NAMES)),
    "unnamed time": table(header=("", *NAMES)),
    "newest first": table(rows=range(29, -1, -1)),
    "shuffled": table(rows=np.random.default_rng(0).permutation(30)),
    "rows twice": table(rows=sorted([*range(30), 4, 5])),
    "WinCC": long(
        WINCC + '"$RT_OFF$";"13.03.2026 20:00:00";0;2;4\n',
        '"{n}";"{t:%d.%m.%Y %H:%M:%S}";{c};1;4\n',
    ),
    "InfluxDB": with_line(35, "\n" + INFLUX, long(INFLUX, INFLUX_ROW, by_tag=True)),
    "Home Assistant": long(
        "entity_id,state,last_changed\nsun,below_horizon,2026-03-13T20:00:00Z\n",
        "{n},{v},{t:%Y-%m-%dT%H:%M:%S}.000Z\n",
        True,
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(*contents, x=NAMES[:2], y=NAMES[2:], exact=True, **options):
        paths = [tmp_path / f"{i}.csv" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        read.notes = []
        read.table = read_sides(
            [*map(str, paths)], x, y, ReadOptions(**options, note=read.notes.append), exact
        )
        return read.table.whole()

    return read


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("form", SAME)
def test_the_same_as_the_clean_file(read, form, exact):
    rows = read(SAME[form], exact=exact)
    np.testing.assert_array_equal(rows[:, 2:], VALUES)
    np.testing.assert_array_equal(rows[:, 0], SECONDS)


ONE_DAY = CLEAN.replace("2026-03-13 23", "01/02/2026 10").replace("2026-03-14 00", "01/02/2026 11")
REFUSED = {
    "line 2.*01/02/2026.*--date-order": ONE_DAY,
    "line 2.*'1,234'.*--decimal": table(";", number=lambda _: "1,234"),
    "line 5.*'1.5'.*decimal mark": with_line(5, f"{FIRST};1.5;2;3", table(";", number=comma)),
    "line 5.*'2x' in 'b'": with_line(5, f"{FIRST},1,2x,3"),
    "line 5.*'1_0'": with_line(5, f"{FIRST},1,1_0,3"),
    "line 5.*5 fields": with_line(5, f"{FIRST},1,2,5,3"),
    "line 5.*3 fields": with_line(5, f"{FIRST},1,2"),
    "line 5.*no time": with_line(5, ",1,2,3"),
    "line 5.*2026-02-30": with_line(5, "2026-02-30 10:00:00,1,2,3"),
    "line 5.*another kind": with_line(5, "2026-03-13 23:59:48Z,1,2,3"),
    "line 5.*quotation mark": with_line(5, f'{FIRST},1,2,3,"oops'),
    "line 5.*second header": with_line(5, f"time,b,{NAMES[0]},{NAMES[2]}"),
    "no column 'Température'.*did you mean 'Temperatur'": CLEAN.replace(
        "Température", "Temperatur"
    ),
    "more than one column.*b#2": each_line(
        CLEAN, lambda line: line + (",b" if "time" in line else ",1")
    ),
    "line 92.*another value.*line 3": long("tag,time,value\n", "{n},{t},{v}\n") + f"b,{FIRST},1\n",
    "no rows": CLEAN.splitlines()[0],
    "gzip": gzip.compress(CLEAN.encode())[:-30],
    "no sound .xlsx, .xls": b"\xd0\xcf\x11\xe0" + bytes(100),
    "no sound .xlsx": b"PK\x03\x04" + bytes(100),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_unclear_is_named(read, cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])


def test_a_mangled_file_gives_rows_or_a_plain_error(read):
    rng, outcomes = random.Random(0), Counter()
    forms = [form if isinstance(form, bytes) else form.encode() for form in SAME.values()]
    for _ in range(500):
        content = bytearray(rng.choice(forms))
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(min(len(content), rng.choice([150, 10**6])) + 1)
            content[at : at + rng.choice([0, 1, 9, 9999])] = rng.choice(
                [b"", *(bytes([c]) for c in b',;"\n 9.:#\0\xff')]
            )
        try:
            outcomes[bool(len(read(bytes(content), exact=rng.random() < 0.5)))] += 1
        except InputError:
            outcomes["refused"] += 1
    assert outcomes.keys() == {True, "refused"}


def test_options_settle_what_is_unclear(read):
    for order, month in (("dmy", 2), ("mdy", 1)):
        assert datetime.fromtimestamp(read(ONE_DAY, date_order=order)[0, 0], UTC).month == month
    assert len(read(ONE_DAY, dates_matter=False)) == 30
    unclear = table(";", number=lambda _: "1,234")
    assert [read(unclear, decimal=mark)[0, 2] for mark in ",."] == [1.234, 1234]


def test_selecting_columns(read):
    bare = each_line(table(" ", header=()), lambda line: line[20:])
    np.testing.assert_array_equal(read(bare, x=["1-2"], y=["3"], exact=False)[:, 2:], VALUES)
    assert read.table.groups == [["col1", "col2"], ["col3"]] and read.table.time_kind is None
    assert len(read("0 1 2\n" + bare, x=["0"], y=["2"], exact=False, start="11", end="20")) == 10
    read(table(header=("time", "m_1", "m_1", "t")), x=["M_*"], y=["t*"], exact=False)
    assert read.table.groups == [["m_1#1", "m_1#2"], ["t"]]
    with pytest.raises(InputError, match="no column 'T_11'"):
        read(table(header=("time", "T1_1", "b", "c")), x=["T_11"], y=["b"])
    assert len(read(CLEAN, x=["Temp\udcc3\udca9rature"], exact=False)) == 30
    for x, y, cause in (
        (["*"], ["b"], "both x and y"),
        (["1"], ["b"], "is the time"),
        (["2-9"], ["b"], "4 columns"),
    ):
        with pytest.raises(InputError, match=cause):
            read(CLEAN, x=x, y=y, exact=False)


def test_missing_values(read):
    words = ["", "NAN", "Bad", "#N/A", "-200"]
    text = CLEAN + "".join(f"2026-03-15 00:00:0{i},{word},1,2\n" for i, word in enumerate(words))
    assert np.isnan(read(text, missing=("-200",))[30:, 2]).all()
    calm = table(number=lambda v: str(round(v / 900, 2)))
    assert read(calm + "2026-03-15 00:00:00,-200,1,2\n")[-1, 2] == -200
    assert "line 32" in read.notes[0] and "--missing -200" in read.notes[0]
    invalid = SAME["WinCC"].replace(";1;4", ";0;4", 1)
    assert np.argwhere(np.isnan(read(invalid))).tolist() == [[0, 2]]


def test_a_period_is_selected(read):
    assert len(read(CLEAN, end="2026-03-13")) == 15
    assert len(read(CLEAN, start="14.03.2026 00:00:10", end="2026-03-14T00:00:12")) == 3
    with pytest.raises(InputError, match="runs from 2026-03-13 23:59:45"):
        read(CLEAN, start="2027-01-01")


def test_rows_that_share_a_time_all_count(read):
    np.testing.assert_array_equal(
        read(table(time=lambda s: str(s.replace(second=s.second // 3 * 3))))[:, 2:], VALUES
    )
    assert read.table.period == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("start", ["2026-10-24T23:00Z", "2026-03-28T23:00Z"])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("rows", [range(30), range(29, -1, -1)])
def test_summer_time(read, start, minutes, rows):
    berlin, start = ZoneInfo("Europe/Berlin"), datetime.fromisoformat(start)
    text = table(
        time=lambda s: f"{(start + (s - FIRST) * 60 * minutes).astimezone(berlin):%Y-%m-%d %H:%M}",
        rows=rows,
    )
    np.testing.assert_array_equal(read(text)[:, 2:], VALUES)
    assert read(text, zone=berlin)[:, 0].tolist() == [
        start.timestamp() + 60 * minutes * i for i in range(30)
    ]


def test_readings_on_change_are_held_on_a_grid(read):
    text = "entity_id,state,last_changed\n" + "".join(
        f"{name},{value},2026-03-13T10:00:{second:04.1f}Z\n"
        for name, second, value in [
            *(("a", s + 0.5, s) for s in range(8)),
            ("b", 0.7, 5),
            ("b", 3.2, "unavailable"),
            ("b", 5.1, 6),
        ]
    )
    rows = read(text, x=["a"], y=["b"], interval=1, max_age=30)
    np.testing.assert_array_equal(rows[:, 2:].T, [range(8), [5, 5, 5, np.nan, np.nan, 6, 6, 6]])


def test_two_files_are_joined(read):
    later = table(
        time=lambda s: str(s + timedelta(seconds=0.2)), rows=[i for i in range(30) if i != 7]
    )
    np.testing.assert_array_equal(read(CLEAN, later)[:, 2:], np.delete(VALUES, 7, axis=0))
    assert "29 pairs" in read.notes[0] and "1 unmatched" in read.notes[0]
    order = np.random.default_rng(0).permutation(30)
    keyed = [
        table(time=lambda s: f"W{s.second}", header=("wafer", *NAMES), rows=r)
        for r in (range(30), order)
    ]
    assert sorted(read(*keyed, key="wafer")[:, 2:].tolist()) == sorted(VALUES.tolist())
    with pytest.raises(InputError, match=r"no rows of the two files pair up.*2027"):
        read(CLEAN, CLEAN.replace("2026", "2027"))


def test_workbooks(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes, with no data"])
    sheet = book.create_sheet("data")
    for row in [
        ["Pump 7"],
        [],
        ["time", *NAMES],
        *([s, *v] for s, v in zip(STAMPS, VALUES.tolist(), strict=True)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    rows = read((tmp_path / "book.xlsx").read_bytes())
    np.testing.assert_array_equal(np.delete(rows, 1, axis=1), np.column_stack([SECONDS, VALUES]))
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read((tmp_path / "book.xlsx").read_bytes())
    assert len(read((tmp_path / "book.xlsx").read_bytes(), sheet="data")) == 30


def test_a_long_file_is_read_in_blocks(tmp_path, monkeypatch):
    for module in ("layouts.wide", "table"):
        monkeypatch.setattr(f"edgeisvd.tables.{module}.VALUES_AT_ONCE", 400)
    path = tmp_path / "long.csv"
    path.write_text("ts,a,b\n" + "".join(f"{i},{i},{-i}\n" for i in range(40_000, 0, -1)))
    tracemalloc.start()
    blocks = read_sides([str(path)], ["a"], ["b"], ReadOptions(), True).blocks()
    for number, block in enumerate(blocks):
        assert block[:, 2].tolist() == list(range(100 * number + 1, 100 * number + 101))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert number == 399 and peak < 40_000 * 4 * 8 / 2
