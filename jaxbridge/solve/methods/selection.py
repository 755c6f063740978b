"""The choice of an integrator for a crossing, and of its error control."""

import dataclasses
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import MAX_STEPS
from jaxbridge.core.request import Solver
from jaxbridge.solve.crossing import Crossing
from jaxbridge.dynamics.integrators import many_modes
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.methods.exact import Exponential
from jaxbridge.solve.methods.coupled import TimeStepping
from jaxbridge.solve.coupling.equations import MovingForces
from jaxbridge.solve.coupling.masses import MovingMasses
from jaxbridge.solve.coupling.vehicles import Vehicles, vehicles_to_couple
from jaxbridge.traffic.base import Fleet, Inertia

Integrator = Exponential | TimeStepping

_CONTROLS = {
    "exact": Control(0),
    "exponential": Control(6),
    # RK4's error estimate includes its own margin, and should fall sixteenfold with each halving.
    "rk4": Control(7, accepted_share=1, least_error_ratio=12),
    "newmark": Control(11, always_coarse=True),
    "exponential_rk4": Control(10),
}
# A wheel that leaves or lands within a step makes the error fall unevenly, so three runs have to agree.
_WITH_LIFT_OFF = Control(11, always_coarse=True)


def control_for(method: str, solver: Solver, lift_off: bool = False, velocity_dependent: bool = False) -> Control:
    control = _WITH_LIFT_OFF if lift_off else _CONTROLS[method]
    if velocity_dependent:
        # The estimates take errors to decay by the linear damping, and such a force may feed them. So three runs agree.
        control = control._replace(halvings=max(control.halvings, 8), always_coarse=True, trusts_estimate=False)
    if solver.time_step is None:
        return control
    return control._replace(keep_first=True) if solver.error_estimate else Control(0)


def choose_integrator(crossing: Crossing, subdivisions: Array, signals: Iterable[str] = ()) -> Integrator:
    """An integrator that gives the outputs, and these `signals` of masses or vehicles."""
    if crossing.request.capacity and many_modes.suits(crossing):
        return many_modes.ManyModes(crossing, subdivisions)
    if crossing.method in ("exact", "exponential"):
        return Exponential(crossing, subdivisions)
    traffic, rows, first_row = moving_traffic(crossing), {}, crossing.outputs.size
    for name in signals:
        rows[name] = first_row + np.arange(traffic.signal_size(name))[None]
        first_row += rows[name].size
    return TimeStepping(crossing, subdivisions, traffic, rows)


def moving_traffic(crossing: Crossing) -> MovingForces:
    coupling, axles = crossing.coupling, len(crossing.schedule.axles.weights)
    if isinstance(coupling, Inertia):
        return MovingMasses(crossing, coupling, min(crossing.request.capacity or axles, axles))
    return MovingForces(crossing) if coupling is None else Vehicles.of(crossing, coupling)


def capacity_for(crossing: Crossing) -> tuple[Array, Array]:
    """The array size that the crossing needs at compile time, or 0, and how many numbers it then holds."""
    if many_modes.suits(crossing):
        return many_modes.capacity_for(crossing)
    if isinstance(crossing.coupling, Fleet):
        return vehicles_to_couple(crossing, crossing.coupling), 0
    axles = crossing.schedule.most_on_deck() if isinstance(crossing.coupling, Inertia) else 0
    return axles, 32 * axles * len(crossing.case.at)


def most_steps(integrator: Integrator) -> Array:
    """An upper estimate for the whole crossing, before the steps are subdivided."""
    crossing = integrator.crossing
    return jax.lax.stop_gradient(crossing.duration / integrator.shortest_step() + crossing.schedule.segment_count())


def within_step_limit(integrator: Integrator) -> tuple[Integrator, Array]:
    """The integrator, and whether it needs too many steps. If so it takes one in each segment, to fail at once."""
    too_many = most_steps(integrator) * integrator.subdivisions > MAX_STEPS
    if not integrator.crossing.case.traffic.is_steady():
        too_many |= integrator.crossing.schedule.stops_short()
    return dataclasses.replace(integrator, subdivisions=jnp.where(too_many, jnp.inf, integrator.subdivisions)), too_many
