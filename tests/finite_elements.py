"""An independent reference: plane frames of beam elements, and their modes stepped exactly under moving forces."""

import itertools

import numpy as np
import scipy.linalg


def hermite(u, length):
    return np.stack(
        [1 - 3 * u**2 + 2 * u**3, length * u * (1 - u) ** 2, 3 * u**2 - 2 * u**3, length * u**2 * (u - 1)], axis=-1
    )


def bending_matrices(length):
    """Per unit of EI, and per unit of mass per length."""
    scale = np.outer(*[[1, length, 1, length]] * 2)
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) / length**3
    mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]) * length / 420
    return scale * stiffness, scale * mass


class Frame:
    """A deck through the points x, and any walls below it. Each node moves along, down and clockwise."""

    def __init__(self, x, mass, EI, EA=None, wall_nodes=0):
        self.x, self.EI, size = np.asarray(x), EI, 3 * (len(x) + 2 * wall_nodes)
        self.K, self.M, self.C = np.zeros((3, size, size))
        self.held = set() if EA else set(range(0, size, 3))
        for i, length in enumerate(np.diff(x)):
            self._element(i, i + 1, length, mass, EI, EA or 0, across=1)

    def wall(self, nodes, height, mass, EI, EA, bed=0.0, dashpots=0.0):
        """The nodes run from the foot up to the deck."""
        length = height / (len(nodes) - 1)
        for low, high in itertools.pairwise(nodes):
            bent = self._element(low, high, length, mass, EI, EA, across=0)
            self.K[bent] += bed * bending_matrices(length)[1]
            self.C[bent] += dashpots * bending_matrices(length)[1]

    def _element(self, a, b, length, mass, EI, EA, across):
        bent = np.ix_(*[[3 * a + across, 3 * a + 2, 3 * b + across, 3 * b + 2]] * 2)
        stretched = np.ix_(*[[3 * a + 1 - across, 3 * b + 1 - across]] * 2)
        self.K[bent] += EI * bending_matrices(length)[0]
        self.M[bent] += mass * bending_matrices(length)[1]
        self.K[stretched] += EA / length * np.array([[1, -1], [-1, 1]])
        self.M[stretched] += mass * length / 12 * np.array([[5, 1], [1, 5]])
        return bent

    def support(self, node, direction, stiffness=None, damping=0.0, mass=0.0):
        i = 3 * node + direction
        if stiffness is None:
            self.held.add(i)
        else:
            self.K[i, i], self.C[i, i], self.M[i, i] = (
                self.K[i, i] + stiffness,
                self.C[i, i] + damping,
                self.M[i, i] + mass,
            )

    @property
    def free(self):
        return [i for i in range(len(self.K)) if i not in self.held]

    def modes(self, count):
        block = np.ix_(self.free, self.free)
        flexibility, vectors = scipy.linalg.eigh(self.M[block], self.K[block])
        omega, shapes = flexibility[::-1][:count] ** -0.5, np.zeros((len(self.K), count))
        shapes[self.free] = vectors[:, ::-1][:, :count] * omega
        return omega, shapes

    def rows(self, x):
        """By point, the deck's deflection per unit of each coordinate. It is zero off the deck."""
        x = np.atleast_1d(x)
        i = np.clip(np.searchsorted(self.x, x) - 1, 0, len(self.x) - 2)
        length, rows = np.diff(self.x)[i], np.zeros((len(x), len(self.K)))
        values = hermite((x - self.x[i]) / length, length) * ((x >= 0) & (x <= self.x[-1]))[:, None]
        np.put_along_axis(rows, 3 * i[:, None] + [1, 2, 4, 5], values, axis=1)
        return rows

    def statics(self, loaded_node, node):
        """Under a unit load: the moment and the shear just after a node, and the rotation of the deck's start."""
        moved = np.zeros(len(self.K))
        moved[self.free] = np.linalg.solve(
            self.K[np.ix_(self.free, self.free)], self.rows(self.x[loaded_node])[0, self.free]
        )
        stiffness = self.EI * bending_matrices(self.x[node + 1] - self.x[node])[0]
        force, moment, *_ = stiffness @ moved[3 * node + np.array([1, 2, 4, 5])]
        return moment, -force, moved[2]

    def peaks(self, count, damping_ratio, offsets, weight, speed, at, spread=0.0, step=2e-5):
        """The peak deflections and accelerations. The load is held over each step, at its value in the middle."""
        omega, shapes = self.modes(count)
        damping = np.diag(2 * damping_ratio * omega) + shapes.T @ self.C @ shapes
        times = np.arange(-spread / speed, (self.x[-1] + max(offsets) + spread) / speed + 0.3, step)
        grid = np.linspace(0, self.x[-1], 2001)
        table = self.rows(grid) @ shapes
        areas = np.vstack([0 * omega, np.cumsum(table[1:] + table[:-1], axis=0) * grid[1] / 2])

        def felt(x):
            if spread:
                return (
                    np.array([np.interp(x + spread / 2, grid, a) - np.interp(x - spread / 2, grid, a) for a in areas.T])
                    / spread
                )
            return np.array([np.interp(x, grid, each, 0, 0) for each in table.T])

        loads = weight * sum(felt(speed * (times + step / 2) - each) for each in offsets).T
        unit, zero = np.eye(count), np.zeros((count, count))
        system = np.block([[zero, unit, zero], [-unit * omega**2, -damping, unit], [zero, zero, zero]])
        across, half = (scipy.linalg.expm(system * each) for each in (step, step / 2))
        states = np.zeros((len(times) + 1, 3 * count))
        for k, load in enumerate(loads):
            states[k, 2 * count :] = load
            states[k + 1] = across @ states[k]
        middles, read = states @ half.T, self.rows(np.asarray(at) * self.x[-1]) @ shapes
        return [np.abs(each @ read.T).max(axis=0) for each in (middles[:, :count], middles @ system[count:-count].T)]
