"""The first-mode solutions of Yang, Wu and Yau (2001) for an undamped curved beam, with their misprints corrected."""

import math
from typing import Any

import numpy as np

from jaxbridge.bridges.curved_beam import CurvedBeam
from jaxbridge.core.errors import InputError
from jaxbridge.core.quantities import GRAVITY
from jaxbridge.traffic.base import refuse_varying_forces
from jaxbridge.traffic.forces import Forces


def curved_beam_response(bridge: CurvedBeam, traffic: Forces, time: Any) -> dict[str, np.ndarray]:
    """Mid-span `displacement` and `radial_displacement` at each `time`, under one load or N equal ones.

    As in the paper, each plane is its static deflection times the response of its lowest mode, without damping.
    """
    if not isinstance(bridge, CurvedBeam) or not isinstance(traffic, Forces):
        raise InputError("bridge", "the closed forms are for a curved beam under forces", "Give CurvedBeam and Forces")
    bridge.validate()
    traffic.validate()
    for name in bridge.given("damper_mass") + traffic.given(
        "train", "axle_positions", "sleeper_spread", "load_frequency", "forward_acceleration"
    ):
        raise InputError(name, "the closed forms do not cover it", "Remove it, or use jaxbridge.history")
    refuse_varying_forces(traffic, "the closed forms do not cover it")
    if bridge.damping_ratio or bridge.viscous_damping:
        raise InputError("damping_ratio", "the closed forms are undamped", "Give 0, or use jaxbridge.history")

    span, curvature, line_mass = bridge.span, bridge.curvature(), bridge.line_mass()
    k, bending, torsion = math.pi / span, bridge.E * bridge.I_vertical, bridge.shear_modulus() * bridge.J
    polar = line_mass / bridge.area * (bridge.J if bridge.polar_inertia is None else bridge.polar_inertia)
    coupling = (bending + torsion) * k**2 * curvature
    vertical = [
        [(bending * k**2 + torsion * curvature**2) * k**2, coupling],
        [coupling, bending * curvature**2 + torsion * k**2],
    ]
    axial, centred = bridge.E * bridge.area, 1 - 8 / math.pi**2
    lateral = bridge.E * bridge.I_lateral * (k**2 - curvature**2) ** 2 + axial * curvature**2
    radial = [[lateral, axial * centred * k * curvature], [axial * centred * k * curvature, axial * centred * k**2]]
    planes = {
        "displacement": (np.array(vertical), np.array([line_mass, polar])),
        "radial_displacement": (np.array(radial), line_mass * np.array([1, 5 / 3 - 16 / math.pi**2])),
    }
    omega = {name: math.sqrt(np.linalg.eigvals(K / M[:, None]).real.min()) for name, (K, M) in planes.items()}
    speed = traffic.speed or traffic.speed_parameter * omega["displacement"] / k
    weight = traffic.axle_load or traffic.axle_mass * GRAVITY
    force = {"displacement": weight, "radial_displacement": weight / GRAVITY * speed**2 * curvature}
    entries = np.arange(traffic.axle_count or 1) * (traffic.axle_spacing or 0) / speed
    since = np.asarray(time, float)[..., None] - entries

    def response(name: str) -> np.ndarray:
        # A load that leaves is the same sine, started again with the sign that cancels it.
        shape = _from_rest(since, omega[name], k * speed) + _from_rest(since - span / speed, omega[name], k * speed)
        return 2 * force[name] / span * np.linalg.inv(planes[name][0])[0, 0] * shape.sum(axis=-1)

    return {name: response(name) for name in planes}


def _from_rest(time: np.ndarray, omega: float, forcing: float) -> np.ndarray:
    """(sin Ωt − S sin ωt)/(1 − S²) for t > 0, in a form that holds at S = Ω/ω = 1."""
    t = np.maximum(time, 0)
    beat = omega * t * np.cos((omega + forcing) * t / 2) * np.sinc((omega - forcing) * t / (2 * math.pi))
    return (np.sin(omega * t) - beat) / (1 + forcing / omega)
