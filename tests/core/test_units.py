import math
import subprocess
import sys

import numpy as np
import pint
import pytest
import xarray as xr

from jaxbridge.bridges.beam import Beam
from jaxbridge.cli.variants import in_words
from jaxbridge.core import units
from jaxbridge.core.errors import InputError
from jaxbridge.core.units import scale, to_si
from jaxbridge.sweep.results import describe


@pytest.mark.parametrize(
    ("text", "unit", "expected"),
    [
        ("2.5e7 kN*m^2", "N*m^2", 2.5e10),
        ("2.5E7 kNm2", "N*m^2", 2.5e10),
        ("2.5e7 kN·m²", "N*m^2", 2.5e10),
        ("2.5e7 kN * m ** 2", "N*m^2", 2.5e10),
        ("3 kN.m2", "N*m^2", 3e3),
        ("11t/m", "kg/m", 11e3),
        ("2.4 t m-3", "kg/m^3", 2400),
        ("2.4 t·m⁻³", "kg/m^3", 2400),
        ("9 m2", "m^2", 9),
        ("3055 cm4", "m^4", 3.055e-5),
        ("210000 N/mm2", "Pa", 2.1e11),
        ("210 Gpa", "Pa", 2.1e11),
        ("270 KN", "N", 270e3),
        ("5 mN", "N", 5e-3),
        ("20 kNs/m", "N*s/m", 20e3),
        ("2 kN*s/(m*m)", "N*s/m^2", 2e3),
        ("72 km/h", "m/s", 20),
        ("72 kmph", "m/s", 20),
        ("72 KM/HR", "m/s", 20),
        ("4 Cyc/sec", "Hz", 4),
        ("4 cps", "Hz", 4),
        ("2 daN", "N", 20),
        ("2 Mg", "kg", 2000),
        ("100 mph", "m/s", 44.704),
        ("10 ft", "m", 3.048),
        ("1 kip", "N", 4448.2216152605),
        ("25.8 rad/s", "Hz", 25.8 / (2 * math.pi)),
        ("4 Hz", "rad/s", 8 * math.pi),
        ("120 rpm", "Hz", 2),
        ("30 deg", "rad", math.pi / 6),
        ("30°", "rad", math.pi / 6),
        ("2 kN*m/deg", "N*m/rad", 360e3 / math.pi),
        ("2 kNm", "N*m/rad", 2e3),
        ("0.35 g", "m/s^2", 0.35 * 9.81),
        ("0.5 1/km", "1/m", 5e-4),
        ("−3\xa0mm", "m", -0.003),
        (" 24 ", "m", 24),
        ("inf", "m", math.inf),
        ("inf m", "m", math.inf),
    ],
)
def test_values(text, unit, expected):
    assert to_si(text, unit, "key") == pytest.approx(expected, rel=1e-13)


def test_decimal_multiples_are_the_floats_one_would_type():
    for whole in range(1, 200):
        assert to_si(f"{whole} %", "1", "key") == float(f"{whole}e-2")
        assert to_si(f"{whole}.1 mm", "m", "key") == float(f"{whole}.1e-3")
    assert scale(np.array([35.0]), "%", "1", "key") == 0.35


@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("1,5 m", "m", "comma"),
        ("1,500 kg", "kg", "comma"),
        ("1 500 kg", "kg", "not one number"),
        ("1.500.000 N", "N", "not one number"),
        ("20 ton", "kg", "tonne"),
        ("17 t", "N", "a force is wanted"),
        ("110 kN/m", "kg/m", "a mass is wanted"),
        ("25 1/s", "Hz", "Hz or in rad/s"),
        ("2 deg", "1", "pure number"),
        ("2 %", "rad", "rad"),
        ("24 kg", "m", "cannot be converted"),
        ("9**9**9", "m", "not one number"),
        ("9 m**9**9**9", "m", "not a unit"),
        ("2 m + 3 m", "m", "not a unit"),
        ("1/3", "1", "not one number"),
        ("1e308 km", "m", "too large"),
        ("20 degC", "m", "not a mechanical unit"),
        ("3 Mmph", "m/s", "not a mechanical unit"),
        ("3 mft", "m", "not a mechanical unit"),
        ("3 furlongz", "m", "furlongz"),
        ("", "m", "not one number"),
        ("m", "m", "not one number"),
    ],
)
def test_refusals_name_the_key_and_the_cause(text, unit, words):
    with pytest.raises(InputError, match=f"^key: .*{words}"):
        to_si(text, unit, "key")


def test_everyday_units_agree_with_pint():
    registry = pint.UnitRegistry()
    for name, unit in units._EVERYDAY.items():
        if name not in ("1", "pct", "kmh", "kmph", "cps"):
            cycle = 2 * math.pi if name.endswith(("Hz", "hertz")) else 1
            assert float(unit.size) == pytest.approx(cycle * registry.Quantity(1, name).to_base_units().magnitude)


def test_random_text_gives_a_number_or_an_input_error():
    random = np.random.default_rng(0)
    pieces = [*"0123456789.,e-+*/^() %°²_", "m", "kN", "t", "ft", "**", "inf", "dB", "pi"]
    for _ in range(3000):
        try:
            assert isinstance(to_si("1" + "".join(random.choice(pieces, random.integers(7))), "m", "key"), float)
        except InputError as error:
            assert error.key == "key"


def test_everyday_units_do_not_load_pint():
    code = "import sys, jaxbridge.core.units as u; u.to_si('2 kN*m^2', 'N*m^2', ''); sys.exit('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_summaries_give_angles_in_degrees():
    results = xr.Dataset(coords={"skew": ("skew", [math.pi / 6], {"units": "rad"})})
    assert describe(results, {"skew": 0}) == in_words({"skew": math.pi / 6}, Beam.blank()) == "skew = 30 deg"
