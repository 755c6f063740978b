"""The ways in which traffic can cross a deck: from either end, and for a train with either of its ends first."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.request import Case
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.single_case import run_kernel

if TYPE_CHECKING:
    import xarray

# Shapes that mirror each other to this fraction are symmetric.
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
        train = self.job.traffic.value_of("train")
        return [self.job.traffic.kind if train is None else train.name]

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
    length = float(shapes["x"][-1]) + job.bridge.overrun()
    if asked == "forward" or (asked == "both" and is_symmetric(job, shapes)):
        found = [Direction("forward", job)]
    else:
        # Both ends state their direction, so that they share a compiled program.
        ends = {
            "forward": dataclasses.replace(job, backward=False),
            "backward": dataclasses.replace(job, backward=True, traffic=job.traffic.from_far_end(length)),
        }
        found = [Direction(name, each) for name, each in ends.items() if asked in ("both", name)]
    # A train need not turn round to come back, so its last axle may lead.
    uneven = [i for i in range(job.size) if asked == "both" and not job.case(i).traffic.reads_alike_backward()]
    if not uneven:
        return found
    reverse, axes = job.traffic.value_of("reverse"), tuple(axis.take(uneven) for axis in job.axes)
    return found + [
        Direction(
            f"{each.name}, {'first' if reverse else 'last'} axle leading",
            dataclasses.replace(each.job, traffic=each.job.traffic.unchecked(reverse=not reverse), axes=axes),
        )
        for each in found
    ]


def is_symmetric(job: Job, shapes: "xarray.Dataset") -> bool:
    """Whether traffic meets the same deck from either end. In doubt it does not, which only costs time."""
    bridge, traffic = cast(Bridge, job.bridge), job.traffic
    if job.plan is not None or not bridge.may_be_symmetric(traffic.coupled):
        return False
    if traffic.from_far_end(float(shapes["x"][-1])) is not traffic:
        return False
    values = shapes["displacement"].values
    mismatch = np.minimum(*(np.abs(values + sign * values[:, ::-1]).max(axis=1) for sign in (1, -1)))
    return bool(mismatch.max() <= _SYMMETRY * np.abs(values).max())
