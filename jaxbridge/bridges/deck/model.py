"""An export understood: in SI, with its vertical axis, its deck and the modal mass of each mode."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxbridge.bridges.deck.geometry import Geometry, Line, geometry_of, without_outriggers
from jaxbridge.bridges.deck.level import axis_by_shape, deck_nodes, plan_of, principal_axes
from jaxbridge.bridges.deck.loose_nodes import loose_nodes
from jaxbridge.bridges.deck.normalisation import refuse_other_scales
from jaxbridge.core.errors import InputError
from jaxbridge.readers.exports.assembly import Export
from jaxbridge.readers.exports.contents import AXES, VERTICAL
from jaxbridge.readers.exports.model_units import UNITS_REMEDY, ModelUnits

# In Hz. A mode below this is a motion that no support resists.
_RIGID_BODY = 0.02
# Motion under this share of a mode's largest is rounding.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Deck:
    geometry: Geometry
    # By mode, in the order of their numbers: `frequency`, `modal_mass` and perhaps `damping_ratio` and
    # `vertical_share`.
    modes: dict[str, np.ndarray]
    numbers: tuple[int, ...]
    units: ModelUnits | None
    mass_is_stated: bool
    vertical_axis: str
    # How the vertical axis was found, in words.
    reason: str
    # Every node that has results and is part of the structure, as the two coordinates in plan and the height.
    nodes: np.ndarray
    # The indices of the deck's nodes among them.
    surface: np.ndarray
    # Whether a line of nodes goes on beyond those that have results.
    is_cut_short: bool
    # By mode, the modal coordinate at which the deck has the very displacements that were exported.
    coordinate_sizes: np.ndarray
    # In Pa per unit of the modal coordinate, by component, mode and node; and the nodes' labels, as text.
    stresses: np.ndarray | None
    labels: np.ndarray
    warnings: list[str] = field(default_factory=list)

    @property
    def plan_axes(self) -> str:
        return AXES.replace(self.vertical_axis, "")

    def implied_mass(self, kept: np.ndarray) -> float:
        """The least M/mean(φ²) among the modes. It is the deck's mass, if that is even and moves only vertically."""
        mean_squares = self.geometry.shares @ self.geometry.values[:, kept] ** 2
        return float(1 / max((mean_squares / self.modes["modal_mass"][kept]).max(), 1e-300))


