"""The influence lines of a deck along one track, and the modes that its dynamic load effects are built from."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jaxbridge.core.quantities import SECTION_FORCES
from jaxbridge.core.request import Case
from jaxbridge.eurocode.analysis import Analysis
from jaxbridge.eurocode.criteria import tabulated
from jaxbridge.eurocode.criteria.lines import Lines
from jaxbridge.readers.effect_tables import Sections
from jaxbridge.sweep.single_case import run_kernel

# Static effects are read at this many intervals to a span or more, and dynamic ones at so many sections.
_INTERVALS_PER_SPAN, SECTIONS_PER_SPAN = 40, 21
# In deck lengths: how far a span's end sections lie inside it, and how far loads stand on either side of a section.
_INSIDE, BESIDE_SECTION = 1e-5, 2e-6
# In m: how far on either side of a joint the deck is read. Interpolation may turn a step into a ramp of a few cm.
_BESIDE_JOINT = 0.05
# With so many modes, the modal sum of the deflection under LM71 is within 0.1 % of the exact one.
_MODES_PER_SPAN, _FEWEST_MODES = 6, 12
_PROBES = {"moment": "bending_moment", "shear": "shear_force", "end_rotation": "end_rotation", "torsion": "twist"}


@dataclass(frozen=True, kw_only=True)
class Influence:
    analysis: Analysis
    # Under a point load on the deck, those that the model gives: "deflection", "moment", "shear" and "stress" along
    # the deck; "end_rotation" at its two ends; "torsion", the rotation of a member about its axis; "joints", the
    # deflection before and after each joint; and "detail", the moment at the section that is checked for fatigue
    # and at its mirror image.
    lines: dict[str, Lines]
    # By effect, the rows of its lines at which dynamic effects are read.
    compared: dict[str, np.ndarray]
    # The static displacement of each of the structure's coordinates, under a unit force on each and at each load.
    compliance: np.ndarray
    flexibility: np.ndarray
    # What the user's table gives for a load on this track, by effect.
    static: dict[str, Sections]
    # The modes that the check includes: circular frequencies, the damping matrix, the structure's coordinates per unit
    # of each, and the shapes that an axle feels at each of its positions.
    omega: np.ndarray
    damping: np.ndarray
    vectors: np.ndarray
    shapes: np.ndarray
    axle_positions: np.ndarray
    linear: bool
    # The quantities whose dynamic effects can be read, and the positions of their sections in the structure, in m.
    probes: tuple[str, ...]
    sections: np.ndarray
    on_centre_line: bool
    # If the lines are sums over a fixed list of modes, how many of those move the track. The sums are then too small.
    truncated_to: int | None

    @property
    def loads(self) -> np.ndarray:
        return self.lines["deflection"].loads

    def loading(self, effect: str, lines: Lines) -> Lines:
        """The same sections, which may lie on another track of a listed deck, under a load on this one."""
        assert lines.coordinates is not None
        # The rows of `Vibrate` end with the coordinates, which all the tracks share.
        readout = np.pad(lines.coordinates, ((0, 0), (len(self.probes) * len(self.sections), 0)))
        summed = replace(lines, loads=self.loads, values=lines.coordinates @ self.flexibility, readout=readout)
        return summed if effect == "deflection" else tabulated.with_static_lines(summed, self.static.get(effect))

    def as_felt(self, lines: Lines) -> Lines:
        """By the position of an axle, whose load may reach the deck through a track."""
        from jaxbridge.solve.influence_lines import Carry

        bridge = self.analysis.bridge.along_track()
        if not bridge.spreads_axles():
            return lines
        sections = np.clip(lines.x, 0, lines.loads[-1])
        felt = run_kernel(Carry(), Case(bridge, None, None), sections, lines.loads, lines.values, self.axle_positions)
        return replace(lines, loads=self.axle_positions, values=felt)


def influence_of(analysis: Analysis) -> Influence:
    from jaxbridge.solve.influence_lines import Tabulate

    spans = len(analysis.spans.lengths)
    # The walls of a frame, and overhangs, take their share of the modes.
    members = spans + 2 * (analysis.spans.wall_height is not None or any(analysis.spans.overhangs))
    bridge = analysis.bridge.along_track().for_statics(max(_MODES_PER_SPAN * members, _FEWEST_MODES))
    length, effects = analysis.length, bridge.tabulated_effects((SECTIONS_PER_SPAN - 1) * spans)
    x, coarse = _sections(analysis)
    detail = detail_position(analysis)
    joints = bridge.bare().output_line()[0][:, None] + [-_BESIDE_JOINT, _BESIDE_JOINT]
    at = np.clip(np.r_[x, detail, length - detail, joints.ravel()], x[0], x[-1])
    along, details, beside_joints = np.split(np.arange(len(at)), [len(x), len(x) + 2])
    beside = BESIDE_SECTION * length
    loads = np.sort(np.r_[0, at - beside, at + beside, (x[1:] + x[:-1]) / 2, length])
    # At a skew end one rail meets the deck early, so the loads act over more than its length, and the rails' mean
    # deflection has a kink. The deck is then read on the centre line, whose probe is stretched over that length.
    stretch = 1 + bridge.overrun() / length
    loads, on_centre_line = stretch * loads, stretch > 1 + _INSIDE
    static = tabulated.static_lines_of(effects, analysis)
    loads = np.sort(np.r_[loads, np.clip(tabulated.load_positions(static), 0, loads[-1])])
    found = run_kernel(Tabulate(tuple(_PROBES.values()), on_centre_line), Case(bridge, None, stretch * at), loads)
    loads, first = np.unique(loads, return_index=True)
    axle_positions, distinct = np.unique(found["axle_positions"], return_index=True)
    omega, shapes, compliance = found["omega"], found["shapes"][:, distinct], found["compliance"]
    flexibility, size = compliance @ found["deck_shapes"][:, first], np.abs(shapes).max(axis=1)
    # The damper shifts the frequencies slightly when more modes are added.
    highest = 2 * math.pi * float(analysis.modes["frequency"].max()) * (1 + 1e-3)
    kept = np.flatnonzero((omega <= highest) & (size > 1e-6 * size.max()))

    probes = ("displacement", *(name for name in SECTION_FORCES if name in found["exact"]))
    # `Vibrate` gives a row for each probe at each section, and then one for each coordinate.
    readouts = np.eye(len(probes) * len(at) + len(compliance))

    def lines_of(name: str, where: np.ndarray = at) -> Lines:
        coordinates, exact = found["coordinates"][name], found["exact"].get(name)
        values = coordinates @ flexibility if exact is None else exact[:, first]
        readout = readouts[probes.index(name) * len(at) :][: len(at)] if name in probes else None
        return Lines(where, loads, values, coordinates, readout, np.full(len(where), ""), np.zeros(len(where), bool))

    deflection = lines_of("displacement")
    lines = {"deflection": deflection.take(along), "joints": deflection.take(beside_joints)}
    lines |= {name: lines_of(_PROBES[name]).take(along) for name in ("moment", "shear") if _PROBES[name] in probes}
    compared = {name: coarse for name in lines if name != "joints"}
    if "moment" in lines:
        lines["detail"] = lines_of("bending_moment").take(details)
    if "end_rotation" in found["exact"]:
        lines["end_rotation"] = lines_of("end_rotation", np.array([0, length]))
    if "twist" in found["coordinates"]:
        lines["torsion"] = lines_of("twist").take(along)
    for name, sections in (effects.modal if effects else {}).items():
        summed = tabulated.summed_lines(name, sections, loads, flexibility, readouts[-len(compliance) :], analysis)
        if name in static:
            static[name] = tabulated.aligned(name, static[name], summed)
        lines[name] = tabulated.with_static_lines(summed, static.get(name))
        compared[name] = np.arange(len(sections.x))
    converged = bridge.is_built_in() and bridge.listed_modes() is None
    return Influence(
        analysis=analysis,
        lines=lines,
        compared=compared,
        compliance=compliance,
        flexibility=flexibility,
        static=static,
        omega=omega[kept],
        damping=found["damping"][np.ix_(kept, kept)],
        vectors=found["vectors"][:, kept],
        shapes=shapes[kept],
        axle_positions=axle_positions,
        probes=probes,
        sections=stretch * at,
        on_centre_line=on_centre_line,
        linear=bool(found["linear"]),
        truncated_to=None if converged else int((size > 0.1 * size.max()).sum()),
    )


def _sections(analysis: Analysis) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced in each span and overhang, from just inside one end to just inside the other; and every few."""
    length = analysis.length
    edges = np.unique(np.clip(np.r_[0, analysis.spans.extents(length).ravel(), length], 0, length))
    edges = np.r_[0, edges[1:][np.diff(edges) > 1e-3 * length][:-1], length]
    # A table of modes may have waves that are much shorter than its spans.
    waves = analysis.modes.attrs["half_waves"] * np.diff(edges).max() / length
    intervals = _INTERVALS_PER_SPAN * min(math.ceil(waves / 10), 5)
    x = np.linspace(edges[:-1] + _INSIDE * length, edges[1:] - _INSIDE * length, intervals + 1, axis=1)
    return x.ravel(), np.arange(x.size).reshape(x.shape)[:, :: intervals // (SECTIONS_PER_SPAN - 1)].ravel()


def detail_position(analysis: Analysis) -> float:
    if (stated := analysis.situation.rules.detail_at) is not None:
        return float(stated * analysis.length)
    return float(analysis.spans.extents(analysis.length)[np.argmax(analysis.spans.lengths)].mean())
