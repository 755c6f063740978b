"""The ways in which traffic can cross a deck: from either end, and for a train with either of its ends first."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbridge.bridges.arch import Arch
from jaxbridge.bridges.beam import Beam
from jaxbridge.bridges.curved_beam import CurvedBeam
from jaxbridge.bridges.modal import Modal
from jaxbridge.bridges.truss_beam import TrussBeam
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.parameters import flag
from jaxbridge.core.request import Case
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.single_case import run_kernel
from jaxbridge.system.structure import Probe, Structure
from jaxbridge.traffic.axle_row import AxleRow

if TYPE_CHECKING:
    import xarray

# Shapes, spacings and loads that mirror each other to this fraction are symmetric.
_SYMMETRY = 1e-4


@dataclass(frozen=True)
class Direction:
    """One way of crossing, and the job that runs its trains. Positions are always measured from the deck's start."""

    name: str
    job: Job

    @property
    def trains(self) -> list[str]:
        if self.job.axes:
            return [str(label) for label in self.job.axes[0].labels]
        return [train.name if (train := getattr(self.job.traffic, "train", None)) else self.job.traffic.kind]

    @property
    def backward(self) -> bool:
        return self.name.startswith("backward")


def train_case(job: Job, train: int) -> Case:
    """One train of a job, padded to the longest so that one program serves them all."""
    case = job.case(train)
    if not job.axes:
        return case
    longest = max(len(each["loads"]) for each in job.axes[0].columns["train"])
    return case._replace(traffic=case.traffic.unchecked(train=case.traffic.train.padded(longest)))


def axles_of(traffic: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distance of each axle behind the first, and its weight."""
    from jaxbridge.solve.influence_lines import ListAxles

    offsets, weights = run_kernel(ListAxles(), Case(None, traffic, None))
    return offsets[weights > 0], weights[weights > 0]


def directions_for(job: Job, asked: str, shapes: "xarray.Dataset") -> list[Direction]:
    """The directions that can give different peaks. `shapes` are the bare bridge's, along the path of the loads."""
    if asked == "forward" or (asked == "both" and is_symmetric(job, shapes)):
        found = [Direction("forward", job)]
    else:
        ends = ("forward", "backward") if asked == "both" else (asked,)
        length = float(shapes["x"][-1]) + job.bridge.overrun()
        found = [Direction(end, _from_end(job, end == "backward", length)) for end in ends]
    if asked == "both" and isinstance(job.traffic, AxleRow):
        # A train need not turn round to come back, so its last axle may lead.
        uneven = [i for i in range(job.size) if not _is_symmetric_train(job.case(i).traffic)]
        for each in list(found) if uneven else ():
            turned = each.job.traffic.unchecked(reverse=not job.traffic.reverse)
            axes = tuple(axis.take(uneven) for axis in job.axes)
            name = f"{each.name}, {'first' if job.traffic.reverse else 'last'} axle leading"
            found.append(Direction(name, dataclasses.replace(each.job, traffic=turned, axes=axes)))
    return found


def is_symmetric(job: Job, shapes: "xarray.Dataset") -> bool:
    """Whether traffic meets the same deck from either end. In doubt it does not, which only costs time."""
    bridge: Any = job.bridge
    # A user's own model may be asymmetric in ways that its shapes do not show.
    if type(bridge) not in (Arch, Beam, CurvedBeam, Modal, TrussBeam) or getattr(bridge, "output_shapes", None):
        return False
    if job.plan is not None:
        return False
    if bridge.damper_mass is not None and bridge.damper_position != 0.5:
        return False
    antisymmetric_camber = np.any(np.atleast_1d(getattr(bridge, "camber", 0))[1::2])
    uneven = any(getattr(job.traffic, key, None) is not None for key in ("profile", "obstacle"))
    if (job.traffic.coupled and (antisymmetric_camber or uneven)) or getattr(bridge, "stiffness_loss", None):
        return False
    values = shapes["displacement"].values
    mismatch = np.minimum(*(np.abs(values + sign * values[:, ::-1]).max(axis=1) for sign in (1, -1)))
    return bool(mismatch.max() <= _SYMMETRY * np.abs(values).max())


def _is_symmetric_train(traffic: Any) -> bool:
    if traffic.train is not None:
        positions, loads = traffic.train["positions"], traffic.train["loads"]
    elif traffic.axle_positions is not None:
        order = np.argsort(traffic.axle_positions)
        positions = traffic.axle_positions[order]
        loads = np.ones(1) if traffic.axle_loads is None else traffic.axle_loads[order]
    else:
        return True
    return all(np.allclose(each, each[::-1], rtol=_SYMMETRY, atol=0) for each in (np.diff(positions), loads))


def _from_end(job: Job, backward: bool, length: float) -> Job:
    bridge: Any = job.bridge
    traffic: Any = job.traffic
    two_way = _two_way(bridge.__class__).blank().unchecked(**vars(bridge), entered_at_far_end=backward)
    if backward:
        two_way = two_way.unchecked(damper_position=1 - bridge.damper_position)
        if (profile := getattr(traffic, "profile", None)) is not None:
            x = 2 * traffic.deck_start + length - profile["x"]
            mirrored = {"x": x[::-1], "height": profile["height"][::-1]}
            traffic = traffic.unchecked(profile=dataclasses.replace(profile, arrays=profile.arrays | mirrored))
        if getattr(traffic, "obstacle", None) is not None:
            # A step or a ramp that is climbed from one end is descended from the other.
            start = length - traffic.obstacle_position - (traffic.obstacle_length or 0)
            height = traffic.obstacle_height * (1 if traffic.obstacle == "bump" else -1)
            traffic = traffic.unchecked(obstacle_position=start, obstacle_height=height)
    return dataclasses.replace(job, bridge=two_way, traffic=traffic)


@functools.cache
def _two_way(model: Any) -> Any:
    """The model with a switch that mirrors its deck. The switch is data, so both ends share a compiled program."""

    def structure(self: Any) -> Structure:
        return _mirrored(model.structure(self), self.entered_at_far_end > 0)

    members = {
        # The program cache trusts a model by its module.
        "__module__": model.__module__,
        "kind": model.kind,
        "entered_at_far_end": flag("Traffic enters at the end of the deck", default=False, factor=True),
        "structure": structure,
    }
    return type(f"TwoWay{model.__name__}", (model,), members)


def _mirrored(structure: Structure, backward: Array) -> Structure:
    """The structure with the loads' position measured from its far end, if `backward`. Outputs stay where they were."""

    def on_deck(x: Array) -> Array:
        return jnp.where(backward, structure.length - x, x)

    def under_load(function: Any) -> Any:
        return function and (lambda x: function(on_deck(x)))

    def probe(own: Probe) -> Probe:
        line = own.influence
        return own if line is None else dataclasses.replace(own, influence=lambda x, load: line(x, on_deck(load)))

    probes = {"displacement": Probe(structure.shapes)} | structure.probes
    return dataclasses.replace(
        structure,
        shapes=under_load(structure.shapes),
        second_lane=under_load(structure.second_lane),
        rise=under_load(structure.rise),
        centrifugal=under_load(structure.centrifugal),
        joints=None if structure.joints is None else jnp.sort(on_deck(jnp.asarray(structure.joints))),
        probes={name: probe(each) for name, each in probes.items()},
    )
