"""The Euler–Bernoulli beam, from the simple span to the continuous, skew deck on bearings."""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from jaxbridge.bridges.base import DampedBridge, ScalingKeys
from jaxbridge.bridges.girder import Girder, degree_for
from jaxbridge.bridges.simple_span import moment_line, shear_lines
from jaxbridge.bridges.sines import cos_pi, harmonics, sin_pi
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.core.limits import MAX_BEAM_COORDINATES, MAX_MODES
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import choice, count, flag, parameter
from jaxbridge.core.quantities import SECTION_FORCES, Quantity
from jaxbridge.system.structure import Layout, Probe, Structure

_DAMAGE = ("stiffness_loss", "damage_position", "damage_length")
_OF_SUPPORTS = ("bearing_stiffness", "bearing_damping", "rotational_stiffness")
# As a fraction of the deck.
_SHORTEST_DAMAGE = 1e-3
# The keys that the stiffness behind `frequency` takes no account of.
_BEYOND_PLAIN_BEAM = ("bearing_stiffness", "rotational_stiffness", "skew", "stiffness_loss", "overhang")
# Of the frequency of a rigid deck on its bearings. Nearer to it, the frequency says next to nothing of EI.
_NEARLY_RIGID = 0.99


@typed_parameters()
class Beam(DampedBridge):
    """A straight beam. The simple span has  q̈ + 2ζω q̇ + ω² q = (2/mL) Σ F sin(k x),  k = nπ/L,  ω = k² √(EI/m).

    With several spans, clamped ends, overhangs, springs, skew or damage, it has the lowest modes of the converged beam.
    """

    kind = "beam"
    quantities: ClassVar[dict[str, Quantity]] = {
        **DampedBridge.quantities,
        **SECTION_FORCES,
        "end_rotation": Quantity("rad", "Peak rotation at either end of the deck", positional=False),
    }
    scaling_keys = ScalingKeys(
        mass=("mass_per_length",),
        stiffness=("EI", "GJ", "bearing_stiffness", "rotational_stiffness"),
        frequency=("frequency", "frequency_as_built"),
    )

    span: Array = parameter("m", "Length between the supports", above=0, default=None, plausible=plausibility.SPAN)
    spans: Array = parameter(
        "m", "Continuous spans, in place of span", above=0, listed="always", default=None, plausible=plausibility.SPAN
    )
    overhang: Array = parameter(
        "m",
        "Deck beyond the end supports: one length, or the first and the last; positions count from the first tip",
        at_least=0,
        listed="allowed",
        default=None,
        plausible=(0.02, 30),
    )
    mass_per_length: Array = parameter(
        "kg/m",
        "Mass per length, or one for each span",
        above=0,
        listed="allowed",
        plausible=plausibility.MASS_PER_LENGTH,
    )
    EI: Array = parameter(
        "N*m^2",
        "Bending stiffness, or one for each span",
        above=0,
        listed="allowed",
        default=None,
        plausible=plausibility.BENDING_STIFFNESS,
    )
    frequency: Array = parameter(
        "Hz",
        "First frequency without overhangs, springs, skew or damage, in place of EI",
        above=0,
        default=None,
        plausible=plausibility.FREQUENCY,
    )
    frequency_as_built: Array = parameter(
        "Hz",
        "First frequency of the whole structure with any track, as it is measured; EI is fitted to it",
        above=0,
        default=None,
        plausible=plausibility.FREQUENCY,
    )
    ends: str = choice(
        "How the deck's ends are held",
        "pinned",
        "clamped",
        "clamped-pinned",
        "pinned-clamped",
        default="pinned",
        synonyms={"pinned": "simply supported, pinned-pinned", "clamped": "clamped-clamped, fixed-fixed"},
    )
    bearing_stiffness: Array = parameter(
        "N/m",
        "Spring under every support, or one for each",
        above=0,
        infinite=True,
        listed="allowed",
        default=None,
        plausible=(1e7, 1e16),
    )
    bearing_damping: Array = parameter(
        "N*s/m",
        "Dashpot beside bearing_stiffness at every support, or one for each",
        at_least=0,
        listed="allowed",
        default=None,
        plausible=(1e4, 1e10),
    )
    rotational_stiffness: Array = parameter(
        "N*m/rad",
        "Rotational spring at every support that is not clamped, or one for each support",
        at_least=0,
        listed="allowed",
        default=None,
        plausible=(1e6, 1e16),
    )
    skew: Array = parameter("rad", "Angle of all the support lines from square", default=None)
    GJ: Array = parameter(
        "N*m^2",
        "Torsional stiffness, or one for each span; for skew",
        at_least=0,
        listed="allowed",
        default=None,
        plausible=(1e5, 1e16),
    )
    camber: Array = parameter(
        "m", "Rise at mid-deck, or a list of sine amplitudes", listed="allowed", default=0.0, plausible=(-5, 5)
    )
    stiffness_loss: Array = parameter(
        "1",
        "The fraction of EI that is lost over a damaged length",
        at_least=0,
        below=1,
        default=None,
        plausible=(0, 0.99),
    )
    damage_position: Array = parameter(
        "1", "The middle of the damaged length, as a fraction of the deck", above=0, below=1, default=None
    )
    damage_length: Array = parameter("m", "The length that is damaged", above=0, default=None, plausible=(0.01, 300))
    rayleigh_damping: Any = flag(
        "Take damping as αM + βK, with damping_ratio at the first two modes or at rayleigh_frequencies", default=False
    )
    rayleigh_frequencies: Array = parameter(
        "Hz",
        "The two frequencies at which Rayleigh damping is damping_ratio",
        above=0,
        listed="always",
        default=None,
        plausible=plausibility.FREQUENCY,
    )
    modes: Any = count("Number of modes", at_most=MAX_MODES)

    def check_keys(self) -> None:
        super().check_keys()
        self.one_of("span", "spans")
        self.one_of("EI", "frequency", "frequency_as_built")
        self.all_or_none("skew", "GJ")
        self.all_or_none(*_DAMAGE)
        self._check_rayleigh_keys()
        spans = self._span_count()
        if self.bearing_damping is not None:
            self.all_or_none("bearing_damping", "bearing_stiffness")
        if np.shape(self.overhang) not in ((), (2,)):
            cause = f"the list has {len(self.overhang)} values, but a deck has two ends"
            raise InputError("overhang", cause, "Give one length, or two; to try several, use the sweep")
        for name in self.given("mass_per_length", "EI", "GJ", *_OF_SUPPORTS):
            wanted, each = (spans + 1, "support") if name in _OF_SUPPORTS else (spans, "span")
            if np.shape(getattr(self, name)) not in ((), (wanted,)):
                cause = f"the list has {len(getattr(self, name))} values, but the number of {each}s is {wanted}"
                raise InputError(name, cause, f"Give one value, or one for each {each}; to try several, use the sweep")
        if self.rotational_stiffness is not None and self.ends == "clamped" and spans == 1:
            cause = "it has no effect, since both supports are clamped"
            raise InputError("rotational_stiffness", cause, 'Remove it, or take ends = "pinned"')
        if np.size(self.camber) > MAX_MODES:
            raise InputError("camber", "the list is too long", f"Give at most {MAX_MODES} sine amplitudes")
        if (spans + 2 * len(self.given("stiffness_loss", "overhang"))) * degree_for(self.modes) > MAX_BEAM_COORDINATES:
            cause = f"{self.modes} modes of {spans} spans need over {MAX_BEAM_COORDINATES:,} coordinates"
            raise InputError("modes", cause, "Take fewer modes or spans, or bring the modes in as a 'modal' bridge")

    def _check_rayleigh_keys(self) -> None:
        if self.rayleigh_damping and self.viscous_damping is not None:
            raise InputError(
                "rayleigh_damping", "it is set by a damping ratio", "Give damping_ratio, not viscous_damping"
            )
        if self.rayleigh_frequencies is not None and not self.rayleigh_damping:
            raise InputError("rayleigh_frequencies", "it has no effect alone", "Set rayleigh_damping = true")
        if self.rayleigh_frequencies is not None and len(self.rayleigh_frequencies) != 2:
            raise InputError(
                "rayleigh_frequencies", f"the list has {len(self.rayleigh_frequencies)} values", "Give two"
            )

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        between, overhangs = self.span if self.spans is None else self.spans.sum(), self._overhangs()
        if self.overhang is not None:
            yield Rule(overhangs > between, self._overhang_error)
        if self.skew is not None:
            yield Rule(abs(self.skew) >= math.pi / 2, self._skew_error)
        if self.stiffness_loss is None:
            return
        length = between + overhangs.sum()
        middle, half = self.damage_position * length, self.damage_length / 2

        def too_short() -> InputError:
            remedy = f"Give at least {_SHORTEST_DAMAGE * length:g} m"
            return InputError("damage_length", "it is under a thousandth of the deck", remedy)

        def beyond_deck() -> InputError:
            cause = f"{self.damage_length:g} m about {middle:g} m reaches beyond the deck's end supports"
            return InputError("damage_length", cause, "Give less, or move damage_position, which is its middle")

        yield Rule(self.damage_length < _SHORTEST_DAMAGE * length, too_short)
        yield Rule(abs(middle - overhangs[0] - between / 2) + half > (0.5 + 1e-6) * between, beyond_deck)

    def _overhangs(self) -> Array:
        return np.ones(2) * (0.0 if self.overhang is None else self.overhang)

    def _overhang_error(self) -> InputError:
        cause = f"{np.max(self.overhang):g} m is longer than the deck between its end supports"
        return InputError("overhang", cause, 'Check its unit: a bare number is in m, and "700 mm" is understood')

    def _skew_error(self) -> InputError:
        cause = f"supports at {math.degrees(abs(self.skew)):.4g}° from square do not cross the deck"
        return InputError("skew", cause, 'Give less than "90 deg"; a bare number is in radians')

    def _check_springs_can_turn(self) -> None:
        held = self.ends.split("-")
        for end, name in ((0, "first"), (-1, "last")):
            if held[end] == "clamped" and self.rotational_stiffness[end] > 0:
                cause = f"the {name} spring has no effect, since that end is clamped"
                raise InputError("rotational_stiffness", cause, "Give 0 for it, or pin that end")

    def _check_frequency_is_reachable(self) -> None:
        """However stiff the deck, it vibrates no faster than a rigid one on the same springs."""
        supports = self.supports() * self.deck_length()
        # A rigid deck deflects by a + bx. These huge springs stand for rigid supports.
        bearings = np.broadcast_to(np.minimum(self.bearing_stiffness, 1e18), supports.shape)
        stiffness = np.array([[bearings @ supports ** (i + j) for j in (0, 1)] for i in (0, 1)])
        if self.rotational_stiffness is not None:
            stiffness[1, 1] += np.broadcast_to(self.rotational_stiffness, supports.shape).sum()
        if "clamped" in self.ends:
            stiffness[1, 1] += 1e22
        moments = [
            np.sum(self.mass_per_length * np.diff(np.r_[0, supports[1:-1], self.deck_length()] ** n)) / n
            for n in (1, 2, 3)
        ]
        flexibility = np.linalg.eigvals(np.linalg.solve(stiffness, [moments[:2], moments[1:]])).real.max()
        rigid = 1 / (2 * math.pi * math.sqrt(flexibility))
        if self.frequency_as_built > _NEARLY_RIGID * rigid:
            cause = (
                f"no EI can be fitted to {self.frequency_as_built:.4g} Hz, "
                f"since even a rigid deck has only {rigid:.4g} Hz on these bearings"
            )
            raise InputError("frequency_as_built", cause, "Check bearing_stiffness and the mass, or give EI")

    def check_values(self) -> None:
        super().check_values()
        if self.frequency_as_built is not None and self.bearing_stiffness is not None:
            self._check_frequency_is_reachable()
        if np.ndim(self.rotational_stiffness):
            self._check_springs_can_turn()

    def supports(self) -> np.ndarray:
        spans = [self.span] if self.spans is None else self.spans
        if spans[0] is None:
            return super().supports()
        return np.minimum(np.cumsum([self._overhangs()[0], *spans]) / self.deck_length(), 1)

    def deck_length(self) -> float:
        return float((self.span if self.spans is None else np.sum(self.spans)) + self._overhangs().sum())

    def longest_span(self) -> float:
        return float(self.span if self.spans is None else np.max(self.spans))

    def layout(self) -> Layout:
        square = self.skew is None or self.skew == 0
        free_to_turn: Any = self.rotational_stiffness is None or np.all(self.rotational_stiffness == 0)
        return Layout(
            spans=[self.span] if self.spans is None else self.spans,
            overhangs=tuple(self._overhangs()),
            clamped=self.ends != "pinned",
            plane=square,
            line_beam=self.ends == "pinned" and square & free_to_turn,
        )

    def may_be_symmetric(self, coupled: bool) -> bool:
        antisymmetric_camber = np.any(np.atleast_1d(self.camber)[1::2])
        dashpots = np.atleast_1d(self.bearing_damping)
        uneven = self.stiffness_loss or (coupled and antisymmetric_camber) or np.any(dashpots != dashpots[::-1])
        return super().may_be_symmetric(coupled) and not uneven

    def for_statics(self, modes: int) -> Self:
        while (self._span_count() + 2 * len(self.given("stiffness_loss", "overhang"))) * degree_for(
            modes
        ) > MAX_BEAM_COORDINATES:
            modes -= 1
        return super().for_statics(modes)

    def evenly_damped(self) -> Self:
        return self.unchecked(rayleigh_damping=False, rayleigh_frequencies=None) if self.rayleigh_damping else self

    def doubt_of_frequency(self, first_frequency: float) -> str | None:
        extras = self.given(*_BEYOND_PLAIN_BEAM)
        if self.frequency is None or not extras or abs(first_frequency / self.frequency - 1) < 0.01:
            return None
        return (
            f"{self.frequency:.3g} Hz is that of the beam without {' or '.join(extras)}, and the structure has "
            f"{first_frequency:.3g} Hz. If {self.frequency:.3g} Hz was measured, give it as frequency_as_built"
        )

    def offered(self) -> dict[str, Quantity]:
        still = self.ends == "clamped" and self.overhang is None
        return {name: item for name, item in super().offered().items() if not (still and name == "end_rotation")}

    def damping_rates(self, omega: Array, mass_per_length: Array) -> Array:
        if not self.rayleigh_damping:
            return super().damping_rates(omega, mass_per_length)
        # α + βω², as in Chopra, Dynamics of Structures, section 11.4.
        pair = omega[:2] if self.rayleigh_frequencies is None else 2 * math.pi * self.rayleigh_frequencies
        return 2 * self.damping_ratio * (pair[0] * pair[-1] + omega**2) / (pair[0] + pair[-1])

    def structure(self) -> Structure:
        if self.frequency_as_built is None or not self.has_track():
            return self._without_track()
        # The track shifts the frequency by a few per cent, so each correction gains about two digits.
        from jaxbridge.system.modal_system import modal_system

        bare = self.frequency_as_built
        for _ in range(2):
            trial = self.unchecked(frequency_as_built=bare, modes=1)._without_track()
            omega = modal_system(trial, self.track_attachments()).first_frequencies["vertical"]
            bare = bare * 2 * math.pi * self.frequency_as_built / omega
        return self.unchecked(frequency_as_built=bare)._without_track()

    def _without_track(self) -> Structure:
        simple = self._span_count() == 1 and self.ends == "pinned" and not self.given(*_BEYOND_PLAIN_BEAM)
        straight = self._simple_span() if simple else self._as_built()
        camber, length = jnp.atleast_1d(self.camber), straight.length
        n = harmonics(len(camber))
        return dataclasses.replace(
            straight,
            layout=self.layout(),
            rise=lambda x: jnp.sum(camber * sin_pi(n * (x / length))),
            wavenumber=jnp.maximum(straight.wavenumber, n[-1] * math.pi / length),
        )

    def _span_count(self) -> int:
        return 1 if self.spans is None else len(self.spans)

    def _simple_span(self) -> Structure:
        span = self.span if self.spans is None else self.spans[0]
        line_mass, n = jnp.reshape(self.mass_per_length, ()), harmonics(self.modes)
        k = n * math.pi / span
        if self.EI is None:
            omega = 2 * math.pi * (self.frequency_as_built if self.frequency is None else self.frequency) * n**2
            rigidity = line_mass * (omega[0] / k[0] ** 2) ** 2
        else:
            rigidity = jnp.reshape(self.EI, ())
            omega = k**2 * jnp.sqrt(rigidity / line_mass)
        mass = jnp.full(self.modes, line_mass * span / 2)
        # The shear force jumps where a damper hangs, so it is then read on both sides.
        sides = 1 if self.damper_mass is None else 2

        def shapes(x: Array) -> Array:
            return sin_pi(n * (x / span))

        def shear(x: Array) -> Array:
            return jnp.stack([rigidity * k**3 * cos_pi(n * (x / span))] * sides)

        def rotation_lines(x: Array, load_x: Array) -> Array:
            return load_x * (span - load_x) / (6 * rigidity * span) * jnp.array([2 * span - load_x, span + load_x])

        return Structure(
            length=span,
            mass=mass,
            damping=mass * self.damping_rates(omega, line_mass),
            stiffness=mass * omega**2,
            shapes=shapes,
            wavenumber=k[-1],
            probes={
                "bending_moment": Probe(lambda x: rigidity * k**2 * shapes(x), influence=partial(moment_line, span)),
                "shear_force": Probe(shear, influence=partial(shear_lines, span, sides=sides)),
                "end_rotation": Probe(lambda x: jnp.stack([k, k * (2 * (n % 2) - 1)]), influence=rotation_lines),
            },
        )

    def _as_built(self) -> Structure:
        girder = self._girder()
        omega, shapes = girder.modes(self.modes)
        if self.viscous_damping is not None and np.ndim(self.mass_per_length):
            # The same dashpots under unequal masses couple the modes.
            damping = girder.overlap(shapes, self.viscous_damping)
        else:
            damping = self.damping_rates(omega, girder.mass_per_length[0])
        dashpots, missed = (None, None) if self.bearing_damping is None else self._dashpots(girder, omega, shapes)
        return Structure(
            length=jnp.sum(girder.spans),
            mass=jnp.ones(self.modes),
            damping=damping,
            stiffness=omega**2,
            shapes=lambda x: girder.value(shapes, x),
            wavenumber=girder.wavenumber(omega[-1]),
            probes=girder.probes(shapes, from_dashpots=missed),
            joints=jnp.cumsum(girder.spans)[:-1] if len(girder.spans) > 1 else None,
            reference_length=self.span if self.spans is None else jnp.max(self.spans),
            dashpots=dashpots,
        )

    def _dashpots(self, girder: Girder, omega: Array, shapes: Array) -> tuple[Array, Array]:
        """Their matrix; and per unit of each mode's rate, the deflection by their forces that the modes miss."""
        spans = jnp.atleast_1d(self.span if self.spans is None else self.spans)
        supports = self._overhangs()[0] + jnp.pad(jnp.cumsum(spans), (1, 0))
        sags = jax.vmap(partial(girder.value, shapes))(supports)
        forces = (sags.T * self.bearing_damping).T
        matrix = sags.T @ forces
        return matrix, shapes / omega**2 @ matrix - girder.deflected(supports, shapes.shape[1] - 1) @ forces

    def _girder(self) -> Girder:
        spans = jnp.atleast_1d(self.span if self.spans is None else self.spans)
        each, held = jnp.ones(len(spans)), self.ends.split("-")
        square = Girder(
            spans=spans,
            mass_per_length=self.mass_per_length * each,
            EI=each,
            clamped=(held[0] == "clamped", held[-1] == "clamped"),
        )
        if self.EI is not None:
            return self._with_extras(square, self.EI)
        if self.frequency is not None:
            return self._with_extras(square, (2 * math.pi * self.frequency / square.modes(1)[0][0]) ** 2)
        # The fit starts from far more than a simple span of the whole deck's length would need.
        omega = 2 * math.pi * self.frequency_as_built
        rigidity = jnp.max(square.mass_per_length) * omega**2 * (jnp.sum(spans) / math.pi) ** 4
        too_much = 1e3 if self.stiffness_loss is None else 1e3 / (1 - self.stiffness_loss)
        girder = self._with_extras(square, rigidity)
        return dataclasses.replace(girder, EI=girder.EI * girder.stiffness_factor(omega, too_much))

    def _with_extras(self, square: Girder, rigidity: Array) -> Girder:
        """A girder of unit stiffness on rigid, square supports, given this stiffness and all the other keys."""
        spans = square.spans
        supports = jnp.ones(len(spans) + 1)
        girder = dataclasses.replace(
            square,
            EI=rigidity * square.EI,
            bearings=None if self.bearing_stiffness is None else self.bearing_stiffness * supports,
            rotational_springs=None if self.rotational_stiffness is None else self.rotational_stiffness * supports,
            torsion=None if self.skew is None else self.GJ * jnp.tan(self.skew) ** 2 / spans,
        )
        overhangs = self._overhangs()
        if self.stiffness_loss is not None:
            middle, half = (
                self.damage_position * (jnp.sum(spans) + overhangs.sum()) - overhangs[0],
                self.damage_length / 2,
            )
            damaged = girder.damaged(middle - half, middle + half, self.stiffness_loss)
        else:
            damaged = girder
        return damaged if self.overhang is None else damaged.overhung(jnp.asarray(overhangs), like=girder)
