"""The plan of an exported deck, and points in that plan, as parts of a dataset."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxbridge.bridges.deck.geometry import Geometry, Surface
from jaxbridge.bridges.deck.points import PlanPoints
from jaxbridge.bridges.deck.polyline import Polyline
from jaxbridge.bridges.deck.sampling import reach_of_rail
from jaxbridge.core.parameters import Record

_MOST_POINTS_OF_A_PATH = 100


def _as_json(lines: Sequence[np.ndarray]) -> str:
    def thinned(line: np.ndarray) -> np.ndarray:
        return line[np.unique(np.linspace(0, len(line) - 1, _MOST_POINTS_OF_A_PATH).round().astype(int))]

    return json.dumps([thinned(line).round(4).tolist() for line in lines])


def at_plan_points(data: xr.Dataset, plan: PlanPoints | None) -> xr.Dataset:
    """With `at` as the number of each point, and the point's two coordinates beside it."""
    if plan is None or "at" not in data.dims:
        return data
    about = {"long_name": "Number of the point in plan", "area": plan.area, "tracks": _as_json(plan.tracks)}
    coords: dict[str, Any] = {"at": ("at", 1 + np.arange(len(plan.points)), about)}
    for name, values in zip(plan.axes, plan.points.T, strict=True):
        coords[name] = ("at", values, {"units": "m", "long_name": f"{name} in plan", "role": "plan"})
    return data.assign_coords(coords)


def along_path(data: xr.Dataset, overrun: float) -> xr.Dataset:
    """Modes or a history with their lengths measured along the path, which the rails overrun at a skew end."""
    if not overrun:
        return data
    if "x" in data.dims:
        x = data["x"]
        return data.assign_coords(x=("x", x.values * (1 - overrun / x.values[-1]), x.attrs))
    layout = json.loads(data.attrs["layout"])
    return data.assign_attrs(layout=json.dumps(layout | {"deck_length": layout["deck_length"] - overrun}))


def plan_coordinates(data: xr.Dataset | xr.DataArray) -> list[str]:
    """Their two names, if the results are at points in plan."""
    return sorted(str(name) for name, each in data.coords.items() if each.attrs.get("role") == "plan")


def with_deck(modes: xr.Dataset, bridge: Any, tracks: Sequence[Record] = ()) -> xr.Dataset:
    """The modes of an exported bridge with its nodes, its mass-normalised shapes at them, and its paths."""
    if (exported := getattr(bridge, "exported", None)) is None:
        return modes
    deck, kept = exported.deck, bridge.kept_modes()
    geometry, output = deck.geometry, bridge.output_path
    tracks = [*tracks, bridge.second_path] if bridge.second_path else tracks
    paths = [exported._replace(path=each).centre_line for each in dict.fromkeys([bridge.path, *tracks])]
    about = {
        "units": "m",
        "long_name": "The deck's nodes in plan",
        "tracks": _as_json([each.points for each in paths]),
        "rails": _as_json([rail for each in paths for rail in _rails(geometry, each, bridge.gauge)]),
        "outputs": _as_json([] if output is None or output.notes else [output["points"]]),
    }
    shapes = (geometry.values[:, kept] / np.sqrt(deck.modes["modal_mass"][kept])).T
    variables = {
        "deck_plan": (("deck_node", "plan_axis"), geometry.plan, about),
        "deck_shape": (("deck_mode", "deck_node"), shapes, {"long_name": "Vertical shape, for a modal mass of 1 kg"}),
        "deck_frequency": ("deck_mode", deck.modes["frequency"][kept], {"units": "Hz"}),
        "model_place": (("model_node", "axis"), deck.nodes, {"units": "m", "long_name": "Every exported node"}),
        "on_deck": ("model_node", np.isin(np.arange(len(deck.nodes)), deck.surface), {}),
    }
    if isinstance(geometry, Surface):
        variables["deck_triangle"] = (("triangle", "corner"), geometry.mesh.triangles, {})
    coords = {
        "deck_mode": np.array(deck.numbers)[kept],
        "plan_axis": list(deck.plan_axes),
        "axis": list(deck.plan_axes + deck.vertical_axis),
    }
    return modes.assign(variables).assign_coords(coords)


def _rails(deck: Geometry, path: Polyline, gauge: float | None) -> list[np.ndarray]:
    """Where they load the deck. A line of nodes is loaded along itself."""
    if not gauge or not isinstance(deck, Surface):
        return []
    offsets = (-gauge / 2, gauge / 2)
    return [path.at(np.linspace(*reach_of_rail(deck, path, each), _MOST_POINTS_OF_A_PATH), each) for each in offsets]
