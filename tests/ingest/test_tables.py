"""One table, saved in many ways. The expected events are those it was written from."""

import bz2
import gzip
import io
import json
import lzma
from datetime import UTC, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import polars as pl
import pytest
import zstandard

from tracefit.errors import TracefitError

rng = np.random.default_rng(5)
MILLIS = 1_750_149_000_000 + np.cumsum(rng.integers(1, 4000, 60))  # from 2025-06-17 08:30 UTC
WORK = rng.integers(20, 3000, 60)


def moment(millis, zone=UTC):
    return (datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=int(millis))).astimezone(zone)


def spelled(spelling, zone=UTC):
    return lambda millis: moment(millis, zone).strftime(spelling)


def table(stamp=None, work=None, header="arrival,service", sep=","):
    stamp, work = stamp or spelled("%Y-%m-%dT%H:%M:%S.%fZ"), work or (lambda ms: f"{ms / 1000:.3f}")
    return [header.replace(",", sep), *(f"{stamp(t)}{sep}{work(s)}" for t, s in zip(MILLIS, WORK, strict=True))]


def text(lines, end="\n"):
    return "".join(line + end for line in lines)


def assert_whole(trace):
    assert np.allclose(trace.events["arrival"], (MILLIS - trace.origin * 1000) / 1000, rtol=0, atol=1e-9)
    assert np.allclose(trace.events["service"], WORK / 1000, rtol=1e-12)
    assert (trace.dated, trace.resolution, trace.duration_resolution) == (True, 0.001, 0.001)


