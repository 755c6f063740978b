"""Measured profiles: their formats, their place on the deck, and their gradients."""

import re
import warnings

import numpy as np
import pytest
from support import BEAM, close

import jaxbridge as jb
from jaxbridge.readers.profiles import read_profile
from jaxbridge.sweep.axes import read_axes
from jaxbridge.sweep.job import Job
from jaxbridge.traffic.measured_profile import steady_gradient

CAR = jb.SprungMass(body_mass=20e3, suspension_stiffness=3e6, suspension_damping=4e4, speed=25)
X = 100 + 0.25 * np.arange(7)
LEFT, RIGHT = np.random.default_rng(0).integers(-9000, 9000, (2, len(X))) * 1e-6


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profile({"file": name, **options}, tmp_path)

    return read


def same(profile, heights, positions=X):
    np.testing.assert_allclose(profile["x"], positions, atol=1e-9)
    np.testing.assert_allclose(profile["height"], heights, atol=1e-8)


def rows(columns, form, separator=""):
    return "".join(separator.join(form % value for value in row) + "\n" for row in np.transpose(columns))


def erd(layout="2, 7, -1, 1, 5, 0.25, -1,", header="", body=None):
    body = rows([1e3 * LEFT, 1e3 * RIGHT], "%10.3f") if body is None else body
    return f"ERDFILEV2.00\n{layout}\nTITLE   Run 1\nUNITSNAMmm      mm\nXUNITS  m\nXSTART  100.0\n{header}END\n{body}"


def crg(channels, body, road="", form="LRFI"):
    definitions = "".join(f"D:{each}\n" for each in channels)
    return (
        f"$CT ! text\nA road\n$\n$ROAD_CRG\nreference_line_increment = 0.25 ! m\nREFERENCE_LINE_START_U = 100\n{road}"
        f"$!*****\n$KD_Definition\n#:{form}\nU:reference line u,m,0,1.0\n{definitions}$\n* Data\n$$$$$$$$10\n{body}"
    )


def long_exponents(text):
    """As programs built for Windows wrote them."""
    return re.sub(r"(e[+-])", r"\g<1>0", text)


RIGHT_FIRST = rows([1e3 * RIGHT, 1e3 * LEFT], "%10.3f")
SECTIONS = ["long section at v = -0.750,m", "long section at v =  0.750,m"]
TWO_TRACKS = {
    "plain.csv": "Chainage (m),Left (m),Right (m)\n" + rows([X, LEFT, RIGHT], "%.6f", ","),
    "swapped.csv": "Station [km];Right elevation [mm];Elev. left [mm]\n"
    + rows([X / 1e3, 1e3 * RIGHT, 1e3 * LEFT], "%.5f", ";").replace(".", ","),
    "downhill.txt": "x[m] LWP[m] RWP[m]\n" + rows([X[::-1], LEFT[::-1], RIGHT[::-1]], "%.6f", " "),
    "stations.csv": "Chainage (km),Left (m),Right (m)\n0+"
    + rows([X, LEFT, RIGHT], "%.6f", ",").replace("\n1", "\n0+1"),
    "plain.erd": erd(),
    "notepad.txt": erd().replace("\n", "\r\n").encode("utf-16"),
    "touching.erd": erd("2,-1,-1,1,5,0.25,-1", body=rows([1e3 * LEFT, 1e3 * RIGHT], "%+.3E")),
    "by_channel.erd": erd(
        "2, 7, -1, 1, 15, 0.25, -1,",
        "SHORTNAMRElev.  LElev.\nGAIN    2.0, 0.5\n",
        rows([np.r_[500 * RIGHT, 2000 * LEFT]], "%.5f"),
    ),
    "feet.erd": f"ERDFILEV2.00\n3, 7, -1, 1, 5, {0.25 / 0.3048}, -1\nUNITSNAMmph     IN      IN\n"
    f"LONGNAME{'Speed':32}Left Elevation\n&72     Right Elevation\nXUNITS  ft\nXSTART  {100 / 0.3048}\nEND\n"
    + rows([X, LEFT / 0.0254, RIGHT / 0.0254], "%.9f", ", "),
    "exponents.erd": erd(
        "2, 7, -1, 1, 5, 2.5e-001, -1,", body=long_exponents(rows([1e3 * LEFT, 1e3 * RIGHT], "%+.3e"))
    ),
    "alike.erd": erd(header=f"SHORTNAMElev.   Elev.\nLONGNAME{'Right Elevation':32}Left Elevation\n", body=RIGHT_FIRST),
    "numbered.erd": erd(header="SHORTNAMElev1   Elev2\nLONGNAMERight wheel path, Left wheel path\n", body=RIGHT_FIRST),
    "marks.erd": erd(header="LONGNAMEElevation (right), Elev.-Left\n", body=RIGHT_FIRST),
    "capitals.erd": erd(header="LONGNAMEElevRight, L. Elev.\n", body=RIGHT_FIRST),
    "exponents.crg": crg(
        SECTIONS, long_exponents(rows([RIGHT, LEFT], "%.3e", " ")), "REFERENCE_LINE_END_U = 1.015e+002\n"
    ),
    "typos.crg": crg(
        SECTIONS,
        rows([RIGHT, LEFT], "%10.7f"),
        "REFERENCE_LINE_START_PHI = ?\n$\n$ROAD_CRG_MODS\nREFPOINT_PHI = 0.0.\nSCALE_CURVATURE = l\n",
    ),
    "plain.crg": crg(SECTIONS, rows([RIGHT, LEFT], "%10.7f")),
    "spaced.crg": crg(SECTIONS, rows([RIGHT, LEFT], "%.6f", " ")),
    "double.crg": crg(SECTIONS[::-1], rows([LEFT, RIGHT], "%20.12e"), form="LDFI"),
    "scaled.crg": crg(SECTIONS, rows([RIGHT / 2, LEFT / 2], "%10.7f"), "$\n$ROAD_CRG_MODS\nSCALE_Z_GRID = 2\n"),
    "binary.crg": crg(SECTIONS, "", form="KRBI").encode()
    + np.r_[np.transpose([RIGHT, LEFT]).ravel(), [np.nan] * 6].astype(">f4").tobytes(),
}


