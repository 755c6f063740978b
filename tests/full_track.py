"""An independent reference: a simple span under a whole track, with beam elements for the rail and a mass for each
sleeper and block of ballast. One wheelset under a sprung body crosses it, by Newmark's method."""

import numpy as np
import scipy.linalg
import scipy.sparse
from finite_elements import bending_matrices, hermite


def cross(track, span, mass, EI, damping_ratio, modes, speed, body, spring, dashpot, wheel, contact, road, start=12.0):
    """Mid-span deflection and acceleration, and the least and greatest contact force on the deck."""
    spacing, step = track["sleeper_spacing"], 1e-4
    x = spacing * np.arange(-round((start + 9) / spacing), round((span + 21) / spacing))
    count, k = len(x), np.arange(1, modes + 1) * np.pi / span
    size = 4 * count + modes + 2
    (M, C, K), unit = np.zeros((3, size, size)), np.eye(size)
    deck, of_body, of_wheel = slice(4 * count, -2), size - 2, size - 1

    def link(row, stiffness, damping):
        used = np.flatnonzero(row)
        K[np.ix_(used, used)] += stiffness * np.outer(row[used], row[used])
        C[np.ix_(used, used)] += damping * np.outer(row[used], row[used])

    for i in range(count):
        rail, sleeper, block = 2 * i, 2 * count + i, 3 * count + i
        if i + 1 < count:
            K[rail : rail + 4, rail : rail + 4] += track["rail_EI"] * bending_matrices(spacing)[0]
            M[rail : rail + 4, rail : rail + 4] += track["rail_mass_per_length"] * bending_matrices(spacing)[1]
        M[sleeper, sleeper], M[block, block] = track["sleeper_mass"], track["ballast_mass"]
        below = np.sin(k * x[i]) @ unit[deck] if -1e-9 < x[i] < span + 1e-9 else unit[block]
        link(unit[rail] - unit[sleeper], track["pad_stiffness"], track["pad_damping"])
        link(unit[sleeper] - below, track["bed_stiffness"], track["bed_damping"])
        link(unit[block], track["subgrade_stiffness"], track["subgrade_damping"])
    omega, modal = k**2 * np.sqrt(EI / mass), mass * span / 2
    M[deck, deck] += modal * np.eye(modes)
    C[deck, deck] += modal * np.diag(2 * damping_ratio * omega)
    K[deck, deck] += modal * np.diag(omega**2)
    M[of_body, of_body], M[of_wheel, of_wheel] = body, wheel
    link(unit[of_body] - unit[of_wheel], spring, dashpot)
    gravity = 9.81 * (body * unit[of_body] + wheel * unit[of_wheel])

    def squeeze(place):
        """The row for the shortening of the contact spring."""
        bay, row = int((place - x[0]) / spacing), unit[of_wheel].copy()
        row[2 * bay : 2 * bay + 4] = -hermite((place - x[bay]) / spacing, spacing)
        return row

    row = squeeze(-start)
    u, v, a = np.linalg.solve(K + contact * np.outer(row, row), gravity), np.zeros(size), np.zeros(size)
    inverse, (M, C) = scipy.linalg.inv(K + 2 / step * C + 4 / step**2 * M), map(scipy.sparse.csr_array, (M, C))
    found = []
    for place in np.arange(-start, span + 12, speed * step)[1:]:
        row = squeeze(place)
        used, height = np.flatnonzero(row), np.interp(place, *road)
        free = inverse @ (gravity + M @ (4 / step**2 * u + 4 / step * v + a) + C @ (2 / step * u + v))
        yielding = inverse[:, used] @ row[used]
        force = contact * (row @ free + height) / (1 + contact * row @ yielding)
        change = free - yielding * force - u
        u, v, a = u + change, 2 / step * change - v, 4 / step**2 * change - 4 / step * v - a
        found.append(
            [np.sin(k * span / 2) @ u[deck], np.sin(k * span / 2) @ a[deck], force if 0 < place < span else np.nan]
        )
    deflection, acceleration, force = np.array(found).T
    return np.abs(deflection).max(), np.abs(acceleration).max(), np.nanmin(force), np.nanmax(force)
