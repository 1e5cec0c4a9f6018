import csv
import datetime as dt
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet as ln
from lossnet._io.table import read_table
from lossnet._io.table.header import is_content

WANTED = ["start", "size", "kind"]
CLEAN = "start,size,kind\n2025-01-31 08:30:00,1234.5,café\n2025-02-03 17:00:00,7,b\n"
SEMICOLONS = "start;size;kind\n31.01.2025 08:30;{};café\n03.02.2025 17:00;7;b\n"


def contents(path, **options):
    table = read_table(path, WANTED, **options)
    return table.times("start")[0].tolist(), table.numbers("size").tolist(), table.texts("kind")


def column(write, *cells, separator=";", **options):
    text = "".join(f'"{cell}"{separator}x\n' for cell in ("a", *cells))
    return read_table(write(text), ["a"], **options)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n", "\n  \n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ", " ; ")),
        *(
            SEMICOLONS.format(n)
            for n in ("1234,5", "1.234,5", "1\xa0234,50", "1'234.5", "1,2345E3")
        ),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("1234.5", "１２３４.５"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("start,size,kind", " Start ,SIZE (MB),Kind"),
        CLEAN.rstrip(),
        "Calls, March\n"
        + CLEAN.replace("\n", ",V100|T4|A10|P100|G2|G3\n").replace(
            "V100|T4|A10|P100|G2|G3", "gpus", 1
        ),
        "From: a, b, c, d\nTo: a, b, c, d\n" + CLEAN.replace(",", ";"),
        "Calls, by day\n\n" + CLEAN,
        "Start:,today\nSize:,2 rows\n" + CLEAN,
        "When,What,Who\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# exported\n" + CLEAN + "# end\n",
        "```csv\n" + CLEAN + "```\n",
    ],
)
def test_a_file_as_it_is_saved_reads_as_the_clean_one(write, content):
    moments = [dt.datetime(2025, 1, 31, 8, 30), dt.datetime(2025, 2, 3, 17)]
    assert contents(write(content)) == (moments, [1234.5, 7], ["café", "b"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",7,", ",about 7,"), "row 3, column 'size': 'about 7' is not a number"),
        ("title\n\n" + CLEAN.replace(",7,", ",,"), "row 5, column 'size': is empty"),
        *((CLEAN.replace(",7,", f",{bad},"), "row 3") for bad in ("NaN", "inf", "1e999", "10²")),
        (CLEAN.replace(",7,", ",7,5,"), "row 3: has 4 cells, but the header"),
        (CLEAN.replace(",7,b", ',7,"b'), "row 3: a quote"),
        (CLEAN.replace(",7,", ',"7,5",'), "row 3.*decimal comma, but '1234.5'"),
        (CLEAN.replace("02-03", "02-30"), "row 3, column 'start'.*not a date of the calendar"),
        (CLEAN.replace("17:00:00", "25:00:00"), "row 3.*is not a date"),
        (CLEAN.replace("17:00:00", "17:00:00Z"), "row 3.*time zone"),
        (CLEAN.replace("17:00:00", "17:00:00 CET"), "row 3.*is not a date"),
        (CLEAN.replace("size", "sizes"), "did you mean 'sizes'"),
        (CLEAN.replace("kind", "SIZE").replace("size", "Size"), "fits the columns 2"),
        ("\n\n", "table.csv: is empty"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
)
def test_a_fault_is_reported_with_its_place(write, content, message):
    with pytest.raises(ln.ModelError, match=message):
        contents(write(content))


@pytest.mark.parametrize(
    ("cell", "separator", "point", "comma"),
    [("1,500", ",", 1500, 1.5), ("1,500", ";", 1500, 1.5), ("1.500", ";", 1.5, 1500)],
)
def test_an_ambiguous_number_names_the_option(write, cell, separator, point, comma):
    with pytest.raises(ln.ModelError, match=r'row 3.*--decimal.*decimal=","'):
        column(write, 2, cell, separator=separator).numbers("a")
    assert column(write, cell, separator=separator, decimal=".").numbers("a") == [point]
    assert column(write, cell, separator=separator, decimal=",").numbers("a") == [comma]
    assert column(write, cell, "0.5", separator=separator).numbers("a")[0] == point
    assert column(write, cell, "0,5", separator=separator).numbers("a")[0] == comma


