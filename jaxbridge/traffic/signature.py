"""A train's signature: how strongly it excites each wavelength, whatever the bridge."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxbridge.core.lazy import jax
from jaxbridge.core.parameters import Real
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.forces import Forces
from jaxbridge.traffic.trains import HSLM_A

if TYPE_CHECKING:
    import xarray

_WAVELENGTHS = Real(name="wavelengths", unit="m", meaning="", above=0, listed="always")


def signature(traffic: Traffic, wavelengths: Any = None) -> "xarray.DataArray":
    """How strongly a train excites each wavelength λ = v/f.

    That is the largest |Σ P_j exp(2πi x_j/λ)| over its first n axles, for any n.
    """
    import xarray

    traffic.replace(speed=1, speed_parameter=None).validate()
    lengths = np.geomspace(1.5, 35, 1200) if wavelengths is None else _WAVELENGTHS.convert(wavelengths, Path())
    offsets, weights = _axles(traffic)
    values = [np.abs(np.cumsum(weights * np.exp(2j * math.pi * offsets / length))).max() for length in lengths]
    coords = {"wavelength": ("wavelength", lengths, {"units": "m"})}
    return xarray.DataArray(values, coords, name="signature", attrs={"units": "N", "long_name": "Train signature"})


def hslm_envelope() -> "xarray.DataArray":
    """The largest signature of HSLM-A1 to A10, at the wavelengths that `signature` takes by default."""
    signatures = [signature(Forces(train=name)) for name in HSLM_A]
    envelope = signatures[0].copy(data=np.max(signatures, axis=0))
    return envelope.assign_attrs(long_name="Envelope of HSLM-A").rename("hslm_envelope")


class Exceedance(NamedTuple):
    """A range of wavelengths, in m, over which a train's signature is above an envelope."""

    shortest: float
    longest: float
    # The largest ratio of the two, and where it is.
    ratio: float
    wavelength: float


def exceedances(own: "xarray.DataArray", envelope: "xarray.DataArray") -> list[Exceedance]:
    lengths, ratios = own["wavelength"].values, own.values / envelope.values
    # A train that is itself one of HSLM-A touches the envelope.
    edges = np.flatnonzero(np.diff(np.r_[False, ratios > 1 + 1e-9, False]))
    found = []
    for first, end in edges.reshape(-1, 2):
        worst = first + np.argmax(ratios[first:end])
        found.append(Exceedance(*map(float, (lengths[first], lengths[end - 1], ratios[worst], lengths[worst]))))
    return found


class SimpleSpan(NamedTuple):
    """In SI, and in its first mode."""

    name: str
    length: float
    mass_per_length: float
    frequency: float
    damping_ratio: float


class Estimate(NamedTuple):
    """The peak acceleration at midspan by each method, at each speed."""

    bridge: str
    train: str
    speeds: np.ndarray
    lir: np.ndarray
    der: np.ndarray


def estimate(span: SimpleSpan, train: str, traffic: Traffic, speeds: np.ndarray) -> Estimate:
    """By the two methods of ERRI D214, which explain a resonance but verify nothing.

    With λ = v/f₁, K = λ/2L, and the axle loads Pᵢ at xᵢ:

        LIR  a = (2/mL) K/(1 − K²) √(1 + e^(−2ζπ/K) + 2 cos(π/K) e^(−ζπ/K)) max_k |Σ_{i≤k} Pᵢ e^((j − ζ)2π(x_k − xᵢ)/λ)|
        DER  a = (4/πm) |cos(πL/λ)/((2L/λ)² − 1)| max_k (1 − e^(−2πζx_k/λ))/(ζx_k) |Σ_{i≤k} Pᵢ e^(j2πxᵢ/λ)|
    """
    offsets, weights = _axles(traffic)
    zeta, lengths = max(span.damping_ratio, 1e-9), speeds / span.frequency
    k = lengths / (2 * span.length)

    free_vibration, largest = np.zeros(len(speeds), complex), np.zeros(len(speeds))
    for gap, weight in zip(np.diff(offsets, prepend=offsets[0]), weights, strict=True):
        free_vibration = free_vibration * np.exp((1j - zeta) * 2 * math.pi * gap / lengths) + weight
        largest = np.maximum(largest, np.abs(free_vibration))
    # The damped form of 1 − K² differs only near K = 1, where the plain one has a pole.
    of_one_axle = k / np.hypot(1 - k**2, 2 * zeta * k) * np.abs(1 + np.exp((1j - zeta) * math.pi / k))
    lir = 2 / (span.mass_per_length * span.length) * of_one_axle * largest

    x = np.maximum(offsets, 1e-9)[:, None]
    sums = np.abs(np.cumsum(weights[:, None] * np.exp(2j * math.pi * x / lengths), axis=0))
    spectrum = (-np.expm1(-2 * math.pi * zeta * x / lengths) / (zeta * x) * sums).max(axis=0)
    # This is the factor with the cosine, in a form that holds at λ = 2L too.
    of_span = np.abs(math.pi / 2 * np.sinc((1 / k - 1) / 2) / (1 / k + 1))
    return Estimate(span.name, train, speeds, lir, 4 / (math.pi * span.mass_per_length) * of_span * spectrum)


def _axles(traffic: Traffic) -> tuple[np.ndarray, np.ndarray]:
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        offsets, weights = map(np.asarray, traffic.axles())
    return offsets[weights > 0], weights[weights > 0]
