"""Logs as systems export them. Every row is made up."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet as ln
from lossnet._traces.reading import read_trace
from tests.reference import model_of

POOL = model_of({"pool": 2}, x={"needs": ["pool"]})
HOST = model_of({"host": {"capacity": {"cpu": 8, "ram": 64}}}, x={"needs": {"host": {"cpu": 1}}})
# Minutes from the first arrival, and lengths. The second stay passes midnight.
STAYS = [(0, 30), (50, 20), (1450, 45)]
FIRST = pd.Timestamp("2025-01-14 23:00")
ASTERISK = (
    '"","7","8","out","""Desk"" <7>","SIP/7-1","SIP/t-2","Dial","SIP/t,60","{s}",,"{e}",{sec},0,'
    '"NO ANSWER","DOCUMENTATION"'
)
FREESWITCH = (
    '"Desk","7","8","default","{s}","","{e}","{sec}","0","NO_ANSWER","u{i}","","","G722",""'
)
SCRIPT = "%a %b %d %Y %H:%M:%S GMT+0100 (Mitteleuropäische Normalzeit)"


def log(header, row, stays=STAYS):
    lines = []
    for i, (at, length) in enumerate(stays, 1):
        s, e = (FIRST + pd.Timedelta(minutes=minutes) for minutes in (at, at + length))
        unix = {"us": int(s.timestamp()), "ue": int(e.timestamp())}
        lines.append(row.format(i=i, s=s, e=e, min=length, sec=60 * length, at=60 * at, **unix))
    return "\n".join([*filter(None, [header]), *lines, ""])


def stays(trace, per_minute=60):
    times = np.column_stack([trace.arrival - trace.arrival[0], trace.duration]) * trace.tick
    return [tuple(row) for row in (times / per_minute).round(6).tolist()]


@pytest.fixture
def read(write):
    def read(text, model=POOL, time_unit=None, timezone=None, **columns):
        return read_trace(write(text), model, columns, time_unit, timezone)

    return read