@pytest.mark.parametrize("name", TWO_TRACKS)
def test_each_format_gives_the_same_tracks(read, name):
    with warnings.catch_warnings(action="error"):
        for track, expected in {"left": LEFT, "Right": RIGHT, "mean": (LEFT + RIGHT) / 2}.items():
            same(read(name, TWO_TRACKS[name], track=track), expected)


def test_a_grid_that_is_scaled_by_zero_is_flat(read):
    same(read("flat.crg", TWO_TRACKS["scaled.crg"].replace("GRID = 2", "GRID = 0")), 0 * LEFT)


def test_an_unstated_track_is_the_left_with_a_warning_or_the_reference_line(read):
    for name in ("plain.csv", "swapped.csv", "plain.erd"):
        with pytest.warns(jb.StudyWarning, match="2 tracks, and .* is used"):
            same(read(name, TWO_TRACKS[name]), LEFT)
    same(read("plain.erd", erd(), track=2), RIGHT)
    same(read("plain.crg", TWO_TRACKS["plain.crg"]), (LEFT + RIGHT) / 2)


def test_an_erd_channel_answers_to_both_its_names(read):
    for name in ("Elev1", "Right wheel path"):
        same(read("road.erd", TWO_TRACKS["numbered.erd"], track=name), RIGHT)


def test_a_mistyped_scale_is_warned_of(read):
    with pytest.warns(jb.StudyWarning, match="SCALE_Z_GIRD is not known.* SCALE_Z_GRID"):
        read("road.crg", TWO_TRACKS["scaled.crg"].replace("GRID", "GIRD"))


def test_opencrg_adds_slope_and_banking_to_rows_that_wrap(read):
    channels = ["reference line banking,m/m", "reference line slope,m/m", *(f"long section {i},m" for i in range(1, 9))]
    lines = rows([0 * X + 0.02, 0 * X + 0.03, *(i * LEFT for i in range(8))], "%10.7f").splitlines()
    lines[0] = lines[0][:10] + "**unused** *missing*" + lines[0][30:]
    body = "".join(f"{line[:80]}\n{line[80:]}\n" for line in lines)
    text = crg(channels, body, "LONG_SECTION_V_RIGHT =-1.0\nLONG_SECTION_V_LEFT = 2.5\n")
    same(read("road.crg", text, track="125 cm"), 4.5 * LEFT + 0.02 * 1.25 + 0.03 * (X - 100))
    with pytest.raises(jb.InputError, match="no height at u = 100 m"):
        read("road.crg", text, track=-1)


