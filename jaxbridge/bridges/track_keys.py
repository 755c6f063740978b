"""The keys that lay a track on any bridge, or spread its axles without one. Checking them needs no JAX."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, Self

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array
from jaxbridge.core.limits import MAX_SLEEPERS
from jaxbridge.core.model import Model, Rule, typed_parameters
from jaxbridge.core.parameters import choice, count, parameter
from jaxbridge.system.condensed_track import LONGEST_REACH, BallastedTrack
from jaxbridge.system.load_transfer import LoadSpread

_REQUIRED = ("rail_EI", "sleeper_spacing", "pad_stiffness", "bed_stiffness")
_LEFT_OUT = {
    **dict.fromkeys(("rail_mass_per_length", "sleeper_mass", "pad_damping", "bed_damping"), 0.0),
    **{"subgrade_stiffness": math.inf, "subgrade_damping": 0.0, "ballast_mass": 0.0},
}
_VALUES = (*_REQUIRED, *_LEFT_OUT)
# The seat is that of Zhai, Wang and Lin (Journal of Sound and Vibration 270, 2004), and is probably for one rail.
# The 60 kg rails and the sleepers are those of Cantero's TTB-2D (SoftwareX 20, 2022), which puts both on one seat.
_RAILS = {"rail_EI": 2 * 6.6238e6, "rail_mass_per_length": 2 * 60.64, "sleeper_spacing": 0.6, "sleeper_mass": 251.0}
_ONE_SEAT = {
    **{"pad_stiffness": 6.5e7, "pad_damping": 7.5e4, "bed_stiffness": 1.3775e8, "bed_damping": 5.88e4},
    **{"subgrade_stiffness": 7.75e7, "subgrade_damping": 3.115e4, "ballast_mass": 531.4},
}
TYPICAL_TRACKS = {
    "Zhai": _RAILS | {name: 2 * value for name, value in _ONE_SEAT.items()},
    "TTB-2D": _RAILS | _ONE_SEAT,
}
# An axle's effect must have fallen by so many factors of e within the sleepers that are modelled off the deck.
_LEAST_DECAY = 6
# The arrays have room for this many times the sleepers of the deck, so that a fit or a gradient may lengthen it.
_SPARE_ROOM, _LEAST_ROOM = 1.1, 32
_OPTIONAL: dict[str, Any] = {"default": None}
_SPRING: dict[str, Any] = {"above": 0, "plausible": (5e6, 1e10), **_OPTIONAL}
_DASHPOT: dict[str, Any] = {"at_least": 0, "plausible": (1e3, 5e6), **_OPTIONAL}


@typed_parameters(init=False)
class TrackKeys(Model):
    typical_track: Any = choice(
        "Lays a track, with these values for the track keys that are left out", *TYPICAL_TRACKS, "none", default=None
    )
    rail_EI: Array = parameter("N*m^2", "Of a track's two rails together", above=0, plausible=(1e6, 1e8), **_OPTIONAL)
    sleeper_spacing: Array = parameter(
        "m", "Between the track's sleepers; one lies at the deck's start", above=0, plausible=(0.3, 1.2), **_OPTIONAL
    )
    pad_stiffness: Array = parameter("N/m", "Between both rails and each sleeper", **_SPRING)
    bed_stiffness: Array = parameter("N/m", "Between each sleeper and the deck or the ground", **_SPRING)
    rail_mass_per_length: Array = parameter(
        "kg/m", "Of both rails; it adds to the deck's", at_least=0, plausible=(20, 500), **_OPTIONAL
    )
    sleeper_mass: Array = parameter(
        "kg", "Of each sleeper; it adds to the deck's", at_least=0, plausible=(10, 2e3), **_OPTIONAL
    )
    pad_damping: Array = parameter("N*s/m", "Beside pad_stiffness", **_DASHPOT)
    bed_damping: Array = parameter("N*s/m", "Beside bed_stiffness", **_DASHPOT)
    subgrade_stiffness: Array = parameter("N/m", "Off the deck, under each sleeper's bed; rigid if left out", **_SPRING)
    subgrade_damping: Array = parameter("N*s/m", "Beside subgrade_stiffness", **_DASHPOT)
    ballast_mass: Array = parameter(
        "kg", "Off the deck, between each sleeper's bed and the subgrade", at_least=0, plausible=(50, 1e4), **_OPTIONAL
    )
    most_sleepers: Any = count(
        "The most sleepers on the deck; it saves time if JAX traces the deck's length",
        at_most=MAX_SLEEPERS,
        **_OPTIONAL,
    )
    load_spread: Array = parameter(
        "m", "In place of a track, spread each axle evenly over this length", above=0, plausible=(0.1, 5), **_OPTIONAL
    )

    def deck_length(self) -> float:
        raise NotImplementedError

    def _stated(self, *names: str) -> list[str]:
        """A user's model may have a parameter of its own with one of these names, and that lays no track."""
        return [name for name in self.given(*names) if self.parameters[name] is TrackKeys.parameters[name]]

    def has_track(self) -> bool:
        return bool(self._stated(*_VALUES)) or self._is_typical()

    def _is_typical(self) -> bool:
        return bool(self._stated("typical_track")) and self.typical_track in TYPICAL_TRACKS

    def spreads_axles(self) -> bool:
        """False if an axle acts on the deck at a single point."""
        return bool(self.has_track() or self._stated("load_spread"))

    def has_symmetric_track(self) -> bool:
        """True if there is none, or if its last sleeper lies on the end of the deck as its first does."""
        if not self.has_track():
            return True
        bays = self.deck_length() / self._track().sleeper_spacing
        return bool(abs(bays - np.round(bays)) < 1e-6)

    def track_footprint(self) -> int:
        """Roughly how many numbers the rail's shapes hold."""
        if not self.has_track():
            return 0
        return 16 * (self.most_sleepers or self.array_room() or MAX_SLEEPERS) * (self.value_of("modes") or 20)

    def without_track(self) -> Self:
        """With point loads on the deck itself."""
        return self.unchecked(**dict.fromkeys(self._stated(*TrackKeys.parameters)))

    def _track(self, capacity: int = 0) -> BallastedTrack:
        stated = {name: getattr(self, name) for name in self._stated(*_VALUES)}
        values: dict[str, Any] = _LEFT_OUT | TYPICAL_TRACKS.get(self.typical_track, {}) | stated
        return BallastedTrack(**values, capacity=capacity)

    def track_attachments(self) -> list[BallastedTrack | LoadSpread]:
        if self.has_track():
            return [self._track(self.most_sleepers or self.array_room() or MAX_SLEEPERS)]
        return [LoadSpread(self.load_spread)] if self._stated("load_spread") else []

    def room_for(self, variants: Iterable[Self]) -> int | None:
        """For the sleepers on the deck. Powers of two let like decks share a program."""
        if not self.has_track() or self.most_sleepers:
            return None
        laid = [each for each in variants if each.has_track()]
        try:
            bays = max(each.deck_length() for each in laid) / min(float(each._track().sleeper_spacing) for each in laid)
        except TypeError:  # JAX is tracing a length.
            return None
        if math.isnan(bays):
            return None
        return min(2 ** math.ceil(math.log2(max(_SPARE_ROOM * bays + 1, _LEAST_ROOM))), MAX_SLEEPERS)

    def check_keys(self) -> None:
        super().check_keys()
        if not self.has_track():
            if self._stated("most_sleepers"):
                raise InputError("most_sleepers", "there is no track", "Remove it, or give the track's keys")
            return
        if self._stated("load_spread"):
            raise InputError("load_spread", "the track already spreads the axles", "Remove it, or the track's keys")
        if self._is_typical():
            return
        stated = self._stated(*_VALUES)
        for name in _REQUIRED:
            if name not in stated:
                remedy = f'Give {", ".join(_REQUIRED)} together, or take the rest from typical_track = "Zhai"'
                raise InputError(name, f"it is missing, and the track that {stated[0]} lays needs it", remedy)
        for name in self._stated("subgrade_damping", "ballast_mass"):
            if self.subgrade_stiffness is None:
                raise InputError(name, "it has no effect on rigid ground", "Give subgrade_stiffness, or remove it")

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if not self.has_track():
            return
        track = self._track()

        def too_soft() -> InputError:
            cause = f"the rail is so stiff for its supports that it spreads an axle over {LONGEST_REACH} sleepers"
            return InputError("rail_EI", cause, "Check its unit, and those of pad_stiffness and bed_stiffness")

        yield Rule(track.decay_rate(on_deck=False) * track.sleeper_spacing * LONGEST_REACH < _LEAST_DECAY, too_soft)

    def check_values(self) -> None:
        super().check_values()
        if not self.has_track():
            return
        bays, most = self.deck_length() / self._track().sleeper_spacing, self.most_sleepers or MAX_SLEEPERS
        if bays < 2:
            cause = f"only {math.floor(bays) + 1} sleepers would lie on a deck of {self.deck_length():g} m"
            raise InputError("sleeper_spacing", cause, "Check its unit")
        if bays + 1e-6 >= most:
            key = "most_sleepers" if self.most_sleepers else "sleeper_spacing"
            cause = f"the deck would carry {math.floor(bays + 1e-6) + 1:,} sleepers, and the limit is {most:,}"
            raise InputError(key, cause, "Check the units, or give load_spread in place of the track")
