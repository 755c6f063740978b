"""Records from LabVIEW, catman and universal files, and the times of samples that are lost or have a stated rate."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import pyuff
from logger_files import (
    ACCELERATION,
    DEFLECTION,
    ROWS,
    TIMES,
    UNIVERSAL,
    catman,
    dataset_58,
    dataset_164,
    labview,
    table,
)
from support import BEAM

import jaxbridge as jb
from jaxbridge.fitting import problem
from jaxbridge.readers.records import read_log

pytestmark = pytest.mark.filterwarnings("error::jaxbridge.StudyWarning")
UNTIMED = table("A1 [m/s^2],D1 [mm]", "{a:.5f},{d:.5f}")


@pytest.fixture
def read(tmp_path):
    def read(text, rate=None, wanted=None, saved_as="utf-8", **options):
        (tmp_path / "record.dat").write_bytes(text.encode(saved_as) if isinstance(text, str) else text)
        return read_log({"file": "record.dat", **options}, tmp_path, rate, wanted)

    return read


def check(log, lost=(), count=2):
    np.testing.assert_allclose(log.times, np.delete(TIMES, list(lost)), atol=1e-9)
    for channel, values in zip(log.channels, [ACCELERATION, DEFLECTION / 1e3][:count], strict=True):
        np.testing.assert_allclose(channel.values, np.delete(values, list(lost)), atol=1e-9)


def with_samples(text, replaced):
    """The text of a table with other lines for some samples, by their index."""
    return "\n".join(replaced.get(i, line) for i, line in enumerate(text.split("\n"), -1))


FORMATS = {
    **{f"LabVIEW {kind} {count}": labview(kind, count) for kind in ("No", "One", "Multi") for count in (1, 3)},
    "LabVIEW in German": labview("No").replace(".", ",").replace("\n", "\r\n"),
    "LabVIEW with commas": labview().replace("\t", ",").replace("Tab", "Comma"),
    "LabVIEW with a comment": labview().replace("\n0.005000", "\ttrain 7, northbound\n0.005000"),
    "LabVIEW with times but no step": labview(step=1),
    "catman": catman(),
    "catman without times": catman("A1\tD1", "m/s²\tmm", "{a:.5f}\t{d:.5f}"),
    "catman with rounded times": catman(
        "A1\tD1\tZeit  1 - Standardmessrate", "m/s²\tmm\ts", "{a:.5f}\t{d:.5f}\t{t:.2f}"
    ),
    "catman with slow times": catman("T 1\tT 2\tA1\tD1", "s\ts\tm/s²\tmm", "{t}0\t{t:.3f}\t{a}\t{d}", [500, 5, 5, 5]),
    "universal": UNIVERSAL,
    "universal without a last line end": UNIVERSAL.rstrip(),
    "universal in 80 columns": "".join(f"{line:80}\n" for line in UNIVERSAL.splitlines()),
    "universal with a spectrum": dataset_58("PSD", "g", DEFLECTION, function=9) + UNIVERSAL.replace("\n", "\r\n"),
    "universal in mm": dataset_164(1e3)
    + dataset_58("A1", "NONE", 1e3 * ACCELERATION)
    + dataset_58("D1", "NONE", DEFLECTION, kind=8),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_record(read, name):
    check(read(FORMATS[name]))
    check(read(FORMATS[name], rate=200, wanted=["A1"], saved_as="cp1252"), count=1)
    with pytest.warns(jb.StudyWarning, match="sample_rate is 208 Hz, but .* 200 Hz"):
        check(read(FORMATS[name], rate=208, saved_as="utf-16"))


@pytest.mark.parametrize("binary", [0, 1])
def test_a_universal_file_that_pyuff_wrote(read, tmp_path, binary):
    shared = {"type": 58, "binary": binary, "func_type": 1, "x": TIMES, "abscissa_spacing": 1, "rsp_dir": 3}
    shared |= {"ref_node": 0, "ref_dir": 0, "orddenom_spec_data_type": 0}
    sets = [
        shared | {"rsp_node": node, "data": values, "ordinate_axis_units_lab": unit}
        for node, values, unit in ((7, ACCELERATION, "m/s^2"), (8, DEFLECTION, "mm"))
    ]
    pyuff.UFF(str(tmp_path / "written.uff")).write_sets(sets, mode="add")
    data = (tmp_path / "written.uff").read_bytes()
    check(read(data, wanted=["node 7z", "node 8z"]))
    with pytest.raises(jb.InputError, match="closing -1"):
        read(data[:-100])


def test_a_label_that_contradicts_the_units_of_a_universal_file(read):
    text = dataset_164(1) + dataset_58("A1", "g", ACCELERATION)
    with pytest.warns(jb.StudyWarning, match=r"dataset 164 gives m/s\^2"):
        read(text)
    check(read(text, columns=["A1 [m/s^2]"]), count=1)


def test_sensors_of_two_rates_are_read_one_rate_at_a_time(read):
    lines = catman("A1\tD1", "m/s²\tmm", "{a:.5f}\t{d:.5f}", steps=[5, "7,5"]).splitlines()
    by_catman = "\n".join(lines[:-40] + [line.split("\t")[0] for line in lines[-40:]]) + "\n"
    universal = dataset_58("A1", "m/s^2", ACCELERATION) + dataset_58("D1", "mm", DEFLECTION[:80], step=0.0075)
    for text in (by_catman, universal):
        check(read(text, wanted=["A1"]), count=1)
        np.testing.assert_allclose(read(text, wanted=["D1"]).times, 1.5 * TIMES[:80])
        with pytest.raises(jb.InputError, match="once for each rate"):
            read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (labview("No", 3, pause=2), "does not start where"),
        (labview("No", step=1), "no column holds the time"),
        (labview().replace("\tTime\tTime", "\tFrequency\tFrequency"), "run over Frequency"),
        (labview().replace("m/s^2", "Volts"), "'Volts' is not a unit of acceleration"),
        (dataset_58("PSD", "g", DEFLECTION, function=9), "no time history"),
        (dataset_58("A1", "NONE", ACCELERATION), "it has no unit"),
        (table("time,A1 [g]", "{t},{a}"), "the number has no unit"),
    ],
    ids=lambda each: each[:30],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(jb.InputError, match=message):
        read(text)


@pytest.mark.parametrize(("heading", "size"), [("time [ns]", 1e9), ("t_ns", 1e9), ("time [µs]", 1e6), ("Zeit_us", 1e6)])
def test_small_units_of_time(read, heading, size):
    check(read(table(f"{heading},A1 [m/s^2]", "{t:.0f},{a}", np.array(ROWS) * [size, 1, 1])), count=1)


def test_units_below_names_that_are_not_known(read):
    check(read(table("Uhr 1;Feld;Mitte\ns;m/s²;mm", "{t:.3f};{a:.5f};{d:.5f}")))


@pytest.mark.parametrize("lost", [",", "", '"",""', "NaN,NaN", "#N/A,#N/A", "# 9.9,9.9"])
def test_a_lost_row_keeps_its_time(read, lost):
    with pytest.warns(jb.StudyWarning):
        check(read(with_samples(UNTIMED, dict.fromkeys([3, 50, 51], lost)), rate=200), lost=[3, 50, 51])


def test_a_lost_row_of_a_frame_keeps_its_time(tmp_path):
    frame = pd.DataFrame({"A1 [m/s^2]": np.where(np.arange(120) == 50, np.nan, ACCELERATION)})
    with pytest.warns(jb.StudyWarning, match="1 empty row.* above row 52"):
        check(read_log(frame, tmp_path, 200, None), lost=[50], count=1)


def test_spacing_and_notes_take_no_time(read):
    check(read(UNTIMED.replace("\n", "\n\n"), rate=200))
    lines = UNTIMED.splitlines()
    check(read("\n".join([*lines[:40], "", lines[0], *lines[40:80], "# Train 7", *lines[80:], ""]), rate=200))
    check(read(table().replace("\n0.250", "\n\n0.250"), rate=200))


@pytest.mark.parametrize("rate", [None, 200])
def test_rows_that_are_gone_leave_a_gap(read, rate):
    with pytest.warns(jb.StudyWarning) as caught:
        check(read(table(rows=np.delete(ROWS, 50, axis=0)), rate=rate), lost=[50])
    assert "missing in 1 place(s), first above row 52" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("heading", "clock"),
    [
        ("time [s]", np.floor(TIMES * 10) / 10),
        ("time [s]", TIMES + np.random.default_rng(1).uniform(-0.002, 0.002, len(TIMES))),
        ("time [s]", np.arange(120) // 8 * 0.04 + TIMES / 100),
        ("time", 1e3 * TIMES),
        ("time", np.arange(120)),
    ],
    ids=["coarse", "jitter", "bursts", "no unit", "count"],
)
def test_a_sample_rate_mends_a_rough_clock_that_agrees_with_it(read, heading, clock):
    text = table(f"{heading},A1 [m/s^2]", "{t:.6f},{a}", zip(clock, ACCELERATION, DEFLECTION, strict=True))
    check(read(text, rate=200), count=1)


@pytest.mark.parametrize(("heading", "row"), [("time [s]", "{t:.1f},{a}"), ("time", "{t},{a}")])
def test_a_sample_rate_that_a_rough_clock_contradicts_is_refused(read, heading, row):
    with pytest.raises(jb.InputError, match=r"should come at 400 Hz, but .* show (200|198)"):
        read(table(f"{heading},A1 [g]", row), rate=400)


def test_a_bad_first_row_does_not_vanish(read):
    with pytest.warns(jb.StudyWarning, match="row 2, which starts with 'O.000', is taken as a note"):
        check(read(with_samples(table(), {0: "O.000,0.1,0.1"})), lost=[0])
    with pytest.warns(jb.StudyWarning, match="row 2, which starts with 'ERR'"):
        read(with_samples(UNTIMED, {0: "ERR,0.1"}), rate=200)
    # No eight rows in a run are whole until the fortieth.
    lost = range(0, 40, 5)
    with pytest.warns(jb.StudyWarning, match="8 of the 120 rows lack"):
        check(read(with_samples(UNTIMED, dict.fromkeys(lost, "NaN,NaN")), rate=200), lost)


def test_a_last_number_that_lacks_digits_is_warned_of(read):
    check(read(table()[:-1]))
    with pytest.warns(jb.StudyWarning, match="cut short"):
        read(table()[:-3])


def test_records_that_are_too_long_are_refused_unread(tmp_path, monkeypatch):
    (tmp_path / "long.csv").write_text("time [s],A [g],B [g]\n" + "0,1,2\n" * 260_000)
    (tmp_path / "long.uff").write_text(dataset_58("A1", "g", [0.0]).replace(f"{2:10}{1:10}", f"{2:10}{600_000:10}"))
    book = openpyxl.Workbook()
    for _ in range(800):
        book.active.append([1.0])
    book.save(tmp_path / "long.xlsx")

    def build(records, at):
        with pytest.raises(jb.InputError, match="values, and the limit is 500,000"):
            problem.FitProblem.build(BEAM, jb.Forces(axle_load=1e5, speed=50), records, ["speed"], None, at, tmp_path)

    build("long.uff", 0.5)
    monkeypatch.setattr(problem, "read_log", lambda *_: pytest.fail("a record was parsed"))
    build("long.csv", {"A": 0.4, "B": 0.5})
    build(["long.csv", {"file": "long.csv", "at": {"B": 0.5}}], {"A": 0.4})
    build("long.xlsx", np.linspace(0, 1, 1000))
    build({"time [s]": np.zeros(600_000), "A [g]": np.zeros(600_000)}, 0.5)


def test_a_long_record_is_read_as_strictly_as_a_short_one(read):
    times, values = np.arange(1200) / 200, np.tile(DEFLECTION, 10)
    text = table("time [s];D1 [mm]", "{t:.4f};{d:.4e}", zip(times, values, values, strict=True))
    for log in (read(text), read(text.replace(".", ","))):
        np.testing.assert_allclose(log.times, times)
        np.testing.assert_allclose(log.channels[0].values, values / 1e3, rtol=1e-4)
    for line, message in {
        "3;0,5": "both decimal commas",
        "3;1e999": "not finite",
        "3;x": "row 602",
    }.items():
        with pytest.raises(jb.InputError, match=message):
            read(with_samples(text, {600: line}))
    with pytest.raises(jb.InputError, match="thousands separator"):
        read(table("time [s];D1 [mm]", "{t:.0f};1.{a:.0f}", ((i, 100 + i % 900, 0) for i in range(1200))))
