import csv
import io
import json
from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devsio as ds
from devsio.observe import FileError

from .models import JOBS, desk

PLANT = ds.Coupled("plant", inputs=["jobs", "level", "größe"])
TYPED = ds.Coupled("typed", inputs={"n": int, "x": float, "on": bool, "label": str})
CLEAN = "time,port,value\n0.5,jobs,7\n1.25,level,1234.5\n90,jobs,big\n"
EVENTS = [(0.5, "jobs", 7), (1.25, "level", 1234.5), (90, "jobs", "big")]


@pytest.fixture
def read(tmp_path):
    def read(content, model=PLANT, **options):
        (tmp_path / "in").write_bytes(content.encode() if isinstance(content, str) else content)
        return ds.read_inputs(tmp_path / "in", model, **options)

    return read


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": ("Größen für März\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "grouped": "time;port;value\n0,5;jobs;7\n1,250;level;1.234,5\n90;jobs;big\n",
    "quoted": 'time, port, value\n"0,5", "jobs", 7\n"1,25",level,"1\xa0234,5"\n90,jobs,big',
    "title": "Arrivals, week 12\nDate,2024-03-05\nTime,09:30\n,,\n" + CLEAN,
    "padded title": "Arrivals,,\nDate,2024-03-05,\n,,\n" + CLEAN,
    "case": CLEAN.replace("time,port,value", " Time ,PORT,Value").replace("jobs", "Jobs"),
    "empty rows": CLEAN.replace("\n", ",\n\n,,\n# a remark, with a comma\n"),
    "out of order": "value,port,time\nbig,jobs,90\n7,jobs,0.5\n1234.5,level,1.25\n",
    "no header": CLEAN.partition("\n")[2],
    "no header, semicolons": CLEAN.partition("\n")[2].replace(",", ";").replace(".", ","),
    "joined": CLEAN.replace("90", "\ufefftime,port,value\n90"),
    "numpy": "# " + CLEAN,
    "pandas index": ",time,jobs,level\n0,0.5,7,\n1,1.25,,1234.5\n2,90,big,\n",
    "wide": "t,jobs,Level (m),note\n0.5,7\n1.25,,1234.5,full\n90,big,\n",
    "unit in header": "time_ms,jobs,level\n500,7\n1250,,1234.5\n9e4,big\n",
    "units": "time,jobs,level\n1/2,7\n1250 ms,,1234.5\n1.5 Minutes,big\n",
    "clock": "time,jobs,level\n0:00:00.5,7\n00:00:01.25,,1234.5\n12:01:30 AM,big\n",
    "json lines": '{"time": 0.5, "jobs": 7}\n\n{"Time": "1250ms", "level": 1234.5}\n'
    '{"time": 90, "jobs": "big"}',
    "json rows": "\n".join(map(json.dumps, EVENTS)),
    "json array": json.dumps([{"t": t, "port": p, "value": v} for t, p, v in EVENTS], indent=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_gives_the_same_events(read, form):
    events = read(FORMS[form])
    assert events == EVENTS
    assert [type(event.value) for event in events] == [int, float, str]


def test_a_file_drives_a_run(tmp_path):
    (tmp_path / "jobs.csv").write_text("time,value\n2,12\n1,10\n1.5,11\n")
    assert ds.run(desk(), seed=1, inputs=tmp_path / "jobs.csv") == ds.run(desk(), None, 1, JOBS)


@pytest.mark.parametrize(
    ("cells", "options", "times"),
    [
        (["0.10000000000000000001", "0.1"], {}, ["0.1", "0.10000000000000000001"]),
        (["1500", "2s"], {"unit": "ms"}, [1.5, 2]),
        (["09:30", "9:45:01.5", "1:00 pm"], {"start": "09:00"}, [1800, 2701.5, 14400]),
        (["23:59", "24:01"], {"start": "first"}, [0, 120]),
        (["01:30.5"], {}, [90.5]),
        (["2024-03-01", "2024-02-28 23:59:59.999999999"], {}, [0, "86400.000000001"]),
        (["2024-03-31T01:30+01:00", "2024-03-31T03:30+0200"], {}, [0, 3600]),
        (["20240305T000010Z"], {"start": datetime(2024, 3, 5, tzinfo=UTC)}, [10]),
        (["01/02/2024 00:00", "13/02/2024 00:00"], {}, [0, 12 * 86400]),
        (["01/02/24", "01/03/24"], {"dayfirst": False}, [0, 86400]),
        (["01.02.2024 10:00", "2 Feb 2024 10:00"], {}, [0, 86400]),
        (["1709631000", "1709631002.5"], {"start": "first"}, [0, 2.5]),
        (["1.234"], {"decimal": ","}, [1234]),
    ],
)
def test_times_are_exact(read, cells, options, times):
    text = "time\tport\n" + "".join(f"{cell}\tjobs\n" for cell in cells)
    assert read(text, **options) == [(ds.Time(time), "jobs", None) for time in times]


def test_a_date_beside_a_clock_time_and_exact_json_times(read):
    text = "Date,Time,jobs\n2024-03-05,23:59:00,1\n2024-03-06,00:01:00,2\n"
    assert read(text) == [(0, "jobs", 1), (120, "jobs", 2)]
    (event,) = read('{"time": 0.12345678901234567891, "jobs": [0.1, {"a": null}]}')
    assert event.time.as_fraction() == Fraction("0.12345678901234567891")
    assert event.value == [0.1, {"a": None}]


ZONES = st.integers(-720, 720).map(lambda minutes: timezone(timedelta(minutes=minutes)))
MOMENTS = st.datetimes(datetime(1900, 1, 1), datetime(2200, 1, 1), timezones=ZONES)


@settings(max_examples=50)
@given(st.lists(MOMENTS, min_size=1, max_size=5))
def test_timestamps_agree_with_datetime(tmp_path_factory, moments):
    path = tmp_path_factory.mktemp("inputs") / "in.csv"
    path.write_text("time,port\n" + "".join(f"{it.isoformat()},jobs\n" for it in moments))
    expected = sorted(it - min(moments) for it in moments)
    assert [event.time for event in ds.read_inputs(path)] == expected


@settings(max_examples=80)
@given(
    st.lists(
        st.tuples(st.integers(0, 50), st.text('ab ,;"\t\n#é1.').map("x{}x".format)), max_size=8
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_is_read_in_stable_order(tmp_path_factory, rows, mark, encoding):
    path, text = tmp_path_factory.mktemp("inputs") / "in.csv", io.StringIO()
    csv.writer(text, delimiter=mark).writerows([("time", "jobs"), *rows])
    path.write_bytes(text.getvalue().encode(encoding))
    expected = [(time, "jobs", value) for time, value in sorted(rows, key=lambda row: row[0])]
    assert ds.read_inputs(path) == expected


@settings(max_examples=300)
@given(
    st.sampled_from(["", "time,port,value\n", "time;jobs\n", '{"time":', "[", "date,t,n\n"]),
    st.lists(
        st.sampled_from([*'019.,;:"\n-/e#[]{} ', "jobs", "2024-03-05", "ms", "null"]), max_size=14
    ),
)
def test_any_text_gives_events_or_a_file_error(tmp_path_factory, head, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(head + "".join(pieces))
    try:
        times = [event.time for event in ds.read_inputs(path)]
    except FileError as error:
        assert error.line is None or 1 <= error.line <= path.read_text().count("\n") + 1
    else:
        assert times == sorted(times) and all(time >= 0 for time in times)


def test_values(read):
    cells = ["TRUE", "null", "-3", "−2.5e3", "007", '"[1, 2]"', "[oops", "=1+1", "", "1 000"]
    events = read("time,port,value\n" + "".join(f"0,jobs,{cell}\n" for cell in cells))
    expected = [True, None, -3, -2500.0, "007", [1, 2], "[oops", "=1+1", None, 1000]
    assert repr([event.value for event in events]) == repr(expected)
    events = read("time,label,on,x,n\n0,1.50,yes,2,007\n1,,0,,12.0\n", TYPED)
    assert repr([event.value for event in events]) == repr([7, 2.0, True, "1.50", 12, False])


def test_a_code_page_is_taken_when_named_or_when_the_model_confirms_it(read):
    assert read("time,größe\n1,2\n".encode("cp1252")) == [(1, "größe", 2)]
    assert read("time,jobs\n1,да\n".encode("cp1251"), encoding="cp1251") == [(1, "jobs", "да")]
    assert read("time,speed\n1,2\n", None, port="jobs") == [(1, "jobs", 2)]


HEAD = "time,port,value\n"


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", None, "empty"),
        (b"PK\x03\x04...", None, "Save the sheet as CSV"),
        ("zeit,port\nsoon,jobs\n", 1, "no column is called 'time'"),
        ("1,jobs,2\n" + HEAD, 1, "above the header"),
        ("time,Time,port\n1,2,jobs\n", 1, "two columns"),
        ("time,jobs,JOBS\n1,2,3\n", 1, "two columns"),
        ("time,jobs,\n1,2,3\n", 1, "no heading"),
        ("time (weeks),jobs\n1,2\n", 1, "unit of 'time \\(weeks\\)'"),
        ("time,value\n1,2\n", 1, "port='NAME'"),
        ("time,port,amount\n1,jobs,2\n", 1, "called 'value'"),
        ((HEAD + "1,jobs,café\n").encode("cp1252"), 2, "encoding='cp1252'"),
        ("time;jobs\n1;2\n\n2;1.234\n", 4, "could be 1.234 or 1234"),
        (HEAD + '1,jobs,"1,234"\n', 2, "could be 1234 or 1.234"),
        ("time;jobs\n1,5;2\n2.5;3\n", 3, "but line 2 has ','"),
        (HEAD + "1,jobs,2,5\n", 2, "4 cells"),
        (HEAD + '1,jobs,"two\nlines"\n2,jobs,"open\n3,jobs,4\n', 4, "never closed"),
        (HEAD + "1,job,2\n", 2, "Did you mean 'jobs'"),
        (HEAD + "1,,2\n", 2, "names no port"),
        (HEAD + ",jobs,2\n", 2, "no time"),
        (HEAD + "-1,jobs,2\n", 2, "before the start"),
        (HEAD + "#DIV/0!,jobs,2\n", 2, "not a time"),
        (HEAD + "1,jobs,#N/A\n", 2, "spreadsheet's error"),
        (HEAD + "1e999999,jobs,2\n", 2, "out of range"),
        (HEAD + "09:61,jobs,2\n", 2, "not a time"),
        (HEAD + "2023-02-29,jobs,2\n", 2, "no such date"),
        (HEAD + "01/02/2024,jobs,2\n", 2, "dayfirst=True"),
        (HEAD + "23:59,jobs,2\n00:01,jobs,3\n", 3, "next day"),
        (HEAD + "5,jobs,2\n09:30,jobs,3\n", 3, "line 2 has a number"),
        (HEAD + "2024-03-05 10:00Z,jobs,2\n2024-03-05 11:00,jobs,3\n", 3, "without a time zone"),
        (HEAD + "1709631000,jobs,2\n", 2, "Unix time"),
        ("timestamp,jobs\n45356.39,2\n", 2, "unit='d'"),
        ('{"time": 1, "jobs": 2}\n{"time": 2,\n', 2, "not valid JSON"),
        ('{"time": 1, "jobs": 2, "jobs": 3}\n', 1, "same key twice"),
        ('{"time": true, "jobs": 2}\n', 1, "not a time"),
        ('{"time": 1, "jobs": 2}\n7\n', 2, "each row is like"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named_with_its_line(read, content, line, cause):
    with pytest.raises(FileError, match=cause) as caught:
        read(content)
    assert caught.value.line == line


@pytest.mark.parametrize("row", ["n,2.5", "n,many", "n,", "x,n/a", "on,2", "n,true", "n,nan"])
def test_a_value_must_fit_a_typed_port(read, row):
    with pytest.raises(FileError, match=r"line 2: .*takes (int|float|bool)"):
        read(f"{HEAD}1,{row}\n", TYPED)


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "m"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"start": "soon"},
        {"start": "9:00"},
    ],
)
def test_a_wrong_option_is_refused(read, options):
    with pytest.raises(ds.UsageError, match=repr(*options.values())):
        read(CLEAN, **options)
