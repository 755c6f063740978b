"""How forces, masses and vehicles load the deck, for the integrators that step everything together."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge._lazy import Array
from jaxbridge.dynamics.passage import Passage
from jaxbridge.dynamics.route import Leg
from jaxbridge.dynamics.small_systems import solve_unpivoted
from jaxbridge.quantities import GRAVITY
from jaxbridge.traffic.base import Fleet, Inertia, Road

# Coordinates, or their rates: those of the bridge, and those of the vehicles by part and vehicle.
Motion = tuple[Array, Array | None]


class Response(NamedTuple):
    acceleration: Motion
    # The gauges' static corrections.
    correction: Array | None
    # Signals of the traffic, by name, each over its axles or vehicles.
    signals: dict[str, Array]


@dataclass(frozen=True)
class DeadWeights:
    """Forces, and the base of all riders. `tables` gives polynomials over a leg; `respond` takes their values."""

    passage: Passage

    def start(self) -> Array | None:
        """The vehicles' coordinates at rest."""
        return None

    def fastest_rate(self) -> Array:
        return self.passage.route.wavenumber * self.passage.route.speed

    def signal_size(self, name: str) -> int:
        return len(self.passage.route.axles.weights)

    def follows_all(self) -> Array:
        """Whether there is room for every axle that is on the deck at once."""
        return True

    def own_terms(self) -> tuple[Array, Array] | None:
        """The diagonals of the vehicles' damping and stiffness, per unit mass."""
        return None

    def tables(self, leg: Leg) -> dict[str, Array]:
        load, correction = self.passage.dead_loads(leg, self.passage.gauges)
        return {"load": load, "correction": correction}

    def respond(self, now: dict[str, Array], position: Motion, velocity: Motion) -> Response:
        return Response((self._without_contact(now, position, velocity), None), now["correction"], {})

    def _without_contact(self, now: dict[str, Array], position: Motion, velocity: Motion) -> Array:
        return now["load"] + self.passage.system.free_acceleration(position[0], velocity[0])

    def _contact_tables(self, leg: Leg, axles: Array, road: Road | None = None) -> dict[str, Array]:
        """What these axles stand on: the shapes and the surface, with two derivatives of each in time."""
        system, route, correction = self.passage.system, self.passage.route, self.passage.gauges.correction
        rise = system.structure.rise

        def under(x: Array, on: Array) -> dict[str, Array]:
            def ground(x: Array) -> tuple[Array, Array]:
                height = jnp.zeros(()) if rise is None else on * rise(route.on_deck(x))
                return on * system.shapes(route.on_deck(x)), height if road is None else height + road.height(x)

            def sloped(x: Array) -> Any:
                return jax.jvp(ground, (x,), (jnp.ones(()),))

            (level, slope), (_, curvature) = jax.jvp(sloped, (x,), (jnp.ones(()),))
            table = {"correction": correction and on * correction(route.on_deck(x))}
            for suffix, (shapes, height) in {"": level, "_slope": slope, "_curvature": curvature}.items():
                table |= {f"shapes{suffix}": shapes, f"height{suffix}": height}
            return table

        on = ((axles >= leg.first) & (axles < leg.last)).astype(float)
        x = jax.vmap(route.positions, (None, 0), 1)(leg, route.axles.offsets[axles])
        tables = route.fit(leg, jax.vmap(jax.vmap(under), (0, None))(x, on))
        load = self.passage.dead_loads(leg, self.passage.gauges, vertical=False)[0]
        return tables | {"load": load, "weight": route.axles.weights[axles][None]}

    def _mobility(self) -> Array:
        """The largest acceleration of the deck under a unit force: the inverse of the least mass that a wheel meets."""
        places = np.linspace(0, 1, 23) * self.passage.route.deck
        return jnp.max(jnp.sum(jax.vmap(self.passage.system.shapes)(places) ** 2, axis=1))

    def _most_on_deck(self) -> Array:
        return jnp.max(self.passage.route.entered - self.passage.route.left)


@dataclass(frozen=True)
class RollingMasses(DeadWeights):
    terms: Inertia
    # How many axles are followed at a time.
    window: int

    def signal_size(self, name: str) -> int:
        return self.window

    def follows_all(self) -> Array:
        return self._most_on_deck() <= self.window

    def fastest_rate(self) -> Array:
        ratio = jnp.max(self.passage.route.axles.weights) / GRAVITY * self._mobility()
        return super().fastest_rate() * (1 + 2 * ratio / (1 + self.terms.inertia * ratio))

    def tables(self, leg: Leg) -> dict[str, Array]:
        first = jnp.minimum(leg.first, len(self.passage.route.axles.weights) - self.window)
        return self._contact_tables(leg, first + jnp.arange(self.window, dtype=jnp.int32))

    def respond(self, now: dict[str, Array], position: Motion, velocity: Motion) -> Response:
        speed, shapes, mass = self.passage.route.speed, now["shapes"], now["weight"] / GRAVITY
        coriolis = 2 * speed * self.terms.coriolis * (now["shapes_slope"] @ velocity[0])
        centripetal = (
            speed**2 * self.terms.centripetal * (now["shapes_curvature"] @ position[0] - now["height_curvature"])
        )
        known, carried = now["weight"] - mass * (coriolis + centripetal), mass * self.terms.inertia
        acceleration = self._without_contact(now, position, velocity)
        # The mass matrix is I + shapesᵀ carried shapes. Solve for the forces or the accelerations, whichever are fewer.
        if self.window <= len(acceleration):
            force = solve_unpivoted(
                np.eye(self.window) + carried[:, None] * (shapes @ shapes.T), known - carried * (shapes @ acceleration)
            )
            acceleration += force @ shapes
        else:
            acceleration = solve_unpivoted(
                np.eye(len(acceleration)) + (shapes.T * carried) @ shapes, acceleration + known @ shapes
            )
            force = known - carried * (shapes @ acceleration)
        signals = {
            "contact_force": jnp.where(mass > 0, force, self.passage.case.traffic.least_weight()),
            "contact_displacement": shapes @ position[0],
        }
        return Response((acceleration, None), _corrected(now, force), signals)


