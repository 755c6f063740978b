"""The grid of a sweep cut into programs, blocks and lanes, by arithmetic on indices: it is never expanded.

Cases whose static parameters and array sizes agree form a group, which shares one compiled program. A block is
the cases that run side by side, one in each lane. On a CPU the lanes of a block differ only in speed if they can,
so that they share one bridge's modes and loads; a GPU takes cases of every kind, to be kept full.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxbridge.backend.devices import takes_fused_kernels
from jaxbridge.core.parameters import Count, Parameter, Record
from jaxbridge.core.request import Case
from jaxbridge.sweep.axes import SPEEDS, Axis
from jaxbridge.sweep.job import Job

# Few widths, so that programs are reused. Wider blocks overflow the first-level cache, and wait for their slowest lane.
_CPU_WIDTHS = (1, 4, 8, 16, 32)
_FEWEST_SPEEDS = 12


@dataclass(frozen=True)
class BlockLayout:
    """The sizes of block that suit a kind of device."""

    widths: tuple[int, ...]
    # Numbers that the lanes of a block may hold together.
    room: float
    share_bridges: bool
    blocks_per_call: int
    # Whether a block is solved by one fused kernel where it can be. That takes one block in a call.
    fused: bool = False


CPU = BlockLayout(_CPU_WIDTHS, room=4e6, share_bridges=True, blocks_per_call=48)


def gpu_layout(memory_bytes: float, fused: bool) -> BlockLayout:
    """A quarter of the memory, allowing for sixteen live copies of a case's footprint."""
    widths = tuple(2**power for power in range(0, 17, 2))
    return BlockLayout(widths, room=memory_bytes / 4 / 8 / 16, share_bridges=False, blocks_per_call=1, fused=fused)


def layout_for(device: Any) -> BlockLayout:
    fused = takes_fused_kernels(device)
    if device.platform != "cpu":
        return gpu_layout((device.memory_stats() or {}).get("bytes_limit", 8e9), fused)
    # Warp's CPU device runs a launch on one core, so small blocks keep all the cores busy.
    return dataclasses.replace(gpu_layout(8e9, fused), widths=(1, 16, 64)) if fused else CPU


class _AxisPart(NamedTuple):
    """The entries of an axis that can share a program."""

    indices: np.ndarray
    static: dict[str, Any]
    # Arrays, or dicts of arrays for a record, with the entries first.
    data: dict[str, Any]


