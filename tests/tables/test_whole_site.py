"""Every column of an export at once, and the incidents that go with it."""

import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from edgeisvd import InputError
from edgeisvd.tables import ReadOptions, read_every_column
from edgeisvd.tables.incidents import Incident, read_incidents, read_stretch

VALUES = np.round(np.random.default_rng(0).normal(50, 9, (300, 2)), 2)
STAMPS = [datetime(2026, 3, 1) + timedelta(hours=i) for i in range(300)]


def lines(form, rows=range(300)):
    return "".join(form.format(*VALUES[i], t=STAMPS[i], i=i) + "\n" for i in rows)


def every(folder, text, **options):
    (folder / "export.csv").write_text(text)
    return read_every_column(str(folder / "export.csv"), ReadOptions(**options))


def test_junk_columns_become_tags(tmp_path):
    early = lines("{t},{},run,{i},2x{i},{},on,,fine, really", range(40))
    late = lines("{t},{},stop,L{i}b,{i}/7,{},off,", range(40, 300))
    table = every(tmp_path, "time,amp,state,lot,code,flow,pump,spare,remark\n" + early + late)
    assert table.groups == [["amp", "flow", "pump", "spare"]]
    assert table.tags == ["state", "lot", "code", "remark"] and table.header[:2] == ["time", "amp"]
    assert (table.whole()[:, 2:4] == VALUES).all()
    assert table.tag_values(table.whole())[50]["lot"] == "L50b"


@pytest.mark.parametrize("header", ["time,tag,value", "time,what,how much"])
def test_every_tag_of_a_long_layout(tmp_path, header):
    table = every(tmp_path, header + "\n" + lines("{t},amp,{0}\n{t},state,run\n{t},flow,{1}"))
    assert (table.groups, table.tags) == ([["amp", "flow"]], ["state"])
    assert (table.whole()[:, 2:4] == VALUES).all()


def test_a_wide_file_with_a_name_and_a_state_is_no_long_one(tmp_path):
    table = every(tmp_path, "time,name,state,amp,flow\n" + lines("{t},pump,run,{},{}"))
    assert (table.groups, table.tags) == ([["amp", "flow"]], ["name", "state"])


def test_devices_are_still_told_apart(tmp_path):
    with pytest.raises(InputError, match="--where 'unit=1'"):
        every(tmp_path, "time,unit,amp,flow\n" + lines("{t},1,{0},{1}\n{t},2,{1},{0}"))


def test_a_long_preamble_and_files_with_different_columns(tmp_path):
    settings = "".join(f"Setting {i},{i}\n" for i in range(300))
    (tmp_path / "1.csv").write_text(settings + "time,amp,lot\n" + lines("{t},{0},{i}", range(100)))
    (tmp_path / "2.csv").write_text("time,flow,amp,lot\n" + lines("{t},{1},{0},A", range(100, 300)))
    table = read_every_column(str(tmp_path), ReadOptions())
    assert (table.groups, table.tags) == ([["amp", "flow"]], ["lot"])
    rows = table.whole()
    assert (rows[:, 2] == VALUES[:, 0]).all() and np.isnan(rows[:, 3]).sum() == 100


def at(day, hour=0):
    return datetime(2026, 3, day, hour, tzinfo=UTC).timestamp()


@pytest.fixture
def incidents(tmp_path):
    def read(text, form="{t},{},{}", **options):
        table = every(tmp_path, "time,amp,flow\n" + lines(form), **options)
        if text is not None:
            (tmp_path / "incidents").write_text(text)
        return read_incidents(str(tmp_path / "incidents"), table, ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-02 10:00,2026-03-02 12:00,Pump 2 tripped, twice",
        'Trips\n\nstart,end,description\n2026-03-02T10:00:00,2026-03-02T12:00:00,"Pump 2 tripped, twice"',  # noqa: E501
        "Nr;Text;Von;Bis\n7;Pump 2 tripped, twice;02.03.2026 10:00;02.03.2026 12:00",
        "03/02/2026\t10:00 AM\t03/02/2026\t12:00 PM\tPump 2 tripped, twice",
        "Start date,Start time,End date,End time,\n2/3/26,10:00,2/3/26,12:00,Pump 2 tripped, twice",
        "# from the shift book\nPump 2 tripped, twice;2 Mar 2026 10:00;12:00",
        "46083.4166666667,46083.5,Pump 2 tripped, twice",
        "1772445600,1772452800000,Pump 2 tripped, twice",
    ],
)
def test_an_incident_as_people_write_it(incidents, text):
    assert incidents(text) == [Incident(at(2, 10), at(2, 12), "Pump 2 tripped, twice")]


def test_days_moments_zones_rows_and_workbooks(incidents, tmp_path):
    moment, days = incidents("2026-03-04,2026-03-05\n2026-03-02 10:00,,leak")
    assert moment == (at(2, 10), at(2, 10), "leak")
    assert days[:2] == pytest.approx((at(4), at(6)), abs=1e-3, rel=0) and days.end < at(6)
    assert incidents("2026-03-02 10:00", zone=ZoneInfo("Europe/Berlin"))[0].start == at(2, 9)
    assert incidents("start,end\n20,45", "{i},{},{}", time="none") == [(20, 45, "")]
    assert incidents("start,end,description\n") == []
    book = openpyxl.Workbook()
    book.active.append([STAMPS[10], STAMPS[12], "leak"])
    book.save(tmp_path / "incidents")
    assert incidents(None) == [(at(1, 10), at(1, 12), "leak")]


@pytest.mark.parametrize(
    "text,cause",
    [
        ("2026-03-02 10:00,2026-03-01 10:00", "line 1.*before the start"),
        ("2026-03-02,2026-03-03\n2026-03-04,2026-03-32,leak", "line 2.*the end"),
        ("2026-03-02 10:00Z,2026-03-02 11:00Z", "--timezone"),
        ("01/02/2027,01/02/2027", "--date-order"),
        ("20,45", "give a date"),
        ("the pump broke", "found no incidents"),
    ],
)
def test_an_unclear_incident_is_named(incidents, text, cause):
    with pytest.raises(InputError, match=cause):
        incidents(text)


def test_a_stretch(tmp_path):
    table, options = every(tmp_path, "time,amp,flow\n" + lines("{t},{},{}")), ReadOptions()
    assert read_stretch("2026-03-02 10:00..02.03.2026 12:00", table, options)[:2] == (
        at(2, 10),
        at(2, 12),
    )
    assert read_stretch("2026-03-02..", table, options)[:2] == (at(2), math.inf)
    assert at(2, 23) < read_stretch("2026-03-02", table, options).end < at(3)
    with pytest.raises(InputError, match=r"FROM\.\.TO"):
        read_stretch("20-45", table, options)
