"""Encodings, compressed files and Parquet."""

import datetime as dt
import gzip
import io
import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import lossnet as ln
from lossnet import _limits
from lossnet._io.table import read_table
from lossnet._io.text import decode
from tests.files import samples
from tests.reference import model_of

POOL = model_of({"pool": 1}, x={"needs": ["pool"]})
LOG = "start,end,who\n2025-01-31 08:00,2025-01-31 09:00,é\n2025-01-31 08:30,2025-01-31 08:40,b\n"


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


@pytest.mark.parametrize("form", ["class,load\n{},1\n", "class,load\n{},12\n", "a\tb\n{}\t1"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_a_short_text_is_decoded_and_only_windows_1252_warns(encoding, form):
    for word in ["é", "Zürich–Genève", "ÄÖÜß", "5°C", "€", "1\xa0234", "µs", "Ñ", "½"]:
        text = form.format(word)
        with warnings.catch_warnings(record=True, action="always") as raised:
            assert decode(text.encode(encoding)) == text
        assert len(raised) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_one_accent_far_down_a_file_settles_its_encoding(encoding):
    text = "a,b\n" * 100_000 + "é,1\n"
    assert decode(text.encode(encoding)) == text


def test_a_named_encoding_is_taken_without_a_warning(write):
    path = write("a,b\nŁódź,1\n", encoding="cp1250")
    with pytest.warns(ln.LossnetWarning, match="table.csv is not Unicode.*1252.*--encoding"):
        read_table(path)
    with warnings.catch_warnings(action="error", category=ln.LossnetWarning):
        assert read_table(path, encoding="cp1250").texts("a") == ["Łódź"]


def test_a_reader_s_warnings_reach_json(run, write):
    jobs = write("start,end,cpu,who\n0,1,2,é\n", encoding="cp1252")
    nodes = write("model,cpu,price\nsmall,2,1\nlarge,8,\n", "nodes.csv")
    said = json.loads(run("dimension", nodes, "--trace", jobs, "--target", "1%", "--json"))
    assert sum("not Unicode" in text for text in said["warnings"]) == 1
    assert any("no price" in text for text in said["warnings"])


@pytest.mark.parametrize(
    "pack",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: zipped(**{"logs/": "", "logs/a.csv": text, "__MACOSX/logs/._a.csv": "x"}),
    ],
)
def test_a_compressed_file_reads_as_what_it_holds(write, pack, monkeypatch):
    assert ln.replay(POOL, write(pack(LOG))).log["admitted"].tolist() == [True, False]
    assert ln.load(write(pack(samples.MODEL_CSV), "model.gz")) == ln.example("edge-site")
    with pytest.raises(ln.ModelError, match="cannot be unpacked"):
        read_table(write(pack(LOG)[:-30]))
    monkeypatch.setattr(_limits, "UNSTREAMED_TABLE_BYTES", 10_000)
    with pytest.raises(ln.TooLargeError, match="unpacked bytes"):
        read_table(write(pack(LOG * 1000)))


def test_an_archive_of_several_files_is_refused(write):
    with pytest.raises(ln.ModelError, match="holds 2 files"):
        read_table(write(zipped(a=LOG, b=LOG)))


def test_parquet(tmp_path, monkeypatch):
    frame = pd.read_csv(io.StringIO(LOG), parse_dates=["start"]).assign(
        pool=[1, None], tags=[[1], []]
    )
    frame.set_index("start").to_parquet(path := tmp_path / "log.parquet")
    log = ln.replay(POOL, path).log
    assert log[["who", "admitted"]].to_dict("list") == {
        "who": ["é", "b"],
        "admitted": [True, False],
    }
    with pytest.raises(ln.ModelError, match="row 2, column 'pool': is empty"):
        read_table(path).numbers("pool")
    monkeypatch.setattr(_limits, "DEFAULT_MEMORY", 50)
    with pytest.raises(ln.TooLargeError, match="unpacked bytes"):
        read_table(path)
    path.write_bytes(b"PAR1 no PAR1")
    with pytest.raises(ln.ModelError, match="not a readable Parquet"):
        read_table(path)


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        ("31/01/2025 24:00", "2025-02-01"),
        ("31.01.2025 08:30:05,25", "2025-01-31 08:30:05.25"),
        ("Tues, 2 Sept 2025 12:05 am", "2025-09-02 00:05"),
        ("1/31/25 8:30\u202fPM", "2025-01-31 20:30"),
        ("Jan  5 08:30:00 -0030 2025", "2025-01-05 09:00"),
        ("12/31/9999", "9999-12-31"),
        ("29 Feb 2024", "2024-02-29"),
    ],
)
def test_unusual_dates(cell, moment):
    (read,) = read_table(pd.DataFrame({"a": [cell]})).times("a")
    assert read.tolist() == [dt.datetime.fromisoformat(moment)]


@pytest.mark.parametrize("cell", ["29/02/2025", "31 Apr 2025", "2025/06/31", "1/31/25 13:00 PM"])
def test_a_date_that_never_was(cell):
    with pytest.raises(ln.ModelError, match="not a date of the calendar"):
        read_table(pd.DataFrame({"a": [cell]})).times("a")


def test_a_compact_date_that_lacks_a_digit_is_not_guessed():
    with pytest.raises(ln.ModelError, match=r"row 1.*is not a date"):
        read_table(pd.DataFrame({"a": ["20250131T083000", "2025116T083000"]})).times("a")


def test_spaces_go_from_in_front_of_a_quoted_cell_but_not_from_inside(write):
    table = read_table(write('a,b\n "x,y", "say, ""!"""\n'), "ab")
    assert table.texts("a") + table.texts("b") == ["x,y", 'say, "!"']
    assert len(read_table(write("a,b"), "ab")) == 0


def test_the_nuls_that_a_crash_leaves_are_no_row(write):
    assert len(read_table(write("a,b\n" + "1,2\n" * 2000 + "\0" * 16), "ab")) == 2000


def test_a_long_table_keeps_its_rows_numbers(write):
    rows = ["a, b, c", *["1, 2.5, x"] * 2000, "", '2, 3.5, "y, z"', "3, 4.5", '4, 1, "w"']
    table = read_table(write("\n".join(rows)))
    assert table.texts("c")[-3:] == ["y, z", "", "w"]
    assert np.array_equal(table.numbers("b")[-4:], [2.5, 3.5, 4.5, 1])
    assert table.place(len(table) - 1) == "row 2005"
    for last, message in [
        ('5, 1, "v\n6, 1, u', "row 2006: a quote"),
        ("5,1,2,3", "row 2006: has 4"),
    ]:
        with pytest.raises(ln.ModelError, match=message):
            read_table(write("\n".join([*rows, last])))


@pytest.mark.parametrize("dtype", [object, "str", "string", "category", "date32[pyarrow]"])
def test_a_missing_date_in_a_frame_of_any_type(dtype):
    day = dt.date(2025, 1, 31)
    column = pd.Series([day if "date" in str(dtype) else str(day), None], dtype=dtype)
    (read,) = read_table(column.to_frame("a")).times("a")
    assert read.tolist() == [dt.datetime(2025, 1, 31), None]
