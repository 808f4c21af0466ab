"""Workbooks, Parquet and packed files: what is unused does not matter, and limits hold."""

import bz2
import errno
import gzip
import io
import json
import lzma
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from edgeisvd import InputError
from edgeisvd.tables import ReadOptions, Table, read_sides
from edgeisvd.tables.formats import limits

VALUES = np.round(np.random.default_rng(0).normal(50, 9, (30, 2)), 3)
CSV = ("a,b\n" + "".join(f"{a},{b}\n" for a, b in VALUES)).encode()
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "f").write_bytes(content)
        return read_sides([str(tmp_path / "f")], ["a"], ["b"], ReadOptions(), True).whole()

    return read


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(change=lambda name, content: content):
    book = openpyxl.Workbook()
    for row in [[], [None, "time", "a", "b"]] + [
        [None, timedelta(hours=i), *values] for i, values in enumerate(VALUES.tolist())
    ]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as archive:
        return zipped({name: change(name, archive.read(name)) for name in archive.namelist()})


def replacing(*pairs):
    def change(_, content):
        for old, new in pairs:
            content = content.replace(old, new)
        return content

    return change


def with_cell(place, content):
    row = f'<row r="{place.lstrip("ADFX")}"><c r="{place}"{content}</row></sheetData>'
    return workbook(replacing((b"</sheetData>", row.encode())))


def parquet(**columns):
    table = pa.table({"a": VALUES[:, 0], "b": VALUES[:, 1]} | columns)
    pq.write_table(table, saved := io.BytesIO())
    return saved.getvalue()


USUAL, STRICT = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
READ = {
    "a strict workbook": lambda: workbook(
        replacing(
            (USUAL + b"spreadsheetml/2006/", STRICT + b"spreadsheetml/"),
            (USUAL + b"officeDocument/2006/", STRICT + b"officeDocument/"),
        )
    ),
    "an empty style": lambda: workbook(replacing((b'<fills count="2">', b"<fills><fill/>"))),
    "an empty cell far away": lambda: with_cell("XFD1048576", ' s="1"/>'),
    "odd Parquet columns": lambda: parquet(
        far=pa.array([2**62] * 30, pa.timestamp("us")),
        day=pa.array([2**30] * 30, pa.date32()),
        took=pa.array([1] * 30, pa.duration("ns")),
        clock=pa.array([1] * 30, pa.time64("ns")),
        nested=pa.array([[2**62]] * 30, pa.list_(pa.timestamp("ms"))),
        zoned=pa.array([datetime(2026, 1, 1)] * 30).cast(pa.timestamp("us", "No/Where")),
    ),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "a long JSON list": lambda: json.dumps(
        [{"a": a, "b": b, "text": "é" * 9000} for a, b in VALUES.tolist()], ensure_ascii=False
    ).encode(),
}


@pytest.mark.parametrize("kind", READ)
def test_it_is_read(read, kind):
    assert (read(READ[kind]())[:, 2:] == VALUES).all()


def test_a_workbook_keeps_its_row_numbers_and_durations(read):
    assert read(workbook())[-1, :2].tolist() == [29 * 3600, 32]


def test_a_parquet_duration_is_a_time(read):
    elapsed = pa.array(range(0, 30_000, 1000), pa.duration("ms"))
    assert read(parquet(time=elapsed))[:, 0].tolist() == [*range(30)]


def constant_parquet():
    pq.write_table(pa.table({n: np.zeros(400_000, "i1") for n in "ab"}), saved := io.BytesIO())
    return saved.getvalue()


REFUSED = {
    "no sound .xlsx": lambda: workbook(lambda name, xml: xml[:2000] if name == SHEET else xml),
    "no sound.*workbook": lambda: workbook(
        lambda name, xml: xml[: xml.index(b'<row r="20"')] if name == SHEET else xml
    ),
    "needs more than 25. MB.*stray cell": lambda: with_cell("A2000000000", "><v>1</v></c>"),
    "stray cell": lambda: with_cell("AF1048576", "><v>1</v></c>"),
    "more than 2,000 keys": lambda: b"".join(b'{"a":1,"b":2,"k%d":3}\n' % i for i in range(9000)),
    "a key is longer": lambda: b'{"a": 1, "%s": [1, 2]}' % (b"k" * 2000),
    "unpacks to more than 1 MB": lambda: gzip.compress(b"1,2\n" * 300_000),
    "unpacks to more": lambda: zipped(
        {f"{i}.csv.gz": gzip.compress(CSV + b" " * 400_000) for i in range(4)}
    ),
    "200 times its size": constant_parquet,
    "times its size": lambda: workbook(lambda name, xml: xml + b" " * 2_000_000 * (name == SHEET)),
    "longer than 16 MB": lambda: CSV + b"1" * 16_000_001,
    "more than 250,000 columns": lambda: b"a,b\n" + b"1," * 250_000,
    "record 2": lambda: b'[{"a": 1, "b": 2}, {"a": ',
    "XML or HTML": lambda: b"<html><table><tr><td>1</td></tr></table>",
    "unpack it first": lambda: b"7z\xbc\xaf\x27\x1c" + bytes(100),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_it_is_refused_with_its_cause(read, cause, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", limits.MB)
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause]())


def test_json_lines_with_a_comment_and_a_torn_line(tmp_path):
    lines = ["# pump", *(json.dumps({"a": a, "b": b}) for a, b in VALUES.tolist()), '{"a": 1']
    (tmp_path / "f").write_text("\r".join(lines))
    arguments, notes = ([str(tmp_path / "f")], ["a"], ["b"]), []
    with pytest.raises(InputError, match=r"line 32.*--skip-bad-lines"):
        read_sides(*arguments, ReadOptions(), True)
    table = read_sides(*arguments, ReadOptions(skip_bad_lines=True, note=notes.append), True)
    assert (table.whole()[:, 2:] == VALUES).all() and "line 32" in notes[0]


def test_a_full_temporary_folder_is_named(read, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Table, "append", full)
    with pytest.raises(InputError, match="set TMPDIR"):
        read(CSV)
