"""One case in the form that every integrator starts from: modal equations, outputs, and a schedule of events."""

import math
from dataclasses import dataclass

import jax.numpy as jnp

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import FREE_PERIODS
from jaxbridge.core.quantities import AMPLIFICATION, GRAVITY
from jaxbridge.core.request import Case, Request, Solver
from jaxbridge.solve.schedule import EventSchedule, Segment, schedule_events
from jaxbridge.system.modal_system import ModalSystem, modal_system
from jaxbridge.solve.signals.outputs import Outputs, build_outputs
from jaxbridge.traffic.base import Fleet, Inertia, Traffic
from jaxbridge.traffic.vehicle import SprungTraffic

# From so many modes, vehicles are faster by the exponential method than by RK4.
_MANY_MODES = 8


@dataclass(frozen=True, kw_only=True)
class Crossing:
    case: Case
    request: Request
    system: ModalSystem
    outputs: Outputs
    schedule: EventSchedule
    coupling: Inertia | Fleet | None
    # By axle, whether it loads the structure's `second_lane`. None if the deck or the traffic has only one lane.
    in_second_lane: Array | None = None

    @property
    def duration(self) -> Array:
        begin, end = self.schedule.times
        return end - begin

    @property
    def method(self) -> str:
        return method_for(self.system, self.case.traffic, self.request.solver)

    @property
    def lift_off(self) -> bool:
        return isinstance(self.coupling, Fleet) and self.coupling.lift_off

    @property
    def velocity_dependent(self) -> bool:
        return self.system.structure.velocity_dependent

    def loading_rate(self) -> Array:
        """The highest circular frequency in the loads."""
        return self.schedule.wavenumber * self.schedule.speed

    def shapes_under(self, axle: Array, x: Array) -> Array:
        """The modes' shapes in this axle's lane."""
        second = self.system.structure.second_lane
        if second is None or self.in_second_lane is None:
            return self.system.shapes(x)
        return jnp.where(self.in_second_lane[axle], self.system.project(second(x)), self.system.shapes(x))

    def weight_loads(self, segment: Segment, outputs: Outputs) -> tuple[Array, Array | None]:
        """Polynomials of the modal loads, and of the outputs' static corrections, from the axles' weights alone."""

        if not self.case.traffic.is_steady():
            vertical, correction = self.schedule.sum_over_axles(
                segment, lambda x: (self.system.shapes(x), outputs.correction and outputs.correction(x))
            )
            curved = self.system.structure.centrifugal is not None
            return vertical + self.centrifugal_loads(segment) if curved else vertical, correction

        def per_unit_load(x: Array) -> tuple[Array, Array | None, Array | None]:
            return self.system.shapes(x), self._outward(x), outputs.correction and outputs.correction(x)

        vertical, outward, correction = self.schedule.sum_over_axles(segment, per_unit_load)
        return vertical if outward is None else vertical + outward * self._centrifugal_factor(), correction

    def centrifugal_loads(self, segment: Segment) -> Array:
        """A polynomial of the modal loads that the axles put on a curved deck by following the curve."""
        if self.system.structure.centrifugal is None:
            return jnp.zeros((1, len(self.system.omega)))
        return self.schedule.sum_over_axles(segment, self._outward, centrifugal=True) * self._centrifugal_factor()

    def _outward(self, x: Array) -> Array | None:
        shapes = self.system.structure.centrifugal
        return None if shapes is None else self.system.project(shapes(x))

    def _centrifugal_factor(self) -> Array:
        return self.schedule.speed**2 / GRAVITY


def method_for(system: ModalSystem, traffic: Traffic, solver: Solver) -> str:
    """The method that runs. It is "exact" only if nothing couples the modes."""
    if solver.method in ("rk4", "newmark"):
        return solver.method
    if isinstance(traffic, SprungTraffic) and (solver.method == "exponential" or _is_stiff(system, traffic)):
        return "exponential_rk4"
    if traffic.coupled:
        return "rk4"
    if solver.method == "exact" and system.structure.nonlinear_force is not None:
        raise InputError("method", '"exact" is for linear bridges', 'Use "auto", or "exponential"')
    return "exact" if system.uncoupled else "exponential"


def _is_stiff(system: ModalSystem, traffic: SprungTraffic) -> bool:
    """Whether a contact, a road's shortest wave or a mode is likely to be far faster than the motion that matters."""
    return traffic.has_stiff_contact() or traffic.roughness is not None or len(system.omega) >= _MANY_MODES


def prepare(case: Case, request: Request, free_periods: Array = FREE_PERIODS) -> Crossing:
    """`free_periods` is the length of a window of free vibration, in periods of the lowest mode."""
    bridge, traffic, at = case
    system, coupling = modal_system(bridge), traffic.coupling()
    structure = system.structure
    names = [("displacement" if name in AMPLIFICATION else name) for name in request.quantities]
    # The deck always has an output, so that a crossing that diverges is always noticed.
    names = [name for name in dict.fromkeys(names) if name in bridge.quantities] or ["displacement"]
    outputs = build_outputs(bridge, system, at, names)

    joints = [] if structure.joints is None else [jnp.asarray(structure.joints)]
    if outputs.correction is not None:
        # An influence line has a kink at the point where it is read.
        joints.append(at * structure.length)
    speed = traffic.reference_speed(system.unit_speed())
    travel = traffic.travel(speed)
    schedule = schedule_events(
        traffic.axles(),
        structure.length,
        joints,
        structure.wavenumber,
        speed=speed,
        window=free_periods * 2 * math.pi / jnp.min(system.omega),
        road=coupling.road if isinstance(coupling, Fleet) else None,
        travel=travel,
    )
    lanes = None if travel is None or structure.second_lane is None else travel.lane
    return Crossing(
        case=case,
        request=request,
        system=system,
        outputs=outputs,
        schedule=schedule,
        coupling=coupling,
        in_second_lane=None if lanes is None else jnp.asarray(lanes == 2),
    )
