"""Numbers with units, such as "2.5e7 kN*m^2", in SI.

Pint knows the units, but never sees an expression: it would read "1,5 m" as 15 m, take rad/s for Hz and
evaluate 9**9**9. The everyday names are listed here too, because loading Pint takes longer than checking a study.
"""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from jaxbridge.core.errors import InputError
from jaxbridge.core.quantities import GRAVITY


def with_unit(value: float, unit: str) -> str:
    return f"{value:.5g}" + ("" if unit in ("", "1") else f" {unit}")


def as_shown(value: float, unit: str) -> tuple[float, str]:
    """A parameter's value and unit for people to read. An angle is in degrees, as it is in the plots."""
    return (math.degrees(value), "deg") if unit == "rad" else (value, unit)


@dataclass(frozen=True)
class _Unit:
    """A size in SI, exact so that "35 %" is the same float as 0.35, and the powers of m, kg, s and rad."""

    size: Fraction = Fraction(1)
    powers: tuple[int, ...] = (0, 0, 0, 0)

    def times(self, other: "_Unit", power: int = 1) -> "_Unit":
        powers = tuple(a + b * power for a, b in zip(self.powers, other.powers, strict=True))
        return _Unit(self.size * other.size**power, powers)


_PI = Fraction(math.pi)
_FAMILIES: dict[tuple[int, ...], dict[str, Any]] = {
    (0, 0, 0, 0): {"1": 1, "%": "1/100", "percent": "1/100", "pct": "1/100", "‰": "1/1000"},
    (1, 0, 0, 0): {"m": 1, "mm": "1/1000", "cm": "1/100", "km": 1000, "in": "0.0254", "inch": "0.0254", "ft": "0.3048"},
    (0, 1, 0, 0): {"kg": 1, "t": 1000, "tonne": 1000, "tonnes": 1000},
    (0, 0, 1, 0): {"s": 1, "ms": "1/1000", "h": 3600},
    (0, 0, 0, 1): {"rad": 1, "radians": 1, "cycle": 2 * _PI, "deg": _PI / 180, "°": _PI / 180},
    (1, 0, -1, 0): {"kmh": "10/36", "kph": "10/36", "kmph": "10/36"},
    # A cycle is 2π rad, which is what tells Hz from rad/s.
    (0, 0, -1, 1): {"Hz": 2 * _PI, "hertz": 2 * _PI, "cps": 2 * _PI, "kHz": 2000 * _PI},
    (1, 1, -2, 0): {"N": 1, "kN": 10**3, "MN": 10**6, "GN": 10**9},
    (-1, 1, -2, 0): {"Pa": 1, "kPa": 10**3, "MPa": 10**6, "GPa": 10**9},
}
_EVERYDAY = {name: _Unit(Fraction(size), key) for key, sizes in _FAMILIES.items() for name, size in sizes.items()}
_ANY_CASE = {name.lower(): unit for name, unit in _EVERYDAY.items()}
_SPELLINGS = {"cyc": "cycle", "cycles": "cycle", "sec": "s", "secs": "s", "hr": "h", "mph": "mph"}
_G = Fraction(repr(GRAVITY))
# These would be grams, gallons or milliseconds, but not where an acceleration is wanted.
_ACCELERATIONS = {
    **dict.fromkeys(("g", "G", "g's"), _G),
    **dict.fromkeys(("mg", "mG", "milli-g"), _G / 10**3),
    **dict.fromkeys(("ug", "\u00b5g", "\u03bcg"), _G / 10**6),
    **dict.fromkeys(("ms-2", "ms^-2", "ms⁻²", "ms\u22122"), Fraction(1)),
    "gal": Fraction(1, 100),
}
_TONS = "Write t for the tonne of 1000 kg, or short_ton or long_ton"
_AMBIGUOUS = {
    **dict.fromkeys(("ton", "tons", "mt", "kton"), _TONS),
    **dict.fromkeys(("ton_force", "force_ton", "tonf"), "Write tf for the tonne-force, or use kN"),
    "grad": "Write deg for degrees, or grade for hundredths of a right angle",
}
# Pint puts a prefix on any unit, and so reads kmph as a thousand miles an hour. Only these may have one.
_TAKE_PREFIX = {"meter", "gram", "second", "radian", "newton", "pascal", "bar", "pound", "force_pound", "force_gram"}
_PINT_BASES = ("meter", "gram", "second", "radian")