CLEAN = table()
OBJECTS = [{"at": {"arrival": int(t)}, "service_ms": int(s)} for t, s in zip(MILLIS, WORK, strict=True)]
SAVED = {
    "mark and CRLF": text(CLEAN, "\r\n").encode("utf-8-sig"),
    "CR": text(CLEAN, "\r"),
    "UTF-16": text(table(sep="\t"), "\r\n").encode("utf-16"),
    "UTF-16 unmarked": text(CLEAN).encode("utf-16-be"),
    "titles": text(["R\xe9sum\xe9, 2025", "", " Arrival Time , SERVICE ", *CLEAN[1:9], ",", *CLEAN[9:]]).encode(
        "cp1252"
    ),
    "zero bytes": b"\0" * 5000 + text(CLEAN).encode(),
    "no last line end": text(CLEAN)[:-1],
    "newest first": [CLEAN[0], *CLEAN[:0:-1]],
    "shuffled": [CLEAN[0], *rng.permutation(CLEAN[1:])],
    "header twice": [*CLEAN[:30], CLEAN[0].upper(), *CLEAN[30:], "Total,91.5"],
    "quoted": ['"' + line.replace(",", '", "') + '"' for line in CLEAN],
    "line end in a cell": [CLEAN[0] + ",note", *(f'{line},"a, ""b""\nc"' for line in CLEAN[1:])],
    "stray quote": [CLEAN[0] + ",note", *(f'{line},5" disk' for line in CLEAN[1:])],
    "semicolons": table(spelled("%d.%m.%Y %H:%M:%S,%f"), lambda ms: f"{ms / 1000:.3f}".replace(".", ","), sep=";"),
    "grouped digits": table(lambda t: f'"{t:,}"', lambda ms: f'"{ms:,}"', "arrival,service [ms]"),
    "spaces": table(spelled("%Y-%m-%d %H:%M:%S.%f"), sep="   "),
    "R's row numbers": ['"arrival" "service"', *(f'"{n}" {row}' for n, row in enumerate(table(str, sep=" ")[1:], 1))],
    "pipes": table(sep=" | "),
    "commented header": table(lambda t: t / 1000, header="# arrival,service", sep=" "),
    "12-hour": table(spelled("%m/%d/%Y %I:%M:%S.%f %p")),
    "day first": table(spelled("%d/%m/%y %H:%M:%S.%f")),
    "month names": table(spelled('"%a, %d %b %Y %H:%M:%S.%f GMT"')),
    "offset": table(spelled("%Y-%m-%d %H:%M:%S.%f%z", timezone(timedelta(hours=-3.5)))),
    "zone name": table(spelled("%Y-%m-%d %H:%M:%S.%f %Z", ZoneInfo("Europe/Paris"))),
    "date column": table(spelled("%d/%m/%Y,%H:%M:%S.%f"), header="Date,Time,service"),
    "epoch s": table(lambda t: t / 1000),
    "epoch us": table(lambda t: t * 1000),
    "epoch ns": table(lambda t: t * 10**6),
    "spreadsheet days": table(lambda t: repr(float(t / 86_400_000 + 25569))),
    "unit in header": table(work=lambda ms: ms * 1000, header="arrival,Service time (\xb5s)"),
    "unit row": ["arrival,service", ",ms", *table(work=str)[1:]],
    "unit in cells": table(work=lambda ms: f"{ms} ms" if ms % 2 else f"{ms // 1000}s{ms % 1000}ms"),
    "clock durations": table(work=lambda ms: f"0:00:{ms / 1000:06.3f}"),
    "gzip members": gzip.compress(text(CLEAN[:30]).encode()) + gzip.compress(text(CLEAN[30:]).encode()),
    "bzip2": bz2.compress(text(CLEAN).encode()),
    "xz": lzma.compress(text(CLEAN).encode()),
    "zstd frames": zstandard.compress(text(CLEAN[:30]).encode()) + zstandard.compress(text(CLEAN[30:]).encode()),
    "JSON Lines": [json.dumps(found) for found in OBJECTS],
    "JSON array": json.dumps(OBJECTS, indent=1),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_is_saved_the_events_are_the_same(read, small_blocks, way):
    trace = read(SAVED[way])
    assert_whole(trace)
    assert trace.unreadable == {}


@pytest.mark.parametrize("cut", [2, 4, 6, 9, 25])
def test_a_half_written_last_line_is_counted(read, cut):
    trace = read(text(CLEAN) + text(CLEAN[-1:])[:-cut])
    assert_whole(trace)
    assert [places[0][-7:] for places in trace.unreadable.values()] == ["line 62"]


def test_a_workbook_is_read_from_the_sheet_with_the_table(read):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in (["Export"], [], [None, "Arrival", "Service"]):
        sheet.append(row)
    for millis, work in zip(MILLIS, WORK, strict=True):
        sheet.append([None, moment(millis).replace(tzinfo=None), timedelta(milliseconds=int(work))])
    book.save(saved := io.BytesIO())
    trace = read(saved.getvalue())
    assert_whole(trace)
    assert trace.skipped == {"title": 1, "blank line": 1, "header": 1}


def test_a_workbook_may_hold_date_and_times_apart(read):
    book = openpyxl.Workbook()
    book.active.append(["date", "arrival", "start", "end"])
    book.active.append([moment(MILLIS[0]).date(), time(23, 59, 50), time(23, 59, 55), time(0, 0, 15)])
    book.save(saved := io.BytesIO())
    trace = read(saved.getvalue())
    assert (trace.origin, trace.events.row(0)) == (1_750_204_790, (0, 5, 20, 25))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet_with_nested_and_typed_columns(read, pack):
    frame = pl.DataFrame({"t": pl.Series(MILLIS).cast(pl.Datetime("ms", "UTC")), "s": WORK, "other": [[1]] * 60})
    frame.select("other", pl.struct(began="t", took="s").alias("job")).write_parquet(saved := io.BytesIO())
    assert_whole(read(pack(saved.getvalue()), columns={"arrival": "job.began", "service": "job.took:ms"}))


@pytest.mark.parametrize(
    ("header", "row", "event", "stamp"),
    [
        ("arrival,start,end", "10,12,17", {"arrival": 10, "wait": 2, "service": 5, "residence": 7}, "arrival"),
        ("start,end", "12,17", {"arrival": 12, "residence": 5}, "arrival"),
        ("start,wait,service", "12,2,5", {"arrival": 10, "wait": 2, "service": 5, "residence": 7}, "arrival"),
        ("end,residence,service", "17,7,5", {"arrival": 10, "wait": 2, "service": 5, "residence": 7}, "end"),
        ("end,latency_ms", "17,7000", {"arrival": 10, "residence": 7}, "end"),
        ("time,duration,service", "10,0.5,billing", {"arrival": 10, "residence": 0.5}, "arrival"),
    ],
)
def test_roles_combine(read, header, row, event, stamp):
    trace = read([header, row])
    assert (trace.events.row(0, named=True), trace.stamp, trace.dated) == (event, stamp, False)


def test_a_loosely_named_stamp_is_noted_and_a_role_is_not(read):
    assert "--column end=timestamp" in read(table(header="timestamp,service")).notes[0]
    assert read(CLEAN).notes == ()


def test_columns_by_position(read):
    trace = read(["  0.5  3  1500", "  0.75  4  60"], columns={"arrival": "1", "size": "3", "service": "2:min"})
    assert trace.events.rows() == [(0.5, 180, 1500), (0.75, 240, 60)]


def test_a_request_without_a_duration_still_arrived(read):
    trace = read(["arrival,service", "1,-1", "2,", "3,n/a", "4,timeout", "5,-0.5", "6,0.5", "7,0.5x3", "x,1", "9,1,1"])
    assert trace.events.rows() == [(1, None), (2, None), (3, None), (4, None), (5, None), (6, 0.5)]
    assert trace.skipped == {"header": 1, "unreadable duration": 1, "unreadable timestamp": 1, "too many cells": 1}
    assert trace.notes[0].startswith("1 duration came out negative")


def test_stamps_that_mean_never_are_no_arrivals(read):
    trace = read([*CLEAN, "0001-01-01T00:00:00Z,1", "1970-01-01T00:00:00Z,1"])
    assert_whole(trace)
    assert trace.skipped["unreadable timestamp"] == 2


def test_the_unit_settles_a_two_part_clock(read):
    lines = ["arrival,service", "1,1:30"]
    assert [read(lines, columns={"service": f"2:{unit}"}).events["service"][0] for unit in ("h", "min")] == [5400, 90]


def test_a_late_thirteenth_settles_day_and_month(read, small_blocks):
    trace = read(["arrival", *["12/06/2025 10:00"] * 400, "13/06/2025 10:00"])
    assert trace.events["arrival"][-1] == 86400


@pytest.mark.parametrize(("spelling", "month"), [("%d/%m/%Y", 4), ("%m/%d/%Y %H:%M", 3)])
def test_date_format_settles_day_and_month(read, spelling, month):
    assert moment(read(["arrival", "03/04/2026 10:00"], date_format=spelling).origin * 1000).month == month


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (["arrival,service", "03/04/2026 10:00,1"], {}, "03/04/2026.*--date-format"),
        (["time,latency", "1,250"], {}, "250 could be.*--column residence=latency:ms"),
        (["arrival\tservice", "1\t1,250", "2\t2,500"], {}, "decimals or thousands"),
        (["arrival;service_ms", "1;1.250", "2;950"], {}, "point could mark decimals or thousands"),
        (["arrival,service", "1,1:30"], {}, "hours and minutes.*service:h"),
        (["arrival,service", "1,5,0,25", "2,5,0,5"], {}, "too many cells"),
        (["when_ish,cost", "1,2"], {}, "when_ish, cost.*--column arrival="),
        (["1,2", "3,4"], {}, "without a header.*--column arrival=1"),
        (CLEAN, {"columns": {"service": "servise"}}, "Did you mean 'service'"),
        (CLEAN, {"columns": {"servis": "service"}}, "not a role"),
        (CLEAN, {"columns": {"service": "service:weeks"}}, "not a unit"),
        (CLEAN, {"tz": "Europe/Pariss"}, "Europe/Paris'"),
        (CLEAN, {"format": "ngnix"}, "nginx"),
        (CLEAN, {"format": "parquet"}, "not in the format parquet"),
        (CLEAN, {"by": "server"}, "--column server="),
        (["arrival,service"], {}, "no usable record"),
        (["arrival,service", "soon,1"], {}, "line 2.*--date-format"),
        (b"", {}, "is empty"),
        (rng.bytes(3000), {}, "binary"),
        (["this is only prose"] * 9, {}, "no format"),
        (b"PAR1" + bytes(40), {}, "damaged"),
        (b"PK\x03\x04" + bytes(40), {}, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause_and_the_way_out(read, content, options, message):
    with pytest.raises(TracefitError, match=message):
        read(content, **options)
