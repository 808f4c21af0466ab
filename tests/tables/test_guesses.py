"""What the reader guesses about times, headers and layouts, it says; and an option overrules it."""

# ruff: noqa: E501
import zoneinfo
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from edgeisvd import InputError
from edgeisvd.config.checks import zone_named
from edgeisvd.tables import ReadOptions, read_sides

NAMES = ["amp", "rpm", "flow"]
VALUES = np.round(np.random.default_rng(0).normal(50, 9, (240, 3)), 2)
STEP = 600
STAMPS = [datetime(2026, 3, 14, 9) + timedelta(seconds=STEP * i) for i in range(240)]
UNIX = np.array([stamp.replace(tzinfo=UTC).timestamp() for stamp in STAMPS])
ELAPSED = UNIX - UNIX[0]


def table(header, time, form="{},{},{},{}", rows=range(240)):
    """`time` is a pattern for the date, or a function of the Unix time and the time elapsed."""

    def text(i):
        return STAMPS[i].strftime(time) if isinstance(time, str) else time(int(UNIX[i]), STEP * i)

    return header + "\n" + "".join(form.format(text(i), *VALUES[i]) + "\n" for i in rows)


def timed(name, time):
    return table(name + ",amp,rpm,flow", time)


ISO = "%Y-%m-%d %H:%M:%S"
CLEAN = timed("time", ISO)


def with_line(line, text=CLEAN, number=52):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[: number - 1], line + "\n", *lines[number - 1 :]])


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "edgeisvd.tables.layouts.wide.VALUES_AT_ONCE", 100
    )  # so that it reads in bulk too

    def read(text, names=NAMES, **options):
        (tmp_path / "f").write_text(text, "utf-8")
        notes = []
        how = ReadOptions(note=notes.append, **options)
        rows = read_sides([str(tmp_path / "f")], names[:2], names[2:], how, False).whole()
        return rows[:, 0], rows[:, 2:], " ".join(notes)

    return read


def hms(_, s):
    return f"{s // 3600}:{s // 60 % 60:02}:00"