_VALUE = re.compile(r"([+-]?(?:(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?\b|nan\b))\s*(.*)", re.I | re.S)
_POWER = r"(?:\s*\^\s*\(([+-]?\d)\)|\s*\^\s*([+-]?\d)|(-?\d))?(?!\d)"
_TERM = re.compile(rf"\s*([*/.]?)\s*(?:([^\W\d]+|[%‰°]|1(?!\d))|\(([^()]+)\)){_POWER}\s*")
# Products that engineers write as one word: kNm2, Ns/m, kgm2.
_JOINED = re.compile(r"((?i:[kMG]?N|kg|t))(mm|cm|m|s|M)")
_LONGEST_UNIT = 60


def to_si(text: str, unit: str, key: str) -> float:
    """The value of `text` in the SI `unit`. Without a unit of its own, it is SI already."""
    match = _VALUE.fullmatch(text.replace("−", "-").strip())
    example = "Write a number" + ("" if unit in ("", "1") else f' in {unit}, or one with a unit, such as "2.5 {unit}"')
    if re.match(r"\s*[+-]?[\d.]*,\d", text):
        remedy = "Use a point for decimals and no thousands separator; write a list as [a, b]"
        raise InputError(key, f"the comma in {text!r} is ambiguous", remedy)
    if not match or re.match(r"(?!1\s*/)[\d.,'*^+-]|[/x×]\s*\d", match[2]):
        raise InputError(key, f"{text!r} is not one number and a unit", example)
    number = float(match[1])
    size = _ratio(match[2], unit, key) if match[2] else Fraction(1)
    try:
        return float(Fraction(repr(number)) * size) if math.isfinite(number) else number
    except OverflowError:
        raise InputError(key, f"{text!r} is too large", example) from None


def scale(values: Any, given: str, unit: str, key: str) -> Any:
    """An array of `values` in the `given` unit, in the SI `unit`."""
    size = _ratio(given, unit, key)
    # Dividing by 100 rounds correctly; multiplying by 0.01 does not.
    return values / size.denominator if size.numerator == 1 and size.denominator < 2**53 else values * float(size)


@functools.lru_cache(maxsize=1024)
def converts(given: str, unit: str) -> bool:
    try:
        _ratio(given, unit, "")
    except InputError:
        return False
    return True


def is_everyday(text: str) -> bool:
    """Whether the text is a unit made of the names that engineers use daily. This never loads Pint."""
    names = re.findall(r"[^\W\d]+|[%‰°]", unicodedata.normalize("NFKC", text))
    if not names or not all(name.lower() in _ANY_CASE or _JOINED.fullmatch(name) for name in names):
        return False
    return _powers(text) is not None


def is_mechanical(text: str) -> bool:
    """Whether the text is a unit of mass, force, stiffness, speed or frequency, and not of length, angle or time."""
    powers = _powers(text)
    return powers is not None and (powers[1] != 0 or powers[2] < 0)


def _powers(text: str) -> tuple[int, ...] | None:
    try:
        return _parse(text, "").powers
    except InputError:
        return None


