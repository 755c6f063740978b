"""A bridge given by its modes, from any finite-element program."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from jaxbridge.bridges import lanes, modal_review
from jaxbridge.bridges.base import Bridge
from jaxbridge.bridges.deck.points import PlanPoints
from jaxbridge.bridges.deck.polyline import in_words
from jaxbridge.bridges.deck.tables import ExportedModel
from jaxbridge.bridges.modal_effects import effects_of, scaled_effects, unused_static_effects
from jaxbridge.bridges.modal_shapes import read_shapes, shape_function
from jaxbridge.bridges.vertical_modes import is_vertical
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.lazy import Array, jnp
from jaxbridge.core.limits import MAX_MODES
from jaxbridge.core.model import typed_parameters
from jaxbridge.core.parameters import Record, choice, count, parameter, source
from jaxbridge.readers import effect_tables, plan_paths
from jaxbridge.readers.exports.files import read_exports
from jaxbridge.readers.exports.model_units import read_model_units
from jaxbridge.readers.modal_tables import read_modes, review_modes
from jaxbridge.system.structure import Probe, Structure

_SHAPES = "a file with the columns position, mode 1, mode 2, …"
_MASS_REMEDY = (
    "Check the unit of modal_mass. It is 1 kg for shapes normalised to the mass in N and m, and 1 t for kN and m"
)
_UNITS_REMEDY = "Check it, and that the modes are normalised to the mass or come with their modal masses"
_FOR_EXPORTS: dict[str, Any] = {"default": None, "preparatory": True}
_READING_KEYS = tuple(name for name in ExportedModel._fields if name != "path_key")
_EXPORT_KEYS = (*_READING_KEYS, "track_width", "second_path", "further_paths")
_EFFECT_KEYS = ("modal_effects", "static_effects")
_LANE_KEYS = ("second_mode_shapes", "second_path", "further_mode_shapes", "further_paths")
# In m: a sleeper, and the spread of its load through the ballast.
TRACK_WIDTH = 3.0
# A mode whose mass-normalised shape stays under this share of the largest does not set the length of the segments.
_NEGLIGIBLE = 1e-3
# Another lane is stretched to the length of the first, by at most this fraction.
_LANE_MISMATCH = 0.02
# In m. Nodes that stand less high than this above the deck are those of kerbs and edge beams.
_HIGHEST_KERB = 0.5


@typed_parameters()
class Modal(Bridge):
    """A bridge given by its modes, as tables or as the export of a finite-element program.

    Each mode has  q̈ + 2ζω q̇ + ω² q = Σ F φ(x)/M,  with a cubic spline through its tabulated shape φ.
    """

    kind = "modal"

    mode_table: Any = source(
        "A row for each mode",
        read=read_modes,
        review=review_modes,
        accepts="a file with the columns frequency, modal_mass and, if wanted, damping_ratio",
        default=None,
    )
    mode_shapes: Any = source(
        "Vertical shapes along the path of the loads",
        read=lambda value, folder: read_shapes(value, folder, "mode_shapes"),
        accepts=_SHAPES,
        default=None,
    )
    output_shapes: Any = source(
        "Vertical shapes at the points to read, if those are off the path of the loads",
        read=lambda value, folder: read_shapes(value, folder, "output_shapes"),
        accepts=_SHAPES,
        default=None,
    )
    second_mode_shapes: Any = source(
        "The same as mode_shapes, along lane or track 2 of mixed traffic",
        read=lambda value, folder: read_shapes(value, folder, "second_mode_shapes"),
        accepts=_SHAPES,
        default=None,
    )
    further_mode_shapes: Any = source(
        "The same for lanes 3, 4 and so on",
        read=functools.partial(lanes.read_lanes, read_shapes, "further_mode_shapes"),
        accepts="a list of files like mode_shapes",
        default=None,
    )
    modal_effects: Any = source(
        "For a check: the moments, shears or stresses that go with the mode shapes",
        read=effect_tables.read_modal_effects,
        accepts="a file with the columns position, mode, and any of moment, shear and stress",
        default=None,
        preparatory=True,
    )
    static_effects: Any = source(
        "For a check: influence values from a static analysis",
        read=effect_tables.read_static_effects,
        accepts="a file with the columns load_position, load, position, and any of deflection, rotation, twist, "
        "moment, shear and stress",
        default=None,
        preparatory=True,
    )
    damping_ratio: Array = parameter(
        "1",
        "Damping of every mode, if the table has none",
        at_least=0,
        default=None,
        plausible=plausibility.DAMPING_RATIO,
    )
    modes: Any = count("How many of the lowest modes to keep; all if left out", at_most=MAX_MODES, default=None)
    exports: Any = source(
        "In place of the tables: what a finite-element program exported, in any order",
        read=read_exports,
        accepts="a file or a list of files; in Python also a dict of the arrays nodes, shapes and frequency",
        **_FOR_EXPORTS,
    )
    model_units: Any = source(
        "The force and the length of the exported model, unless its files state them",
        read=lambda value, _: Record(str(value), {}, read_model_units(value)),
        accepts='two units, such as "N m", "kN m", "N mm" or "kip in"',
        **_FOR_EXPORTS,
    )
    path: Any = source(
        "The track's centre line in plan; not needed if the exported nodes lie on one line",
        read=lambda value, folder: plan_paths.read_path(value, folder, "path"),
        accepts=plan_paths.ACCEPTS,
        **_FOR_EXPORTS,
    )
    second_path: Any = source(
        "The centre line of lane or track 2 of mixed traffic, from the same end of the deck as path",
        read=lambda value, folder: plan_paths.read_path(value, folder, "second_path"),
        accepts=plan_paths.ACCEPTS,
        **_FOR_EXPORTS,
    )
    further_paths: Any = source(
        "The same for lanes 3, 4 and so on",
        read=functools.partial(lanes.read_lanes, plan_paths.read_path, "further_paths"),
        accepts="a list of lines like path",
        **_FOR_EXPORTS,
    )
    output_path: Any = source(
        "The line in plan along which `at` is read; the path if left out",
        read=lambda value, folder: plan_paths.read_path(value, folder, "output_path", fewest=1),
        accepts="the same as path, or one point",
        **_FOR_EXPORTS,
    )
    gauge: Any = parameter(
        "m", "Between the two rails that share each axle's load", at_least=0, plausible=(0, 3), **_FOR_EXPORTS
    )
    track_width: Any = parameter(
        "m", f"The width of deck that carries a track; {TRACK_WIDTH:g} m if left out", above=0, **_FOR_EXPORTS
    )
    vertical_axis: Any = choice("Of the exported model; found from it if left out", "x", "y", "z", default=None)
    deck_level: Any = parameter("m", "The height of the deck's nodes; found from them if left out", **_FOR_EXPORTS)

    @property
    def exported(self) -> ExportedModel | None:
        return self.exports and ExportedModel(*(getattr(self, name) for name in _READING_KEYS))

    def _other_exports(self) -> list[ExportedModel]:
        """The exports as each lane from 2 on loads them."""
        exported = self.exported
        if exported is None or self.second_path is None:
            return []
        further = [
            exported._replace(path=each, path_key="further_paths") for each in lanes.unpacked(self.further_paths)
        ]
        return [exported._replace(path=self.second_path, path_key="second_path"), *further]

    def _other_lanes(self) -> list[Record]:
        """The shapes along each lane from 2 on."""
        tables = self.prepared()
        if tables.second_mode_shapes is None:
            return []
        return [tables.second_mode_shapes, *lanes.unpacked(tables.further_mode_shapes)]

    def prepared(self) -> Self:
        """The same bridge given by tables."""
        if self.exported is None:
            return self.unchecked(**dict.fromkeys(_EFFECT_KEYS)) if self.given(*_EFFECT_KEYS) else self
        shapes: list[Any] = [each.tables()["mode_shapes"] for each in self._other_exports()]
        other_lanes = {
            "second_mode_shapes": shapes[0] if shapes else None,
            "further_mode_shapes": lanes.packed(shapes[1:]) if shapes[1:] else None,
        }
        return self.unchecked(**dict.fromkeys(_EXPORT_KEYS + _EFFECT_KEYS), **self.exported.tables(), **other_lanes)

    def check_keys(self) -> None:
        super().check_keys()
        if self.exported is None:
            self._check_table_keys()
        else:
            for key in self.given(
                "mode_table", "mode_shapes", "output_shapes", "second_mode_shapes", "further_mode_shapes"
            ):
                remedy = "Remove one of the two. A table of frequencies or masses can be listed among the exports"
                raise InputError(key, "exports already gives the modes", remedy)
            self.exported.refuse_missing_shapes(self.modes)
        for second, further in zip(_LANE_KEYS[:2], _LANE_KEYS[2:], strict=True):
            if self.given(further):
                self.all_or_none(further, second)
        table = self.prepared().mode_table
        listed, tabulated = len(table["frequency"]), "damping_ratio" in table.arrays
        if tabulated == (self.damping_ratio is not None):
            cause = "the mode table has it too, so the value is given twice" if tabulated else "it is missing"
            raise InputError("damping_ratio", cause, "Give it either here or as a column of the mode table")
        if (self.modes or listed) > min(listed, MAX_MODES):
            raise InputError("modes", f"{table.name} has {listed}", f"Keep at most {min(listed, MAX_MODES)}")

    def _check_table_keys(self) -> None:
        for key in self.given(*_EXPORT_KEYS):
            raise InputError(key, "it says how to read exports, and there are none", "Give exports, or remove it")
        for key in ("mode_table", "mode_shapes"):
            if getattr(self, key) is None:
                remedy = f"Give {self.parameters[key].allowed()}; or give exports in place of both tables"
                raise InputError(key, "'modal' needs it, and it is missing", remedy)
        modal_review.check_pairing(self.mode_table, self._lines())
        if len(self.mode_shapes["x"]) < 3:
            raise InputError("mode_shapes", "a path needs three points or more", "Export the shapes at more nodes")

    def check_values(self) -> None:
        super().check_values()
        tables, kept = self.prepared(), self.kept_modes()
        path = tables.mode_shapes["x"]
        slack = 1e-6 * (path[-1] - path[0])
        points = path if tables.output_shapes is None else tables.output_shapes["x"]
        if points[0] < path[0] - slack or points[-1] > path[-1] + slack:
            cause = f"its positions lie outside the path, which runs from {path[0]:g} to {path[-1]:g} m"
            raise InputError("output_shapes", cause, "Measure both along the deck, from the same origin")
        self._check_other_lanes()
        loaded = [] if self.exported is None else [self.exported, *self._other_exports()]
        messages = list(dict.fromkeys(message for each in loaded for message in each.warnings(kept)))
        for key, shapes in self._lines().items():
            modal_review.check_stated_frequencies(tables.mode_table, shapes, key)
            modal_review.refuse_noise(tables.mode_table, shapes, kept, key)
            messages += modal_review.shape_warnings(tables.mode_table, shapes, kept, key)
        for message in messages:
            warnings.warn(message, StudyWarning, stacklevel=1)
        source = "mode_shapes" if self.exported is None else "exports"
        plausibility.warn_implausible(source, modal_review.repeated_mode(tables.mode_table, tables.mode_shapes, kept))
        # The ground end of a spring is still while the other end moves, and has a warning of its own.
        if self.path is None and not (self.exported and self.exported.ends_of_springs()):
            plausibility.warn_implausible(source, modal_review.loose_end(tables.mode_table, tables.mode_shapes, kept))
        if self.exported is not None and (doubt := review_modes(tables.mode_table)):
            plausibility.warn_implausible("exports", doubt)
        if error := self._absurd_mass():
            plausibility.warn_implausible(error.key, f"{error.cause}. {error.remedy}")

    def _check_other_lanes(self) -> None:
        for index, shapes in enumerate(self._other_lanes()):
            key, length = self._lane_key(index), np.ptp(shapes["x"])
            if abs(length / self.deck_length() - 1) > _LANE_MISMATCH:
                cause = f"the lane is {length:.4g} m long, and the first is {self.deck_length():.4g} m"
                raise InputError(key, cause, f"Give lanes whose lengths differ by under {100 * _LANE_MISMATCH:g} %")
        for other in self._other_exports():
            first, own = self.exported.centre_line.points, other.path["points"]  # type: ignore[union-attr, index]
            if (first[-1] - first[0]) @ (own[-1] - own[0]) < 0:
                remedy = "Reverse it, and give the traffic directions"
                raise InputError(other.path_key, "it runs the other way from path", remedy)

    def _lane_key(self, index: int) -> str:
        """The key that gives the lane with this index among `_other_lanes`."""
        given = self.given(*_LANE_KEYS)
        return given[0] if index == 0 else f"{given[-1]}, lane {index + 2}"

    def check_job(self, traffic: Any, solver: Any) -> None:
        super().check_job(traffic, solver)
        used, given = traffic.lanes_used(), self.given(*_LANE_KEYS)
        if given and "lanes" not in traffic.parameters:
            raise InputError(given[0], f"'{traffic.kind}' runs in one lane", 'Remove it, or take type = "mixed"')
        count = 1 + len(self._other_lanes())
        if given and max(used) > count:
            remedy = "Give one of those for each vehicle, or more in further_paths or further_mode_shapes"
            raise InputError("lanes", f"this deck has lanes 1 {'and' if count == 2 else 'to'} {count}", remedy)
        if not given and len(used) > 1:
            message = (
                "The deck has one path, which all the lanes load. Give second_path or second_mode_shapes for lane 2."
            )
            warnings.warn(message, StudyWarning, stacklevel=1)

    def check_assessable(self) -> None:
        if error := self._absurd_mass():
            raise error
        for name in unused_static_effects(self):
            message = (
                f"static_effects: its {name} is not used, since that of the modes is not known. Give modal_effects."
            )
            warnings.warn(message, StudyWarning, stacklevel=1)

    def may_be_symmetric(self, coupled: bool) -> bool:
        has_stresses = self.exported is not None and self.exported.deck.stresses is not None
        return super().may_be_symmetric(coupled) and not (has_stresses or self.given(*_EFFECT_KEYS))

    def tabulated_effects(self, intervals: int) -> effect_tables.TabulatedEffects:
        return effects_of(self, intervals)

    def _absurd_mass(self) -> InputError | None:
        key, remedy = ("mode_table", _MASS_REMEDY) if self.exported is None else ("model_units", _UNITS_REMEDY)
        cause = modal_review.absurd_mass(self._mass_per_length())
        return None if cause is None else InputError(key, cause, remedy)

    def supports(self) -> np.ndarray:
        # A line of output in plan need not pass the supports where the path does.
        return self._resting_points() if self.output_path is None else np.empty(0)

    def deck_length(self) -> float:
        return float(np.ptp(self.prepared().mode_shapes["x"]))

    def layout(self) -> None:
        return None

    def along_track(self) -> Self:
        return self.unchecked(output_shapes=None, output_path=None)

    def bare(self) -> Self:
        return super().bare().unchecked(gauge=None)

    def reads_off_track(self) -> bool:
        return self.output_shapes is not None

    def readable_part(self) -> tuple[float, float]:
        if self.output_shapes is None or self.mode_shapes is None:
            return super().readable_part()
        path = self.mode_shapes["x"]
        low, high = (self.output_shapes["x"][[0, -1]] - path[0]) / (np.ptp(path) or 1)
        return float(low), float(high)

    def output_line(self) -> tuple[np.ndarray, float]:
        tables = self.prepared()
        line = tables.output_shapes or tables.mode_shapes
        wavenumber = 0.0 if tables.output_shapes is None else float(line["wavenumber"][self.kept_modes()].max())
        return line["joints"] - tables.mode_shapes["x"][0], wavenumber

    def listed_modes(self) -> int | None:
        table = self.prepared().mode_table
        return None if table is None else len(table["frequency"])

    def for_statics(self, modes: int) -> Self:
        return self.unchecked(modes=min(self.listed_modes() or MAX_MODES, MAX_MODES))

    def has_own_damping(self) -> bool:
        table = self.prepared().mode_table
        return self.damping_ratio is not None or (table is not None and "damping_ratio" in table.arrays)

    def more_damped(self, added: float) -> Self | None:
        if self.damping_ratio is not None:
            return super().more_damped(added)
        key = "mode_table" if self.exports is None else "exports"
        modes = self.value_of(key)
        return self.unchecked(**{key: modes.with_arrays(damping_ratio=modes["damping_ratio"] + added)})

    def scaled(self, mass: float, stiffness: float) -> Self:
        factor, export, table = math.sqrt(stiffness / mass), self.exports, self.mode_table
        if export is not None:
            # The shapes take the change of mass, since an export need not state its modal masses.
            export = export.with_arrays(frequency=export["frequency"] * factor, shapes=export["shapes"] / mass**0.5)
            per_mode = stiffness / math.sqrt(mass)
            if "stresses" in export.arrays:
                export = export.with_arrays(stresses=export["stresses"] * per_mode)
            unlisted = tuple((number, each * factor) for number, each in export.notes.without_shapes)
            export = dataclasses.replace(export, notes=export.notes._replace(without_shapes=unlisted))
            return self.unchecked(exports=export, **scaled_effects(self, per_mode, stiffness))
        table = table.with_arrays(frequency=table["frequency"] * factor, modal_mass=table["modal_mass"] * mass)
        # The frequencies in the headings of the shapes no longer apply.
        lines = {key: self.value_of(key) for key in self.given("mode_shapes", "output_shapes")}
        lines = {
            key: each.with_arrays(frequency_range=0 * each["frequency_range"] + [0, 1e300])
            for key, each in lines.items()
        }
        return self.unchecked(mode_table=table, **lines, **scaled_effects(self, stiffness, stiffness))

    def overrun(self) -> float:
        return self.deck_length() - self.unchecked(gauge=None, output_path=None).deck_length() if self.gauge else 0.0

    def rises_above_floor(self) -> bool:
        if self.exported is None:
            return False
        heights = self.exported.deck.nodes[:, 2]
        return bool(heights.max() > heights[self.exported.deck.surface].max() + _HIGHEST_KERB)

    def vertical_shares(self) -> np.ndarray | None:
        shares = self.prepared().mode_table.arrays.get("vertical_share")
        return None if shares is None else shares[self.kept_modes()]

    def longest_span(self) -> float:
        return float(np.diff(np.r_[0, self._resting_points(), 1]).max() * self.deck_length())

    def summary(self) -> list[str]:
        if self.exported is None:
            mass = modal_review.mass_in_words(self._mass_per_length(), "/m")
            lines = [f"The modal masses and shapes imply a mass of {mass} along the path."]
        else:
            lines = self.exported.summary(self.kept_modes())
        for number, other in enumerate(self._other_exports(), 2):
            start, end = map(in_words, other.centre_line.points[[0, -1]])
            name = "The second path" if number == 2 else f"The path of lane {number}"
            lines.append(f"{name} is {other.centre_line.length:.5g} m long, from {start} to {end}.")
        if len(joints := self.prepared().mode_shapes["joints"]):
            listing = ", ".join(f"{each:.6g}" for each in joints[:12]) + ", …" * (len(joints) > 12)
            rails = ", or a rail meets an end of the deck," * bool(self.gauge)
            lines.append(f"The shapes have a joint or a kink{rails} at {listing} m.")
        return lines

    def read_in_plan(self, at: Any, tracks: Sequence[Record] = ()) -> tuple[Self, PlanPoints]:
        if self.exported is None:
            return super().read_in_plan(at, tracks)
        tracks = [*tracks, *(each.path for each in self._other_exports() if each.path is not None)]
        plan = self.exported.plan_points(at, tracks, self.track_width or TRACK_WIDTH, self.kept_modes())
        record = Record(plan.area or "points", {"points": plan.points}, plan_paths.SEPARATE_POINTS)
        return self.unchecked(output_path=record), plan

    def _lines(self) -> dict[str, Record]:
        """The shapes under the loads and at the outputs, by the key that the user gave for them."""
        tables = self.prepared()
        loads, outputs = ("mode_shapes", "output_shapes") if self.exported is None else ("path", "output_path")
        lines = {loads: tables.mode_shapes} | ({outputs: tables.output_shapes} if self.given(outputs) else {})
        return lines | {self._lane_key(index): shapes for index, shapes in enumerate(self._other_lanes())}

    def kept_modes(self) -> np.ndarray:
        """Their indices in the mode table, from the lowest frequency up."""
        return np.array(self.prepared().mode_table.notes.ascending[: self.modes])

    def _resting_points(self) -> np.ndarray:
        tables = self.prepared()
        return modal_review.resting_points(tables.mode_table, tables.mode_shapes, self.kept_modes())

    def _mass_per_length(self) -> float:
        if self.exported is not None:
            return self.exported.deck.implied_mass(self.kept_modes()) / self.exported.deck.geometry.length
        return modal_review.implied_mass_per_length(self.mode_table, self.mode_shapes, self.kept_modes())

    def check_positions(self, at: np.ndarray) -> None:
        if self.output_shapes is not None:
            low, high = self.readable_part()
            if at.min() < low - 1e-6 or at.max() > high + 1e-6:
                cause = "output_shapes does not reach every position"
                raise InputError("at", cause, f"Give positions from {low:.7g} to {high:.7g}")

    def structure(self) -> Structure:
        if self.exported is not None:
            return Modal.structure(self.prepared())
        table, shapes, kept = self.mode_table, self.mode_shapes, self.kept_modes()
        omega, mass = 2 * math.pi * table["frequency"][kept], table["modal_mass"][kept]
        ratio = table["damping_ratio"][kept] if self.damping_ratio is None else self.damping_ratio
        start, size = shapes["x"][0], shapes["amplitude"][kept] / jnp.sqrt(mass)
        vertical = is_vertical(jnp.sqrt(shapes["mean_square"][kept] / mass), self.vertical_shares())
        output = self.output_shapes
        one_lane = Structure(
            length=shapes["x"][-1] - start,
            mass=mass,
            damping=2 * ratio * omega * mass,
            stiffness=omega**2 * mass,
            shapes=shape_function(shapes, kept, start),
            wavenumber=jnp.max(jnp.where(size >= _NEGLIGIBLE * size.max(), shapes["wavenumber"][kept], 0)),
            joints=shapes["joints"] - start if len(shapes["joints"]) else None,
            probes={} if output is None else {"displacement": Probe(shape_function(output, kept, start))},
            first_frequencies={"vertical": jnp.min(jnp.where(vertical, omega, omega.max()))},
        )
        return functools.reduce(self._with_lane, self._other_lanes(), one_lane)

    def _with_lane(self, structure: Structure, lane: Record) -> Structure:
        kept = self.kept_modes()
        start, size = lane["x"][0], lane["amplitude"][kept] / jnp.sqrt(structure.mass)
        shapes, stretch = shape_function(lane, kept, start), (lane["x"][-1] - start) / structure.length
        joints = (lane["joints"] - start) / stretch
        joints = joints if structure.joints is None else jnp.concatenate([joints, structure.joints])
        wavenumber = stretch * jnp.max(jnp.where(size >= _NEGLIGIBLE * size.max(), lane["wavenumber"][kept], 0))
        second, *further = *structure.paths[1:], lambda x: shapes(x * stretch)
        return dataclasses.replace(
            structure,
            second_lane=second,
            further_lanes=tuple(further),
            wavenumber=jnp.maximum(structure.wavenumber, wavenumber),
            joints=jnp.sort(joints) if len(joints) else None,
        )