def understand(export: Export, stated: ModelUnits | None, axis: str | None, level: float | None) -> Deck:
    units, warnings = _units(export, stated), list[str]()
    all_places = export["places"] * np.nan_to_num(export["place_unit"], nan=units.length if units else 1)[:, None]
    attached = ~loose_nodes(all_places[export["has_results"]], export["shapes"])
    places, rotated = (each[export["has_results"]][attached] for each in (all_places, export["rotated"]))
    mass, scale = _masses_and_scales(export, units)
    if units and not stated and export.notes.units_are_for_display and _lacks_masses_of_tables(export):
        warnings.append(
            f"model_units: the tables are printed in {units.name}, and the modes were taken as normalised in those "
            "units. They are not if the model was first made in others. Add the table Modal Participation Factors, "
            "or state the units in which the model was made."
        )
    axis, reason = (axis, "as stated") if axis else _vertical_axis(export, places, warnings)
    up = AXES.index(axis)
    values = _vertical_shapes(export, axis)[:, attached] * scale[:, None]

    elastic = _elastic_modes(export, values)
    motion = np.linalg.norm(values[elastic] / (export["frequency"] * np.sqrt(mass))[elastic, None], axis=0)
    moving = motion > 0.02 * np.quantile(motion[motion > 0], 0.9)
    plan, height = plan_of(places, up), places[:, up]
    surface, rival = deck_nodes(plan, height, moving, level)
    if len(np.unique(plan[surface[:10_000]], axis=0)) < 3:
        key = "exports" if level is None else "deck_level"
        remedy = f"The nodes lie from {axis} = {places[:, up].min():.4g} to {places[:, up].max():.4g} m"
        raise InputError(key, "the deck has fewer than three nodes", f"{remedy}. Check vertical_axis and deck_level")
    surface = surface[without_outriggers(plan[surface], moving[surface])]
    _refuse_rotated_nodes(rotated[surface[moving[surface]]])
    warnings += _doubts_of_level(plan, surface, moving, rival, level)

    geometry = geometry_of(plan[surface], np.ascontiguousarray(values[elastic][:, surface].T))
    modes = {"frequency": export["frequency"][elastic], "modal_mass": mass[elastic]}
    if len(export.notes.components) > 1:
        modes["vertical_share"] = _vertical_shares(export, axis, np.flatnonzero(attached)[surface])[elastic]
    if not (absent := np.isnan(export["damping_ratio"][elastic])).all():
        if absent.any():
            raise InputError("exports", "only some modes have a damping ratio", "Give one for every mode, or for none")
        modes["damping_ratio"] = export["damping_ratio"][elastic]
    sizes = (np.nan_to_num(export["shape_unit"], nan=units.length if units else 1) / scale)[elastic]
    stresses, labels = None, np.empty(0, str)
    if units and "stresses" in export.arrays:
        stresses = export["stresses"][:, elastic][..., attached] * (units.force / units.length**2 / sizes[:, None])
        labels = export["labels"][attached].astype(str)
    return Deck(
        geometry=geometry,
        modes=modes,
        numbers=tuple(export["number"][elastic].tolist()),
        units=units,
        mass_is_stated=not np.isnan(export["modal_mass"][elastic]).any(),
        vertical_axis=axis,
        reason=reason,
        nodes=np.column_stack([plan, places[:, up]]),
        surface=surface,
        is_cut_short=_is_cut_short(geometry, all_places[~export["has_results"]], up, places[surface, up]),
        coordinate_sizes=sizes,
        stresses=stresses,
        labels=labels,
        warnings=warnings,
    )


def _units(export: Export, stated: ModelUnits | None) -> ModelUnits | None:
    """None if the files give every unit that matters in some other way."""
    own = export.notes.units
    if stated and own and not export.notes.units_are_for_display and not np.allclose(stated[1:], own[1:], rtol=1e-3):
        cause = f"it is '{stated.name}', and {export.name} states '{own.name}'"
        raise InputError("model_units", cause, "Remove it, or export the model again")
    if not (stated or own) and (np.isnan(export["place_unit"]).any() or not export["mass_in_si"].all()):
        raise InputError("model_units", f"it is missing, and {export.name} does not state the units", UNITS_REMEDY)
    return stated or own


def _lacks_masses_of_tables(export: Export) -> bool:
    return export.notes.formats != ("arrays",) and not export["mass_in_si"].all()


def _masses_and_scales(export: Export, units: ModelUnits | None) -> tuple[np.ndarray, np.ndarray]:
    """The modal masses in kg, and the factor on each shape that goes with them."""
    stated, in_si, unit = export["modal_mass"], export["mass_in_si"], export["shape_unit"]
    refuse_other_scales(export)
    mass_unit, length = (units.mass, units.length) if units else (1.0, 1.0)
    mass = np.where(in_si, stated, np.nan_to_num(stated, nan=1) * mass_unit)
    return mass, np.nan_to_num(unit / np.where(in_si, 1, length), nan=1)


def _sizes(export: Export) -> dict[str, np.ndarray]:
    """By component and mode, the largest motion as a share of the mode's largest."""
    sizes = np.abs(export["shapes"]).max(axis=2)
    return dict(zip(export.notes.components, sizes / np.maximum(sizes.max(axis=0), 1e-300), strict=True))


