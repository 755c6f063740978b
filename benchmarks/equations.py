"""The jobs as a user would write them for a general ODE solver, in NumPy or in jax.numpy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from benchmarks.jobs import Job

G = 9.81


class Span(NamedTuple):
    """A simple span whose modes are sines: mode i has the shape `amplitude[i]` · sin(k[i] x), for a unit modal mass."""

    length: float
    k: np.ndarray
    amplitude: np.ndarray
    omega: np.ndarray
    damping: np.ndarray
    offsets: np.ndarray
    weights: np.ndarray

    @property
    def at_middle(self) -> np.ndarray:
        return self.amplitude * np.sin(self.k * self.length / 2)

    def duration(self, speed: Any) -> Any:
        return (self.offsets[-1] + self.length) / speed + 4 * np.pi / self.omega.min()


def span_of(job: Job) -> Span:
    bridge, traffic = job.bridge, job.traffic
    k = np.arange(1, bridge.modes + 1) * np.pi / bridge.span
    if bridge.kind == "curved_beam":
        line, c = bridge.line_mass(), 1 / bridge.radius
        bending, torsion = bridge.E * bridge.I_vertical, bridge.shear_modulus() * bridge.J
        mass = np.diag([line, line * bridge.J / bridge.area])
        stiffness = [bending * np.outer([w * w, c], [w * w, c]) + torsion * w * w * np.outer([c, 1], [c, 1]) for w in k]
        squares, vectors = zip(*(scipy.linalg.eigh(each, mass) for each in stiffness), strict=True)
        k, omega, amplitude = k.repeat(2), np.sqrt(np.ravel(squares)), np.array(vectors)[:, 0].ravel()
    else:
        line = bridge.mass_per_length
        omega, amplitude = k**2 * np.sqrt(bridge.EI / line), np.full(len(k), line**-0.5)
    if traffic.kind == "half_car":
        offsets, weights = map(np.array, traffic.own_axles())
    else:
        offsets = np.arange(traffic.axle_count or 1) * (traffic.axle_spacing or 0.0)
        weights = np.full(len(offsets), traffic.axle_load or G * traffic.axle_mass)
    amplitude = amplitude * np.sqrt(2 / bridge.span)
    return Span(bridge.span, k, amplitude, omega, bridge.damping_rates(omega, line), offsets, weights)


def truss_constants(bridge: Any, span: Span) -> tuple[float, float, float, np.ndarray]:
    """The height, E_tA_t/l³, the truss's share of the inverse mass matrix, and the stretching weights."""
    height = bridge.aspect_ratio * bridge.span
    member = np.hypot(bridge.span / 2, height)
    lumped = bridge.truss_mass_per_length * member + bridge.strut_mass_per_length * height
    stretching = np.sqrt(bridge.EA * bridge.span / 8) * (span.k * span.amplitude) ** 2
    return height, bridge.truss_EA / member**3, lumped / (1 + lumped * span.at_middle @ span.at_middle), stretching


def car_constants(car: Any) -> tuple[np.ndarray, ...]:
    """Where each of four springs joins the body, their stiffness and damping, and the six masses."""
    return (
        np.array([car.front_distance, -car.rear_distance, car.driver_distance, -car.passenger_distance]),
        np.array([car.front_suspension_stiffness, car.rear_suspension_stiffness, *[car.seat_stiffness] * 2]),
        np.array([car.front_suspension_damping, car.rear_suspension_damping, *[car.seat_damping] * 2]),
        np.array(
            [
                car.body_mass,
                car.pitch_inertia,
                car.front_axle_mass,
                car.rear_axle_mass,
                car.driver_mass,
                car.passenger_mass,
            ]
        ),
    )


def right_side(job: Job, xp: Any) -> tuple[Callable[..., Any], int]:
    """ẏ = f(t, y, speed), and the size of y: the positions, bridge first, and then the velocities."""
    span, bridge, traffic = span_of(job), job.bridge, job.traffic
    n, middle = len(span.k), span.at_middle
    half = n + 6 * (traffic.kind == "half_car")
    if bridge.kind == "truss_beam":
        height, tie, share, stretching = truss_constants(bridge, span)
    if traffic.kind == "half_car":
        ahead, springs, dampers, masses = car_constants(traffic)

    def rates(t: Any, y: Any, speed: Any) -> Any:
        q, dq, x = y[:n], y[half : half + n], speed * t - span.offsets
        on = ((x >= 0) & (x <= span.length))[:, None] * span.amplitude
        shapes = on * xp.sin(x[:, None] * span.k)
        a = span.weights @ shapes - span.damping * dq - span.omega**2 * q
        if bridge.kind == "truss_beam":
            sag = middle @ q
            a = a - middle * tie * sag * (height + sag) * (2 * height + sag) - stretching * q * (stretching @ q**2)
            a = a - share * middle * (middle @ a)
        if traffic.kind != "forces":
            slopes = on * span.k * xp.cos(x[:, None] * span.k)
        if traffic.kind == "masses":
            shape, mass = shapes[0], traffic.axle_mass
            curvature = bridge.camber * span.k[0] ** 2 * shape[0] / span.amplitude[0] - (shape * span.k**2) @ q
            a = a - shape * mass * (2 * speed * slopes[0] @ dq + speed**2 * curvature)
            a = a - shape * mass * (shape @ a) / (1 + mass * shape @ shape)
        if traffic.kind == "half_car":
            z, dz = y[n:half], y[half + n :]
            tyres = traffic.tyre_stiffness * (z[2:4] - shapes @ q)
            tyres = tyres + traffic.tyre_damping * (dz[2:4] - shapes @ dq - speed * slopes @ q)
            links = springs * (z[0] + ahead * z[1] - z[2:]) + dampers * (dz[0] + ahead * dz[1] - dz[2:])
            body = xp.stack([-links.sum(), -links @ ahead])
            a = xp.concatenate([a + tyres @ shapes, xp.concatenate([body, links[:2] - tyres, links[2:]]) / masses])
        return xp.concatenate([y[half:], a])

    return rates, 2 * half
