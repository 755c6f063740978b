"""RK4 and Newmark's average acceleration, stepping the bridge and its traffic together."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge._lazy import Array
from jaxbridge.dynamics import polynomials
from jaxbridge.dynamics.passage import Passage
from jaxbridge.dynamics.recorders import Peak, Reading, Recorder, march
from jaxbridge.dynamics.riders import DeadWeights, Motion
from jaxbridge.dynamics.route import Leg, Place
from jaxbridge.dynamics.stepping import Peaks, count_steps, higher
from jaxbridge.request import Status

_RK4_STABILITY = 2.83
_MOST_ITERATIONS = 100

# The acceleration at a fraction of the step, for a position and a velocity.
Field = Callable[[float, Motion, Motion], Motion]


class State(NamedTuple):
    position: Motion
    velocity: Motion
    acceleration: Motion
    status: Array


def _plus(base: Any, *terms: tuple[Array, Any]) -> Any:
    for factor, term in terms:
        base = jax.tree.map(lambda a, b, factor=factor: a + factor * b, base, term)
    return base


def rk4(field: Field, state: State, h: Array) -> State:
    """The classical scheme, with the velocities of its stages substituted. The caller finds the new acceleration."""
    x, v, a1, status = state
    a2 = field(0.5, _plus(x, (h / 2, v)), _plus(v, (h / 2, a1)))
    a3 = field(0.5, _plus(x, (h / 2, v), (h * h / 4, a1)), _plus(v, (h / 2, a2)))
    a4 = field(1.0, _plus(x, (h, v), (h * h / 2, a2)), _plus(v, (h, a3)))
    middle = _plus(a2, (1, a3))
    early = _plus(a1, (1, middle))
    return State(
        _plus(x, (h, v), (h * h / 6, early)), _plus(v, (h / 6, _plus(early, (1, middle), (1, a4)))), a4, status
    )


def newmark(field: Field, state: State, h: Array, relief: Motion, tolerance: float) -> State:
    """β = 1/4 and γ = 1/2. Equilibrium is iterated with the diagonal of the effective mass, 1/`relief`."""
    x, v, old, status = state

    def moved(new: Motion) -> tuple[Motion, Motion]:
        both = _plus(old, (1, new))
        return _plus(x, (h, v), (h * h / 4, both)), _plus(v, (h / 2, both))

    def largest(motion: Any) -> Array:
        return jnp.stack([jnp.max(jnp.abs(part)) for part in jax.tree.leaves(jax.lax.stop_gradient(motion))])

    # Rounding in the spring forces limits how well the accelerations can balance.
    springs = largest(jax.tree.map(lambda each, share: each * (1 - share) * 4 / (h * h), x, relief))

    def iterate(loop: tuple[Array, Motion, Array]) -> tuple[Array, Motion, Array]:
        count, guess, _ = loop
        change = jax.tree.map(lambda f, a, share: (f - a) * share, field(1.0, *moved(guess)), guess, relief)
        guess = _plus(guess, (1, change))
        return count + 1, guess, jnp.any(largest(change) > tolerance * (largest(guess) + largest(old) + springs))

    start = (jnp.int32(0), old, jnp.bool_(True))
    _, new, unbalanced = jax.lax.while_loop(lambda loop: loop[2] & (loop[0] < _MOST_ITERATIONS), iterate, start)
    return State(*moved(new), new, jnp.where(unbalanced, jnp.int32(Status.NOT_CONVERGED), status))


@dataclass(frozen=True)
class Direct:
    passage: Passage
    # Each step is split so many times.
    split: Array
    riders: DeadWeights
    # The traffic's signals to follow, with their rows, which come after those of the gauges.
    followed: dict[str, np.ndarray]

    def longest_step(self) -> Array:
        """The first step to try. Halving it shows the error only if it does not damp away a mode that matters."""
        passage = self.passage
        if passage.request.solver.time_step is not None:
            return passage.request.solver.time_step
        system = passage.system
        lasting = jnp.minimum((72 / system.memory(passage.duration)) ** 0.2, 1) / system.omega
        asked = passage.request.quantities
        lively = max(passage.gauges.weights) > 0 or any(name in passage.case.traffic.quantities for name in asked)
        fastest = jnp.hypot(system.fastest_rate(), self.riders.fastest_rate())
        if system.cross_damping is not None:
            fastest += jnp.max(jnp.sum(jnp.abs(system.cross_damping), axis=1))
        step = jnp.minimum(1 / fastest, jnp.min(lasting)) if lively else jnp.minimum(2 / fastest, jnp.max(lasting))
        return jax.lax.stop_gradient(step if passage.method == "rk4" else step / 2)

    def traffic_rate(self) -> Array:
        return self.riders.fastest_rate()

    def start(self) -> State:
        position = (jnp.zeros_like(self.passage.system.omega), self.riders.start())
        still = jax.tree.map(jnp.zeros_like, position)
        return State(position, still, still, jnp.int32(Status.OK))

    def record(self, leg: Leg, state: State, recorder: Recorder) -> tuple[State, Any]:
        return self._cross(leg, state, recorder, self.longest_step())[:2]

    def peaks(self) -> Peaks:
        route, longest = self.passage.route, self.longest_step()
        rows = len(self.passage.gauges.tolerance) + sum(each.size for each in self.followed.values())
        least = np.isin(np.arange(rows), self.followed.get("contact_force", []))

        def visit(place: Place, carry: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
            (state, best, times, bulk), leg = carry, route.leg(place)
            state, (peak, steps), step = self._cross(leg, state, Peak(least if least.any() else None), longest)
            better = leg.real & higher(peak, best)
            bulk += jax.lax.stop_gradient(jnp.where(leg.real, jnp.abs(peak), 0))
            times = jnp.where(better, jax.lax.stop_gradient(leg.time + steps * step), times)
            return state, jnp.where(better, peak, best), times, bulk

        start = (self.start(), jnp.full(rows, -jnp.inf), jnp.zeros(rows), jnp.zeros(rows))
        state, best, times, bulk = route.follow(visit, start)
        finite = jnp.isfinite(sum(jnp.sum(part) for part in jax.tree.leaves(state.position)))
        status = jnp.where(self.riders.follows_all(), state.status, Status.NOT_CONVERGED)
        return Peaks(best, times, bulk, jnp.full(rows, jnp.inf), jnp.where(finite, status, Status.DIVERGED))

    def _cross(self, leg: Leg, state: State, recorder: Recorder, longest: Array) -> tuple[State, Any, Array]:
        passage, gauges, tables = self.passage, self.passage.gauges, self.riders.tables(leg)
        steps = count_steps(leg.duration, longest, self.split)
        h, du = leg.duration / steps, 2 / steps.astype(float)

        def respond(u: Array, position: Motion, velocity: Motion) -> Any:
            now = jax.tree.map(lambda table: polynomials.value(table, u), tables)
            return self.riders.respond(now, position, velocity)

        def signals(u: Array, position: Motion, velocity: Motion) -> Array:
            response = respond(u, position, velocity)
            raw = gauges.combine((position[0], velocity[0], response.acceleration[0]))
            bridge = gauges.transformed(raw if response.correction is None else raw + response.correction)
            return jnp.concatenate([bridge, *(response.signals[name] for name in self.followed)])

        def settle(u: Array, state: State, balanced: bool = False) -> tuple[State, Reading]:
            x, v = state.position, state.velocity
            a = state.acceleration if balanced else respond(u, x, v).acceleration
            change = (du, *jax.tree.map(lambda rate: h * rate, (v, a)))
            return state._replace(acceleration=a), Reading(*jax.jvp(signals, (u, x, v), change))

        def advance(index: Array, state: State) -> tuple[State, Reading]:
            def field(fraction: float, position: Motion, velocity: Motion) -> Motion:
                return respond((index + fraction) * du - 1, position, velocity).acceleration

            if passage.method == "rk4":
                return settle((index + 1.0) * du - 1, rk4(field, state, h))
            return settle((index + 1.0) * du - 1, newmark(field, state, h, relief, tolerance), balanced=True)

        if passage.method == "rk4":
            unstable = h * jnp.max(passage.system.omega) > _RK4_STABILITY
            state = state._replace(status=jnp.where(unstable, jnp.int32(Status.DIVERGED), state.status))
        else:
            terms = ((passage.system.damping, passage.system.omega**2), self.riders.own_terms())
            bridge, own = (pair and 1 / (1 + h / 2 * pair[0] + h * h / 4 * pair[1]) for pair in terms)
            relief, tolerance = (bridge, own), 1e-9 if passage.request.solver.precision == "float64" else 1e-5
        state, first = settle(jnp.float64(-1), state)
        start = (state, first, recorder.begin(leg, h, first.value))
        return *march(advance, start, steps, recorder, passage.request), h