def test_other_columns_settle_the_decimal_mark_only_where_they_are_sure(write):
    assert read_table(write("a;b\n1.500;2,25\n")).numbers("a") == [1500]
    assert read_table(write("a,b\n1.500,2\n")).numbers("a") == [1.5]
    for content in ("a;b\n1.500;10.30\n", 'a,b\n1.500,"1,2"\n'):
        with pytest.raises(ln.ModelError, match="--decimal"):
            read_table(write(content)).numbers("a")


def test_percentages_and_units(write):
    table = column(write, "1%", "0,7 %", "0,02")
    assert table.numbers("a", percent=True).tolist() == [0.01, 0.007, 0.02]
    with pytest.raises(ln.ModelError, match="not a number"):
        table.numbers("a")
    table = read_table(write("Power (kW),Stay (min),wait_s\n11 kW,5,1\n"))
    assert table.numbers("power") == [11]
    assert [table.unit(name) for name in table.columns] == [None, 60, 1]


@given(
    st.lists(
        st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2068, 1, 1)), min_size=1, max_size=5
    ),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S.%f",
            "%Y/%m/%d %H:%M",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y",
            "%d-%b-%y %H:%M",
            "%A, %B %d, %Y %I:%M %p",
            "%Y%m%dT%H%M%S",
            "%a, %d %b %Y %H:%M:%S -0530",
        ]
    ),
)
def test_dates_agree_with_strptime(moments, form):
    texts = [moment.strftime(form) for moment in [*moments, dt.datetime(2025, 1, 31)]]
    expected = [dt.datetime.strptime(text, form.replace("-0530", "%z")) for text in texts]
    expected = [m.replace(tzinfo=None) - (m.utcoffset() or dt.timedelta()) for m in expected]
    assert read_table(pd.DataFrame({"a": texts})).times("a")[0].tolist() == expected


def test_the_order_of_day_and_month(write):
    with pytest.raises(ln.ModelError, match=r'row 2.*--dates day-first.*dates="month-first"'):
        column(write, "03/04/2025", "5/4/2025").times("a")
    for order, month in (("day-first", 4), ("month-first", 3)):
        assert column(write, "03/04/2025", dates=order).times("a")[0][0].item().month == month
    together = read_table(write("a,b\n03/04/2025,13/04/2025\n")).times("a", "b")
    assert together[0][0] == np.datetime64("2025-04-03")
    with pytest.raises(ln.ModelError, match=r"row 3.*when read day-first"):
        column(write, "13/04/2025", "04/13/2025").times("a")


def test_zones_meet_in_utc(write):
    cells = "2025-10-26 02:30+02:00", "2025-10-26 02:30+0100", "2025-10-26T01:30Z"
    moments = column(write, *cells).times("a")[0]
    assert [moment.item().hour for moment in moments] == [0, 1, 1]


def test_serial_dates(write):
    with pytest.raises(ln.ModelError, match="--dates excel"):
        column(write, 45688.354167).times("a")
    moment = column(write, 45688.354167, dates="excel").times("a")[0]
    assert moment == np.datetime64("2025-01-31T08:30")
    assert column(write, 45688.354167, dates="numbers").times("a")[0] == [45688.354167]


def test_durations(write):
    def seconds(*cells, **options):
        return (column(write, *cells, **options).durations("a") / np.timedelta64(1, "s")).tolist()

    cells = "00:03:20", "26:00:00,5", "1h 30m", "2,5 min", "1 day, 0:00:01", "03:20.5"
    assert seconds(*cells) == [200, 93_600.5, 5400, 150, 86_401, 200.5]
    assert seconds("3:20", clock="mm:ss") + seconds("3:20", clock="hh:mm") == [200, 12_000]
    with pytest.raises(ln.ModelError, match="--clock mm:ss"):
        seconds("3:20")
    with pytest.raises(ln.ModelError, match=r"row 4.*has no unit"):
        seconds("00:03:20", "00:03:21", "200")