LOGS = {
    "start and end": ("Plug,Start,End", "P,{s},{e}"),
    "other names": ("id,connectionTime,disconnectTime", "{i},{s},{e}"),
    "date and time": ("Date,Time,Duration", "{s:%d/%m/%Y},{s:%H:%M},00:{min}:00"),
    "one date, two times": ("Day,Start time,End time", "{s:%F},{s:%I:%M %p},{e:%I:%M %p}"),
    "two dates": ("End Date,End Time,Start Date,Start Time", "{e:%F},{e:%T},{s:%F},{s:%T}"),
    "a date named arrival": ("arrival,arrival time,duration (min)", "{s:%F},{s:%T},{min}"),
    "an end with no date": ("Start,End", "{s},{e:%T}"),
    "digits": ("start,end", "{s:%Y%m%d%H%M%S},{e:%Y%m%d%H%M%S}"),
    "unix and minutes": ("arrival,duration (min)", "{us},{min}"),
    "unix milliseconds": ("start_ts,duration_s", "{us}000,{sec}"),
    "unix and a clock": ("timestamp,length", "{us},0:{min}:00"),
    "asterisk": ("", ASTERISK),
    "asterisk's database": ("calldate,dcontext,duration,billsec", "{s},out,{sec},1"),
    "freeswitch": ("", FREESWITCH),
    "cisco": (
        "pkid,dateTimeOrigination,dateTimeConnect,dateTimeDisconnect,duration\n"
        "UNIQUEIDENTIFIER,INTEGER,INTEGER,INTEGER,INTEGER",
        "k{i},{us},0,{ue},0",
    ),
    "sacct": (
        "JobID|Submit|Start|Elapsed|",
        "7_{i}|2025-01-01T00:00:00|{s:%FT%T}|0-00:{min}:00|\n7_{i}.0|{s:%FT%T}|{s:%FT%T}|00:01:00|",
    ),
    "sacct aligned": (
        "JobID     JobName               Start                 End \n"
        "-------- -------- ------------------- ------------------- ",
        "{i}         a, b c {s:%FT%T} {e:%FT%T} \n{i}.exte+           {s:%FT%T} {e:%FT%T} ",
    ),
    "swf": (
        "; Version: 2.2\n; Note: made up, for a test\n;",
        "  {i}  {at}\t5 {sec} 1 -1 -1 1 -1 -1 1 1 1 -1 1 -1 -1 -1\n"
        "  {i}  {at}\t5 10 1 -1 -1 1 -1 -1 2 1 1 -1 1 -1 -1 -1",
    ),
    "json lines": ("", '{{"id": {i}, "stay": {{"start": "{s}Z", "end": "{e}Z"}}}}'),
    "javascript": ("start,end", f"{{s:{SCRIPT}}},{{e:{SCRIPT}}}"),
    "ctime and ISO lengths": ("start,duration", "{s:%a %b %d %T %Y},PT{min}M"),
    "markdown": ("| start | end |\n|---|---|", "| {s} | {e} |"),
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_needs_no_option(read, name):
    assert stays(trace := read(log(*LOGS[name]))) == STAYS
    assert ["'processors' may be amounts" in text for text in trace.warnings] == [True] * (
        name == "swf"
    )
    longer = [(60 * i, 10 + i) for i in range(40)]
    assert stays(read(log(*LOGS[name], longer))) == longer


def test_json_records_in_a_reply(read):
    records = [{"arrival": at, "duration": length, "tags": [1]} for at, length in STAYS]
    assert stays(read(json.dumps({"count": 3, "items": records})), 1) == STAYS
    with pytest.raises(ln.ModelError, match="record 2, column 'duration'"):
        read(json.dumps([records[0], {"arrival": 1, "duration": "long"}]))


def test_columns_by_number_or_in_pairs(read):
    bare = log("", "x,{s:%F},{s:%T},{min}")
    with pytest.raises(ln.ModelError, match="no header, so give a column's number"):
        read(bare)
    assert stays(read(bare, time_unit="min", arrival="2+3", duration="4"), 1) == STAYS
    assert stays(read(log("", "{s},{e}"), arrival=str(FIRST), departure="2")) == STAYS
    unclear = log("Billed,Made,Time,duration", "{e:%F},{s:%F},{s:%T},{min} min")
    with pytest.raises(ln.ModelError, match=r"--column arrival=Billed\+Time"):
        read(unclear)
    assert stays(read(unclear, arrival="Made+Time")) == STAYS


@pytest.mark.parametrize(
    ("header", "row", "warning"),
    [
        ("Start,End,Arrival,Duration", "{s},{e},{s:%H}.5,1", "only the hour of the day"),
        ("Start,End,Arrival,Departure", "{s},{e},{s:%T},{e:%T}", "only the hour of the day"),
        ("Start,End,Elapsed", "{s},{e},00:05:00", "'Elapsed' disagrees in 3 rows"),
    ],
)
def test_a_doubtful_choice_is_told(read, header, row, warning):
    trace = read(log(header, row))
    assert stays(trace) == STAYS
    assert warning in trace.warnings[0]


@pytest.mark.parametrize(
    ("header", "row", "warning"),
    [
        ("Logged,arrival,duration", "{s},{s:%H},1", "whatever 'Logged' says"),
        ("Day,arrival,duration", "{s:%a},{s:%T},{min} min", "whatever 'Day' says"),
        ("Date,Hour,duration", "{s:%F},{s:%H},{min} min", "has no time of day"),
        ("arrival,duration", "{us}000,{sec}", "--time-unit"),
    ],
)
def test_a_doubtful_reading_is_told(read, header, row, warning):
    assert warning in read(log(header, row)).warnings[0]


def test_a_first_row_with_an_empty_end_is_no_title(read):
    assert stays(read(log("", ASTERISK).replace('"DOCUMENTATION"', "", 1))) == STAYS


def test_a_spreadsheet_s_days_beside_a_time(write):
    path = write("Date,Time,Duration\n45671,23:00,30 min\n45672,23:10,45 min\n")
    with pytest.raises(ln.ModelError, match="--dates excel"):
        read_trace(path, POOL)
    assert stays(read_trace(path, POOL, dates="excel")) == [(0, 30), (1450, 45)]


def test_a_spreadsheet_s_days_beside_a_duration_in_minutes(write):
    path = write("Arrival,Departure,Stay (min)\n45671.5,45671.625,180\n45672.5,45672.5625,90\n")
    with pytest.raises(ln.ModelError, match="--dates excel"):
        read_trace(path, POOL)
    assert stays(read_trace(path, POOL, dates="excel")) == [(0, 180), (1440, 90)]


def test_units(read):
    assert stays(read(log("arrival,duration", "{us},{min}"), time_unit="min"), 1) == STAYS
    assert (
        stays(read(log("arrival (s),duration (min)", "{at},{min}"), time_unit="h"), 1 / 60) == STAYS
    )
    assert stays(read("arrival (s),departure (min)\n60,3\n")) == [(0, 2)]
    assert stays(read("start,elapsed\n2025-01-01 08:00,7-04:00:00\n")) == [(0, 172 * 60)]
    with pytest.raises(ln.ModelError, match="may be 'start_utc' or 'start_local'"):
        read(log("start_utc,start_local,end", "{s},{s},{e}"))


@pytest.mark.parametrize(
    ("row", "gap"),
    [("{s},{e}", gap) for gap in ("", "None", "NULL", "0000-00-00 00:00:00", "1970-01-01 01:00")]
    + [("{us},{ue}", gap) for gap in ("", "Unknown", "0", "-1")],
)
def test_rows_without_times_are_left_out_and_counted(read, row, gap):
    start, end = log("", row, [(5, 10)]).strip().split(",")
    odd = f"4,{gap},{end},n/a\n5,{start},{gap},n/a\n6,{end},{start},n/a\n"
    trace = read(log("id,start,end,pool", "{i}," + row + ",{i}") + odd)
    assert stays(trace) == STAYS
    assert trace.amounts["pool", None].tolist() == [1, 2, 3]
    assert trace.summary["left_out"] == {"no start": 1, "no end": 1, "an end before the start": 1}
    assert "1 row (row 5) with no start" in trace.warnings[0]
    assert "33% higher" in trace.warnings[0]
    assert "1 row (row 6) with no end" in trace.warnings[1]


def test_the_log_has_the_rows_that_were_used():
    frame = pd.DataFrame({"arrival": [0, None, 1, 2], "duration": 9}, index=list("abcd"))
    with pytest.warns(ln.LossnetWarning, match=r"left out 1 row \(row 'b'\)"):
        result = ln.replay(POOL, frame)
    assert result.log["admitted"].to_dict() == {"a": True, "c": True, "d": False}


def test_a_start_of_zero_among_small_numbers_is_a_time(read):
    assert len(read("arrival,departure\n0,5\n1e9,2e9\n2.4e9,2.4e9\n")) == 3
    assert len(read("arrival,departure\n1970-01-01 00:00,1970-01-03 00:00\n")) == 1


def test_a_running_job_holds_for_as_long_as_it_has_run(read):
    trace = read(log("JobID|Start|End|Elapsed", "{i}|{s}|Unknown|00:{min}:00"))
    assert stays(trace) == STAYS
    assert "still running" in trace.warnings[0]


@given(
    st.sampled_from(
        [
            ("Europe/Zurich", "2025-03-30 01:00"),
            ("Europe/Zurich", "2025-10-26 01:00"),
            ("America/Denver", "2024-03-10 09:00"),
            ("America/Denver", "2024-11-03 08:00"),
        ]
    ),
    st.lists(st.tuples(st.integers(-200, 200), st.integers(0, 200)), max_size=6),
)
def test_local_times_over_a_clock_change(change, rows):
    """The first row's duration shows the change. Only a stay inside the repeated hour is unsure."""
    zone, moment = change
    rows = sorted([(-300, 600), *rows])
    times = pd.Timestamp(moment, tz="UTC") + pd.to_timedelta(np.cumsum(rows, axis=1).ravel(), "min")
    local = times.tz_convert(zone).tz_localize(None)
    frame = pd.DataFrame({"arrival": local[::2], "departure": local[1::2]})
    frame["duration (min)"] = [length for _, length in rows]
    for options in {"timezone": zone}, {}:
        trace = read_trace(frame, POOL, **options)
        if not any("twice" in text for text in trace.warnings) and (options or "Denver" in zone):
            assert sorted(stays(trace)) == [(at + 300, length) for at, length in rows]
        assert sorted(length for _, length in stays(trace)) == sorted(n for _, n in rows)


def test_a_stay_that_the_clock_turns_back(read):
    text = "start,end\n2025-10-26 02:50,2025-10-26 02:10\n2025-10-26 03:00,2025-10-26 03:05\n"
    assert stays(trace := read(text)) == [(0, 20), (70, 5)]
    assert "--timezone" in trace.warnings[0]
    assert read(text, timezone="Europe/Paris").warnings == ()
    with pytest.raises(ln.ModelError, match=r"row 2.*skipped"):
        read(text.replace("10-26", "03-30"), timezone="Europe/Paris")
    with pytest.raises(ln.ModelError, match="not a zone's name"):
        read(text, timezone="Paris")


@pytest.mark.parametrize("form", ["frame", "text", "utc", "unix"])
def test_a_cycle_follows_the_local_clock(form):
    local = pd.date_range("2025-03-27 09:30", periods=6, freq="D").tz_localize("Europe/Zurich")
    arrival = {
        "frame": local,
        "text": [moment.isoformat() for moment in local],
        "utc": local.tz_convert("UTC"),
        "unix": [moment.timestamp() for moment in local],
    }[form]
    zone = {"timezone": "Europe/Zurich"} if form in ("utc", "unix") else {}
    frame = pd.DataFrame({"arrival": arrival, "duration": 0.5})
    fitted = ln.from_trace(POOL, frame, cycle=24, step=1, time_unit="h", **zone)
    rates = fitted.to_dict()["classes"]["x"]["rate"]["schedule"]
    assert rates == pytest.approx([0] * 9 + [1] + [0] * 14)


def test_sizes_of_memory(read):
    def sizes(*cells, column="ReqMem", header="NNodes|NCPUS"):
        rows = "".join(f"{i}|0|9|{cell}|2|4\n" for i, cell in enumerate(cells))
        trace = read(f"JobID|Start|End|ReqMem|{header}\n{rows}", HOST, cpu="", ram=column)
        return trace.amounts["host", "ram"].tolist()

    assert sizes("160G", "1.5G", "0n") == [160, 1.5, 0]
    assert sizes("5150Mn", "100Mc") == [10_300, 400]
    assert sizes("512M", "2 GiB", "1T", column="ReqMem:G") == [0.5, 2, 1024]
    with pytest.raises(ln.ModelError, match=r"--column host\.ram=ReqMem:G"):
        sizes("512M", "2G")
    with pytest.raises(ln.ModelError, match=r"row 3.*has no unit"):
        sizes("512M", "7")
    with pytest.raises(ln.ModelError, match="for each processor"):
        sizes("100Mc", header="a|b")


@pytest.mark.parametrize(
    ("cpu", "ram"), [("CPU", "mem"), ("AllocCPUS", "ReqMem"), ("num_cores", "Memory (GiB)")]
)
def test_a_column_that_measures_a_resource_must_be_settled(read, cpu, ram):
    text = f"arrival,duration,cpu_time,{cpu},{ram}\n0,1,5,2,4\n"
    with pytest.raises(ln.ModelError, match=r"host\.ram=[MmR].* --column host\.ram=$"):
        read(text, HOST, cpu=cpu)
    assert read(text, HOST, **{"host.cpu": cpu, "host.ram": ""}).warnings == ()


@pytest.mark.parametrize("command", ["replay", "size", "dimension"])
def test_each_command_says_what_it_understood(run, write, command):
    trace = write(log("Start,End,pool", "{s},{e},2") + "None,None,1\n")
    POOL.save(model := trace.with_name("m.toml"))
    arguments = [command, model, *["--trace"] * (command != "replay"), trace]
    shown = " ".join(run(*arguments).split())
    assert "arrival Start dates departure End dates pool pool 0.1271" in shown
    assert "Used 3 of 4 rows, and left out 1 (no start)." in shown
    assert "span 24.92 h from 2025-01-14 23:00:00 with no time zone, and offer 0.06355" in shown
    about = json.loads(run(*arguments, "--json"))["details"]["trace"]
    assert (about["span"], about["offered_load"]) == pytest.approx((1495 * 60, 95 / 1495))


def test_a_row_of_totals_is_no_customer(tmp_path):
    (path := tmp_path / "jobs.csv").write_text("job,start,end\na,1,5\nb,2,4\nc,6,9\nTotal,9,18\n")
    model = ln.Model()
    model.add_station("cores", 1)
    model.add_class("jobs", needs=["cores"])
    result = ln.replay(model, path)
    assert (result.overall, result.details["trace"]["left_out"]) == (1 / 3, {"a total": 1})
