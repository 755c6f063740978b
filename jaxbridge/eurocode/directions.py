"""The ways in which traffic can cross a deck: from either end, and for a train with either of its ends first."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jaxbridge.bridges.base import Bridge
from jaxbridge.core.request import Case
from jaxbridge.sweep.job import Job
from jaxbridge.sweep.single_case import run_kernel
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.forces import Forces

if TYPE_CHECKING:
    import xarray

# Shapes that mirror each other to this fraction are symmetric.
_SYMMETRY = 1e-4
_AXLES_AT_ONCE = 64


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

    def only(self, names: Collection[str], axles: int) -> "Direction | None":
        """With those of its trains that have these names, padded to so many axles. None if it has none of them."""
        kept = [i for i, name in enumerate(self.trains) if name in names]
        if not kept or not self.job.axes:
            return self if kept else None
        axis = self.job.axes[0].take(kept)
        axis = dataclasses.replace(axis, columns={"train": [each.padded(axles) for each in axis.columns["train"]]})
        return Direction(self.name, dataclasses.replace(self.job, axes=(axis,)))


def train_case(job: Job, train: int) -> Case:
    """One train of a job, padded to the longest so that one program serves them all."""
    case = job.case(train)
    if not job.axes:
        return case
    longest = max(len(each["loads"]) for each in job.axes[0].columns["train"])
    return case._replace(traffic=case.traffic.unchecked(train=case.traffic.train.padded(longest)))


def axles_of(traffic: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distance of each axle behind the first, and its weight."""
    train = traffic.value_of("train")
    if train is not None and not (train.notes or traffic.reverse or traffic.value_of("sleeper_spread")):
        real = train["loads"] > 0
        return train["positions"][real], train["loads"][real]
    from jaxbridge.solve.influence_lines import ListAxles

    offsets, weights = run_kernel(ListAxles(), Case(None, traffic, None))
    return offsets[weights > 0], weights[weights > 0]


def as_forces(traffic: Traffic) -> Forces:
    """Its axles, padded so that most trains share a compiled program."""
    offsets, weights = axles_of(traffic)
    padding = (0, -len(weights) % _AXLES_AT_ONCE)
    axles = {"axle_positions": np.pad(offsets, padding), "axle_loads": np.pad(weights, padding)}
    return Forces.blank().unchecked(**axles, speed=1.0)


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
    leading = "first" if job.traffic.value_of("reverse") else "last"
    return found + [Direction(f"{each.name}, {leading} axle leading", _turned(each.job, uneven)) for each in found]


def _turned(job: Job, trains: list[int]) -> Job:
    """These trains of the job, the other way round. Turning their lists of axles keeps the compiled program."""
    if not job.axes:
        return dataclasses.replace(job, traffic=job.traffic.unchecked(reverse=not job.traffic.value_of("reverse")))
    axis = job.axes[0].take(trains)
    turned = dataclasses.replace(axis, columns={"train": [each.reversed() for each in axis.columns["train"]]})
    return dataclasses.replace(job, axes=(turned,))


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