@dataclass(frozen=True)
class Group:
    # Holds the static values, and a sample of each swept one.
    template: Case
    shape: tuple[int, ...]
    slices: tuple[_AxisPart, ...]
    # Axes that are fixed within a block, and those that run across its lanes, the slowest first.
    outer: tuple[int, ...]
    inner: tuple[int, ...]
    width: int

    @functools.cached_property
    def digest(self) -> str:
        """Of what any model of the user's own computes. It is taken once for each run."""
        from jaxbridge.sweep.model_digest import model_digest

        return model_digest(self.template)

    def __getstate__(self) -> dict[str, Any]:
        """Each worker of a cluster takes the digest itself, which also makes the models pytrees in its process."""
        return {name: value for name, value in vars(self).items() if name != "digest"}

    def _count(self, axes: tuple[int, ...]) -> int:
        return math.prod(len(self.slices[axis].indices) for axis in axes)

    @property
    def blocks(self) -> int:
        return self._count(self.outer) * math.ceil(self._count(self.inner) / self.width)

    def locate(self, blocks: np.ndarray) -> tuple[dict[int, np.ndarray], np.ndarray, np.ndarray]:
        """For these blocks: the entry of each axis, the flat index of each lane, and which lanes are not padding."""
        lanes = self._count(self.inner)
        outer, chunk = np.divmod(blocks, math.ceil(lanes / self.width))
        inner = chunk[:, None] * self.width + np.arange(self.width)
        entries, flat = {}, np.zeros(inner.shape, dtype=np.int64)
        for axes, rest in ((self.outer, outer[:, None]), (self.inner, np.minimum(inner, lanes - 1))):
            for axis in reversed(axes):
                rest, entries[axis] = np.divmod(rest, len(self.slices[axis].indices))
                flat += self.slices[axis].indices[entries[axis]] * math.prod(self.shape[axis + 1 :])
        return entries, flat, inner < lanes

    def inputs(self, entries: dict[int, np.ndarray]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The swept values by block; and by block and, last, by lane."""

        def gather(axes: tuple[int, ...], pick: Any) -> dict[str, Any]:
            return {
                name: _map(lambda x, a=a: pick(x, entries[a]), data)
                for a in axes
                for name, data in self.slices[a].data.items()
            }

        shared = gather(self.outer, lambda values, index: values[index[:, 0]])
        return shared, gather(self.inner, lambda values, index: np.ascontiguousarray(np.moveaxis(values[index], 1, -1)))


def _map(function: Any, data: Any) -> Any:
    return {key: function(array) for key, array in data.items()} if isinstance(data, dict) else function(data)


def groups_of(job: Job, layout: BlockLayout, storage_per_case: float = 0.0) -> list[Group]:
    speeds = tuple(k for k, axis in enumerate(job.axes) if axis.name in SPEEDS)
    others = tuple(k for k in range(len(job.axes)) if k not in speeds)
    groups = []
    for slices in itertools.product(*(list(_slices(axis, job.declared)) for axis in job.axes)):
        template = job.template.with_values({k: v for s in slices for k, v in s.static.items()})
        template = template._replace(bridge=template.bridge.with_room_for(job.bridge_corners()))
        sharing = layout.share_bridges and sum(len(slices[k].indices) for k in speeds) >= _FEWEST_SPEEDS
        # Neighbouring lanes have like speeds, and so take like numbers of steps.
        outer, inner = (others, speeds) if sharing else ((), speeds + others)
        lanes = math.prod(len(slices[k].indices) for k in inner)
        room = layout.room * (16 if sharing else 1) / (_footprint(template) + storage_per_case)
        room = min(room, job.bridge.most_cpu_lanes) if layout.share_bridges else room
        widths = [width for width in layout.widths if width <= room] or [max(int(room), 1)]
        even = math.ceil(lanes / math.ceil(lanes / widths[-1]))
        groups.append(Group(template, job.shape, slices, outer, inner, next(w for w in widths if w >= even)))
    return groups


def _footprint(case: Case) -> int:
    """Roughly how many numbers a lane holds."""
    positions = len(case.at)
    return case.bridge.footprint() + case.traffic.footprint() * (1 + positions // 8) + 200 * positions


def _slices(axis: Axis, declared: dict[str, Parameter]) -> Iterator[_AxisPart]:
    columns = {name: _padded(column) for name, column in axis.columns.items()}
    traced = {name for name in columns if declared[name].traced or _is_padded(declared[name])}
    # An array of a traced parameter needs no look at its entries.
    distinguishing = [
        name for name, column in columns.items() if not (name in traced and isinstance(column, np.ndarray))
    ]
    parts: dict[Any, Any] = {(): np.argsort(axis.labels) if axis.name in SPEEDS else np.arange(len(axis))}
    if distinguishing:
        parts = {}
        for i in range(len(axis)):
            key = tuple(_signature(columns[name][i]) if name in traced else columns[name][i] for name in distinguishing)
            parts.setdefault(key, []).append(i)
    for indices in map(np.asarray, parts.values()):
        part = Axis(axis.name, axis.labels, columns).take(indices)
        largest = {name: int(np.max(part.columns[name])) for name in traced if _is_padded(declared[name])}
        yield _AxisPart(indices, part.values(0) | largest, {name: _stacked(part.columns[name]) for name in traced})


def _is_padded(declared: Parameter) -> bool:
    return isinstance(declared, Count) and declared.role == "padded"


def _padded(column: Any) -> Any:
    if not isinstance(column[0], Record):
        return column
    size = max(array.size for record in column for array in record.arrays.values())
    return [record.padded(size) for record in column]


def _signature(value: Any) -> Any:
    if isinstance(value, Record):
        return value.notes, tuple((name, array.shape) for name, array in value.arrays.items())
    return np.shape(value)


def _stacked(column: Any) -> Any:
    if isinstance(column[0], Record):
        return {name: np.stack([record[name] for record in column]) for name in column[0].arrays}
    return np.asarray(column, dtype=float)
