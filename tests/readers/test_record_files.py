"""Records as loggers and data libraries really hold them."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from logger_files import labview

import jaxbridge as jb
from jaxbridge.readers.records import read_log

TIMES = np.arange(80) / 200
VALUES = np.round(np.sin(30 * TIMES) + 0.2, 5)
# The clock passes midnight.
CLOCK = [datetime.datetime(2026, 5, 1, 23, 59, 59, 800000) + datetime.timedelta(seconds=t) for t in TIMES]
TOA5 = '"TOA5","CR6","1234","Fast"\n"TIMESTAMP","RECORD","Acc(1)"\n"TS","RN","g"\n"","","Smp"'


def read(folder, header, row="{t},{a}", footer="", *, cells=VALUES, rate=None, wanted=None, **options):
    rows = [row.format(i=i, t=t, a=a, c=c) for i, (t, a, c) in enumerate(zip(TIMES, cells, CLOCK, strict=True))]
    (folder / "record.csv").write_text("\n".join([header, *rows, footer]), encoding="utf-8")
    return read_log({"file": "record.csv", **options}, folder, rate, wanted)


def check(log, size=9.81, kept=slice(None)):
    (channel,) = log.channels
    np.testing.assert_allclose(log.times, TIMES[kept], atol=1e-9)
    np.testing.assert_allclose(channel.values, size * VALUES[kept])


@pytest.mark.parametrize(
    "parts",
    [
        (TOA5, '"{c}",{i},{a}'),
        ("Date,2026/05/01\nTime,14:03:07\nGain,1,1\n\nSample time [s],Mid [g]",),
        ("# Logger 7\n# time [s],acc [g]",),
        ("# time [s] acc [g]", "{t} {a}"),
        ("s,g\nTime,Ch1",),
        ("Time,Ch1\nhh:mm:ss,g", "{c:%H:%M:%S.%f},{a}"),
        ("seconds,A [g]", "{t},{a}", "End of data"),
        ("Timestamp,A [g],T [degC]", "{c},{a},{i}"),
        ("Timestamp,Elapsed [s],A [g]", "{c:%H:%M:%S},{t},{a}"),
        ("Time [s],A [g],Time [s],Strain [%]", "{t},{a},{t},{i}"),
    ],
)
def test_layouts(tmp_path, parts):
    check(read(tmp_path, *parts))


@pytest.mark.parametrize(
    "form", ["%H:%M:%S.%f", "%M:%S.%f", "%d.%m.%Y %H:%M:%S.%f", "%m/%d/%Y %I:%M:%S.%f %p", "%Y.%m.%d %H:%M:%S.%f UTC"]
)
def test_clocks(tmp_path, form):
    check(read(tmp_path, "Time,A [g]", f"{{c:{form}}},{{a}}"))


@pytest.mark.parametrize(
    ("heading", "size"),
    [
        *[("A [G]", 9.81), ("A [mg]", 9.81e-3), ("A [gal]", 0.01), ("A [ms-2]", 1), ("acc_z_g", 9.81)],
        *[("ACC_UG", 9.81e-6), ("mid_mm", 1e-3), ("mid µm", 1e-6), ("mid m/s²", 1), ("geophone_mm_s", 1e-3)],
    ],
)
def test_units(tmp_path, heading, size):
    check(read(tmp_path, f"time_s,{heading}"), size)


def test_columns_replace_a_header_below_settings(tmp_path):
    check(read(tmp_path, "Channels,1,\nDelta_X,0.005,\nX_Value,Untitled,Comment", columns=["time [s]", "a [g]"]))


@pytest.mark.parametrize("rate", [None, 200])
def test_lost_samples_are_left_out_and_the_others_keep_their_times(tmp_path, rate):
    cells = [{0: "", 30: "NaN", 31: "n/a"}.get(i, each) for i, each in enumerate(VALUES)]
    with pytest.warns(jb.StudyWarning, match="3 of the 80 rows lack"):
        log = read(tmp_path, "time [s],A [g]", cells=cells, rate=rate)
    check(log, kept=np.delete(np.arange(80), [0, 30, 31]))


@pytest.mark.parametrize(
    ("header", "row", "wanted", "message"),
    [
        ("Time [s],A [g],A [g]", "{t},{a},{i}", ["A [g]"], "two columns have this heading"),
        ("Time [s],A [g],Time [s],B [g]", "{t},{a},{i},{a}", None, "its times differ"),
        ("Time [s],A [g],B [g]", "{t},{a},", None, "no value in 80 of the 80 rows"),
        ("Time [s],sensor_g", "{t},{a}", None, "unit"),
        ("Time,A [g]", "{c:%Y-%m-%d %H:%M},{a}", None, "is not a time"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, header, row, wanted, message):
    with pytest.raises(jb.InputError, match=message):
        read(tmp_path, header, row, wanted=wanted)


@pytest.mark.parametrize(
    ("header", "row", "cells", "message"),
    [
        ("Sample rate: 100 Hz\nA [g]", "{a}", VALUES, "come at 200 Hz, but a note above them gives 100 Hz"),
        ("Sampling frequency [Hz],100\nA [g],n", "{a},{i}", VALUES, "gives 100 Hz"),
        ("time_msec,A [g]", "{i},{a}", VALUES, "show 1000 Hz"),
        ("sample,A [g]", "{a}", [f"{i + 5 * (i > 9)},{a}" for i, a in enumerate(VALUES)], "from 9 to 15 at row 12"),
        ("A [g]", "{a}", ["ERR", *VALUES[1:]], "row 2, which starts with 'ERR'"),
        ("A [g]", "{a}", ["#DIV/0!", *VALUES[1:]], "row 2, which starts with '#DIV/0!'"),
    ],
)
def test_all_that_contradicts_the_sample_rate_is_reported(tmp_path, header, row, cells, message):
    with pytest.warns(jb.StudyWarning, match=message):
        read(tmp_path, header, row, cells=cells, rate=200)


@pytest.mark.filterwarnings("error::jaxbridge.StudyWarning")
def test_a_note_and_a_count_that_agree_with_the_sample_rate(tmp_path):
    check(read(tmp_path, "# fs = 0.2 kHz\nsample,A [g]", "{i}0,{a}", rate=200))


@pytest.mark.filterwarnings("error::jaxbridge.StudyWarning")
def test_a_sample_rate_refines_the_step_that_labview_rounds(tmp_path):
    (tmp_path / "fast.lvm").write_text(labview("No", step=1 / 51200))
    np.testing.assert_allclose(np.diff(read_log("fast.lvm", tmp_path, 51200, None).times), 1 / 51200)


def test_times_in_memory(tmp_path):
    stamps = np.array(CLOCK, "datetime64[ns]")
    for frame in (
        {"time": stamps, "A [g]": VALUES},
        {"time [s]": stamps - stamps[0], "A [g]": VALUES},
        pd.DataFrame({"A [g]": VALUES}, stamps),
        xr.Dataset({"A": ("time", VALUES, {"units": "g"})}, {"time": ("time", TIMES, {"units": "s"})}),
    ):
        check(read_log(frame, tmp_path, None, None))


@pytest.mark.parametrize("text", ["time [s],A [g]\n", "Logger 7\n", "# time [s],A [g]\n# No trigger\n"])
def test_a_file_without_samples_is_refused(tmp_path, text):
    (tmp_path / "record.csv").write_text(text, encoding="utf-8")
    with pytest.raises(jb.InputError):
        read_log("record.csv", tmp_path, None, None)