@functools.lru_cache(maxsize=256)
def _ratio(given: str, unit: str, key: str) -> Fraction:
    wanted = _parse(unit or "1", key)
    if given.strip() in _ACCELERATIONS and wanted.powers == (1, 0, -2, 0):
        return _ACCELERATIONS[given.strip()] / wanted.size
    # Elsewhere it is a newton second, as in a dashpot's ns/m.
    if given.strip() == "ns" and wanted.powers == (0, 0, 1, 0):
        return Fraction(1, 10**9) / wanted.size
    found = _parse(given, key)
    # The radian may be left out of a stiffness, but not of an angle, a frequency or a wavenumber.
    optional_angle = wanted.powers[1] != 0 and 0 in (found.powers[3], wanted.powers[3])
    if found.powers == wanted.powers or (optional_angle and found.powers[:3] == wanted.powers[:3]):
        return found.size / wanted.size

    excess = found.times(wanted, -1).powers
    cause = f"'{given}' cannot be converted to {'a pure number' if unit in ('', '1') else unit}"
    remedy = "Give a bare number or a percentage" if unit in ("", "1") else f"Give it in {unit} or a multiple of that"
    if excess == (-1, 0, 2, 0) and wanted.powers[1]:
        cause, remedy = f"{cause}: it measures mass, and a force is wanted", f"Multiply by g = {GRAVITY}. {remedy}"
    elif excess == (1, 0, -2, 0) and wanted.powers[1]:
        cause, remedy = f"{cause}: it measures weight, and a mass is wanted", f"Divide by g = {GRAVITY}. {remedy}"
    elif wanted.powers == (0, 0, -1, 1):
        remedy = "Give it in Hz or in rad/s"
    raise InputError(key, cause, remedy)


def _parse(text: str, key: str) -> _Unit:
    """A product of names with one-digit powers, from left to right."""
    rest = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda power: f"^{power[0]}", text.replace("º", "°"))
    rest = re.sub(r"\*\*", "^", re.sub("[·⋅×]", "*", unicodedata.normalize("NFKC", rest))).replace("−", "-")
    result = _Unit()
    while rest:
        term = _TERM.match(rest)
        if not term or len(text) > _LONGEST_UNIT:
            raise InputError(key, f"'{text[:_LONGEST_UNIT]}' is not a unit", "Write units as in kN*m^2, t/m or km/h")
        operator, name, group, *powers = term.groups()
        power = int(next(filter(None, powers), 1))
        sign = -1 if operator == "/" else 1
        if joined := _JOINED.fullmatch(name or ""):
            result, name = result.times(_named(joined[1], key), sign), joined[2]
        result = result.times(_named(name, key) if name else _parse(group, key), sign * power)
        rest = rest[term.end() :]
    return result


def _named(name: str, key: str) -> _Unit:
    name = _SPELLINGS.get(name.lower(), name)
    if name.lower() in _AMBIGUOUS:
        raise InputError(key, f"the unit '{name}' is ambiguous", _AMBIGUOUS[name.lower()])
    # KN, Mpa and kg in capitals have one sensible reading. A deliberate mN or mPa keeps its own.
    careless = name.isupper() or name.islower() or name.istitle()
    unit = _EVERYDAY.get(name) or (_ANY_CASE.get(name.lower()) if careless else None) or _from_pint(name)
    if unit is None:
        raise InputError(key, f"'{name}' is not a mechanical unit", "Write units as in kN*m^2, t/m or km/h")
    return unit


def _from_pint(name: str) -> _Unit | None:
    import pint

    try:
        prefix, base, _ = _registry().parse_unit_name(name)[0]
        root = _registry().Quantity(1.0, prefix + base).to_root_units()
    except (pint.PintError, ValueError, IndexError):
        return None
    if prefix and base not in _TAKE_PREFIX:
        return None
    powers = dict(root.unit_items())
    if not set(powers) <= set(_PINT_BASES) or any(power != int(power) for power in powers.values()):
        return None
    size = Fraction(f"{root.magnitude:.15g}") / Fraction(1000) ** int(powers.get("gram", 0))
    return _Unit(size, tuple(int(powers.get(base, 0)) for base in _PINT_BASES))


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
