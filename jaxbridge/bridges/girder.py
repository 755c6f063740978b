"""A continuous Euler–Bernoulli beam on any supports: one polynomial of high degree in each span."""

import dataclasses
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from jaxbridge.bridges import legendre
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.system.eigen import normal_modes
from jaxbridge.system.structure import Probe

# A step in EI is at least this fraction of the deck from a support or another step. A shorter piece is ill-conditioned.
_SHORTEST_PIECE = 1e-4
# A part with a hundredth of the others' stiffness holds three times its share of the waves.
_MOST_SHARES = 3
# An overhang of zero is given this fraction of the deck.
_SHORTEST_OVERHANG = 1e-7


def degree_for(modes: int, equal_parts: int = 1) -> int:
    """Enough for one long or soft span to hold all the modes; or for one of so many parts, several times its share."""
    return legendre.degree_for(min(modes + 1, math.ceil(_MOST_SHARES * (modes + 1) / equal_parts) + 1))


class Damage(NamedTuple):
    """By damaged length: where it starts and ends, and the fraction of EI that is lost."""

    starts: Array
    ends: Array
    losses: Array


def _inside(supports: Array, edge: Array, inward: Array) -> Array:
    """The edge of a damaged length, moved to the near side of any support that it all but touches."""
    move = jnp.sum(jnp.where(jnp.abs(edge - supports) < jnp.abs(inward), supports + inward - edge, 0))
    return edge + jax.lax.stop_gradient(move)


def _clear_of(nodes: Array, places: Array, step: Array) -> Array:
    """Each place, moved on by as few steps as leave it a step from every node. Its derivative stays."""
    moves = jax.lax.stop_gradient(step) * np.arange(2 * len(nodes) + 1)
    distances = jnp.abs((places[:, None] + moves)[..., None] - nodes)
    # With int64 indices, argmax cannot be compiled inside a user's program that has not enabled 64 bits.
    return places + moves[jax.lax.argmax(jnp.all(distances > 0.99 * jnp.abs(step), axis=2), 1, jnp.int32)]


