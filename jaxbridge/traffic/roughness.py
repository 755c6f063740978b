"""The profile of a road or a track: measured or drawn from a spectrum, with or without an obstacle."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.core.limits import FREE_PERIODS, MAX_PROFILE_EVENTS
from jaxbridge.core.model import Rule, typed_parameters
from jaxbridge.core.parameters import Record, choice, count, parameter, source
from jaxbridge.readers.profiles import read_profile
from jaxbridge.readers.traced_tables import is_traced_table, read_traced_curve
from jaxbridge.system.loads import Road
from jaxbridge.traffic import obstacles
from jaxbridge.traffic.base import Traffic, distance_covered, time_to_cover
from jaxbridge.traffic.measured_profile import review_profile, steady_gradient

# S(0.1 cycles/m) in m³: the geometric mean of each class of ISO 8608.
_ISO = {f"ISO-{name}": 16e-6 * 4**i for i, name in enumerate("ABCDEFGH")}
# A in m²·rad/m.
_GERMAN = {"German-low": 4.032e-7, "German-high": 1.08e-6}
_FRA = {f"FRA-{i}": 1e-4 * a for i, a in enumerate((1.2107, 1.0181, 0.6816, 0.5376, 0.2095, 0.0339), 1)}
# A drawn profile repeats after _WAVES of its shortest waves, and is held as a spline with _POINTS points in each.
_WAVES, _POINTS = 4096, 8


def _read_road(source: Any, folder: Path) -> Record:
    if not is_traced_table(source):
        return read_profile(source, folder)
    units = dict.fromkeys(("elevation", "height", "z"), "m")
    x, height, _ = read_traced_curve(source, "profile", units.get, "m", '"position [m]" and "elevation [m]"')
    return Record("traced", {"x": x, "height": height})


@typed_parameters(init=False)
class Rough(Traffic):
    """Traffic that feels the unevenness of the surface."""

    profile: Any = source(
        "Measured elevation, upward, against the position along the road",
        read=_read_road,
        review=review_profile,
        accepts='a table of position and elevation, an ERD file or an OpenCRG file; or { file = …, track = "left" }',
        default=None,
    )
    deck_start: Array = parameter("m", "The position, or chainage, on `profile` at which the deck starts", default=0.0)
    roughness: Any = choice("The spectrum to draw a profile from", *_ISO, *_GERMAN, *_FRA, default=None)
    roughness_factor: Array = parameter(
        "1", "Multiplies the heights of a measured or drawn profile, but not of an obstacle", at_least=0, default=1.0
    )
    seed: Any = count("Picks the drawn profile; 0 if left out", at_least=0, at_most=2**32, role="label", default=None)
    shortest_wavelength: Array = parameter(
        "m", "Of a drawn profile; 0.35 for ISO, 3 for German, 1.524 for FRA", above=0, default=None
    )
    longest_wavelength: Array = parameter(
        "m", "Of a drawn profile; 90 for ISO, 150 for German, 304.8 for FRA", above=0, default=None
    )
    approach: Array = parameter("m", "Length of profile that is driven before the deck", at_least=0, default=0.0)
    obstacle: Any = choice("A shape that is added to the road", "step", "ramp", "bump", default=None)
    obstacle_position: Array = parameter(
        "m", "Where the obstacle begins, from the start of the deck", default=None, plausible=(-1e3, 5e3)
    )
    obstacle_height: Array = parameter("m", "Upward; negative for a dip", default=None, plausible=(-0.5, 0.5))
    obstacle_length: Array = parameter("m", "Of a ramp or a bump", above=0, default=None, plausible=(0.02, 200))
    tyre_patch: Array = parameter(
        "m", "The length of road over which a wheel averages the heights", above=0, default=None, plausible=(0.005, 2)
    )

    def check_keys(self) -> None:
        super().check_keys()
        self.all_or_none("obstacle", "obstacle_position", "obstacle_height")
        if self.obstacle != "step":
            self.all_or_none("obstacle", "obstacle_length")
        elif self.obstacle_length is not None:
            raise InputError("obstacle_length", "a step has no length", 'Remove it, or take obstacle = "ramp"')
        if self.tyre_patch is not None and not self.given("profile", "roughness", "obstacle"):
            raise InputError("tyre_patch", "it has no effect on a level road", "Give profile, roughness or obstacle")
        if self.profile is not None:
            self.one_of("profile", "roughness")
        for name in self.given("seed", "shortest_wavelength", "longest_wavelength") if not self.roughness else ():
            raise InputError(name, "it has no effect without a spectrum", 'Give roughness, such as "ISO-A"')

    def check_values(self) -> None:
        super().check_values()
        if self.profile is None and np.any(self.deck_start):
            raise InputError("deck_start", "it has no effect without a measured profile", "Give profile, or remove it")
        if self.given("profile", "roughness", "obstacle") == ["obstacle"] and self.roughness_factor != 1:
            cause = "it scales a measured or drawn profile, and this road has only an obstacle"
            raise InputError("roughness_factor", cause, "Change obstacle_height instead")

    def rules(self) -> Iterator[Rule]:
        shortest, longest = self._band()

        def bad_band() -> InputError:
            cause = f"the band from {shortest:g} m to {longest:g} m is empty or too wide"
            return InputError("longest_wavelength", cause, f"Give 1 to {_WAVES // 4} times shortest_wavelength")

        if self.roughness:
            yield Rule((shortest >= longest) | (longest > shortest * _WAVES / 4), bad_band)

    def refuse_kinks_under_masses(self) -> None:
        """A mass that has no spring meets a kink in the road with an infinite force."""
        if self.obstacle == "step":
            raise InputError("obstacle", "a mass would meet a step with an infinite force", 'Take "bump", or a vehicle')
        if self.tyre_patch is None and (self.profile is not None or self.obstacle == "ramp"):
            cause = "the road is straight between its points, and a mass would meet each kink with an infinite force"
            raise InputError("tyre_patch", cause, "Give a length over which to round them off, such as their spacing")

    def check_profile_size(self, axles: int) -> None:
        if self._road_points() * axles > MAX_PROFILE_EVENTS:
            raise InputError("profile", "it has too many points for this convoy", "Give a shorter or coarser profile")

    def _road_points(self) -> int:
        """Each axle meets every point of a measured profile, and twice if it is smoothed."""
        return 0 if self.profile is None else len(self.profile["x"]) * (1 if self.tyre_patch is None else 2)

    def spectrum(self, cycles: Array) -> Array:
        """One-sided, in m² per cycle/m."""
        if self.roughness in _ISO:
            return _ISO[self.roughness] * (0.1 / cycles) ** 2
        if self.roughness in _FRA:
            square, corner = (2 * math.pi * cycles) ** 2, 0.8245**2
            return 2 * math.pi * 0.25 * _FRA[self.roughness] * corner / (square * (square + corner))
        square, corner = (2 * math.pi * cycles) ** 2, 0.8246**2
        return 2 * math.pi * _GERMAN[self.roughness] * corner / ((square + 0.0206**2) * (square + corner))

    def profile_points(self) -> tuple[Array, Array]:
        """The measured profile's positions from the start of the deck, and its heights."""
        return self.profile["x"] - self.deck_start, self.profile["height"] * self.roughness_factor

    def road_driven(self, length: float, free_time: float) -> tuple[float, float]:
        """The least and the greatest position of any wheel, in a run that ends so long after the deck is clear."""
        behind, acceleration = self.convoy_length(), self.forward_acceleration or 0.0
        if self.speed is None:
            # With S = πv/(ω₁L), a vehicle covers 2SL in a period.
            return -self.approach - behind, behind + length + FREE_PERIODS * 2 * self.speed_parameter * length
        end = time_to_cover(self.speed, acceleration, behind + length) + free_time
        return -self.approach - behind, float(distance_covered(self.speed, acceleration, end))

    def is_uneven(self) -> bool:
        return bool(self.given("profile", "roughness", "obstacle"))

    def from_far_end(self, length: float) -> Self:
        changes = {}
        if self.profile is not None:
            x = 2 * self.deck_start + length - self.profile["x"]
            changes["profile"] = self.profile.with_arrays(x=x[::-1], height=self.profile["height"][::-1])
        if self.obstacle is not None:
            # A step or a ramp that is climbed from one end is descended from the other.
            changes["obstacle_position"] = length - self.obstacle_position - (self.obstacle_length or 0)
            changes["obstacle_height"] = self.obstacle_height if self.obstacle == "bump" else -self.obstacle_height
        return self.unchecked(**changes) if changes else self

    def road(self) -> Road | None:
        roads = [self._measured()] if self.profile is not None else [self._drawn()] if self.roughness else []
        if self.obstacle is not None:
            sizes = (self.obstacle_position, self.obstacle_height, self.obstacle_length, self.tyre_patch)
            roads.append(obstacles.obstacle(self.obstacle, *sizes))
        return obstacles.superposed(roads)._replace(approach=self.approach) if roads else None

    def _measured(self) -> Road:
        x, height = map(jnp.asarray, self.profile_points())
        gradient = jnp.vectorize(lambda at: steady_gradient(x, height, at, jnp))
        return obstacles.polyline(x, height, self.tyre_patch)._replace(steady_gradient=gradient)

    def footprint(self) -> int:
        return super().footprint() + (50_000 if self.roughness else 0)

    def _band(self) -> tuple[Array, Array]:
        usual = (0.35, 90.0) if self.roughness in _ISO else (1.524, 304.8) if self.roughness in _FRA else (3.0, 150.0)
        given = (self.shortest_wavelength, self.longest_wavelength)
        return (usual[0] if given[0] is None else given[0]), (usual[1] if given[1] is None else given[1])

    def _drawn(self) -> Road:
        """Cosines of amplitude √(2 S Δ) and random phase, summed by an FFT into a periodic cubic spline."""
        shortest, longest = self._band()
        wave, size = np.arange(1.0, _WAVES + 1), _WAVES * _POINTS
        width = 1 / (shortest * _WAVES)
        # The share of each bin that lies inside the band.
        share = jnp.clip(np.minimum(wave + 0.5, _WAVES) - jnp.maximum(wave - 0.5, 1 / (longest * width)), 0, 1)
        amplitude = jnp.where(
            share > 0, jnp.sqrt(2 * self.spectrum(wave * width) * width * jnp.where(share > 0, share, 1)), 0
        )
        amplitude *= self.roughness_factor * 3 / (2 + np.cos(2 * math.pi * wave / size))
        if self.tyre_patch is not None:
            amplitude *= jnp.sinc(wave * width * self.tyre_patch)
        phase = 2 * math.pi * _uniform(0.0 if self.seed is None else self.seed, _WAVES)
        points = jnp.fft.irfft(jnp.pad(size / 2 * amplitude * jnp.exp(1j * phase), (1, 0)), size)
        # Each piece of the spline reads four points, and the last pieces wrap around.
        points = jnp.concatenate([points, points[:3]])

        def height(x: Array) -> Array:
            place = x / shortest * _POINTS
            whole = jax.lax.stop_gradient(jnp.floor(place))
            s, first = place - whole, (whole.astype(int) - 1) & (size - 1)
            a, b, c, d = jax.lax.dynamic_slice_in_dim(points, first, 4, allow_negative_indices=False)
            return (a + 4 * b + c + s * (3 * (c - a) + s * (3 * (a - 2 * b + c) + s * (d - a + 3 * (b - c))))) / 6

        return Road(height, 2 * math.pi / shortest, None, rough=True)


def _uniform(seed: Array, size: int) -> Array:
    """SplitMix64. Written out so that a seed means the same profile under every release of JAX."""
    bits = (jnp.asarray(seed).astype(jnp.uint64) << 16) + np.arange(1, size + 1, dtype=np.uint64)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> shift)) * np.uint64(factor)
    return (bits >> 11).astype(float) / 2**53
