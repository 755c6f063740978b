"""A record or a road profile with damaged lines gives the same numbers, a warning or a refusal.

Only what leaves no trace is excused: a file without a count may lose its ends, and one without times or positions its
rows. A setting that a format lets one leave out may be lost too.
"""

import numpy as np
import pytest
from damaged_files import damaged, read_in_silence
from logger_files import UNIVERSAL, catman, labview, table
from support import ROOT
from test_profiles import SECTIONS, crg, erd, rows

from jaxbridge.readers.profiles import read_profile
from jaxbridge.readers.records import read_log

TRIALS = 40
# Too few to show how many digits the last number should have. A fit refuses so short a record.
FEW_ROWS = 20
SAMPLE = "".join((ROOT / "configs/tables/record.csv").read_text(encoding="utf-8").splitlines(keepends=True)[:100])
X = 100 + 0.25 * np.arange(60)
LEFT, RIGHT = np.random.default_rng(0).integers(-9000, 9000, (2, len(X))) * 1e-6
END = f"REFERENCE_LINE_END_U = {X[-1]}\n"

# The text, and whether it announces how many rows it has.
RECORDS = {
    "sample.csv": (SAMPLE, False),
    "units.txt": (table("Logger 7\nZeit\tA1\tD1\ns\tm/s^2\tmm", "{t:.3f}\t{a:.5f}\t{d:.5f}"), False),
    "one.lvm": (labview(), True),
    "untimed.lvm": (labview("No"), True),
    "segments.lvm": (labview("No", 3), False),
    "catman.asc": (catman(), True),
    "untimed.asc": (catman("A1\tD1", "m/s²\tmm", "{a:.5f}\t{d:.5f}"), True),
    "record.uff": (UNIVERSAL, True),
}
PROFILES = {
    "road.csv": ("Chainage (m),Left (m),Right (m)\n" + rows([X, LEFT, RIGHT], "%.6f", ","), False),
    "road.erd": (
        erd("2, 60, -1, 1, 5, 0.25, -1,", "SHORTNAMLElev.  RElev.\n", rows([1e3 * LEFT, 1e3 * RIGHT], "%10.3f")),
        True,
    ),
    "road.crg": (crg(SECTIONS, rows([RIGHT, LEFT], "%10.7f"), END), True),
}
OPTIONAL_SETTINGS = ("XSTART", "REFERENCE_LINE_START_U")


def silent_readings(path, text, read):
    """The clean reading, and each damage that draws no message with what was read."""
    path.write_text(text, encoding="utf-8")
    clean, found = read_in_silence(read), []
    assert clean is not None
    for damage in damaged(text, TRIALS):
        path.write_text(damage.text, encoding="utf-8")
        found.append((damage, read_in_silence(read)))
    return clean, [(damage, each) for damage, each in found if each is not None and len(each) > FEW_ROWS]


def is_unbroken_part(found, clean):
    """Rows of a time or a position and then values. Times may be counted from another row."""
    for start in np.flatnonzero(clean[:, 1] == found[0, 1]):
        part = clean[start : start + len(found)]
        if part.shape == found.shape and np.allclose(found - part, np.eye(len(part[0]))[0] * (found - part)[0, 0]):
            return True
    return False


def record_reader(path, rate):
    def read():
        log = read_log(path.name, path.parent, rate, ["A1", "D1"])
        return np.transpose([log.times, *(each.values for each in log.channels)])

    return read


@pytest.mark.parametrize(("name", "rate"), [*((name, None) for name in RECORDS), ("sample.csv", 200)])
def test_records(tmp_path, name, rate):
    text, counted = RECORDS[name]
    clean, readings = silent_readings(tmp_path / name, text, record_reader(tmp_path / name, rate))
    for damage, found in readings:
        assert is_unbroken_part(found, clean), str(damage)
        assert not counted or len(found) == len(clean), str(damage)


def test_a_record_with_only_a_sample_rate(tmp_path):
    text, path = table("A1 [m/s^2],D1 [mm]", "{a:.5f},{d:.5f}"), tmp_path / "record.csv"
    clean, readings = silent_readings(path, text, record_reader(path, 200))
    for damage, found in readings:
        assert damage.kind in ("cut", "repeat") or is_unbroken_part(found, clean), str(damage)


@pytest.mark.parametrize("name", PROFILES)
def test_profiles(tmp_path, name):
    def read():
        profile = read_profile({"file": name, "track": "right"}, tmp_path)
        return np.transpose([profile["x"], profile["height"]])

    text, counted = PROFILES[name]
    clean, readings = silent_readings(tmp_path / name, text, read)
    for damage, found in readings:
        assert is_unbroken_part(found, clean), str(damage)
        assert not counted or len(found) == len(clean), str(damage)
        moved = found[0, 0] != clean[clean[:, 1] == found[0, 1], 0][0]
        assert not moved or any(key in text and key not in damage.text for key in OPTIONAL_SETTINGS), str(damage)
