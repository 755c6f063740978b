"""What every bridge has in common."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from jaxbridge.bridges.track_keys import TrackKeys
from jaxbridge.core import plausibility
from jaxbridge.core.errors import InputError
from jaxbridge.core.lazy import Array, jax, jnp
from jaxbridge.core.limits import MAX_DAMPERS
from jaxbridge.core.model import Model, typed_parameters
from jaxbridge.core.parameters import Count, parameter
from jaxbridge.core.quantities import AMPLIFICATION, MOTION, Quantity
from jaxbridge.system.attachments import Damper
from jaxbridge.system.condensed_track import Attachment
from jaxbridge.system.structure import Layout, Structure

if TYPE_CHECKING:
    from jaxbridge.bridges.deck.points import PlanPoints
    from jaxbridge.bridges.deck.tables import ExportedModel
    from jaxbridge.core.request import Engine, Solver
    from jaxbridge.readers.effect_tables import TabulatedEffects

_DAMPER_KEYS = ("damper_mass", "damper_frequency", "damper_damping_ratio", "damper_position")
_OF_DAMPERS: dict[str, Any] = {"listed": "allowed", "default": None}


class ScalingKeys(NamedTuple):
    """The parameters that hold a structure's mass and its stiffness, and the frequencies that follow from both."""

    mass: tuple[str, ...] = ()
    stiffness: tuple[str, ...] = ()
    frequency: tuple[str, ...] = ()


class Guideway(Model):
    """Anything that traffic runs on: a bridge, or the endless track."""

    # The module that solves it. Named, not imported, since engines load JAX and build on the models.
    engine_module: ClassVar[str]
    most_cpu_lanes: ClassVar[float] = math.inf
    # Keys of the traffic whose plausible range does not hold here.
    unbounded_keys: ClassVar[tuple[str, ...]] = ()

    def engine(self) -> "Engine":
        return cast("Engine", import_module(self.engine_module))

    def check_job(self, traffic: Any, solver: "Solver") -> None:
        """Raise InputError for traffic or solver settings that this cannot take. No JAX here."""

    def check_positions(self, at: np.ndarray) -> None:
        """Raise InputError for positions that cannot be read."""

    def read_in_plan(self, at: Any, tracks: Sequence[Any] = ()) -> tuple[Self, "PlanPoints"]:
        """The model set up to be read at points in plan, and those points. No JAX here.

        `at` is "deck", "track" or the points. `tracks` are the paths of a sweep.
        """
        remedy = "Give fractions of the deck, or describe the bridge by its exports"
        raise InputError("at", f"this '{self.kind}' has no plan in which to read points", remedy)

    def check_assessable(self) -> None:
        """Raise InputError for a model that may be run with a warning, but on which no verdict may rest."""

    def summary(self) -> list[str]:
        """Sentences on what was understood of the model's files, for the user to confirm. No JAX here."""
        return []

    def supports(self) -> np.ndarray:
        """Where the deck is held, as ascending fractions of it; empty if that is not known. No JAX here."""
        return np.empty(0)

    def longest_span(self) -> float:
        """In m; NaN if that is not known. No JAX here."""
        return math.nan if self.value_of("span") is None else float(np.max(self.value_of("span")))

    def deck_length(self) -> float:
        """Along the path of the loads, in m; NaN if that is not known. No JAX here."""
        return math.nan if self.value_of("span") is None else float(np.sum(self.value_of("span")))

    def overrun(self) -> float:
        """The part of `deck_length`, in m, over which only a rail is on the deck, as at a skew end. No JAX here."""
        return 0.0

    def doubt_of_frequency(self, first_frequency: float) -> str | None:
        """A sentence if the model's first vertical frequency, in Hz, is not the one that its user seems to expect."""
        return None

    def second_try(self, traffic: Any, solver: "Solver") -> "Solver | None":
        """Other settings, for the cases that these fail on."""
        return None

    def footprint(self) -> int:
        return super().footprint() + (4 * (self.value_of("modes") or 20)) ** 2


