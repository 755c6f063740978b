"""The one way to solve a crossing. Every result of the package that depends on time comes from `solve`.

    system = assemble(structure, attachments, loads)     what is to be solved
    answer = solve(system, settings, save)               by which method, and what is kept

`prepare` cuts the crossing into segments. A `Method` steps through them, a `Save` keeps peaks or histories, and
`refine` halves the steps until those can be trusted. `with_fallback` tries another method on a case that fails.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, NamedTuple

import jax.numpy as jnp

from jaxbridge.core.arrays import Array, Number, Scalar
from jaxbridge.core.request import Settings, Status
from jaxbridge.solve.crossing import Crossing
from jaxbridge.solve.error_control import Details, Run, refine, with_gradients
from jaxbridge.solve.methods.base import Method
from jaxbridge.solve.methods.selection import choose_method, control_for
from jaxbridge.solve.saving.base import Save
from jaxbridge.solve.schedule import schedule_events
from jaxbridge.solve.signals.outputs import build_outputs
from jaxbridge.system.assembly import System

# A second derivative needs the curvature of the cubic through a crest, whose error falls only as the step squared.
_FINER_FOR_CURVATURE = 8


class Variations(NamedTuple, Generic[Details]):
    """The problem as a function of `size` changes to its parameters. Gradients are with respect to those, at zero."""

    problem: Callable[[Array], tuple[System, Save[Details]]]
    size: int


def solve(
    system: System, settings: Settings, save: Save[Details], variations: Variations[Details] | None = None
) -> tuple[Run[Details], Array]:
    """Solve a crossing to the promised accuracy. This is a pure function of arrays, which may all be traced.

    Args:
        system: The structure and its loads.
        settings: The user's choice of method, step and precision, and the sizes that are fixed at compile time.
        save: What to keep: `Peaks`, or `Histories` at given times.
        variations: If given, the run holds its gradients too. Where runs are compared, so are their gradients.

    Returns:
        The run that was accepted, whose `status` says whether it failed. And, if the settings ask for an error
        estimate, the change in its values on a finer run.
    """
    variations = variations or Variations(lambda changes: (system, save), size=0)
    if variations.size:
        settings = dataclasses.replace(settings, derivatives=max(settings.derivatives, 1))
    finer = _FINER_FOR_CURVATURE if settings.derivatives == 2 else 1

    def run_with(subdivisions: Scalar) -> Run[Details]:
        def run(changes: Array) -> Run[Details]:
            varied_system, varied_save = variations.problem(changes)
            return run_once(varied_system, settings, varied_save, subdivisions * finer)

        return with_gradients(run, variations.size)

    crossing = prepare(system, settings, save)
    return refine(run_with, control_for(choose_method(crossing), crossing), settings.solver.error_estimate)


def run_once(system: System, settings: Settings, save: Save[Details], subdivisions: Number) -> Run[Details]:
    """One run without error control, with each of the method's steps cut into so many parts."""
    method = method_for(system, settings, save, subdivisions)
    too_many = method.has_too_many_steps()
    run = save.run(method.hurried(too_many | ~jnp.asarray(system.smooth)))
    status = jnp.where(too_many, Status.TOO_MANY_STEPS, run.status)
    return run._replace(status=jnp.where(system.smooth, status, Status.NOT_SMOOTH).astype(jnp.int32))


def method_for(system: System, settings: Settings, save: Save[Details], subdivisions: Number = 1.0) -> Method[Any]:
    crossing = prepare(system, settings, save)
    return choose_method(crossing)(crossing, subdivisions)


def prepare(system: System, settings: Settings, save: Save[Details]) -> Crossing:
    structure, transfer = system.deck.structure, system.deck.transfer
    outputs = build_outputs(system.deck, save.deck_signals(), save.at)
    joints = [] if structure.joints is None else [jnp.asarray(structure.joints)]
    if outputs.correction is not None:
        # An influence line has a kink at the point where it is read.
        joints.append(save.at * structure.length)
    schedule = schedule_events(
        system.loading,
        structure.length,
        transfer.reach,
        transfer.events(joints),
        transfer.wavenumber(structure.wavenumber),
        free_time=lambda clear_time: save.free_time(system, clear_time),
    )
    return Crossing(
        deck=system.deck,
        loading=system.loading,
        schedule=schedule,
        outputs=outputs,
        traffic_signals=save.traffic_signals(system),
        settings=settings,
        rise=structure.rise and transfer.carried(structure.rise),
        centrifugal=structure.centrifugal and transfer.carried(structure.centrifugal),
    )