def test_a_workbook(workbook):
    rows = [
        ["Calls"],
        [],
        ["Start", "Size", "Kind", "Length"],
        [dt.datetime(2025, 1, 31, 8, 30), 1234.5, 7, dt.timedelta(hours=25)],
        [],
        [dt.date(2025, 2, 3), "7", "b", dt.time(0, 3, 20)],
    ]
    path = workbook(cover=[["A report"]], data=rows)
    moments = [dt.datetime(2025, 1, 31, 8, 30), dt.datetime(2025, 2, 3)]
    assert contents(path) == (moments, [1234.5, 7], ["7", "b"])
    assert read_table(path, WANTED).durations("length").astype("m8[s]").view(int).tolist() == [
        90_000,
        200,
    ]
    with pytest.raises(ln.ModelError, match="sheet 'data', row 6, column 'Kind'"):
        read_table(path, WANTED).numbers("kind")
    path = workbook(may=rows, june=rows[:4])
    with pytest.raises(ln.ModelError, match="--sheet may or --sheet june"):
        contents(path)
    assert contents(path, sheet="June")[1] == [1234.5]


def test_what_a_workbook_hides_is_not_misread(workbook):
    table = read_table(workbook(data=[["a", "b"], ["=1+1", (dt.time(3, 20), "h:mm")]]))
    with pytest.raises(ln.ModelError, match="never calculated"):
        table.numbers("a", empty=0)
    with pytest.raises(ln.ModelError, match="--clock"):
        table.durations("b")


def test_a_frame():
    frame = pd.DataFrame(
        {
            "Start": pd.to_datetime(["2025-01-31 09:30", "2025-02-03 18:00"]).tz_localize("CET"),
            "size": pd.array([1, None], "Int64"),
            "kind": pd.Categorical([3, None]),
        },
        index=["x", "y"],
    )
    table = read_table(frame, WANTED)
    assert table.times("start")[0][0] == np.datetime64("2025-01-31T08:30")
    assert (table.numbers("size", empty=0).tolist(), table.texts("kind")) == ([1, 0], ["3", ""])
    with pytest.raises(ln.ModelError, match="row 'y', column 'size': is empty"):
        table.numbers("size")
    assert table.frame().equals(frame)


def test_the_whole_frame_keeps_codes_as_text(write):
    table = read_table(write("n;code;x;when\n1;007;1,5;2025-01-31\n2;12;;2025-02-01\n"), ["n"])
    frame = pickle.loads(pickle.dumps(table)).frame()
    assert frame["code"].tolist() == ["007", "12"]
    assert [frame[name].dtype.kind for name in ("n", "x", "when")] == ["i", "f", "M"]


NUMBERS = ["1", "2.5", "1.500", "1,500", "2,5", "", " 3 ", "1e3", "inf", "True", "1,234.5", "-0"]
TEXTS = ["a", "007", "", 'say "hi"', "x,y;z", "two\nlines", " é ", "NA", "# no", "1.0"]
DATES = ["2025-01-31 08:30:00", "2025-01-31T08:30:00.25", "31/01/2025", "", "2025-13-01"]


@given(
    st.lists(st.tuples(*map(st.sampled_from, (TEXTS, NUMBERS, DATES))), max_size=4),
    st.sampled_from(["", "\n", ",,\n", "a,1\n", "a,1,2025-01-31,x\n", '5" disk,1,2025-01-31\n']),
    st.sampled_from(",;"),
    st.sampled_from([None, ".", ","]),
)
def test_a_column_at_once_reads_as_a_cell_at_a_time(
    tmp_path_factory, rows, odd, separator, decimal
):
    """The other reading is the csv module's rows, whose cells take none of the quick paths."""
    text, plain = io.StringIO(), [("1", "4", "2025-01-31 08:30:00")] * 6
    table = [("t", "n", "d"), *plain, *rows, *plain]
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(table)
    content = text.getvalue() + odd.replace(",", separator)
    path = tmp_path_factory.mktemp("columns") / "table.csv"
    path.write_bytes(content.encode())

    def outcomes(table):
        for read, name in ((table.texts, "t"), (table.numbers, "n"), (table.times, "d")):
            try:
                yield np.asarray(read(name)).tolist()
            except ln.ModelError as error:
                yield str(error)

    if odd.endswith("x\n"):
        with pytest.raises(ln.ModelError, match="has 4 cells"):
            read_table(path, "tnd")
        return
    table = read_table(path, "tnd", decimal=decimal)
    lines = enumerate(csv.reader(io.StringIO(content), delimiter=separator), 1)
    cells = [(number, [cell.strip() for cell in row]) for number, row in lines if is_content(row)]
    slow = table.of_rows(cells, table.reading, table.name, "", table.usual_mark)
    assert list(outcomes(table)) == list(outcomes(slow))