@typed_parameters(init=False)
class Bridge(Guideway, TrackKeys):
    """A structure with modes. Subclass it, declare its parameters, and write `structure`."""

    engine_module = "jaxbridge.solve.engine"
    quantities: ClassVar[dict[str, Quantity]] = MOTION | AMPLIFICATION
    scaling_keys: ClassVar[ScalingKeys] = ScalingKeys()

    damper_mass: Array = parameter(
        "kg", "Mass of a tuned mass damper, or of each of several", above=0, plausible=(20, 1e6), **_OF_DAMPERS
    )
    damper_frequency: Array = parameter(
        "Hz", "The damper's frequency on a fixed base", above=0, plausible=plausibility.FREQUENCY, **_OF_DAMPERS
    )
    damper_damping_ratio: Array = parameter(
        "1", "The damper's damping ratio", at_least=0, plausible=(0, 1), **_OF_DAMPERS
    )
    damper_position: Array = parameter(
        "1", "Where the damper hangs, as a fraction of the deck", at_least=0, at_most=1, listed="allowed", default=0.5
    )

    def attachments(self) -> list[Attachment]:
        return [*self.track_attachments(), *self.dampers()]

    def dampers(self) -> list[Damper]:
        """A key that is not a list holds for every damper."""
        if self.damper_mass is None:
            return []
        by_key = jnp.broadcast_arrays(*(jnp.atleast_1d(jnp.asarray(getattr(self, name))) for name in _DAMPER_KEYS))
        return [Damper(*values) for values in zip(*by_key, strict=True)]

    def structure(self) -> Structure:
        """The equations of motion, as a pure JAX function of the parameters."""
        raise NotImplementedError(f"{type(self).__name__} must define structure()")

    def layout(self) -> Layout | None:
        """That of `structure`. The built-in models know theirs without JAX."""
        with jax.enable_x64(True):
            return self.structure().layout

    def along_track(self) -> Self:
        """The bridge read along the path of the loads, whatever line of output it has."""
        return self

    def bare(self) -> Self:
        """The bridge without its attachments, loaded and read on the centre line of its path."""
        undamped = dict.fromkeys(("damper_mass", "damper_frequency", "damper_damping_ratio"))
        return self.along_track().without_track().unchecked(**undamped)

    def readable_part(self) -> tuple[float, float]:
        """The fractions of the deck between which its motion is known."""
        return 0.0, 1.0

    def reads_off_track(self) -> bool:
        """Whether `at` runs along a tabulated line other than the path of the loads."""
        return False

    def output_line(self) -> tuple[np.ndarray, float]:
        """Of tabulated shapes: the joints of the line that is read, in m, and its wavenumber if it is off the track."""
        return np.empty(0), 0.0

    @property
    def exported(self) -> "ExportedModel | None":
        """The finite-element model that it was read from."""
        return None

    def may_be_symmetric(self, coupled: bool) -> bool:
        """False if traffic, which may be `coupled`, could tell its two ends apart in a way that no mode shape shows."""
        central_dampers = self.damper_mass is None or bool(np.all(self.damper_position == 0.5))
        return self.is_built_in() and central_dampers and self.has_symmetric_track() and not self.reads_off_track()

    def listed_modes(self) -> int | None:
        """How many modes its table has. None if it computes as many as its parameter `modes` asks for."""
        return None

    def for_statics(self, modes: int) -> Self:
        """The bridge with so many modes, or as many as it can have. Their sum gives its static deflection."""
        if not self.is_built_in():
            return self
        most = cast(Count, self.parameters["modes"]).at_most
        return self.unchecked(modes=max(min(modes, most), self.value_of("modes")))

    def has_own_damping(self) -> bool:
        """False if it takes a damping_ratio and has none, so that a design code has to supply one."""
        return "damping_ratio" not in self.parameters or self.value_of("damping_ratio") is not None

    def more_damped(self, added: float) -> Self | None:
        """With this added to the damping ratio of every mode. None if the bridge is not damped by such ratios."""
        ratio = self.value_of("damping_ratio")
        return None if ratio is None else self.unchecked(damping_ratio=ratio + added)

    def evenly_damped(self) -> Self:
        """With its damping ratio in every mode. It is this very object if that is so already."""
        return self

    def line_mass(self) -> Array:
        """The stated mass per length, or one for each span. None if the model has none."""
        return self.value_of("mass_per_length")

    def scaled(self, mass: Array, stiffness: float) -> Self:
        """With every mass and stiffness multiplied, its bearings' too. Attachments and dashpots stay as they are.

        `mass` may have a factor for each span, unless a frequency stands for the stiffness.
        """
        keys = self.scaling_keys
        changed = {name: self.value_of(name) * mass for name in self.given(*keys.mass)}
        changed |= {name: self.value_of(name) * stiffness for name in self.given(*keys.stiffness)}
        changed |= {name: self.value_of(name) * math.sqrt(stiffness / mass) for name in self.given(*keys.frequency)}
        return self.unchecked(**changed)

    def tabulated_effects(self, intervals: int) -> "TabulatedEffects | None":
        """The load effects that its files give. Exported stresses are read in so many intervals of the path."""
        return None

    def rises_above_floor(self) -> bool:
        """Whether the structure is known to stand higher than the track, as a through or half-through deck does."""
        return False

    def vertical_shares(self) -> np.ndarray | None:
        """For each mode, ascending, the part of the deck's mean square motion that is vertical. None if not known."""
        return None

    def footprint(self) -> int:
        return super().footprint() + self.track_footprint()

    def check_keys(self) -> None:
        super().check_keys()
        self.all_or_none("damper_mass", "damper_frequency", "damper_damping_ratio")
        lengths = {name: len(getattr(self, name)) for name in _DAMPER_KEYS if np.ndim(getattr(self, name))}
        for (name, length), (other, other_length) in itertools.pairwise(lengths.items()):
            if length != other_length:
                cause = f"the list has {other_length} values, but {name} has {length}"
                raise InputError(other, cause, "Give one value, or one for each damper")
        for name, length in lengths.items():
            if length > MAX_DAMPERS:
                raise InputError(name, "the list is too long", f"Give at most {MAX_DAMPERS} dampers")

    def check_job(self, traffic: Any, solver: "Solver") -> None:
        if traffic.value_of("load_frequency") is not None:
            raise InputError(
                "load_frequency", "only the track takes harmonic loads in this form", "Give harmonic_frequencies"
            )
        if (traffic.coupled and solver.method == "exact") or (traffic.has_masses() and solver.method == "exponential"):
            cause = f"\"{solver.method}\" is for forces, and '{traffic.kind}' traffic moves with the deck"
            raise InputError("method", cause, 'Use "auto", "rk4" or "newmark"')
        if self.has_track() and traffic.has_masses():
            for key in [key for key in ("inertia", "coriolis", "centripetal") if traffic.value_of(key) is False]:
                raise InputError(key, "a mass on a track keeps every term", "Remove it, or the track's keys")
        if solver.method == "exact" and self.value_of("nonlinear"):
            raise InputError("method", '"exact" is for linear bridges', 'Use "auto", or set nonlinear = false')

    def second_try(self, traffic: Any, solver: "Solver") -> "Solver | None":
        automatic = solver.method == "auto" and solver.time_step is None
        return dataclasses.replace(solver, method="rk4") if automatic and not traffic.coupled else None


@typed_parameters(init=False)
class DampedBridge(Bridge):
    """A bridge with one damping ratio for all modes, or with viscous damping spread along it."""

    damping_ratio: Array = parameter(
        "1",
        "Fraction of critical damping, in every mode",
        at_least=0,
        default=None,
        plausible=plausibility.DAMPING_RATIO,
    )
    viscous_damping: Array = parameter(
        "N*s/m^2",
        "Damping c per length, in place of damping_ratio: ζ = c/(2mω)",
        at_least=0,
        default=None,
        plausible=(1, 1e7),
    )

    def check_keys(self) -> None:
        super().check_keys()
        self.one_of("damping_ratio", "viscous_damping")

    def supports(self) -> np.ndarray:
        return np.array([0.0, 1.0])

    def has_own_damping(self) -> bool:
        return bool(self.given("damping_ratio", "viscous_damping"))

    def damping_rates(self, omega: Array, mass_per_length: Array) -> Array:
        """2ζω of each mode."""
        if self.damping_ratio is not None:
            return 2 * self.damping_ratio * omega
        return self.viscous_damping / mass_per_length + 0 * omega