@dataclass(frozen=True, kw_only=True)
class Girder:
    """Arrays run over the spans, except `bearings` and `rotational_springs`, which run over the supports.

    Steps in EI cut the spans into more pieces. These then stand in `spans`, `mass_per_length` and `EI`.
    A shape is held as Legendre coefficients by span, order and column.
    """

    spans: Array
    mass_per_length: Array
    EI: Array
    clamped: tuple[bool, bool]
    # None if all are rigid.
    bearings: Array | None = None
    rotational_springs: Array | None = None
    # GJ tan²(skew)/span: skew supports twist a span in proportion to the difference of its end slopes.
    torsion: Array | None = None
    # A row for each support, with a one at its node among the ends of the pieces. None if every node is a support.
    supports: Array | None = None
    # Whether the first and the last piece are overhangs. The arrays of the supports and `torsion` leave those out.
    overhanging: bool = False
    # No piece between the supports is longer than one of so many equal parts of their distance.
    equal_parts: int = 1

    def overhung(self, lengths: Array, like: "Girder") -> "Girder":
        """The girder with these two lengths beyond its end supports, with the end sections of the undamaged one."""
        least = _SHORTEST_OVERHANG * jnp.sum(self.spans)
        lengths = lengths + jax.lax.stop_gradient(jnp.maximum(lengths, least) - lengths)
        return dataclasses.replace(
            self,
            spans=jnp.concatenate([lengths[:1], self.spans, lengths[1:]]),
            mass_per_length=jnp.pad(self.mass_per_length, 1, "edge"),
            EI=jnp.concatenate([like.EI[:1], self.EI, like.EI[-1:]]),
            overhanging=True,
        )

    def stepped(self, factors: Array | None, damage: Damage | None) -> "Girder":
        """The girder with factors on EI over equal parts of its length, and with damaged lengths. All multiply."""
        supports = jnp.pad(jnp.cumsum(self.spans), (1, 0))
        parts = 1 if factors is None else len(factors)
        gap, nodes = _SHORTEST_PIECE * supports[-1], supports
        if parts > 1:
            steps = _clear_of(supports, supports[-1] * np.arange(1, parts) / parts, gap)
            nodes = jnp.concatenate([nodes, steps])
        starts, ends = list[Array](), list[Array]()
        for start, end in () if damage is None else zip(damage.starts, damage.ends, strict=True):
            for edges, edge, inward in ((starts, start, gap), (ends, end, -gap)):
                edges.append(_clear_of(nodes, _inside(supports, edge, inward)[None], inward)[0])
                nodes = jnp.append(nodes, edges[-1])
        nodes = jnp.sort(nodes)
        middles = (nodes[1:] + nodes[:-1]) / 2
        span = jnp.sum(middles[:, None] > supports[1:-1], axis=1)
        rigidity = self.EI[span]
        if factors is not None:
            rigidity *= factors[jnp.floor(middles / supports[-1] * parts).astype(int)]
        if damage is not None:
            within = (jnp.stack(starts) < middles[:, None]) & (middles[:, None] < jnp.stack(ends))
            rigidity = reduce(operator.mul, (1 - damage.losses * within).T, rigidity)
        return dataclasses.replace(
            self,
            spans=jnp.diff(nodes),
            mass_per_length=self.mass_per_length[span],
            EI=rigidity,
            supports=(jnp.abs(supports[:, None] - nodes) < gap / 2).astype(float),
            equal_parts=parts,
        )

    def modes(self, count: int) -> tuple[Array, Array]:
        """The lowest circular frequencies, and their mass-normalised shapes."""
        basis, stiffness = self._discretise(self._degree(count))
        omega, vectors = normal_modes(self.overlap(basis, self.mass_per_length), stiffness, count)
        return omega, basis @ vectors

    def stiffness_factor(self, omega: Array, too_much: Array) -> Array:
        """The factor e on `EI` that makes `omega` the lowest circular frequency, while the springs stay as they are.

        With the bending stiffness B and the springs' S, e is the least for which  P(e) = S + eB − ω²M  has no negative
        eigenvalue. From any e₀ that is `too_much`,  e = e₀ − λ,  for the lowest λ of  P(e₀) v = λ B v.
        """
        basis, stiffness = self._discretise(self._degree(1))
        bending = self.overlap(self._moments(basis), 1 / self.EI)
        rest = stiffness - bending - omega**2 * self.overlap(basis, self.mass_per_length)

        def from_above(start: Array) -> Array:
            start = jax.lax.stop_gradient(start)
            return start - normal_modes(bending, rest + start * bending, 1)[0][0] ** 2

        # The subtraction loses digits if e₀ is far too much, so it is made again from close by.
        return from_above(2 * from_above(too_much))

    def overlap(self, shapes: Array, weight: Array) -> Array:
        """∫ weight f g dx for every pair of shapes."""
        weights = (weight * self.spans)[:, None] * legendre.norms(shapes.shape[1] - 1)
        flat = shapes.reshape(weights.size, -1)
        return flat.T @ (weights.reshape(-1, 1) * flat)

    def wavenumber(self, omega: Array) -> Array:
        bending = jnp.max(omega**2 * self.mass_per_length / self.EI) ** 0.25
        return jnp.maximum(bending, math.pi / jnp.max(self.spans))

    def value(self, shapes: Array, x: Array, nudge: Array = 0.0) -> Array:
        span, fraction = self._locate(x, nudge)
        basis = jnp.outer(span, legendre.values(shapes.shape[1] - 1, fraction)).ravel()
        return basis @ shapes.reshape(basis.size, -1)

    def deflected(self, points: Array, degree: int) -> Array:
        """The static shape under a unit load at each of these supports, as polynomials of this degree."""
        cubics, stiffness = self._discretise(3)
        loads = jax.vmap(lambda x: self.value(cubics, x))(points)
        return np.eye(degree + 1, 4) @ cubics @ jnp.linalg.inv(stiffness) @ loads.T

    def probes(
        self, shapes: Array, statics: tuple[Array, Array] | None = None, from_dashpots: Array | None = None
    ) -> dict[str, Probe]:
        """Bending moment, shear force and end rotation of these modes, each with its exact influence line.

        If the girder is part of a frame, `statics` holds its cubic in each of the frame's coordinates, and the frame's
        stiffness matrix. `from_dashpots` holds the shapes behind `Probe.from_dashpots`.
        """
        # Cubics are exact between the supports, so they need only the clamped-span moment under the load.
        cubics, stiffness = statics or self._discretise(3)
        # `inv` has no work to do, and no empty matrix to refuse, for one span that is clamped at both ends.
        under_load = cubics @ jnp.linalg.inv(stiffness) if len(stiffness) else cubics

        def moment_line(x: Array, load_x: Array, nudge: Array) -> Array:
            (span, here), (loaded, there) = self._locate(x, nudge), self._locate(load_x)
            simple = jnp.minimum(here, there) - here * there
            held = simple - there * (1 - there) * ((1 - there) * (1 - here) + there * here)
            continuity = self.value(self._moments(cubics), x, nudge) @ self.value(under_load, load_x)
            return continuity + jnp.sum(span * loaded * self.spans) * held

        def moment(shapes: Array, x: Array) -> Array:
            return self._either_side([self.value(self._moments(shapes), x, nudge) for nudge in self._nudges()])

        def shear_line(x: Array, load_x: Array, nudge: Array) -> Array:
            """The slope of the moment's line along x. A load at x itself is on the far side from the nudge."""
            (span, here), (loaded, there) = self._locate(x, nudge), self._locate(load_x)
            held = jnp.where(nudge < 0, there >= here, there > here) - there - there * (1 - there) * (2 * there - 1)
            continuity = self.value(self._shears(cubics), x, nudge) @ self.value(under_load, load_x)
            return continuity + jnp.sum(span * loaded) * held

        sides = [side * jnp.sum(self.spans) for side in (-1e-6, 1e-6)]

        def shear(shapes: Array, x: Array) -> Array:
            return jnp.stack([self.value(self._shears(shapes), x, nudge) for nudge in sides])

        def probe(read: Callable[[Array, Array], Array], influence: Callable[[Array, Array], Array]) -> Probe:
            missed = None if from_dashpots is None else partial(read, from_dashpots)
            return Probe(partial(read, shapes), influence=influence, from_dashpots=missed)

        return {
            "shear_force": probe(shear, lambda x, load: jnp.stack([shear_line(x, load, nudge) for nudge in sides])),
            "bending_moment": probe(
                moment, lambda x, load: self._either_side([moment_line(x, load, nudge) for nudge in self._nudges()])
            ),
            "end_rotation": probe(
                lambda shapes, x: self._end_rotations(shapes),
                lambda x, load: self._end_rotations(cubics) @ self.value(under_load, load),
            ),
        }

    def _degree(self, modes: int) -> int:
        return degree_for(modes, 1 if self.overhanging else self.equal_parts)

    def _discretise(self, degree: int) -> tuple[Array, Array]:
        """The shape of each coordinate, and the stiffness matrix."""
        if self.overhanging:
            return self._discretise_with_overhangs(degree)
        count, inner = len(self.spans), degree - 3
        nodes = np.arange(count + 1)
        supports = np.eye(count + 1) if self.supports is None else self.supports
        turning = nodes[int(self.clamped[0]) : count + 1 - int(self.clamped[1])]
        sinking = nodes[: 0 if self.bearings is None and self.supports is None else None]
        # The coordinates are the free slopes, then the sags, then the bubbles of each span.
        sizes = np.cumsum([0, len(turning), len(sinking), count * inner])
        slopes, sags = np.zeros((2, count + 1, sizes[-1]))
        slopes[turning, sizes[0] + np.arange(len(turning))] = 1
        sags[sinking, sizes[1] + sinking] = 1
        bubbles = np.zeros((count, degree + 1, sizes[-1]))
        if inner:
            bubbles[..., sizes[2] :] = np.kron(np.eye(count), legendre.flat_bubbles(degree)).reshape(
                count, degree + 1, -1
            )

        # A bearing's coordinate is its sag times √k, which leaves an infinite stiffness regular.
        held = supports.sum(axis=0)
        springs = sags.T @ (held[:, None] * sags)
        sag = sags * (1 - held if self.bearings is None else 1 - held + self.bearings**-0.5 @ supports)[:, None]
        length = self.spans[:, None]
        at_ends = jnp.stack([sag[:-1], length * slopes[:-1], sag[1:], length * slopes[1:]], axis=1)
        basis = bubbles + legendre.beam_shapes(degree)[:, :4] @ at_ends

        stiffness = springs + self.overlap(self._moments(basis), 1 / self.EI)
        at_supports = supports @ slopes
        if self.rotational_springs is not None:
            stiffness += at_supports.T @ (self.rotational_springs[:, None] * at_supports)
        if self.torsion is not None:
            twist = at_supports[1:] - at_supports[:-1]
            stiffness += twist.T @ (self.torsion[:, None] * twist)
        return basis, stiffness

    def _discretise_with_overhangs(self, degree: int) -> tuple[Array, Array]:
        """An overhang follows its support as a rigid body, and bends besides. So the shortest is well conditioned."""
        inside = {name: getattr(self, name)[1:-1] for name in ("spans", "mass_per_length", "EI")}
        between = dataclasses.replace(self, **inside, overhanging=False)
        basis, stiffness = between._discretise(degree)
        sags, rotations = ((-1.0) ** np.arange(degree + 1) @ basis[0], basis[-1].sum(0)), between._end_rotations(basis)
        rigid, bending, blocks = [], [], [stiffness]
        for end, outward, free in ((0, -1, slice(0, 2)), (-1, 1, slice(2, 4))):
            rise = rotations[end] * self.spans[end]
            rigid.append(np.eye(degree + 1, 2) @ jnp.stack([sags[end] - rise / 2, -outward * rise / 2]))
            own = legendre.beam_shapes(degree)[:, np.r_[free, 4 : degree + 1]]
            bending.append(own * jnp.sqrt(self.spans[end] ** 3 / self.EI[end]))
            blocks.append(legendre.bending(own))
        added = jnp.zeros((len(self.spans), degree + 1, 2, degree - 1)).at[0, :, 0].set(bending[0])
        added = added.at[-1, :, 1].set(bending[1]).reshape(len(self.spans), degree + 1, -1)
        whole = jnp.concatenate([rigid[0][None], basis, rigid[1][None]])
        return jnp.concatenate([whole, added], axis=2), jax.scipy.linalg.block_diag(*blocks)

    def _moments(self, shapes: Array) -> Array:
        """−EI w″, positive when sagging."""
        slope = legendre.derivative(shapes.shape[1] - 1)
        return (-self.EI / self.spans**2)[:, None, None] * ((slope @ slope) @ shapes)

    def _shears(self, shapes: Array) -> Array:
        """The slope of the moment."""
        return (legendre.derivative(shapes.shape[1] - 1) @ self._moments(shapes)) / self.spans[:, None, None]

    def _end_rotations(self, shapes: Array) -> Array:
        """A row for each end of the deck, positive when the end span sags."""
        slope = legendre.derivative(shapes.shape[1] - 1)
        left, right = (-1.0) ** np.arange(len(slope)) @ slope, slope.sum(axis=0)
        return jnp.stack([left @ shapes[0] / self.spans[0], -right @ shapes[-1] / self.spans[-1]])

    def _locate(self, x: Array, nudge: Array = 0.0) -> tuple[Array, Array]:
        """Ones and zeros that pick the span at x + nudge, and the fraction of that span at x."""
        ends = jnp.cumsum(self.spans)
        span = (np.arange(len(ends)) == jnp.sum(x + nudge > ends[:-1])).astype(ends.dtype)
        return span, (x - span @ (ends - self.spans)) / (span @ self.spans)

    def _nudges(self) -> list[Array]:
        """The moment jumps across a support that resists turning, so it is read on both sides."""
        resists = self.torsion is not None or self.rotational_springs is not None
        if not (resists or (self.overhanging and any(self.clamped))) or len(self.spans) == 1:
            return [0.0]
        return [side * jnp.sum(self.spans) for side in (-1e-6, 1e-6)]

    @staticmethod
    def _either_side(rows: list[Array]) -> Array:
        return rows[0] if len(rows) == 1 else jnp.stack(rows)
