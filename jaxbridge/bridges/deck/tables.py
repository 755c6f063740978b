"""An export and its paths as the tables of a modal bridge, with what the user should know of them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxbridge.bridges import modal_review
from jaxbridge.bridges.deck import sampling
from jaxbridge.bridges.deck.geometry import Line
from jaxbridge.bridges.deck.model import Deck, understand
from jaxbridge.bridges.deck.normalisation import doubts_of_slopes
from jaxbridge.bridges.deck.points import PlanPoints, over_deck, shortest_half_wave, under_tracks
from jaxbridge.bridges.deck.polyline import Polyline, in_words
from jaxbridge.core.errors import InputError
from jaxbridge.core.limits import MAX_POSITIONS
from jaxbridge.core.parameters import Record
from jaxbridge.readers.exports.assembly import Export
from jaxbridge.readers.modal_tables import mode_record
from jaxbridge.readers.plan_paths import SEPARATE_POINTS, listed_points

_T = TypeVar("_T")
# A path ends inside a span if the deck deflects there by this share of the most along the path.
_STILL_MOVING = 0.3
# Of the largest mass-normalised shape. Beyond it, accelerations of plates with known modes were 2 % out.
_MOST_ERROR = 2e-3


class ExportedModel(NamedTuple):
    """The keys of a modal bridge that say how to read its exports."""

    exports: Export
    model_units: Record | None
    vertical_axis: str | None
    deck_level: float | None
    path: Record | None
    output_path: Record | None
    gauge: float | None
    # The key that gave the path, for messages.
    path_key: str = "path"

    def _once(self, name: str, work: Callable[[], _T], *more: Any) -> _T:
        settings = (self.model_units and self.model_units.notes, self.vertical_axis, self.deck_level, *more)
        key = (name, *((v["points"].tobytes(), v.notes) if isinstance(v, Record) else v for v in settings))
        if key not in self.exports.derived:
            self.exports.derived[key] = work()
        return self.exports.derived[key]

    @property
    def deck(self) -> Deck:
        units = None if self.model_units is None else self.model_units.notes
        return self._once("deck", lambda: understand(self.exports, units, self.vertical_axis, self.deck_level))

    @property
    def centre_line(self) -> Polyline:
        if self.path is not None:
            return Polyline.through(self.path["points"])
        geometry = self.deck.geometry
        if not isinstance(geometry, Line):
            if (axis := geometry.axis_of_strip()) is not None:
                return axis
            low, high = (in_words(each) for each in (geometry.plan.min(axis=0), geometry.plan.max(axis=0)))
            remedy = f"Give the track's centre line as points [{', '.join(self.deck.plan_axes)}] in m"
            cause = "it is missing, and the deck's nodes do not lie on one line"
            extent = f"The nodes lie between {low} and {high}, with {self.deck.vertical_axis} as the vertical_axis"
            raise InputError("path", cause, f"{remedy}. {extent}")
        if self.deck.is_cut_short:
            cause = "the line of nodes goes on beyond those that have displacements, so a file may be cut short"
            raise InputError("exports", cause, "Export every node of the deck, or give the path")
        return geometry.axis

    def _loads(self) -> sampling.Arrays:
        def sample() -> sampling.Arrays:
            return sampling.along(self.deck.geometry, self.centre_line, self.path_key, self.gauge or 0.0)

        return self._once("loads", sample, self.path, self.gauge)

    def _outputs(self) -> dict[str, np.ndarray] | None:
        """Spread over the positions of the loads, so that `at` is a fraction of the output's own line."""
        geometry, (start, end) = self.deck.geometry, self._loads()["x"][[0, -1]]
        if self.output_path is None:
            if not self.gauge or isinstance(geometry, Line):
                return None
            return sampling.stretched(sampling.along(geometry, self.centre_line, "path"), start, end)
        points = self.output_path["points"]
        if self.output_path.notes == SEPARATE_POINTS or len(points) == 1:
            return sampling.at_points(geometry, points, "at" if self.output_path.notes else "output_path", start, end)
        return sampling.stretched(sampling.along(geometry, Polyline.through(points), "output_path"), start, end)

    def tables(self) -> dict[str, Record | None]:
        """`mode_table`, `mode_shapes` and `output_shapes`."""

        def tabulate() -> dict[str, Record | None]:
            deck, name = self.deck, self.exports.name
            unstated = {"frequency_range": np.tile([0, np.finfo(float).max], (len(deck.numbers), 1))}
            lines = {"mode_shapes": self._loads(), "output_shapes": self._outputs()}
            shapes = {key: each and Record(name, each | unstated, deck.numbers) for key, each in lines.items()}
            return {"mode_table": mode_record(name, deck.modes, deck.numbers), **shapes}  # type: ignore[dict-item]

        return self._once("tables", tabulate, self.path, self.output_path, self.gauge)

    def has_width(self) -> bool:
        """Whether the deck is a surface, and not a line of nodes."""
        return not isinstance(self.deck.geometry, Line)

    def plan_points(self, at: Any, tracks: Sequence[Record], width: float, kept: np.ndarray) -> PlanPoints:
        """For an `at` that is "deck", "track" or a list of points. The track includes any output path."""
        deck, geometry = self.deck, self.deck.geometry
        paths = [self._replace(path=each).centre_line for each in dict.fromkeys([*tracks, self.path])]
        lines = [each.points for each in paths]
        if not isinstance(at, str):
            if len(points := listed_points(at, "at")) > MAX_POSITIONS:
                raise InputError("at", f"{len(points):,} points are too many", f"Give at most {MAX_POSITIONS:,}")
            return PlanPoints(points, deck.plan_axes, lines)
        # Only the modes that move the deck appreciably decide how closely it must be read.
        size = (np.abs(geometry.values).max(axis=0) / np.sqrt(deck.modes["modal_mass"]))[kept]
        modes = kept[size >= 0.05 * size.max()]
        if at == "deck":
            points, density = over_deck(geometry, modes)
        else:
            points, density = under_tracks(geometry, paths, max(width, self.gauge or 0), modes)
        if self.output_path is not None:
            line = Polyline.through(self.output_path["points"])
            count = 2 * math.ceil(line.length / shortest_half_wave(geometry, modes) * density / 2) + 1
            points = np.vstack([points, line.at(np.linspace(0, line.length, count)) if line.length else line.points])
        return PlanPoints(points, deck.plan_axes, lines, at, density)

    def refuse_missing_shapes(self, wanted: int | None) -> None:
        """A mode that is listed without its shape may be left out only by asking for fewer, lower modes."""
        highest = np.inf if wanted is None else np.sort(self.deck.modes["frequency"])[:wanted].max()
        if missing := [number for number, frequency in self.exports.notes.without_shapes if 0.02 < frequency < highest]:
            cause = f"{self.exports.name} lists modes {modal_review.in_words(missing)}, but not their shapes"
            lower = sum(number < missing[0] for number in self.deck.numbers)
            remedy = "The file may be cut short. Export them" + f", or set modes = {lower} to do without" * bool(lower)
            raise InputError("exports", cause, remedy)

    def warnings(self, kept: np.ndarray) -> list[str]:
        found, deck, path = list(self.deck.warnings), self.deck, self.centre_line
        listed = {*self.exports["number"].tolist(), *(number for number, _ in self.exports.notes.without_shapes)}
        if skipped := [number for number in range(1, min(max(listed), 10_000)) if number not in listed]:
            found.append(f"exports: modes {modal_review.in_words(skipped)} are left out. Make sure that none matters.")
        found += self._coarse_mesh(kept)
        if not deck.mass_is_stated:
            slopes = np.abs(self._loads()["cubics"][:, 2]).max(axis=0) * (deck.units.length if deck.units else 1)
            found += doubts_of_slopes(slopes[slopes > 0.05 * slopes.max()])
        if self.path is None:
            found += self.ends_of_springs()
        else:
            shapes, scale = self._loads(), (deck.modes["frequency"] * np.sqrt(deck.modes["modal_mass"]))[kept]
            motion = np.linalg.norm(shapes["cubics"][:, 3, kept] / scale, axis=1)
            last = np.polynomial.polynomial.polyval(np.diff(shapes["x"])[-1], shapes["cubics"][-1, ::-1][:, kept])
            ends = np.array([motion[0], np.linalg.norm(last / scale)])
            goes_on = deck.geometry.covers(path.at(np.array([-0.03, 1.03]) * path.length))
            for point in path.points[[0, -1]][goes_on & (ends > _STILL_MOVING * motion.max())]:
                found.append(
                    f"{self.path_key}: it stops at {in_words(point)}, where the deck goes on and moves, so axles "
                    "appear or vanish there. Give it from one end of the deck to the other."
                )
        return found

    def ends_of_springs(self) -> list[str]:
        """A still node at the end of a beam, with a kink at its neighbour, is likely the ground end of a spring."""
        line, joints = self.deck.geometry, self._loads()["joints"]
        if not isinstance(line, Line):
            return []
        return [
            f"path: the fixed node at {in_words(line.plan[end])} was taken as an end of the deck, but it looks like "
            "the ground end of a spring. Give the path from one end of the deck to the other."
            for end, neighbour in ((0, 1), (-1, -2))
            if not line.values[end].any() and (np.abs(joints - line.stations[neighbour]) < 0.1 * line.slack).any()
        ]

    def _coarse_mesh(self, kept: np.ndarray) -> list[str]:
        deck, root_mass = self.deck, np.sqrt(self.deck.modes["modal_mass"][kept])
        lines = [each for each in self.tables().values() if each is not None and "error" in each.arrays]
        errors = np.max([0 * root_mass] + [each["error"][kept] / root_mass for each in lines], axis=0)
        coarse = kept[errors > _MOST_ERROR * (np.abs(deck.geometry.values[:, kept]).max(axis=0) / root_mass).max()]
        if not len(coarse):
            return []
        return [
            f"exports: the nodes are too far apart for the waves of mode{'s' * (len(coarse) > 1)} "
            f"{modal_review.in_words([deck.numbers[i] for i in coarse])}, so accelerations may be over 2 % out. "
            "Export six nodes or more to a half-wave, both along and across the deck."
        ]

    def summary(self, kept: np.ndarray) -> list[str]:
        deck, notes = self.deck, self.exports.notes
        frequencies, heights = deck.modes["frequency"][kept], deck.nodes[deck.surface, 2]
        hertz = " to ".join(dict.fromkeys(f"{each:.4g}" for each in frequencies[[0, -1]]))
        level = " to ".join(dict.fromkeys(f"{round(each, 3) + 0.0:g}" for each in (heights.min(), heights.max())))
        if isinstance(deck.geometry, Line):
            kind, size, per = "one line", deck.geometry.length, "/m"
        else:
            kind, size, per = "a surface", deck.geometry.mesh.node_areas.sum(), "/m^2"
        source = "are the files' own" if deck.mass_is_stated else "take the shapes as normalised to the mass"
        mass, path, total = deck.implied_mass(kept), self.centre_line, len(self.exports["number"])
        unused = len(self.exports["places"]) - len(deck.nodes)
        stresses = ["The stresses in each mode were read too."] if deck.stresses is not None else []
        if notes.why_no_stresses:
            stresses = [f"The exported stresses are not used: {notes.why_no_stresses}."]
        return [
            f"Read {self.exports.name}"
            + f" as {' and '.join(notes.formats)}" * (notes.formats != (self.exports.name,))
            + (f", in {deck.units.name}" if deck.units else "")
            + f": {len(deck.nodes):,} nodes and {total} mode{'s' * (total > 1)}. "
            f"{len(kept)} {'are' if len(kept) > 1 else 'is'} kept, at {hertz} Hz."
            + f" {unused:,} more node{'s have' if unused > 1 else ' has'} no displacements."
            * bool(unused),
            f"The vertical axis is {deck.vertical_axis}, {deck.reason}. The deck is {kind} of "
            f"{len(deck.surface):,} nodes, at {deck.vertical_axis} = {level} m.",
            f"The path is {path.length:.5g} m long, from ({', '.join(deck.plan_axes)}) = {in_words(path.points[0])} to "
            f"{in_words(path.points[-1])}" + f", with rails {self.gauge or 0:g} m apart" * bool(self.gauge) + ".",
            f"The modal masses {source}. They imply a total mass of {modal_review.mass_in_words(mass)}, "
            f"or {modal_review.mass_in_words(mass / size, per)}.",
            *stresses,
        ]
