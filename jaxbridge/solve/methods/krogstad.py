"""Krogstad's exponential Runge–Kutta method, of fourth order (Journal of Computational Physics 203, 2005).

Each mode of the deck and of the vehicles obeys  ÿ + c ẏ + ω² y = f,  where f holds the loads and all that couples the
modes. The left side is solved exactly, so neither a stiff mode of the deck nor a stiff contact makes a step unstable or
damps its vibration. As in the classical method, f is evaluated four times. With s from 0 to 1 over the step:

    f2 at s = 1/2,  after the response to  f1
    f3 at s = 1/2,  after the response to  f1 + 4 (f2 − f1) s
    f4 at s = 1,    after the response to  f1 + 2 (f3 − f1) s

The step itself is the response to the parabola through f1, (f2 + f3)/2 and f4.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbridge.core.lazy import Array
from jaxbridge.dynamics.integrators import oscillators
from jaxbridge.dynamics.integrators.state import Equations, State
from jaxbridge.solve.coupling.equations import Motion


class _Response(NamedTuple):
    """Of some modes over an interval: their free motion, and their motion under unit loads."""

    free: oscillators.Propagator
    unit: oscillators.UnitResponses

    def __call__(self, y: Array, rate: Array, *loads: Array) -> tuple[Array, Array]:
        """y and ẏ at the end, under these multiples of the unit loads."""
        y, rate = self.free(y, rate)
        for load, unit in zip(loads, self.unit, strict=False):
            y, rate = y + unit[0] * load, rate + unit[1] * load
        return y, rate


class Modes(NamedTuple):
    """The deck's modes or the vehicles', with their responses over half a step and a whole one."""

    stiffness: Array
    damping: Array
    half: _Response
    whole: _Response

    @classmethod
    def over(cls, h: Array, stiffness: Array, damping: Array) -> "Modes":
        half = oscillators.propagator(stiffness, damping, h / 2, jnp.max(jnp.maximum(jnp.sqrt(stiffness), damping)))
        # The columns of exp(Ah) − I are those of exp(Ah/2) − I, plus the same carried over another half step.
        from_y, from_rate = half(half.y_from_y, half.rate_from_y), half(half.y_from_rate, half.rate_from_rate)
        whole = oscillators.Propagator(
            *(a + b for a, b in zip(half, (from_y[0], from_rate[0], from_y[1], from_rate[1]), strict=True))
        )
        responses = (
            _Response(free, oscillators.unit_responses(free, stiffness, damping, length))
            for free, length in ((half, h / 2), (whole, h))
        )
        return cls(stiffness, damping, *responses)

    def load(self, y: Array, rate: Array, acceleration: Array) -> Array:
        return acceleration + self.damping * rate + self.stiffness * y


def step(equations: Equations, state: State, modes: Motion) -> State:
    """`modes` holds the `Modes` of the deck and of the vehicles. The caller evaluates the new acceleration."""

    def moved(response: Callable[..., tuple[Array, Array]], *loads: Motion) -> tuple[Motion, Motion]:
        deck, vehicles = map(response, modes, state.position, state.velocity, *loads)
        return Motion(deck[0], vehicles[0]), Motion(deck[1], vehicles[1])

    def load_at(fraction: float, x: Motion, v: Motion) -> Motion:
        return Motion(*map(Modes.load, modes, x, v, equations(fraction, x, v)))

    def parabola(own: Modes, y: Array, rate: Array, f1: Array, middle: Array, f4: Array) -> tuple[Array, Array]:
        """`middle` is f2 + f3. The third unit load is (s + s²)/2."""
        second = f1 - middle + f4
        return own.whole(y, rate, f1, f4 - f1 - 4 * second, 4 * second)

    f1 = Motion(*map(Modes.load, modes, *state[:3]))
    f2 = load_at(0.5, *moved(lambda own, y, rate, f1: own.half(y, rate, f1), f1))
    f3 = load_at(0.5, *moved(lambda own, y, rate, f1, f2: own.half(y, rate, f1, 2 * (f2 - f1)), f1, f2))
    f4 = load_at(1.0, *moved(lambda own, y, rate, f1, f3: own.whole(y, rate, f1, 2 * (f3 - f1)), f1, f3))
    position, velocity = moved(parabola, f1, jax.tree.map(jnp.add, f2, f3), f4)
    return state._replace(position=position, velocity=velocity)