@dataclass(frozen=True)
class Vehicles(DeadWeights):
    fleet: Fleet
    # The coordinates in equilibrium, per unit of ground displacement under each axle.
    resting: Array

    def signal_size(self, name: str) -> int:
        return super().signal_size(name) // (1 if name.startswith("contact_") else len(self.fleet.wheels))

    def _by_vehicle(self, per_axle: Array) -> Array:
        return per_axle.reshape(-1, len(self.fleet.wheels)).T

    def start(self) -> Array:
        route, road = self.passage.route, self.fleet.road
        x = route.starts[0] - route.axles.offsets
        return self.resting @ self._by_vehicle(0 * x if road is None else -jax.vmap(road.height)(x))

    def own_terms(self) -> tuple[Array, Array]:
        fleet = self.fleet
        pairs = ((fleet.damping, fleet.contact_damping), (fleet.stiffness, fleet.contact_stiffness))
        damping, stiffness = ((jnp.diagonal(_grounded(fleet, *pair)) / fleet.mass)[:, None] for pair in pairs)
        return damping, stiffness

    def fastest_rate(self) -> Array:
        (damping, stiffness), mobility = self.own_terms(), self._mobility() * self._most_on_deck()
        damping = jnp.sum(damping) + jnp.max(self.fleet.contact_damping) * mobility
        stiffness = jnp.sum(stiffness) + jnp.max(self.fleet.contact_stiffness) * mobility
        return super().fastest_rate() + jnp.maximum(damping, jnp.sqrt(stiffness))

    def tables(self, leg: Leg) -> dict[str, Array]:
        return self._contact_tables(leg, np.arange(len(self.passage.route.axles.weights)), self.fleet.road)

    def respond(self, now: dict[str, Array], position: Motion, velocity: Motion) -> Response:
        fleet, (q, z), (q_rate, z_rate) = self.fleet, position, velocity
        deflection = now["shapes"] @ q
        ground = self._by_vehicle(deflection - now["height"])
        ground_rate = now["shapes"] @ q_rate + self.passage.route.speed * (
            now["shapes_slope"] @ q - now["height_slope"]
        )
        extra = fleet.contact_stiffness[:, None] * (fleet.wheels @ z - ground)
        extra += fleet.contact_damping[:, None] * (fleet.wheels @ z_rate - self._by_vehicle(ground_rate))
        own = -(fleet.stiffness @ z + fleet.damping @ z_rate + fleet.wheels.T @ extra) * (1 / fleet.mass)[:, None]
        force = now["weight"] + extra.T.ravel()
        acceleration = self._without_contact(now, position, velocity) + force @ now["shapes"]

        # Padding, which never reaches the deck, must not show in any peak.
        real = self._by_vehicle(now["weight"])[0] > 0
        signals = {
            "contact_force": jnp.where(now["weight"] > 0, force, self.passage.case.traffic.least_weight()),
            "contact_displacement": deflection,
        }
        kinds = {"displacement": z, "relative_displacement": z - self.resting @ ground, "acceleration": own}
        for kind, values in kinds.items():
            signals |= {f"{part}_{kind}": jnp.where(real, values[i], 0) for i, part in enumerate(fleet.parts)}
        return Response((acceleration, own), _corrected(now, force), signals)


def riders_of(passage: Passage) -> DeadWeights:
    coupling, axles = passage.coupling, len(passage.route.axles.weights)
    if isinstance(coupling, Inertia):
        return RollingMasses(passage, coupling, min(passage.request.capacity or axles, axles))
    if coupling is None:
        return DeadWeights(passage)
    stiffness = _grounded(coupling, coupling.stiffness, coupling.contact_stiffness)
    return Vehicles(passage, coupling, jnp.linalg.solve(stiffness, coupling.wheels.T * coupling.contact_stiffness))


def _grounded(fleet: Fleet, matrix: Array, contact: Array) -> Array:
    """A vehicle's stiffness or damping, standing on rigid ground."""
    return matrix + (fleet.wheels.T * contact) @ fleet.wheels


def _corrected(now: dict[str, Array], force: Array) -> Array | None:
    return None if now["correction"] is None else force @ now["correction"]