def _vertical_axis(export: Export, places: np.ndarray, warnings: list[str]) -> tuple[str, str]:
    sizes = _sizes(export)
    moves = [axis for axis in "zy" if axis in sizes and sizes[axis].max() > _NEGLIGIBLE]
    by_shape = axis_by_shape(places)
    if by_shape is None and len(moves) == 1:
        return moves[0], f"since nothing moves along {'y' if moves == ['z'] else 'z'}"
    axis, other = "yz" if by_shape == 1 else "zy"
    lowest = int(np.argmin(np.where(export["frequency"] < _RIGID_BODY, np.inf, export["frequency"])))
    # Nodes in one plane may be a slab seen from above, or a truss seen from the side.
    doubtful = by_shape is None or np.ptp(places[:, by_shape]) < 1e-3 * np.ptp(places, axis=0).max()
    if doubtful and len(moves) == 2 and sizes[other][lowest] > 2 * sizes[axis][lowest]:
        warnings.append(
            f"vertical_axis: {axis} was taken as vertical, but the lowest mode moves along {other}. "
            "State vertical_axis."
        )
    return axis, "by default" if by_shape is None else "from the layout of the nodes"


def _vertical_shapes(export: Export, axis: str) -> np.ndarray:
    """By mode and node. A mode that only moves sideways is exactly zero."""
    sizes = _sizes(export)
    own = axis if axis in sizes else VERTICAL
    if own not in sizes or sizes[own].max() <= _NEGLIGIBLE:
        cause = f"{axis} is taken as vertical, and no mode in {export.name} moves along it"
        raise InputError("vertical_axis", cause, "Export the vertical displacements, or state which axis is vertical")
    return export["shapes"][export.notes.components.index(own)] * (sizes[own] > _NEGLIGIBLE)[:, None]


def _vertical_shares(export: Export, axis: str, nodes: np.ndarray) -> np.ndarray:
    """By mode, the part of these nodes' mean square motion that is vertical."""
    components = export.notes.components
    squares = (export["shapes"][..., nodes] ** 2).sum(axis=2)
    return squares[components.index(axis if axis in components else VERTICAL)] / np.maximum(squares.sum(axis=0), 1e-300)


def _elastic_modes(export: Export, values: np.ndarray) -> np.ndarray:
    """A deck that is free to slide loses nothing by leaving that mode out, but one that is free to fall does."""
    rigid = export["frequency"] < _RIGID_BODY
    if (falling := rigid & values.any(axis=1)).any():
        cause = f"mode {export['number'][falling][0]} moves vertically at {export['frequency'][falling][0]:.3g} Hz"
        raise InputError("exports", f"{cause}, so the model is not held", "Check its supports")
    return ~rigid


def _refuse_rotated_nodes(rotated: np.ndarray) -> None:
    if count := int(rotated.sum()):
        cause = f"{count:,} nodes of the deck give their displacements along axes of their own"
        raise InputError("exports", cause, "Export the displacements in the global axes")


def _doubts_of_level(
    plan: np.ndarray, surface: np.ndarray, moving: np.ndarray, rival: float | None, level: float | None
) -> list[str]:
    doubts, along = [], principal_axes(plan)[:, 0]
    if rival is not None:
        doubts.append(
            f"deck_level: the highest floor was taken as the deck, but there is another at about {rival:.3g} m. "
            "State deck_level."
        )
    if level is None and np.ptp(along[moving]) > 1.1 * np.ptp(along[surface]):
        doubts.append(
            "deck_level: the nodes taken as the deck do not reach from one end of the model to the other. "
            "Look at the plan that `jaxbridge modes` draws, and export only the deck's nodes if it is wrong."
        )
    return doubts


def _is_cut_short(geometry: Any, others: np.ndarray, up: int, heights: np.ndarray) -> bool:
    """Whether one of the `others`, which have no results, continues a line of nodes at either end."""
    if not isinstance(geometry, Line) or not len(others):
        return False
    level = (others[:, up] > heights.min() - geometry.slack) & (others[:, up] < heights.max() + geometry.slack)
    for end, way in ((0.0, -1), (geometry.length, 1)):
        tangent = way * geometry.axis.tangents(np.array([end]))[0]
        offsets = plan_of(others[level], up) - geometry.axis.at(np.array([end]))
        ahead, aside = offsets @ tangent, np.abs(offsets @ [-tangent[1], tangent[0]])
        if ((ahead > geometry.slack) & (aside < 0.1 * ahead)).any():
            return True
    return False