@pytest.mark.parametrize(
    ("name", "text", "track", "message"),
    [
        ("a.erd", erd()[:-21], 1, "announces 7 samples of 2 channels, and 12 numbers"),
        ("a.erd", erd().replace("UNITSNAMmm      mm\n", ""), 1, "does not give the units"),
        ("a.erd", erd().replace("XUNITS  m", "XUNITS  sec"), 1, "XUNITS: 'sec' cannot be converted"),
        ("a.erd", erd("2, 7, 1, 56, 1, 0.25, -1,"), 1, "binary"),
        ("a.erd", erd("2, -1, -1, 1, 5, 0.25, -1,", body="0,5 0,7\n0,6 0,8\n"), 1, "decimal marks"),
        ("a.erd", erd(body="1.0 ******\n"), 1, "line 8: .* not a row of numbers"),
        ("a.erd", erd(body="1.0 1e999\n"), 1, "not a row of numbers"),
        ("a.erd", erd("3,2,-1,1,5,1,-1", "UNITSNAMm m m\n", "1 2 3\n4 5 6\n"), "right", "no track 'right'"),
        ("a.erd", erd(header="SHORTNAMLElev   RElev\nLONGNAMERight, Left\n"), "left", "both sides"),
        ("a.crg", TWO_TRACKS["scaled.crg"].replace("= 2", "= 2x"), 0, "SCALE_Z_GRID"),
        ("a.erd", erd(), "middle", "no track 'middle'"),
        ("a.erd", "position [m],elevation [m]\n0,0\n", 1, "ERDFILE"),
        ("a.crg", TWO_TRACKS["plain.crg"], 2, "off the road"),
        ("a.crg", crg(SECTIONS, rows([RIGHT, LEFT], "%10.7f"), "REFERENCE_LINE_END_U = 120\n"), 0, "end at u = 101.5"),
        ("a.crg", crg(SECTIONS, "0.1\n0.1 0.2\n0.3\n"), 0, "a row should have 2 values"),
        ("a.csv", "x [m],left [m],left [mm]\n0,0,0\n1,0,0\n", 1, "already gives this"),
        ("a.csv", "x [m],z [m]\n0,0\n1,0\n", "right", "no track 'right'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(read, name, text, track, message):
    with pytest.raises(jb.InputError, match=message):
        read(name, text, track=track)


@pytest.fixture
def car(tmp_path):
    def car(x, height, **changes):
        (tmp_path / "road.csv").write_text("position [m],elevation [m]\n" + rows([x, height], "%.9f", ","))
        return CAR.replace(profile=tmp_path / "road.csv", **changes)

    return car


def warnings_of(traffic, **sweep):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Job.build(BEAM, traffic, read_axes(sweep, BEAM.parameters | traffic.parameters))
    return " ".join(str(each.message) for each in caught)


def test_a_profile_must_reach_the_deck_in_every_case(car):
    x = np.linspace(1240, 1300, 61)
    with pytest.raises(jb.InputError, match=r"1240 to 1300 m, and so misses the deck.*deck_start"):
        warnings_of(car(x, 0 * x))
    with pytest.raises(jb.InputError, match="misses the deck"):
        jb.crossing(BEAM, car(x, 0 * x))
    assert not warnings_of(car(x, 0 * x, deck_start="1.25 km"))
    assert "covers only 10 m of the deck's 24 m" in warnings_of(car(x, 0 * x, deck_start=1290))
    assert "of the deck's 60 m" in warnings_of(car(x, 0 * x, deck_start=1250), span=[24, 60])
    with pytest.raises(jb.InputError, match="misses the deck"):
        warnings_of(car(x, 0 * x), deck_start=[1250, 1300])
    assert not warnings_of(car([10, 10.2, 10.6, 10.8], [0, 0.05, 0.05, 0]))


def test_a_survey_must_have_points_on_the_deck(car):
    x = np.arange(-50, 100, 0.25)
    height, off_deck = 3e-3 * np.sin(1.3 * x), (x < -2) | (x > 25)
    with pytest.warns(jb.StudyWarning, match="0.25 m apart, but some are missing"):
        assert "no point for 27.5 m" in warnings_of(car(x[off_deck], height[off_deck]))
    assert "no point for 250 m" in warnings_of(car(1e3 * x, height))
    assert not warnings_of(car(x, height))


def test_a_bump_may_lie_on_the_approach_if_a_wheel_meets_it(car):
    bump = np.array([-6, -5.8, -5.4, -5.2]), [0, 0.05, 0.05, 0]
    assert not warnings_of(car(*bump, approach=10))
    assert not warnings_of(car(*bump, vehicle_count=2, vehicle_spacing=9))
    assert not warnings_of(car(24 - bump[0], bump[1], approach=10))
    assert "covers only 0 m" in warnings_of(car([-60, -1], [0, 0], approach=10))
    for missed in (car(*bump, approach=5), car([30, 200], [0, 0], approach=50)):
        with pytest.raises(jb.InputError, match="misses the deck"):
            warnings_of(missed)


@pytest.mark.parametrize(
    ("first", "last", "changes", "message"),
    [
        # At 25 m/s the vehicle covers 12.2 m in two periods of the beam's 4.11 Hz.
        (0, 37, {}, ""),
        (0, 36, {}, "runs off the end .* 3 %.* to 13 m past the deck"),
        (-5, 37, {"approach": 6}, "runs onto .* 3 %.* over 6 m before"),
        (-9, 46, {"vehicle_count": 2, "vehicle_spacing": 9}, ""),
        (-9, 45, {"vehicle_count": 2, "vehicle_spacing": 9}, "runs off"),
        (-8, 46, {"vehicle_count": 2, "vehicle_spacing": 9}, "runs onto"),
        (-900, 900, {}, ""),
    ],
)
def test_a_wheel_that_passes_an_end_on_a_gradient_is_warned_of(car, first, last, changes, message):
    x = np.array([first, last])
    with pytest.warns(jb.StudyWarning, match=message) if message else warnings.catch_warnings(action="error"):
        Job.build(BEAM, car(x, 110 + 0.03 * x, **changes))


def test_slips_of_units_and_placeholders_are_warned_of(car):
    x = np.linspace(-20, 60, 321)
    for height in (3 * np.sin(x), 3e-6 * np.sin(x), np.where(x == 7, -9.999, 0)):
        assert "implausible" in warnings_of(car(x, height))
    with pytest.warns(jb.StudyWarning, match="turn back at row 4"):
        car([0, 20, 10, 30], [0, 0, 0, 0])


def test_the_steady_gradient_is_the_mean_unless_the_road_is_plainly_otherwise():
    x, random = np.linspace(-50, 70, 481), np.random.default_rng(1)
    for gradient, start, wavelength in random.uniform([-0.08, -50, 1], [0.08, 0, 8], (30, 3)):
        height = 112 + gradient * x + 3e-3 * np.sin(2 * np.pi * x / wavelength)
        close(steady_gradient(x, height, start), (height[-1] - height[0]) / 120, 1e-9)
        crest = gradient * x - x**2 / 1e4
        assert steady_gradient(x, crest, start) == pytest.approx(gradient - start / 5e3, abs=2e-6)
        assert steady_gradient(x, gradient * np.maximum(x - 1, 0), start) == 0
        assert steady_gradient(x, height, -51) == 0


def test_the_length_of_an_arch_is_that_of_its_axis():
    arches = (jb.Arch(radius=30, angle="60 deg"), jb.Arch(span=30, radius=30), jb.Arch(span=30, angle="60 deg"))
    close([each.deck_length() for each in arches], 10 * np.pi, 1e-12)


@pytest.mark.parametrize(
    ("first", "last", "direction", "message"),
    [(-20, 80, 1, "runs off"), (-20, 120, 1, "^$"), (-60, 50, -1, "runs onto"), (-100, 50, -1, "^$")],
)
def test_a_fast_vehicle_drives_on_while_a_slow_one_crosses(car, first, last, direction, message):
    """The slow one takes 3 s and the run another 0.49 s, in which the fast one covers 105 m."""
    x = np.array([first, last])
    profile, vehicles = car(x, 0.03 * x).profile, [CAR.replace(speed=30), CAR.replace(speed=8)]
    traffic = jb.MixedTraffic(vehicles=vehicles, directions=[direction, 1], lanes=[1, 2], profile=profile)
    assert re.search(message, warnings_of(traffic))


def test_vehicles_may_not_pass_through_each_other_on_the_approach():
    vehicles = [CAR.replace(speed=30), CAR.replace(speed=15)]
    traffic = jb.MixedTraffic(vehicles=vehicles, start_distances=[0, 16], roughness="ISO-A")
    assert warnings_of(traffic.replace(approach=20)) == ""
    with pytest.raises(jb.InputError, match="overlap in lane 1"):
        warnings_of(traffic.replace(approach=60))


@pytest.mark.parametrize(("position", "approach", "missed"), [(900, 0, True), (-30, 0, True), (-30, 40, False)])
def test_an_obstacle_that_no_wheel_meets_is_warned_of(position, approach, missed):
    bump = {"obstacle": "bump", "obstacle_position": position, "obstacle_height": 0.01, "obstacle_length": 1}
    assert ("No wheel meets" in warnings_of(CAR.replace(approach=approach, **bump))) == missed
