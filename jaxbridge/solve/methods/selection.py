"""The choice of a method for a crossing, and of its error control."""

from typing import Any

from jaxbridge.core.errors import InputError
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.error_control import Control
from jaxbridge.solve.methods.adams import ExponentialAdams
from jaxbridge.solve.methods.base import Method
from jaxbridge.solve.methods.exact import Exact
from jaxbridge.solve.methods.krogstad import Krogstad
from jaxbridge.solve.methods.many_modes import ManyModes
from jaxbridge.solve.methods.newmark import Newmark
from jaxbridge.solve.methods.rk4 import RK4
from jaxbridge.solve.methods.sampled_modes import SampledModes

# From so many modes, vehicles were measured to be faster by Krogstad's method than by RK4.
_MANY_MODES = 8


def choose_method(crossing: Crossing) -> type[Method[Any]]:
    """The user's choice, or the fastest. "exponential" is Krogstad's method for vehicles, and Adams's for forces."""
    asked, deck, loading = crossing.settings.solver.method, crossing.deck, crossing.loading
    if asked == "newmark":
        return Newmark
    if asked == "rk4" or loading.inertia is not None:
        return RK4
    if loading.fleet is not None:
        # These make some motion far faster than that which matters, and would set RK4's step.
        rough_road = loading.road is not None and loading.road.rough
        stiff = loading.fleet.stiff_contact or rough_road or len(deck.omega) >= _MANY_MODES
        return Krogstad if stiff or asked == "exponential" else RK4
    if asked == "exact" and deck.structure.nonlinear_force is not None:
        raise InputError("method", '"exact" is for linear bridges', 'Use "auto", or "exponential"')
    if deck.structure.nonlinear_force is not None:
        return ExponentialAdams
    # A GPU finds the damped modes of one bridge at a time, which is slower than stepping through their coupling.
    prefers_steps = asked == "exponential" or (crossing.settings.thread_for_each and not deck.weakly_coupled)
    if prefers_steps and not deck.uncoupled:
        return ExponentialAdams
    if SampledModes.suits(crossing):
        return SampledModes
    return ManyModes if ManyModes.suits(crossing) else Exact


def control_for(method: type[Method[Any]], crossing: Crossing) -> Control:
    control, solver = method.control, crossing.settings.solver
    if crossing.loading.lift_off:
        # A wheel that leaves or lands within a step makes the error fall unevenly.
        control = Control(halvings=11, needs_three_runs=True)
    if crossing.deck.structure.velocity_dependent:
        # The estimates take errors to decay by the linear damping, and such a force may feed them.
        control = control._replace(halvings=max(control.halvings, 8), needs_three_runs=True, trusts_estimate=False)
    if solver.time_step is None:
        return control
    return control._replace(keep_first=True) if solver.error_estimate else Control(halvings=0)
