"""What one exported file holds, whatever its format. The files of a model are put together in `assembly`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.readers.exports.model_units import ModelUnits

AXES = "xyz"
# The component of a table that gives "the displacement" and names no axis.
VERTICAL = "v"
STRESS_COMPONENTS = ("xx", "yy", "zz", "xy", "yz", "zx")


class Nodes(NamedTuple):
    # Whole numbers, or text.
    labels: np.ndarray
    # By axis. One that is left out is zero.
    coordinates: dict[str, np.ndarray]
    # The size of their unit in m, if the file states it.
    unit: float | None = None
    # The part of the model, in programs that number the nodes of each part from 1.
    part: str = ""


class Shape(NamedTuple):
    """Part or all of one mode's translations, or of its stresses."""

    mode: int
    labels: np.ndarray
    components: dict[str, np.ndarray]
    unit: float | None = None
    part: str = ""


class Mode(NamedTuple):
    """What a file says of one mode. The mass is in the model's units, unless it is `in_si`."""

    number: int
    frequency: float | None = None
    mass: float | None = None
    in_si: bool = False
    damping_ratio: float | None = None


@dataclass
class Contents:
    path: Path
    format: str = ""
    nodes: list[Nodes] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    modes: list[Mode] = field(default_factory=list)
    stresses: list[Shape] = field(default_factory=list)
    # Why its stresses cannot be used, if it has such.
    why_no_stresses: str = ""
    units: ModelUnits | None = None
    # Whether `units` are only those in which the tables were printed, so that the model's own may differ.
    units_are_for_display: bool = False
    # Whether it has displacements that are not modes, such as static ones.
    other_results: bool = False
    # Whether it lists every node of the model except those that do not move.
    omits_fixed_nodes: bool = False
    # Nodes whose displacements are along axes of their own.
    rotated_nodes: list[int] = field(default_factory=list)
    # Why the file does not place some or all of its nodes, if that is known.
    why_unplaced: str = ""
    # By mode, the largest rotation and the sum of the squares of all. They show how the mode was scaled.
    rotations: dict[int, tuple[float, float]] = field(default_factory=dict)
    # The headings that were not understood in a table of nodes without displacements.
    unread: list[str] = field(default_factory=list)
    # What to raise if the file is in a layout that is not read, and no other file makes up for it.
    unknown_layout: InputError | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.nodes or self.shapes or self.modes or self.other_results or self.units)

    def add_rotations(self, mode: int, columns: Sequence[np.ndarray]) -> None:
        for values in columns:
            largest, squares = self.rotations.get(mode, (0.0, 0.0))
            self.rotations[mode] = (max(largest, np.abs(values).max(initial=0)), squares + values @ values)

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError("exports", cause, remedy, self.path)

    def truncated(self, where: str) -> InputError:
        return self.error(f"the file is cut short or damaged {where}", "Export or copy it again")

    def complex_modes(self) -> InputError:
        return self.error("its modes are complex", "Export the real modes of an undamped frequency analysis")
