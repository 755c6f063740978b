"""Hand-written Numba loops, with prange and fastmath: the exact recurrence for the linear job, and RK4 for the rest."""

import math

import numba
import numpy as np
import scipy.linalg

from benchmarks.equations import car_constants, span_of, truss_constants
from benchmarks.jobs import Job
from benchmarks.ode_peers import Peaks

# Radians of the fastest mode in a step. The recurrence is stable at any; RK4 only below 2.8.
STEPS = [16.0, 11.0, 8.0, 5.6, 4.0, 2.7, 2.0, 1.4, 1.0, 0.7, 0.5, 0.35, 0.25]
inline = numba.njit(fastmath=True, inline="always")


def numba_peer(job: Job) -> Peaks:
    span, bridge, traffic = span_of(job), job.bridge, job.traffic
    length, k, amplitude, omega, damping, offsets, weights = span
    n, middle, stiffness, tail = len(k), span.at_middle, omega**2, span.duration(np.inf)
    is_truss, is_mass, is_car = bridge.kind == "truss_beam", traffic.kind == "masses", traffic.kind == "half_car"
    half, coupled, spacing = n + 6 * is_car, is_mass or is_car, offsets[1] if len(offsets) > 1 else length
    height, tie, share, stretching = truss_constants(bridge, span) if is_truss else (0.0, 0.0, 0.0, k)
    ahead, springs, dampers, masses = car_constants(traffic) if is_car else [np.ones(6)] * 4
    tyre_stiffness, tyre_damping = (traffic.tyre_stiffness, traffic.tyre_damping) if is_car else (0.0, 0.0)
    mass, bend = (traffic.axle_mass, bridge.camber * k[0] ** 2 / amplitude[0]) if is_mass else (0.0, 0.0)

    @inline
    def tabulate(front, table):
        """Row 0: the modal loads. For coupled traffic, then each axle's shapes and slopes. One sine for each axle."""
        table[:] = 0.0
        for j in range(max(0, math.ceil((front - length) / spacing)), min(len(offsets), int(front / spacing) + 1)):
            first_sine, first_cosine = math.sin(k[0] * (front - offsets[j])), math.cos(k[0] * (front - offsets[j]))
            sine, cosine = first_sine, first_cosine
            for i in range(n):
                table[0, i] += weights[j] * amplitude[i] * sine
                if coupled:
                    table[1 + 2 * j, i], table[2 + 2 * j, i] = amplitude[i] * sine, amplitude[i] * k[i] * cosine
                sine, cosine = sine * first_cosine + cosine * first_sine, cosine * first_cosine - sine * first_sine

    @inline
    def dot(a, b):
        total = 0.0
        for i in range(n):
            total += a[i] * b[i]
        return total

    @inline
    def accelerate(table, speed, x, v, a):
        for i in range(n):
            a[i] = table[0, i] - damping[i] * v[i] - stiffness[i] * x[i]
        if is_truss:
            sag, stretch = dot(middle, x), 0.0
            for i in range(n):
                stretch += stretching[i] * x[i] * x[i]
            for i in range(n):
                a[i] -= middle[i] * tie * sag * (height + sag) * (2 * height + sag) + stretching[i] * x[i] * stretch
            carried = share * dot(middle, a)
            for i in range(n):
                a[i] -= carried * middle[i]
        if is_mass:
            curvature, free, coriolis, mobility = bend * table[1, 0], 0.0, 0.0, 0.0
            for i in range(n):
                curvature -= table[1, i] * k[i] * k[i] * x[i]
                free, coriolis, mobility = (
                    free + table[1, i] * a[i],
                    coriolis + table[2, i] * v[i],
                    mobility + table[1, i] ** 2,
                )
            force = mass * (free + 2 * speed * coriolis + speed * speed * curvature) / (1 + mass * mobility)
            for i in range(n):
                a[i] -= table[1, i] * force
        if is_car:
            a[n] = a[n + 1] = 0.0
            for j in range(4):
                link = springs[j] * (x[n] + ahead[j] * x[n + 1] - x[n + 2 + j])
                link += dampers[j] * (v[n] + ahead[j] * v[n + 1] - v[n + 2 + j])
                a[n], a[n + 1], a[n + 2 + j] = (
                    a[n] - link / masses[0],
                    a[n + 1] - link * ahead[j] / masses[1],
                    link / masses[2 + j],
                )
            for j in range(2):
                squeeze, rate = x[n + 2 + j], v[n + 2 + j]
                for i in range(n):
                    squeeze, rate = (
                        squeeze - table[1 + 2 * j, i] * x[i],
                        rate - table[1 + 2 * j, i] * v[i] - speed * table[2 + 2 * j, i] * x[i],
                    )
                tyre = tyre_stiffness * squeeze + tyre_damping * rate
                a[n + 2 + j] -= tyre / masses[2 + j]
                for i in range(n):
                    a[i] += tyre * table[1 + 2 * j, i]

    @inline
    def refined(peak, a, b, c):
        return max(peak, b + (c - a) ** 2 / (8 * (2 * b - a - c))) if a < b > c else peak

    rows = 1 + 2 * len(offsets) * coupled

    @numba.njit(fastmath=True, parallel=True)
    def by_rk4(speeds, h):
        peaks = np.zeros(len(speeds))
        for case in numba.prange(len(speeds)):
            speed, peak, older, old, table = speeds[case], 0.0, 0.0, 0.0, np.zeros((rows, n))
            x, v, xs, vs = np.zeros(half), np.zeros(half), np.zeros(half), np.zeros(half)
            a1, a2, a3, a4 = np.zeros(half), np.zeros(half), np.zeros(half), np.zeros(half)
            for step in range(int(((offsets[-1] + length) / speed + tail) / h) + 1):
                accelerate(table, speed, x, v, a1)
                tabulate(speed * h * (step + 0.5), table)
                for i in range(half):
                    xs[i], vs[i] = x[i] + h / 2 * v[i], v[i] + h / 2 * a1[i]
                accelerate(table, speed, xs, vs, a2)
                for i in range(half):
                    xs[i], vs[i] = xs[i] + h * h / 4 * a1[i], v[i] + h / 2 * a2[i]
                accelerate(table, speed, xs, vs, a3)
                tabulate(speed * h * (step + 1), table)
                for i in range(half):
                    xs[i], vs[i] = x[i] + h * v[i] + h * h / 2 * a2[i], v[i] + h * a3[i]
                accelerate(table, speed, xs, vs, a4)
                for i in range(half):
                    x[i] += h * v[i] + h * h / 6 * (a1[i] + a2[i] + a3[i])
                    v[i] += h / 6 * (a1[i] + 2 * (a2[i] + a3[i]) + a4[i])
                new = abs(dot(middle, x))
                peak, older, old = refined(peak, older, old, new), old, new
            peaks[case] = peak
        return peaks

    @numba.njit(fastmath=True, parallel=True)
    def by_recurrence(speeds, h, m):
        peaks = np.zeros(len(speeds))
        for case in numba.prange(len(speeds)):
            speed, peak, older, old = speeds[case], 0.0, 0.0, 0.0
            x, v, before, table = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros((1, n))
            for step in range(int(((offsets[-1] + length) / speed + tail) / h) + 1):
                tabulate(speed * h * (step + 1), table)
                for i in range(n):
                    q, rate, load, ramp = x[i], v[i], before[i], (table[0, i] - before[i]) / h
                    x[i] = m[i, 0, 0] * q + m[i, 0, 1] * rate + m[i, 0, 2] * load + m[i, 0, 3] * ramp
                    v[i] = m[i, 1, 0] * q + m[i, 1, 1] * rate + m[i, 1, 2] * load + m[i, 1, 3] * ramp
                    before[i] = table[0, i]
                new = abs(dot(middle, x))
                peak, older, old = refined(peak, older, old, new), old, new
            peaks[case] = peak
        return peaks

    def peaks(speeds: np.ndarray, radians: float) -> np.ndarray:
        h = radians / omega.max()
        if is_truss or coupled:
            return by_rk4(speeds, h)
        # Exact for a load that is linear over the step.
        systems = [
            [[0, 1, 0, 0], [-s, -c, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]] for s, c in zip(stiffness, damping, strict=True)
        ]
        return by_recurrence(speeds, h, scipy.linalg.expm(h * np.array(systems)))

    return peaks