TIMES = {  # the file, its times, and what is said
    "unix": (timed("ts", lambda u, s: u), UNIX, "Unix time in seconds"),
    "unix ms by name": (timed("time_ms", lambda u, s: u * 1000), UNIX, "Unix time in milliseconds"),
    "filetime": (timed("Timestamp", lambda u, s: (u + 11644473600) * 10**7), UNIX, "FILETIME"),
    "ticks": (timed("Ticks", lambda u, s: (u + 62135596800) * 10**7), UNIX, ".NET"),
    "labview": (timed("Time [s]", lambda u, s: u + 2082844800), UNIX, "LabVIEW"),
    "wincc": (timed("Time", lambda u, s: (u / 86400 + 25569) * 1e6), UNIX, "WinCC"),
    "excel": (timed("Date", lambda u, s: u / 86400 + 25569), UNIX, "spreadsheet"),
    "compact minutes": (timed("timestamp", "%Y%m%d%H%M"), UNIX, "YYYYMMDDhhmm,"),
    "compact short year": (timed("time", "%y%m%d%H%M%S"), UNIX, "YYMMDDhhmmss"),
    "compact ms": (timed("time", "%Y%m%d%H%M%S250"), UNIX + 0.25, "fff"),
    "no unit": (timed("time", lambda u, s: s), ELAPSED, "as seconds"),
    "seconds": (timed("Time (s)", lambda u, s: s), ELAPSED, ""),
    "ms past a day": (timed("Time [ms]", lambda u, s: s * 1000), ELAPSED, "as milliseconds"),
    "minutes": (timed("Zeit in min", lambda u, s: s // 60), ELAPSED, "as minutes"),
    "hours": (timed("Elapsed time/h", lambda u, s: s / 3600), ELAPSED, "as hours"),
    "t": (timed("t [µs]", lambda u, s: s * 10**6), ELAPSED, "as microseconds"),
    "steps": (timed("Time (10ms)", lambda u, s: s * 100), ELAPSED, "steps of 0.01 s"),
    "millis": (timed("millis", lambda u, s: s * 1000), ELAPSED, "as milliseconds"),
    "unit row": (table("Time,amp,rpm,flow\nms,A,1/min,l/s", lambda u, s: s * 1000), ELAPSED, "as milliseconds"),
    "unit in the cell": (timed("time", lambda u, s: f"{s // 60} min"), ELAPSED, ""),
    "elapsed": (timed("Time", hms), ELAPSED, ""),
    "timedelta": (timed("Time", lambda u, s: f'"{timedelta(seconds=s)}"'), ELAPSED, ""),
    "timespan": (timed("Time", lambda u, s: f"{s // 86400}.{hms(u, s % 86400)}"), ELAPSED, ""),
    "clock": (timed("Time", "%H:%M"), ELAPSED + 9 * 3600, "starts again"),
    "minutes and seconds": (timed("Time", "%M:%S.5"), ELAPSED + 0.5, "minutes and seconds"),
    "ms after a colon": (timed("time", "%d.%m.%Y %H:%M:%S:250"), UNIX + 0.25, ""),
    "iso with ms after a colon": (timed("time", ISO + ":250"), UNIX + 0.25, ""),
    "unpadded": (timed("time", "%Y/%-m/%-d %-H:%-M:%-S"), UNIX, ""),
    "dashes": (timed("time", "%Y-%m-%d_%H-%M-%S"), UNIX, ""),
    "iec": (timed("time", "DT#%Y-%m-%d-%H:%M:%S"), UNIX, ""),
    "sas": (timed("time", "%d%b%Y:%H:%M:%S"), UNIX, ""),
    "apache": (timed("time", "%d/%b/%Y:%H:%M:%S +0100"), UNIX - 3600, ""),
    "german": (timed("time", "%d Mär %Y %H:%M"), UNIX, ""),
    "clock first": (timed("time", "%H:%M:%S %d.%m.%Y"), UNIX, ""),
    "korean": (timed("time", "%Y-%m-%d %p %I:%M:%S").replace("AM", "오전").replace("PM", "오후"), UNIX, ""),
    "a clock of another name": (timed("No,Date,UTC Time", "7,%Y-%m-%d,%H:%M:%S.000"), UNIX, "'Date' and 'UTC Time'"),
    "parts": (timed("Year,Month,Day,Hour,Minute", "%Y,%-m,%-d,%-H,%-M"), UNIX, "'Year', 'Month'"),
    "a buoy's parts": (timed("#YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M"), UNIX, "'hh' and 'mm'"),
    "day of year": (timed("Year,DOY,Time", "%Y,%j,%-H%M"), UNIX, "'DOY' and 'Time'"),
    "parts and a clock": (timed("Day,Month,Year,Time", "%d,%b,%Y,%I:%M %p"), UNIX, "'Day' and 'Time'"),
    "date and parts": (timed("Date,Hour,Min", "%d/%m/%Y,%H,%M"), UNIX, "'Hour' and 'Min'"),
    "date and digits": (timed("Date,Time", "%Y%m%d,%-H%M%S"), UNIX, "'Date' and 'Time'"),
    "compact date and clock": (timed("Date,Time", "%Y%m%d,%H:%M:%S"), UNIX, ""),
    "a column of ms": (timed("Date,Time,ms", lambda u, s: f"2026-03-14,09:00:{s // 2400:02},{s % 2400 // 2.4:.0f}"), UNIX[0] + ELAPSED / 2400, "'ms'"),
    "a date at the end": (table("amp,rpm,flow,logged_time", ISO, "{1},{2},{3},{0}"), UNIX, "'logged_time'"),
}  # fmt: skip


@pytest.mark.parametrize("kind", TIMES)
def test_a_time_is_read_and_a_guess_is_told(read, kind):
    text, expected, said = TIMES[kind]
    times, values, notes = read(text)
    np.testing.assert_allclose(times, expected, rtol=0, atol=1e-3)
    assert (values == VALUES).all() and said in notes and bool(notes) == bool(said)


@pytest.mark.parametrize(
    "text,options,expected",
    [
        (timed("when", "%Y %j %Hh%M"), {"time_format": "%Y %j %Hh%M"}, UNIX),
        (timed("a,b", "%d%m%y,%H%M"), {"time_format": "%d%m%y %H%M"}, UNIX),
        (
            timed("time", "%b %d %H:%M"),
            {"time_format": "%b %d %H:%M"},
            ELAPSED + 73 * 86400 + 9 * 3600,
        ),
        (timed("time", "%M:%S"), {"time_format": "%M:%S"}, ELAPSED),
        (timed("n", lambda u, s: s // 60), {"time_format": "min"}, ELAPSED),
        (timed("Time [s]", lambda u, s: s * 1000), {"time_format": "ms"}, ELAPSED),
        (timed("time", lambda u, s: u - 946684800), {"time_format": "s since 2000-01-01"}, UNIX),
        (timed("time", lambda u, s: u / 86400 + 719529), {"time_format": "matlab"}, UNIX),
        (timed("a,b,c,d,e", "%y,%m,%d,%H,%M"), {"time": "1-5"}, UNIX),
    ],
    ids=range(9),
)
def test_options_read_the_rest(read, text, options, expected):
    np.testing.assert_allclose(read(text, **options)[0], expected, rtol=0, atol=1e-3)


def test_from_and_to_may_be_written_as_the_file_writes_times(read):
    assert len(read(timed("Time (min)", lambda u, s: s // 60), start="10", end="30")[0]) == 3
    assert len(read(TIMES["minutes"][0], end="1h")[0]) == 7
    assert len(read(TIMES["compact minutes"][0], end="202603140930")[0]) == 4
    _, values, notes = read(TIMES["parts"][0], start="3", end="5")
    assert (values == VALUES[2:5]).all() and "count rows" in notes


def test_a_guessed_time_never_reorders_or_refuses_a_file(read):
    restarting = timed("elapsed", lambda u, s: s % (220 * STEP))
    broken = with_line("2026,13,1,0,0,1,2,3", TIMES["parts"][0], 242)
    for text in (restarting, broken):
        _, values, notes = read(text)
        assert (values[:240] == VALUES).all() and "not used after all" in notes
    assert read(timed("run time [h]", lambda u, s: s))[0][-1] == 240


SETTINGS = "Logger export\n" + "".join(f'Setting {i}:;{i}"\n' for i in range(900))
HIOKI = '"Trigger Time","26-03-14 10:00:00"\n"CH","U1","U2","U3",\n"Comment","amp","rpm","flow",\n"Ratio","1.0E+00","1.0E+00","1.0E+00",\n"Time","U1[V]","U2[V]","U3[C]","Event",'
COMMAS = table("time,amp,rpm,flow,lat,lon,elev", ISO, "{},{:.2f},{:.2f},{:.2f},,,").replace(
    ".", ","
)
SKIPPED = {
    "a long preamble": (SETTINGS + CLEAN, "names are taken from line 902"),
    "a padded preamble": ("".join(f"Setting,{i},,\n" for i in range(150)) + CLEAN, "line 151"),
    "settings below the names": (table(HIOKI, lambda u, s: s, "{},{},{},{},0,"), "start in line 6"),
    "a remark": (with_line("<clock set>"), "line 52 ('<clock set>')"),
    "a remark with a time": (with_line("2026-03-14 17:15:00,restarted"), "line 52"),
    "a padded remark with a date": (with_line("Exported 2026-03-14,,,"), "line 52"),
    "a remark with a number": (with_line("Error,17"), "line 52"),
    "a subtotal": (with_line("Subtotal,1,2,3"), "line 52"),
    "a comment": (with_line("# paused"), "line 52"),
    "a second start": (with_line("Logger 7\ntime,amp,rpm,flow\n,A,1/s,l", with_line(",A,1/s,l", number=2)), "line 54"),
    "a long footer": (CLEAN + "All rights reserved\n" * 30, "27 more"),
    "decimal commas": (COMMAS, "both the separator and the decimal mark"),
    "decimal commas at the end": (table("time,amp,rpm,flow", ISO).replace(".", ","), "both the separator"),
    "units": (table("time,amp,rpm,flow", ISO, "{},{}A,{}rpm,{}°C"), "amp in A"),
}  # fmt: skip


@pytest.mark.parametrize("kind", SKIPPED)
def test_what_is_skipped_or_mended_is_told(read, kind):
    text, said = SKIPPED[kind]
    for names in (NAMES, ["2", "3", "4"]):
        _, values, notes = read(text, names)
        assert (values == VALUES).all() and said in notes


def test_the_header_row_can_be_named(read):
    numbered = 'a "quote\n1,2,3,4\n' + table("0,101,102,103", lambda u, s: s)
    assert (read(numbered, ["101", "102", "103"], header_row=3)[1] == VALUES).all()
    assert len(read("0,1,2\n" + "4,5,6\n" * 9, ["1", "2", "3"], header_row=0)[1]) == 10


DAMAGED = {
    "line 52: it has 3 fields": with_line("2026-03-14 17:15:00,12.5,14"),
    "line 52: cannot read the time": with_line("2026-03-14 17:15:002026-03-14 17:16,1,2,3"),
    "line 52: it has 6 fields where the others have 5": with_line("2026-03-14 17:15:00,1.5,1,481.5,3.5,", table("time,amp,rpm,flow,lat", ISO, "{},{},{},{},")),
    "line 52: the comma seems to be both": with_line("2026-03-14 17:15:00,12,14,5,3,5,,,", COMMAS),
    "line 52: 'when' is no time": with_line("when,a,b,c"),
}  # fmt: skip


@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_line_is_named_with_the_option_that_skips_it(read, cause):
    with pytest.raises(InputError, match=cause + ".*--skip-bad-lines"):
        read(DAMAGED[cause])
    _, values, notes = read(DAMAGED[cause], skip_bad_lines=True)
    assert (values == VALUES).all() and "line 52" in notes


def test_decimal_commas_beside_a_point_or_in_rows_that_are_not_too_long(read):
    def with_commas(header, form):
        return table(header, ISO, form).replace(".", ",").replace("P", ".")

    mixed = with_commas("time,amp,rpm,flow,v,lat,lon,elev", "{},{:.2f},{:.2f},{:.2f},1P5,,,")
    assert (read(mixed)[1] == VALUES).all()
    filling = with_commas("time,amp,rpm,flow,lat,lon,elev", "{},{:.2f},{:.2f},{:.2f}")
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(filling)
    assert (read(filling, decimal=",")[1] == VALUES).all()
    assert read(filling, decimal=".")[1][0, 0] == int(VALUES[0, 0])


def test_whole_numbers_with_stray_commas_stay_whole(read):
    text = table("time,amp,rpm,flow", ISO, "{},{:.0f},{:.0f},{:.0f},")
    assert np.abs(read(text)[1] - VALUES).max() <= 0.5


@pytest.mark.parametrize("code", ["#-1", "E07", "Err 3"])
def test_a_fault_code_is_missing_even_in_the_first_column(read, code):
    _, values, notes = read(with_line(f"{code},1,2", table("amp,rpm,flow", ISO, "{1},{2},{3}")))
    assert np.isnan(values[50, 0]) and len(values) == 241 and code in notes


@pytest.mark.parametrize(
    "marker", ["-3276.8", "6553.5", "4294967295", "-999.99", "3276.699951171875"]
)
def test_a_scaled_marker_gets_a_note(read, marker):
    text = with_line(f"2026-03-14 17:15:00,50,{marker},50")
    assert f"line 52: {marker[:6]}" in read(text)[2]
    _, values, notes = read(text, missing=(f"{float(marker):.{7 if '.' in marker else 10}g}",))
    assert np.isnan(values).sum() == 1 and not notes


@pytest.mark.parametrize("ending", [";;", ""])
@pytest.mark.parametrize(
    "names",
    [
        "Name;amp;Name;rpm;Name;flow\nSampleTime[ms];1;SampleTime[ms];1;SampleTime[ms];2",
        "amp time [ms];amp;rpm time [ms];rpm;flow time [ms];flow",
    ],
)
def test_channels_are_joined_by_their_own_times(read, names, ending):
    rows = [f"{i * 10};{a};{i * 10};{b}" for i, (a, b, _) in enumerate(VALUES)]
    slow = [f";{i * 20};{value}" for i, value in enumerate(VALUES[::2, 2])] + [ending] * 120
    times, values, notes = read("\n".join([names, *map(str.__add__, rows, slow), "EOF"]))
    assert (times == np.arange(240) / 100).all() and "time column before it" in notes
    assert (values[::2] == VALUES[::2]).all() and np.isnan(values[1::2, 2]).all()


def long(header, form):
    cells = (
        (t, n, j, v)
        for t, row in zip(STAMPS, VALUES, strict=True)
        for j, (n, v) in enumerate(zip(NAMES, row, strict=True))
    )
    return header + "\n" + "".join(form.format(t=t, n=n, j=j, v=v) + "\n" for t, n, j, v in cells)


@pytest.mark.parametrize(
    "text,names,options",
    [
        (long("timestamp,sensor_id,reading", "{t},{n},{v}"), NAMES, {}),
        (long("Zeit,Anlage,Messstelle,Ergebnis", "{t},A,{n},{v}"), NAMES, {}),
        (long("tagid,intvalue,floatvalue,t_stamp", "1{j},,{v},{t}"), ["10", "11", "12"], {}),
        (long("time,a,b,c", "{t},1{j},{j},{v}"), ["10", "11", "12"], {"tag_column": "a", "value_column": "c"}),
        (long("time,dev,what,x,y", "{t},p{j},u,{v},1"), ["p0.u", "p1.u", "p2.u"], {"tag_column": "dev,what", "value_column": "x"}),
        (long("time,tag,value,quality", "{t},{n},{v},87"), NAMES, {"quality_column": "none"}),
    ],
    ids=range(6),
)  # fmt: skip
def test_a_long_layout_under_any_names(read, text, names, options):
    times, values, notes = read(text, names, **options)
    assert (times == UNIX).all() and (values == VALUES).all()
    assert ("--tag-column" in notes) == (not options)


def test_a_long_layout_with_spaces_in_its_dates_a_word_first_and_a_misspelt_tag(read):
    text = long("time,tag,value", "{t:%d %b %Y %H:%M},{n},{v}").replace(
        f",{VALUES[0, 0]}", ",Offline", 1
    )
    times, values, notes = read(text.replace(",rpm", ",RPM.", 1))
    assert (times == UNIX).all() and (values[1:] == VALUES[1:]).all()
    assert "'Offline' (1)" in notes and "'RPM.' is another tag than 'rpm'" in notes


def test_a_long_layouts_quality(read):
    text = long("time,tag,value,ok", "{t},{n},{v},Good").replace("Good", "BadTimeout", 2)
    assert np.isnan(read(text, quality_column="ok")[1]).sum() == 2
    assert np.isnan(read(text.replace(",ok", ",status"))[1]).sum() == 2


@pytest.mark.parametrize(
    "text,options,cause",
    [
        (long("time,a,b,c", "{t},1{j},{j},{v}"), {}, "no column 'amp'.*--header-row.*--tag-column"),
        (long("time,a,b,c", "{t},1{j},{j},{v}"), {"tag_column": "a"}, "--value-column"),
        (SETTINGS + CLEAN.replace("flow", "flw"), {}, "did you mean 'flw'"),
        (CLEAN, {"header_row": 999}, "line 999.*holds nothing"),
        (CLEAN, {"time_format": "%d.%m.%Y"}, "line 2.*does not fit"),
        (CLEAN, {"time_format": "dd.MM.yyyy"}, "give a pattern such as"),
        (CLEAN, {"time_format": "%Q"}, "no usable pattern"),
        (CLEAN, {"time_format": "ms", "time": "none"}, "--time-format needs times"),
    ],
    ids=range(8),
)
def test_what_cannot_be_guessed_names_its_option(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_a_folders_notes_are_said_once(tmp_path):
    for day in range(4):
        text = table("Title\nts,amp,rpm,flow", lambda u, s: u, rows=range(60 * day, 60 * day + 60))
        (tmp_path / f"{day}.csv").write_text(text)
    notes = []
    read_sides([str(tmp_path)], NAMES[:2], NAMES[2:], ReadOptions(note=notes.append), False)
    assert len(notes) == 3 and "3.csv" in notes[2]


def test_zones_need_none_of_the_systems():
    zoneinfo.ZoneInfo.clear_cache(only_keys=["Asia/Kathmandu"])
    zoneinfo.reset_tzpath([])
    try:
        assert zone_named("Asia/Kathmandu").utcoffset(STAMPS[0]) == timedelta(hours=5.75)
    finally:
        zoneinfo.reset_tzpath()
